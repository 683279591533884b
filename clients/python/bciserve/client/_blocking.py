"""The client for programs without asyncio."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Self

from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb

from ._administration import Administration
from ._messages import PolicyLike, SessionInfo, settings_message
from ._streams import Stream, Watch
from ._transport import DEFAULT_SERVER, Connection, as_names


class Client(Administration):
    """A connection to a server, for one user. A call waits `timeout` seconds for it to be up.

    `ca` turns TLS on. It is the PEM file of whoever signed the server's certificate, or "system".
    """

    def __init__(
        self,
        server: str = DEFAULT_SERVER,
        *,
        user: str | None = None,
        timeout: float = 5.0,
        token: str | None = None,
        ca: str | PathLike[str] | None = None,
    ) -> None:
        super().__init__(Connection(server, user, timeout, token, ca))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def open(
        self,
        channels: Sequence[str],
        sample_rate: float,
        *,
        unit: str = "uV",
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
        replay: bool = False,
        simulated: bool = False,
        silence: float | None = None,
        reconnect: bool = True,
    ) -> Stream:
        """Start a session. Settings that are left out come from the decoder.

        The signal counts as lost after `silence` seconds with no sample; by default, 0.5. With
        `reconnect`, a live session whose link is lost opens again by itself.
        """
        source = pb.Open(
            channels=as_names(channels),
            sample_rate=sample_rate,
            unit=unit,
            settings=settings_message(decision_rate, window, policy),
            replay=replay,
            simulated=simulated,
            silence=silence,
        )
        self._connection.wait()
        return Stream(self._connection, source, reconnect=reconnect)

    def attach(
        self,
        stream: str,
        *,
        markers: str | None = None,
        source_id: str | None = None,
        rename: Sequence[str] | Mapping[str, str] | None = None,
        unit: str | None = None,
        sample_rate: float | None = None,
        replay: bool = False,
        silence: float | None = None,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
    ) -> SessionInfo:
        """Make the server pull an LSL stream into the user's session, until `detach`."""
        request = admin_pb2.AttachStreamRequest(
            stream=stream,
            source_id=source_id or "",
            markers=markers or "",
            channels=None if isinstance(rename, Mapping | None) else as_names(rename),
            channel_map=rename if isinstance(rename, Mapping) else None,
            unit=unit or "",
            sample_rate=sample_rate,
            settings=settings_message(decision_rate, window, policy),
            replay=replay,
            silence=silence,
        )
        return SessionInfo._from_message(
            self._connection.call(self._admin.AttachStream, request).opened
        )

    def detach(self) -> None:
        self._connection.call(self._admin.DetachStream, admin_pb2.DetachStreamRequest())

    def watch(self, *, reconnect: bool = True) -> Watch:
        """Follow the user's decisions from now on, whatever their source."""
        self._connection.wait()
        return Watch(self._connection, reconnect=reconnect)
