"""The decisions that one reader has yet to take."""

import asyncio
import contextlib
import time
from collections import deque

from bciserve.v1 import decoding_pb2 as pb

_CAPACITY = 64
# A reader that takes nothing for this long has stalled. One that is merely behind a burst has not.
_STALL = 0.5


class Outbox:
    """A full outbox holds up its session. Unless `lossless`, a stall drops the oldest instead."""

    def __init__(self, *, lossless: bool) -> None:
        self._lossless = lossless
        self._waiting: deque[pb.DecodeResponse] = deque()
        self._filled = asyncio.Event()
        self._drained = asyncio.Event()
        self._last_progress = 0.0
        self._dropped = 0
        self._error: Exception | None = None
        self.closed = False

    def put(self, response: pb.DecodeResponse) -> None:
        if not self._waiting:
            self._last_progress = time.monotonic()
            self._filled.set()
        self._waiting.append(response)

    def close(self, error: Exception | None = None) -> None:
        """The reader gets what is waiting, and then `error` or the end. The first cause counts."""
        if not self.closed:
            self.closed, self._error = True, error
            self._filled.set()
            self._drained.set()

    async def get(self) -> pb.DecodeResponse | None:
        while not self._waiting:
            if self._error:
                raise self._error
            if self.closed:
                return None
            self._filled.clear()
            await self._filled.wait()
        response = self._waiting.popleft()
        if self._waiting:
            self._last_progress = time.monotonic()
            self._drained.set()
        if self._dropped:
            response.decision.dropped = self._dropped
        return response

    async def make_room(self) -> None:
        """Lets others run, the reader first, and returns once more may be put."""
        await asyncio.sleep(0)
        while len(self._waiting) > _CAPACITY and not self.closed:
            patience = None if self._lossless else self._last_progress + _STALL - time.monotonic()
            if patience is not None and patience <= 0:
                self._waiting.popleft()
                self._dropped += 1
                continue
            self._drained.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._drained.wait()
