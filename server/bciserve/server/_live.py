"""A session on the server: the engine's, with a clock, a reader, and a decoder that can change."""

import asyncio
import logging
import math
import time

import grpc
import numpy as np

from bciserve.engine import Decision, Decoder, InputError, Session, Status
from bciserve.engine._blank import BlankSession
from bciserve.engine._handover import Handover
from bciserve.engine._markers import Marker, check_marker_name
from bciserve.engine._units import gain_of
from bciserve.v1 import admin_pb2
from bciserve.v1 import decoding_pb2 as pb

from ._audience import Audience
from ._freshness import Freshness
from ._mouthpiece import Mouthpiece
from ._outbox import Write
from ._recent import Recent
from ._recording.shelf import Shelf
from ._refusal import RefusalError
from ._swap import Swap
from ._watchdog import Watchdog
from ._wire import check_samples, describe, settings_changes, status_of

_log = logging.getLogger(__name__)

# A long message is decoded a slice at a time, with other users served in between.
_SLICE_SECONDS = 0.25
_DECISIONS_PER_SLICE = 4
# Beyond this, a float no longer counts single samples.
_LARGEST_INDEX = 1 << 48
_FLOAT32 = np.dtype("<f4")
_USUAL_SILENCE = 0.5


class LiveSession:
    """Takes the messages that follow `open`, and puts decisions in its `outbox`."""

    def __init__(
        self,
        user: str,
        decoder: Decoder | None,
        source: pb.Open,
        write: Write | None,
        audience: Audience,
    ) -> None:
        self._user, self._source, self._unit = user, source, source.unit or "uV"
        self._width = len(source.channels)
        self._engine: Session | BlankSession
        if decoder:
            self._engine = Session(decoder, source.channels, source.sample_rate, unit=self._unit)
        else:
            gain_of(self._unit)
            if not self._width:
                raise InputError("The source has no channels. Name its columns in `open`.")
            self._engine = BlankSession(source.sample_rate)
        self._mouth = Mouthpiece(source, write, audience)
        self.outbox = self._mouth.outbox
        silence = source.silence if source.HasField("silence") else _USUAL_SILENCE
        if not 0.05 <= silence <= 60:
            raise InputError(f"A silence of {silence:g} s is impossible. Use 0.05 to 60.")
        # With no `write` it is an LSL stream, whose reader watches the clock itself.
        timed = write and not source.replay
        self._freshness = Freshness(max(silence, _USUAL_SILENCE)) if timed else None
        self._configure(source.settings)
        self._recent = Recent(self._width, source.sample_rate)
        self._turn = asyncio.Lock()  # whoever holds it may move the engine on
        self._swap: Swap | None = None
        self._latency = 0.0
        self.watchdog = Watchdog(silence, self._report_silence)

    @property
    def coming_version(self) -> str:
        """The decoder that it has, or is changing to."""
        if self._swap and not self._swap.task.done():
            return self._swap.handover.successor.decoder.version
        return self.opened.decoder_version

    def state(self) -> admin_pb2.SessionState:
        version, coming = self.opened.decoder_version, self.coming_version
        return admin_pb2.SessionState(
            user=self._user,
            decoder_version=version,
            next_decoder_version="" if coming == version else coming,
            sample_rate=self._source.sample_rate,
            sample_index=self._engine.position,
            recording=self.opened.recording,
            replay=self._source.replay,
            simulated=self._source.simulated,
            latency=self._latency,
        )

    def announce(self) -> None:
        self._describe()
        self._mouth.announce(self.opened)

    def record(self, shelf: Shelf | None) -> None:
        """Into a new recording, or with no `shelf` into none."""
        begun = self._user, self._source, self._engine.position, self.announce
        self._mouth.recorder = shelf.recorder(*begun) if shelf else None

    async def take(self, request: pb.DecodeRequest) -> None:
        match request.WhichOneof("body"):
            case "samples":
                await self._take_samples(request.samples)
            case "settings":
                async with self._turn:
                    self._configure(request.settings)
                self.announce()
                await self._mouth.make_room()
            case "marker":
                await self.mark(request.marker.name, request.marker.sample_index)
            case "doubt":
                await self.doubt(status_of(request.doubt.status), request.doubt.reason[:1000])
            case "open":
                raise InputError("The session is already open. Start a new call for a new source.")
            case _:
                raise InputError("A message is empty. Send samples, a marker or settings.")

    async def feed(self, data: bytes, lost_before: int, timestamp: float) -> None:
        """`data` is as in `Samples`, and `timestamp` is that of the last sample."""
        if not math.isfinite(timestamp):
            raise InputError(
                f"A timestamp of {timestamp} is impossible. Give seconds, or leave it out."
            )
        mouth, row = self._mouth, 4 * self._width
        mouth.stamp = timestamp
        mouth.stamped_at = end = self._engine.position + lost_before + len(data) // row
        step, arrived, rate = self._slice * row, time.monotonic(), self._source.sample_rate
        if self._freshness and data:
            age = self._freshness.age(arrived, timestamp, end / rate)
            self._engine.expire(math.ceil(end - (self._freshness.limit - age) * rate))
        for start in range(0, len(data) or bool(lost_before), step):
            if self.outbox.closed:
                return
            self.watchdog.heard, piece = time.monotonic(), data[start : start + step]
            async with self._turn:
                engine = self._engine
                decisions = engine.skip(lost_before) if lost_before and not start else []
                first = engine.position
                if mouth.recorder:
                    mouth.recorder.add((first, piece), len(piece))
                samples = np.ndarray((len(piece) // row, self._width), _FLOAT32, piece)
                if decisions := decisions + engine.feed(samples):
                    self._say(decisions)
                    self._latency = time.monotonic() - arrived
                self._recent.add(first, piece)
            await mouth.make_room()

    async def mark(self, name: str, sample_index: int | None) -> int:
        """By default, after the newest sample. Returns where it went."""
        async with self._turn:
            index = self._engine.position if sample_index is None else sample_index
            self._say(self._engine.mark(check_marker_name(name), index))
        if self._mouth.recorder:
            self._mouth.recorder.add(Marker(name, index), len(name))
        await self._mouth.make_room()
        return index

    async def doubt(self, status: str, reason: str) -> None:
        async with self._turn:
            self._say([self._engine.withhold(Status(status), reason)])
        await self._mouth.make_room()

    def end(self, status: Status, reason: str, error: Exception | None = None) -> None:
        """Give a last decision, which has no command, and then end the call with `error`."""
        if not self._mouth.ended:
            self._say([self._engine.withhold(status, reason)])
            self._mouth.end(error)
            self.watchdog.stop()
            self._cancel_swap()

    async def prepare(self, decoder: Decoder) -> Handover | None:
        """Refuses a decoder that cannot serve this session. None if it is the one in use."""
        if decoder.version == self.opened.decoder_version:
            return None
        source = self._source.channels, self._source.sample_rate, self._unit
        try:
            async with self._turn:
                return Handover(self._engine, decoder, *source, self._recent.oldest)
        except InputError as error:
            raise RefusalError(
                grpc.StatusCode.FAILED_PRECONDITION,
                f"Version {decoder.version} cannot serve the live session of {self._user!r}. "
                f"{error} To use it all the same, close the session first.",
            ) from None

    async def swap(self, handover: Handover | None) -> None:
        """Returns once it is done, or is waiting for more signal. It replaces any earlier swap."""
        self._cancel_swap()
        if handover and not self._mouth.ended:
            self._swap = Swap(handover, self._recent, self._turn, self._switch)
            await self._swap.tried.wait()

    def _switch(self) -> None:
        assert self._swap
        handover = self._swap.handover
        answers = handover.complete()
        self._engine, self._swap = handover.successor, None
        self.announce()
        self._say(answers)
        _log.info("The session of %s now has %s.", self._user, self.opened.decoder_version)

    def _cancel_swap(self) -> None:
        if self._swap:
            self._swap.task.cancel()
            self._swap = None

    def _report_silence(self, seconds: float) -> None:
        if self._freshness and self._engine.position and not self._turn.locked():
            reason = f"No samples for {seconds:.1f} s. Check the amplifier and its link."
            self._say([self._engine.withhold(Status.LOST_SIGNAL, reason)])
            self._mouth.trim()

    async def _take_samples(self, message: pb.Samples) -> None:
        position = self._engine.position
        index = message.first_index if message.HasField("first_index") else position
        if not position <= index <= _LARGEST_INDEX:
            raise InputError(
                f"A first_index of {index} cannot follow {position} samples. "
                "Send each sample once and in order, or open a new session."
            )
        await self.feed(
            check_samples(message.data, self._width), index - position, message.timestamp
        )

    def _say(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            self._mouth.say(decision)

    def _configure(self, settings: pb.Settings) -> None:
        self._engine.configure(**settings_changes(settings, self._engine))
        self._describe()
        rate = self.opened.settings.decision_rate
        seconds = min(_SLICE_SECONDS, _DECISIONS_PER_SLICE / rate)
        self._slice = math.ceil(seconds * self._source.sample_rate)

    def _describe(self) -> None:
        self.opened = describe(self._engine)
        if self._freshness:
            self._freshness.fit(self.opened.settings.window)
        if recorder := self._mouth.recorder:
            self.opened.recording = "" if recorder.failure else recorder.name
            self.opened.recording_failure = recorder.failure
