"""Sends a session's decisions to its source, its watchers and its recording."""

import asyncio
import time

from bciserve.engine import Decision
from bciserve.v1 import decoding_pb2 as pb

from .._recording import Recorder
from .._shared import Metrics
from .messages import STATUSES
from .response_queue import ResponseQueue, Write
from .watchers import Watchers


class SessionOutput:
    """Numbers the decisions itself, so that the count goes on from one decoder to the next."""

    def __init__(
        self, source: pb.Open, write: Write | None, watchers: Watchers, metrics: Metrics
    ) -> None:
        self._source, self._watchers, self._metrics = source, watchers, metrics
        self._sample_rate = source.sample_rate
        self._replay, self._simulated = source.replay, source.simulated
        self._sequence = 0
        # The sender's clock, as of a count of samples.
        self.stamp, self.stamped_at = 0.0, 0
        self.responses = ResponseQueue(write, lossless=source.replay)
        self.recorder: Recorder | None = None
        self.ended = False

    def announce(self, opened: pb.Opened) -> None:
        if not self.ended:
            opened.sent_at = time.monotonic()
            self.responses.put(pb.DecodeResponse(opened=opened))
            self._watchers.begin(opened, self._source)

    def send(self, decision: Decision) -> None:
        if self.ended:
            return
        self._sequence += 1
        earlier = (self.stamped_at - decision.sample_index) / self._sample_rate
        response = pb.DecodeResponse()
        # Filled in place: passing a finished message to its parent would copy it.
        message = response.decision
        message.sequence = self._sequence
        message.sample_index = decision.sample_index
        message.status = STATUSES[decision.status]
        message.label = decision.label
        message.probabilities.extend(decision.probabilities)
        message.evidence.extend(decision.evidence)
        message.decoder_version = decision.decoder_version
        message.valid_for = decision.valid_for
        message.timestamp = self.stamp and self.stamp - earlier
        message.sent_at = time.monotonic()
        if decision.command or decision.reason:
            message.command, message.reason = decision.command, decision.reason
            message.faults.update(decision.faults)
        if self._replay or self._simulated:
            message.replay, message.simulated = self._replay, self._simulated
        if decision.marker_index is not None:
            message.marker, message.marker_index = decision.marker, decision.marker_index
        self.responses.put(response)
        self._watchers.publish(message)
        if self.recorder:
            self.recorder.add(message)
        self._metrics.decisions[decision.status] += 1
        if decision.command:
            self._metrics.commands += 1

    async def make_room(self) -> None:
        await self.responses.make_room()
        if self._watchers.queues:
            await self._watchers.make_room(wait=self._replay)
        while self._replay and self.recorder and self.recorder.behind:
            await asyncio.sleep(0.05)

    def trim(self) -> None:
        """Drops what readers have left unread, for a caller that cannot wait for them."""
        self.responses.trim()
        self._watchers.trim()

    def end(self, error: Exception | None) -> None:
        self.ended = True
        self._watchers.end()
        self.responses.close(error)
        if self.recorder:
            self.recorder.close()
