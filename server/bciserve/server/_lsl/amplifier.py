"""One connection to an EEG stream: samples, markers and doubts, as they come."""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bciserve._common import InputError, channel_gains, channel_names, listing, renamed
from bciserve.engine import Status
from bciserve.engine._signal import check_sample_rate

from . import pylsl
from .finding import NoStreamError, channel_entries, choose_eeg, choose_markers, search
from .markers import PATIENCE, MarkerStream
from .pacing import StreamTiming, pieces
from .source import Event, Layout, Samples, Source, SourceFault

_BUFFERED_SECONDS, _BUFFERED_IN_REPLAY = 30, 3600
_ROWS_PER_PULL = 1024
# After this much silence, the outlet may be dead without having said so.
_SUSPECT_AFTER = 3.0
_LONGEST_BURST_WAIT = 0.75
# A pull cannot be interrupted, so this is how soon a stop is seen.
_LONGEST_BLOCK = 0.75


class Amplifier:
    """An open connection to an EEG stream. Making one searches and connects, in a second or two."""

    def __init__(self, source: Source) -> None:
        self._source, streams = source, search()
        found = choose_eeg(streams, source.stream, source.source_id)
        self._uid, self._name = found.uid(), listing([source.stream])
        try:
            self._connect(found, streams)
        except pylsl.errors():
            raise NoStreamError(
                f"The stream {self._name} was in sight, but does not answer. Check the firewall."
            ) from None

    def _connect(self, found: Any, streams: Sequence[Any]) -> None:
        source, count = self._source, found.channel_count()
        # Left to recover by itself, an inlet could come back with other channels, unseen.
        info = pylsl.StreamInlet(found, recover=False).info(PATIENCE)
        entries, marks = channel_entries(info), info.desc()
        if not (rate := source.sample_rate or found.nominal_srate()):
            raise InputError(f"The stream {self._name} declares no rate. Give --sample-rate.")
        replay = source.replay or marks.child_value("replay") == "true"
        names = renamed(channel_names(entries, count), source.rename)
        simulated = marks.child_value("simulated") == "true"
        self.layout = Layout(names, check_sample_rate(rate), replay, simulated)
        gains = np.array(channel_gains(entries, count, source.unit))
        self._gains = None if (gains == 1).all() else gains
        self._timing = StreamTiming(rate, live=not replay)

        buffered = _BUFFERED_IN_REPLAY if replay else _BUFFERED_SECONDS
        self._inlet = pylsl.StreamInlet(found, buffered, recover=False)
        self._buffer = np.empty((_ROWS_PER_PULL, count), self._inlet.value_type)
        self._markers = None
        if source.markers:
            markers = choose_markers(streams, source.markers, self._uid)
            self._markers = MarkerStream(markers, self._inlet, self._uid, replay=replay)

    def events(self, stop: threading.Event) -> Iterator[Event]:
        """Until `stop` is set or the stream has gone. It blocks in between, and polls nothing."""
        return self._read_ahead(stop) if self.layout.replay else self._read(stop)

    def _read_ahead(self, stop: threading.Event) -> Iterator[Event]:
        """Reads on a thread, as fast as the samples come.

        liblsl withholds what is unread once an outlet has closed, and a fast replay closes long
        before it has been decoded.
        """
        waiting, done = queue.SimpleQueue[Event | None](), threading.Event()

        def read() -> None:
            try:
                for event in self._read(done):
                    waiting.put(event)
            finally:
                waiting.put(None)

        (reader := threading.Thread(target=read, name="lsl-replay", daemon=True)).start()
        try:
            while not stop.is_set():
                with contextlib.suppress(queue.Empty):
                    if (event := waiting.get(timeout=0.1)) is None:
                        return
                    yield event
        finally:
            done.set()
            reader.join()

    def _read(self, stop: threading.Event) -> Iterator[Event]:
        heard = burst_began = time.monotonic()
        burst, rate = 0, self.layout.sample_rate
        try:
            self._inlet.open_stream(PATIENCE)
            while not stop.is_set():
                # A device that has just sent half a second at once will now be quiet for as long.
                wait = max(self._source.silence, min(1.5 * burst / rate, _LONGEST_BURST_WAIT))
                values, stamps = self._pull(wait, stop)
                now = time.monotonic()
                if stop.is_set():
                    return
                if not stamps:
                    yield SourceFault(
                        Status.LOST_SIGNAL, f"No samples from {self._name}. Check the amplifier."
                    )
                    if now - heard > _SUSPECT_AFTER and not self._inlet.samples_available():
                        if self._replaced():
                            return
                        heard = time.monotonic()
                    continue
                if now - burst_began > 0.05:
                    burst_began, burst = now, 0
                heard, burst = now, burst + len(stamps)
                for piece in pieces(stamps):
                    yield from self._interpret(values[piece], stamps[piece], now)
        except pylsl.errors():
            yield SourceFault(
                Status.LOST_SIGNAL, f"The stream {self._name} has gone. Start it again."
            )
        finally:
            self.close()

    def close(self) -> None:
        if self._markers:
            self._markers.close()
        self._inlet.close_stream()

    def _pull(self, wait: float, stop: threading.Event) -> tuple[Any, list[float]]:
        """Wait for one sample, then drain the rest: a pull stops at its limit, oldest first."""
        buffer, inlet = self._buffer, self._inlet
        while not (stamps := inlet.pull_chunk(min(wait, _LONGEST_BLOCK), 1, buffer)[1]):
            if (wait := wait - _LONGEST_BLOCK) <= 0 or stop.is_set():
                return None, []
        stamps += inlet.pull_chunk(0.0, _ROWS_PER_PULL - 1, buffer[1:])[1]
        parts = [buffer[: len(stamps)].copy()]
        while len(parts[-1]) == _ROWS_PER_PULL and not self.layout.replay:
            more = inlet.pull_chunk(0.0, _ROWS_PER_PULL, buffer)[1]
            parts.append(buffer[: len(more)].copy())
            stamps += more
        return parts[0] if len(parts) == 1 else np.concatenate(parts), stamps

    def _interpret(self, values: Any, stamps: list[float], now: float) -> Iterator[Event]:
        timing, rate = self._timing, self.layout.sample_rate
        was_wrong = timing.wrong_rate
        lost, stale = timing.take(len(stamps), stamps[0], stamps[-1], now)
        if self._markers:
            yield from self._markers.take(timing, rate)
        if timing.wrong_rate:
            stale = len(stamps)
            if timing.wrong_rate != was_wrong:
                yield SourceFault(
                    Status.WRONG_RATE,
                    f"{self._name} declares {rate:g} Hz, and delivers {timing.wrong_rate:.0f}. "
                    "Mend its settings, or give --sample-rate.",
                )
        elif stale == len(stamps):
            yield SourceFault(Status.GAP, f"{stale} samples came too late to act on.")
        values = values[stale:]
        if self._gains is not None:
            values = values * self._gains
        yield Samples(values, lost + stale, stamps[-1])

    def _replaced(self) -> bool:
        streams = [each for each in search() if each.name() == self._source.stream]
        return (
            self._uid not in [each.uid() for each in streams]
            and not self._inlet.samples_available()
        )


def follow(
    source: Source, stop: threading.Event, first: Amplifier | None
) -> Iterator[Amplifier | SourceFault]:
    """Each connection to a stream, as it comes and goes, and in between the reason for none."""
    if first:
        yield first
    while not stop.is_set():
        try:
            yield Amplifier(source)
        except InputError as error:
            yield SourceFault(Status.LOST_SIGNAL, str(error))
