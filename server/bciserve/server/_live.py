"""A session on the server: the engine's, with a clock and a reader."""

import math
import time

from bciserve.engine import Decision, Decoder, InputError, Session, Status
from bciserve.v1 import decoding_pb2 as pb

from ._outbox import Outbox, Write
from ._wire import STATUSES, describe, settings_changes, unpack_samples

# A long message is decoded a slice at a time, with other users served in between.
_SLICE_SECONDS = 0.25
_DECISIONS_PER_SLICE = 4
# Beyond this, a float no longer counts single samples.
_LARGEST_INDEX = 1 << 48


class LiveSession:
    """Takes the messages that follow `open`, and puts decisions in its `outbox`."""

    def __init__(self, decoder: Decoder, source: pb.Open, write: Write) -> None:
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
        self.outbox = Outbox(write, lossless=source.replay)
        self.last_heard = time.monotonic()

    def greet(self) -> None:
        self.outbox.put(pb.DecodeResponse(opened=describe(self._engine)))

    async def take(self, request: pb.DecodeRequest) -> None:
        match request.WhichOneof("body"):
            case "samples":
                await self._take_samples(request.samples)
            case "settings":
                policy = self._engine.settings.policy
                self._engine.configure(**settings_changes(request.settings, policy))
                self._fit_slice()
            case "marker":
                for decision in self._engine.mark(request.marker.name, request.marker.sample_index):
                    self._send(decision)
                await self.outbox.make_room()
            case "open":
                raise InputError("The session is already open. Start a new call for a new source.")
            case _:
                raise InputError("A message is empty. Send samples, a marker or settings.")

    def end(self, status: Status, reason: str, error: Exception) -> None:
        """Give a last decision, which has no command, and then fail the call with `error`."""
        if not self.outbox.closed:
            self._send(self._engine.withhold(status, reason))
            self.outbox.close(error)

    async def _take_samples(self, message: pb.Samples) -> None:
        engine = self._engine
        samples = unpack_samples(message.data, self._width)
        if message.first_index != engine.position and message.HasField("first_index"):
            self._skip_to(message.first_index)
        if not math.isfinite(stamp := message.timestamp):
            raise InputError(
                f"A timestamp of {stamp} is impossible. Give seconds, or leave it out."
            )
        self._stamp, self._stamped_at = stamp, engine.position + len(samples)
        for start in range(0, len(samples), self._slice):
            if self.outbox.closed:
                return
            self.last_heard = time.monotonic()
            for decision in engine.feed(samples[start : start + self._slice]):
                self._send(decision)
            await self.outbox.make_room()

    def _skip_to(self, index: int) -> None:
        if not self._engine.position < index <= _LARGEST_INDEX:
            raise InputError(
                f"A first_index of {index} cannot follow {self._engine.position} samples. "
                "Send each sample once and in order, or open a new session."
            )
        self._engine.skip(index - self._engine.position)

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
        message.command = decision.command
        message.decoder_version = decision.decoder_version
        message.valid_for = decision.valid_for
        message.timestamp = self._stamp and self._stamp - earlier
        message.sent_at = time.monotonic()
        message.reason = decision.reason
        message.replay = self._replay
        message.simulated = self._simulated
        if decision.marker_index is not None:
            message.marker, message.marker_index = decision.marker, decision.marker_index
        self.outbox.put(response)
