"""The client for programs without asyncio."""

from collections.abc import Mapping, Sequence
from os import PathLike

from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb

from ._marking import Marking
from ._messages import PolicyLike, SessionInfo, settings_message
from ._streams import Stream, Watch
from ._transport import DEFAULT_SERVER, Closing, Connection, as_names


class Client(Marking, Closing):
    """A connection to a server, for one user. Use it in a `with` block.

    Every call raises `ClientError` if the server refuses it or cannot be reached.

    Args:
        server: Its gRPC address, as HOST:PORT.
        user: Whom the calls are about. Only `sessions` does without.
        timeout: The seconds that a call waits for the server to be up.
        token: From `bciserve token`, if the server asks for one.
        ca: Turns TLS on. The PEM file of whoever signed the server's certificate, or "system".

    Raises:
        ClientError: The user name, the token or the `ca` file cannot be used.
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

    def close(self) -> None:
        """Closes the connection, and with it any open stream or watch."""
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
        """Starts the user's session, with this program as its source.

        Args:
            channels: The names of the source's columns. The decoder's are found among them.
            sample_rate: The source's, in Hz. A live source is held to it.
            unit: "uV", "mV", "V", or the microvolts in one count, as text.
            decision_rate: Decisions a second. By default the decoder's, as are the next two.
            window: The seconds of signal behind each decision.
            policy: What turns probabilities into commands, such as `Accumulator(bound=1)`.
            replay: The signal is a recording. It may come at any speed, and no wheelchair obeys it.
            simulated: The signal is from no person. No wheelchair obeys it.
            silence: The seconds with no sample after which the signal counts as lost. Default: 0.5.
            reconnect: Whether a live session opens again by itself after a lost link.

        Returns:
            The open session.

        Raises:
            ClientError: The user has no decoder or already has a session, or the source does not
                fit.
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
        stream: str | None = None,
        *,
        board: str | None = None,
        board_address: str | None = None,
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
        """Makes the server pull an LSL stream or a board into the user's session, until `detach`.

        Args:
            stream: The name of the EEG stream.
            board: In place of a stream, one of BrainFlow's boards, such as "cyton".
            board_address: Its serial port, MAC or IP address, or serial number.
            markers: The name of a marker stream.
            source_id: A source id or host, if several streams have that name.
            rename: Other names for its channels: a list in their order, or a map from old to new.
            unit: Overrides the declared one: "uV", "mV", "V", or the microvolts in one count.
            sample_rate: Overrides the declared one, in Hz.
            replay: The stream is a recording, though it does not say so.
            silence: The seconds with no sample after which the signal counts as lost. Default: 0.5.
            decision_rate: Decisions a second. By default the decoder's, as are the next two.
            window: The seconds of signal behind each decision.
            policy: What turns probabilities into commands, such as `Accumulator(bound=1)`.

        Returns:
            The session as it has opened.

        Raises:
            ClientError: The stream is not in sight or does not fit, or one is attached already.
        """
        request = admin_pb2.AttachStreamRequest(
            stream=stream or "",
            board=board or "",
            board_address=board_address or "",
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
        """Stops pulling the user's stream or board, and ends its session."""
        self._connection.call(self._admin.DetachStream, admin_pb2.DetachStreamRequest())

    def watch(self, *, reconnect: bool = True) -> Watch:
        """Follows the user's decisions from now on, whatever their source.

        Args:
            reconnect: Whether it follows again by itself after a lost link.

        Returns:
            The open watch.

        Raises:
            ClientError: The user has no decoder, and is not being recorded.
        """
        self._connection.wait()
        return Watch(self._connection, reconnect=reconnect)
