"""A session on the server: the engine's, with a clock and a reader."""

import math
import time

from bciserve.engine import Decision, Decoder, InputError, Session, Status
from bciserve.engine._arrays import Float32
from bciserve.v1 import decoding_pb2 as pb

from ._audience import Audience
from ._outbox import Outbox, Write
from ._wire import STATUSES, describe, settings_changes, status_of, unpack_samples

# A long message is decoded a slice at a time, with other users served in between.
_SLICE_SECONDS = 0.25
_DECISIONS_PER_SLICE = 4
# Beyond this, a float no longer counts single samples.
_LARGEST_INDEX = 1 << 48


class LiveSession:
    """Takes the messages that follow `open`, and puts decisions in its `outbox`."""

    def __init__(
        self, decoder: Decoder, source: pb.Open, write: Write | None, audience: Audience
    ) -> None:
        self._engine = Session(
            decoder,
            list(source.channels),
            source.sample_rate,
            unit=source.unit or "uV",
            **settings_changes(source.settings, decoder.manifest.policy),
        )
        self._width, self._sample_rate = len(source.channels), source.sample_rate
        self._replay, self._simulated = source.replay, source.simulated
        # The sender's clock, as of a count of samples.
        self._stamp, self._stamped_at = 0.0, 0
        self._fit_slice()
        self._audience, self._source = audience, source
        self._ended = False
        self.opened = describe(self._engine)
        self.outbox = Outbox(write, lossless=source.replay)
        self.last_heard = time.monotonic()

    def greet(self) -> None:
        self.outbox.put(pb.DecodeResponse(opened=self.opened))
        self._audience.begin(self.opened, self._source)

    async def take(self, request: pb.DecodeRequest) -> None:
        match request.WhichOneof("body"):
            case "samples":
                await self._take_samples(request.samples)
            case "settings":
                policy = self._engine.settings.policy
                self._engine.configure(**settings_changes(request.settings, policy))
                self._fit_slice()
            case "marker":
                await self.mark(request.marker.name, request.marker.sample_index)
            case "doubt":
                await self.doubt(status_of(request.doubt.status), request.doubt.reason[:1000])
            case "open":
                raise InputError("The session is already open. Start a new call for a new source.")
            case _:
                raise InputError("A message is empty. Send samples, a marker or settings.")

    async def feed(self, samples: Float32, lost_before: int, timestamp: float) -> None:
        """`timestamp` is that of the last sample."""
        engine = self._engine
        if not math.isfinite(timestamp):
            raise InputError(
                f"A timestamp of {timestamp} is impossible. Give seconds, or leave it out."
            )
        self._stamp, self._stamped_at = timestamp, engine.position + lost_before + len(samples)
        if lost_before:
            await self._send_all(engine.skip(lost_before))
        for start in range(0, len(samples), self._slice):
            if self.outbox.closed:
                return
            self.last_heard = time.monotonic()
            await self._send_all(engine.feed(samples[start : start + self._slice]))

    async def mark(self, name: str, sample_index: int) -> None:
        await self._send_all(self._engine.mark(name, sample_index))

    async def doubt(self, status: str, reason: str) -> None:
        await self._send_all([self._engine.withhold(Status(status), reason)])

    def end(self, status: Status, reason: str, error: Exception | None = None) -> None:
        """Give a last decision, which has no command, and then end the call with `error`."""
        if not self._ended:
            self._send(self._engine.withhold(status, reason))
            self._ended = True
            self._audience.end()
            self.outbox.close(error)

    async def _take_samples(self, message: pb.Samples) -> None:
        position = self._engine.position
        index = message.first_index if message.HasField("first_index") else position
        if not position <= index <= _LARGEST_INDEX:
            raise InputError(
                f"A first_index of {index} cannot follow {position} samples. "
                "Send each sample once and in order, or open a new session."
            )
        await self.feed(
            unpack_samples(message.data, self._width), index - position, message.timestamp
        )

    async def _send_all(self, decisions: list[Decision]) -> None:
        if not self._ended:
            for decision in decisions:
                self._send(decision)
        await self.outbox.make_room()
        if self._audience:
            await self._audience.make_room(wait=self._replay)

    def _fit_slice(self) -> None:
        seconds = min(_SLICE_SECONDS, _DECISIONS_PER_SLICE / self._engine.settings.decision_rate)
        self._slice = math.ceil(seconds * self._sample_rate)

    def _send(self, decision: Decision) -> None:
        earlier = (self._stamped_at - decision.sample_index) / self._sample_rate
        response = pb.DecodeResponse()
        # Filled in place: passing a finished message to its parent would copy it.
        message = response.decision
        message.sequence = decision.sequence
        message.sample_index = decision.sample_index
        message.status = STATUSES[decision.status]
        message.label = decision.label
        message.probabilities.extend(decision.probabilities)
        message.decoder_version = decision.decoder_version
        message.valid_for = decision.valid_for
        message.timestamp = self._stamp and self._stamp - earlier
        message.sent_at = time.monotonic()
        if decision.command or decision.reason:
            message.command, message.reason = decision.command, decision.reason
        if self._replay or self._simulated:
            message.replay, message.simulated = self._replay, self._simulated
        if decision.marker_index is not None:
            message.marker, message.marker_index = decision.marker, decision.marker_index
        self.outbox.put(response)
        self._audience.publish(message)
