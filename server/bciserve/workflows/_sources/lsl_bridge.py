"""LSL on this machine's network, for a server on another."""

import contextlib
import logging
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike

import grpc

from bciserve._common import InputError, channel_names
from bciserve.client import Client, ClientError, Decision, Stream
from bciserve.client._messages import PolicyLike
from bciserve.client._transport import DEFAULT_SERVER, join
from bciserve.engine._decisions import Marker
from bciserve.server._lsl import (
    SEARCH_SECONDS,
    Amplifier,
    Samples,
    Source,
    SourceFault,
    channel_entries,
    follow,
    pylsl,
    search,
)

_log = logging.getLogger(__name__)

# The bridge reports a silent amplifier itself, and allows for its bursts.
_LEEWAY = 0.5


@dataclass(frozen=True)
class LslStream:
    """A `sample_rate` of 0 is a stream with no steady rate, such as markers."""

    name: str
    type: str
    sample_rate: float
    channels: tuple[str, ...]
    source_id: str
    host: str


def streams(seconds: float = 1.0) -> list[LslStream]:
    """The LSL streams that answer within `seconds`."""
    if not SEARCH_SECONDS <= seconds <= 60:
        raise InputError(f"Cannot search for {seconds:g} seconds. Use 1 to 60.")
    found = []
    for each in search(seconds):
        entries = []
        with contextlib.suppress(*pylsl.errors()):
            entries = channel_entries(pylsl.StreamInlet(each, recover=False).info(seconds))
        names = tuple(channel_names(entries, each.channel_count()))
        found.append(
            LslStream(
                each.name(),
                each.type(),
                each.nominal_srate(),
                names,
                each.source_id(),
                each.hostname(),
            )
        )
    return found


def bridge(
    stream: str,
    *,
    user: str,
    server: str = DEFAULT_SERVER,
    token: str | None = None,
    ca: str | PathLike[str] | None = None,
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
    on_decision: Callable[[Decision], None] = lambda decision: None,
    stop: threading.Event | None = None,
) -> None:
    """Read an LSL stream and send it over gRPC, until `stop` is set. Keywords are as in `attach`.

    What is wrong at the start is an error. After that it waits for the amplifier, or the server,
    to come back. `on_decision` is called on another thread.
    """
    source = Source.of(
        stream=stream,
        markers=markers,
        source_id=source_id,
        rename=rename,
        unit=unit,
        sample_rate=sample_rate,
        replay=replay,
        silence=silence,
    )
    stop, first, complaint = stop or threading.Event(), Amplifier(source), ""
    with Client(server, user=user, token=token, ca=ca) as client:
        for connection in follow(source, stop, first):
            session = None
            try:
                if isinstance(connection, SourceFault):
                    raise ClientError(connection.reason)
                channels, rate, replayed, simulated = connection.layout
                session = client.open(
                    channels,
                    rate,
                    decision_rate=decision_rate,
                    window=window,
                    policy=policy,
                    replay=replayed,
                    simulated=simulated,
                    silence=min(60, source.silence + _LEEWAY),
                    reconnect=False,  # the stream is then read afresh too
                )
                complaint = ""
                _carry(connection, session, on_decision, stop)
            except ClientError as error:
                if (connection is first and not session) or error.code == grpc.StatusCode.ABORTED:
                    raise
                if complaint != (complaint := str(error)):
                    _log.warning("Waiting. %s", complaint)
            finally:
                if not isinstance(connection, SourceFault):
                    connection.close()


def _carry(
    amplifier: Amplifier,
    session: Stream,
    on_decision: Callable[[Decision], None],
    stop: threading.Event,
) -> None:
    def pass_on() -> None:
        with contextlib.suppress(ClientError):  # sending meets the same error
            for decision in session:
                on_decision(decision)

    reader = threading.Thread(target=pass_on, daemon=True)
    reader.start()
    with session:
        for event in amplifier.events(stop):
            match event:
                case Samples(values, lost_before, timestamp):
                    if lost_before:
                        session.skip(lost_before)
                    session.send(values, timestamp)
                case Marker():
                    session.mark(*event)
                case SourceFault():
                    session.doubt(*event)
        session.finish()
        if amplifier.layout.replay:
            join(reader)
    join(reader)
