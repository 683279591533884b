"""The administration service."""

import asyncio
import logging
from collections.abc import AsyncIterator

import grpc

from bciserve.v1 import admin_pb2 as pb
from bciserve.v1.admin_pb2_grpc import AdminServiceServicer

from ._decoders import no_decoder
from ._lsl.attachments import Attachments
from ._recording.shelf import Shelf
from ._refusal import Context, RefusalError, refusing
from ._sessions import Sessions
from ._store import Store
from ._users import any_user_of, user_of
from ._versions import Versions
from ._wire import source_of

_log = logging.getLogger(__name__)

_MOST_DECODER_BYTES = 64 << 20
_PIECE = 1 << 20


class AdminService(AdminServiceServicer):
    def __init__(
        self,
        store: Store,
        versions: Versions,
        sessions: Sessions,
        attachments: Attachments,
        shelf: Shelf,
    ) -> None:
        self._store, self._versions, self._sessions = store, versions, sessions
        self._attachments, self._shelf = attachments, shelf

    async def PushDecoder(
        self, pieces: AsyncIterator[pb.PushDecoderRequest], context: Context
    ) -> pb.PushDecoderResponse:
        async with refusing(context):
            user, first = user_of(context), await anext(pieces, pb.PushDecoderRequest())
            content = bytearray(first.data)
            async for piece in pieces:
                content += piece.data
                if len(content) > _MOST_DECODER_BYTES:
                    raise RefusalError(
                        grpc.StatusCode.RESOURCE_EXHAUSTED,
                        "The upload is over 64 MiB. Push a smaller decoder.",
                    )
            version = await self._versions.push(
                user, bytes(content), _expected(first), activate=not first.store_only
            )
            _log.info("Pushed %s for %s.", version, user)
            return pb.PushDecoderResponse(decoder_version=version)

    async def PullDecoder(self, request: pb.PullDecoderRequest, context: Context) -> None:  # type: ignore[override]
        async with refusing(context):
            user, version = user_of(context), request.decoder_version
            if not version:
                if not (active := await asyncio.to_thread(self._store.active, user)):
                    raise no_decoder(user)
                version = active.version
            content = await asyncio.to_thread(self._store.content, user, version)
            for start in range(0, len(content), _PIECE):
                await context.write(pb.PullDecoderResponse(data=content[start : start + _PIECE]))

    async def ListDecoders(
        self, _: pb.ListDecodersRequest, context: Context
    ) -> pb.ListDecodersResponse:
        async with refusing(context):
            active = await asyncio.to_thread(self._store.sound_active, user := user_of(context))
            return pb.ListDecodersResponse(
                decoders=[
                    pb.DecoderInfo(
                        **record.model_dump(exclude={"format_version"}),
                        active=bool(active and active.version == record.version),
                    )
                    for record in await asyncio.to_thread(self._store.records, user)
                ]
            )

    async def ActivateDecoder(
        self, request: pb.ActivateDecoderRequest, context: Context
    ) -> pb.ActivateDecoderResponse:
        async with refusing(context):
            user = user_of(context)
            version = await self._versions.activate(
                user, request.decoder_version, _expected(request)
            )
            _log.info("Activated %s for %s.", version, user)
            return pb.ActivateDecoderResponse(decoder_version=version)

    async def RollBackDecoder(
        self, request: pb.RollBackDecoderRequest, context: Context
    ) -> pb.RollBackDecoderResponse:
        async with refusing(context):
            version = await self._versions.roll_back(user := user_of(context), _expected(request))
            _log.info("Rolled back to %s for %s.", version, user)
            return pb.RollBackDecoderResponse(decoder_version=version)

    async def AttachStream(
        self, request: pb.AttachStreamRequest, context: Context
    ) -> pb.AttachStreamResponse:
        async with refusing(context):
            user, source = user_of(context), source_of(request)
            opened = await self._attachments.attach(user, source, request.settings)
            return pb.AttachStreamResponse(opened=opened)

    async def DetachStream(
        self, _: pb.DetachStreamRequest, context: Context
    ) -> pb.DetachStreamResponse:
        async with refusing(context):
            await self._attachments.detach(user_of(context))
            return pb.DetachStreamResponse()

    async def ListSessions(
        self, _: pb.ListSessionsRequest, context: Context
    ) -> pb.ListSessionsResponse:
        async with refusing(context):
            wanted, live = any_user_of(context), sorted(self._sessions.live.items())
            return pb.ListSessionsResponse(
                sessions=[session.state() for user, session in live if wanted in (None, user)]
            )

    async def AddMarker(
        self, request: pb.AddMarkerRequest, context: Context
    ) -> pb.AddMarkerResponse:
        async with refusing(context):
            if not (session := self._sessions.live.get(user := user_of(context))):
                raise RefusalError(
                    grpc.StatusCode.NOT_FOUND, f"{user!r} has no session to mark. Start the signal."
                )
            return pb.AddMarkerResponse(sample_index=await session.mark(request.name, None))

    async def StartRecording(
        self, _: pb.StartRecordingRequest, context: Context
    ) -> pb.StartRecordingResponse:
        async with refusing(context):
            self._shelf.start(user := user_of(context))
            self._record(user, self._shelf)
            _log.info("Started recording %s.", user)
            return pb.StartRecordingResponse()

    async def StopRecording(
        self, _: pb.StopRecordingRequest, context: Context
    ) -> pb.StopRecordingResponse:
        async with refusing(context):
            self._record(user := user_of(context), None)
            recordings = await self._shelf.stop(user)
            _log.info("Stopped recording %s.", user)
            return pb.StopRecordingResponse(recordings=recordings)

    async def ListRecordings(
        self, _: pb.ListRecordingsRequest, context: Context
    ) -> pb.ListRecordingsResponse:
        async with refusing(context):
            return pb.ListRecordingsResponse(
                recordings=await self._shelf.recordings(user_of(context))
            )

    async def FetchRecording(self, request: pb.FetchRecordingRequest, context: Context) -> None:  # type: ignore[override]
        async with refusing(context):
            pieces = self._shelf.pieces(user_of(context), request.name)
            while piece := await asyncio.to_thread(next, pieces, None):
                await context.write(piece)

    def _record(self, user: str, shelf: Shelf | None) -> None:
        if session := self._sessions.live.get(user):
            session.record(shelf)
            session.announce()


def _expected(
    request: pb.PushDecoderRequest | pb.ActivateDecoderRequest | pb.RollBackDecoderRequest,
) -> str | None:
    return request.expect if request.HasField("expect") else None
