"""The calls that manage a user's decoders and recordings."""

import hashlib
import logging
import re
import shutil
import tempfile
from os import PathLike
from pathlib import Path

import grpc

from bciserve.v1 import admin_pb2 as pb
from bciserve.v1.admin_pb2_grpc import AdminServiceStub

from ._messages import DecoderInfo, RecordingInfo, SessionState, UserData
from ._transport import ClientError, Connection, DecoderSource, decoder_pieces

_log = logging.getLogger(__name__)


class Administration:
    """With `expect`, a change is refused unless that is the active version; "" expects none."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._admin = connection, AdminServiceStub(connection.channel)

    def push(
        self, decoder: DecoderSource, *, expect: str | None = None, activate: bool = True
    ) -> str:
        """Store a decoder, its file or its bytes, and swap it in. Returns its version.

        Unless `expect` is "", a new user is logged: as a warning, if another's name is alike.
        """
        pieces = decoder_pieces(decoder, expect, activate)
        reply = self._connection.call(self._admin.PushDecoder, pieces)
        if reply.new_user and expect is None:
            news = f"{self._connection.user!r} is a new user."
            if similar := " or ".join(map(repr, reply.similar_users)):
                _log.warning("%s Did you mean %s? `bciserve delete` removes a user.", news, similar)
            else:
                _log.info("%s", news)
        return reply.decoder_version

    def pull(self, out: str | PathLike[str], version: str | None = None) -> str:
        """Write a stored decoder, by default the active one, to `out`. Returns its version."""
        request = pb.PullDecoderRequest(decoder_version=version or "")
        pieces = self._connection.receive(self._admin.PullDecoder, request)
        content = b"".join(piece.data for piece in pieces)
        try:
            Path(out).write_bytes(content)
        except OSError as error:
            raise _cannot_write(out, error) from None
        return hashlib.sha256(content).hexdigest()[:12]

    def decoders(self) -> list[DecoderInfo]:
        """The user's stored versions, oldest first."""
        reply = self._connection.call(self._admin.ListDecoders, pb.ListDecodersRequest())
        return list(map(DecoderInfo._from_message, reply.decoders))

    def activate(self, version: str, *, expect: str | None = None) -> str:
        """Swap in a stored version, and return it."""
        request = pb.ActivateDecoderRequest(decoder_version=version, expect=expect)
        return self._connection.call(self._admin.ActivateDecoder, request).decoder_version

    def rollback(self, *, expect: str | None = None) -> str:
        """Undo the last activation. Returns the version that is active again."""
        request = pb.RollBackDecoderRequest(expect=expect)
        return self._connection.call(self._admin.RollBackDecoder, request).decoder_version

    def sessions(self) -> list[SessionState]:
        """The user's session, if any. From a client with no user, everyone's."""
        reply = self._connection.call(self._admin.ListSessions, pb.ListSessionsRequest())
        return list(map(SessionState._from_message, reply.sessions))

    def mark(self, name: str) -> int:
        """Put a marker after the newest sample of the user's session. Returns its sample index."""
        request = pb.AddMarkerRequest(name=name)
        return self._connection.call(self._admin.AddMarker, request).sample_index

    def start_recording(self) -> None:
        """Record the user's session, and each later one, on the server."""
        self._connection.call(self._admin.StartRecording, pb.StartRecordingRequest())

    def stop_recording(self) -> list[RecordingInfo]:
        """Returns one recording for each session since the start."""
        reply = self._connection.call(self._admin.StopRecording, pb.StopRecordingRequest())
        for failure in filter(None, (each.failure for each in reply.recordings)):
            _log.error("%s", failure)
        return list(map(RecordingInfo._from_message, reply.recordings))

    def recordings(self) -> list[RecordingInfo]:
        """Oldest first."""
        reply = self._connection.call(self._admin.ListRecordings, pb.ListRecordingsRequest())
        return list(map(RecordingInfo._from_message, reply.recordings))

    def fetch_recording(self, folder: str | PathLike[str], name: str | None = None) -> Path:
        """Copy a recording, by default the newest, into `folder`. Returns its .vhdr file."""
        request, names = pb.FetchRecordingRequest(name=name or ""), {}
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            # A fetch that fails halfway must not spoil an earlier copy.
            with tempfile.TemporaryDirectory(dir=folder) as draft:
                for piece in self._connection.receive(self._admin.FetchRecording, request):
                    file_name = _plain(piece.file_name)
                    names[file_name] = Path(folder, file_name)
                    with Path(draft, file_name).open("ab") as file:
                        file.write(piece.data)
                for file_name, path in names.items():
                    shutil.move(Path(draft, file_name), path)
        except OSError as error:
            raise _cannot_write(folder, error) from None
        return next(iter(names.values()))

    def delete_user(self, *, dry_run: bool = False) -> UserData:
        """Remove all that the server holds of the user, for good. Returns what that was.

        With `dry_run`, nothing is removed.
        """
        request = pb.DeleteUserRequest(dry_run=dry_run)
        return UserData._from_message(self._connection.call(self._admin.DeleteUser, request))


def _plain(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise ClientError(f"The server named a file {name!r}.", grpc.StatusCode.DATA_LOSS)
    return name


def _cannot_write(path: str | PathLike[str], error: OSError) -> ClientError:
    return ClientError(f"Cannot write {path!s} ({error.strerror}). Check the path.")
