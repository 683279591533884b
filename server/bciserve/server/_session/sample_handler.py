"""Takes a message's samples through the engine. Every decision's latency is spent here."""

import asyncio
import math
from time import monotonic

import numpy as np

from bciserve._common import InputError
from bciserve.engine import Decision, Status
from bciserve.engine._decisions import Fault
from bciserve.engine._inference import runs_in_batches
from bciserve.engine._session import STALE, BlankSession, ServedSession
from bciserve.v1 import decoding_pb2 as pb

from .._shared import ServerContext
from .freshness import Freshness
from .messages import check_samples
from .rate_check import RateCheck
from .sample_history import SampleHistory
from .session_output import SessionOutput
from .watchdog import Watchdog

# A long message is decoded a slice at a time, with other users served in between.
_SLICE_SECONDS = 0.25
_DECISIONS_PER_SLICE = 4
# More bytes than this take a millisecond, with any decoder.
_BULKY = 1 << 17
# Beyond this, a float no longer counts single samples.
_LARGEST_INDEX = 1 << 48
_LONG_SILENCE = 1.0
_FLOAT32 = np.dtype("<f4")


class SampleHandler:
    """Only the holder of `lock` may call the engine.

    With `stale_after`, the source is held to the clock: samples that many seconds late expire, and
    its rate is checked.
    """

    def __init__(
        self,
        source: pb.Open,
        output: SessionOutput,
        watchdog: Watchdog,
        context: ServerContext,
        stale_after: float | None,
    ) -> None:
        self._output, self._watchdog, self._context = output, watchdog, context
        self._width, self._rate = len(source.channels), source.sample_rate
        self._row = 4 * self._width
        self._freshness = None if source.replay else Freshness(stale_after or 1.0)
        self._stale_after, self._rate_check = stale_after, RateCheck(self._rate)
        # A simulator that asks for long silences, as a load test does, keeps to no rate.
        self._pauses = source.simulated and source.silence > _LONG_SILENCE
        self.history = SampleHistory(self._width, self._rate)
        self.lock = asyncio.Lock()
        self.latency = 0.0

    def use(self, engine: ServedSession | BlankSession, settings: pb.Settings) -> None:
        self._engine = engine
        self._slow = isinstance(engine, ServedSession) and runs_in_batches(engine.decoder)
        seconds = min(_SLICE_SECONDS, _DECISIONS_PER_SLICE / settings.decision_rate)
        self._step = math.ceil(seconds * self._rate) * self._row
        if self._freshness:
            self._freshness.fit(settings.window)

    def lost_before(self, message: pb.Samples) -> int:
        if not message.HasField("first_index"):
            return 0
        index, position = message.first_index, self._engine.position
        if not position <= index <= _LARGEST_INDEX:
            raise InputError(
                f"A first_index of {index} cannot follow {position} samples. "
                "Send each sample once and in order, or open a new session."
            )
        return index - position

    async def feed(self, data: bytes, lost_before: int, timestamp: float) -> None:
        """`data` is as in `Samples`, and `timestamp` is that of the last sample."""
        arrived, output, size = monotonic(), self._output, len(data)
        if size % self._row or not math.isfinite(timestamp):
            check_samples(data, self._width, timestamp)
        output.stamp = timestamp
        output.stamped_at = end = self._engine.position + lost_before + size // self._row
        if self._freshness and size:
            age = self._freshness.age(arrived, timestamp, end / self._rate)
            self._context.metrics.sample_age.observe(age)
            if self._stale_after:
                fresh_from = math.ceil(end - (self._stale_after - age) * self._rate)
                self._engine.withhold_before(fresh_from, STALE)
                self._rate_check.take(end, arrived)
                if (measured := self._rate_check.wrong_rate) and not self._pauses:
                    self._engine.withhold_before(end + 1, self._wrong_rate(measured))
        start = 0
        while (start < size or lost_before) and not output.responses.closed:
            self._watchdog.heard, piece = arrived, data[start : start + self._step]
            if self._slow or self.lock.locked() or len(piece) > _BULKY:
                async with self.lock:
                    loop, workers = asyncio.get_running_loop(), self._context.workers
                    done = await loop.run_in_executor(workers, self._decode, piece, lost_before)
                    self._pass_on(piece, arrived, *done)
            else:
                self._pass_on(piece, arrived, *self._decode(piece, lost_before))
            if lost_before:
                self._context.metrics.gaps += 1
            start, lost_before = start + len(piece), 0
            await output.make_room()
            if start < size:
                await asyncio.sleep(0)
                arrived = monotonic()

    def _wrong_rate(self, measured: float) -> Fault:
        return Fault(
            Status.WRONG_RATE,
            f"The source declares {self._rate:g} Hz, and delivers {measured:.0f}. "
            "Open the session with its true rate, or as a replay if it is a recording.",
        )

    def _decode(self, piece: bytes, lost_before: int) -> tuple[float, list[Decision]]:
        began, engine = monotonic(), self._engine
        samples = np.ndarray((len(piece) // self._row, self._width), _FLOAT32, piece)
        if lost_before:
            return began, engine.skip(lost_before) + engine.feed(samples)
        return began, engine.feed(samples)

    def _pass_on(
        self, piece: bytes, arrived: float, began: float, decisions: list[Decision]
    ) -> None:
        """Sends the decisions first, and updates the metrics and the history afterwards."""
        output, metrics, watch = self._output, self._context.metrics, self._engine.stopwatch
        count = len(piece) // self._row
        first = self._engine.position - count
        if output.recorder:
            output.recorder.add((first, piece), len(piece))
        for decision in decisions:
            output.send(decision)
        if decisions:
            self.latency = monotonic() - arrived
            metrics.decision.observe(self.latency)
        metrics.waiting.observe(began - arrived)
        metrics.front_end.observe(watch.front_end)
        if watch.graph:
            metrics.graph.observe(watch.graph)
        watch.front_end = watch.graph = 0.0
        metrics.samples += count
        self.history.add(first, piece)
