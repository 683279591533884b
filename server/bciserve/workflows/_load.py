"""Paced load on gRPC streams, and the round trips that it sees."""

import asyncio
import contextlib
import itertools
import time
from collections import deque
from collections.abc import AsyncIterator, Sequence

import grpc

from bciserve.client._calls import CHANNEL_OPTIONS, user_metadata


class Sender:
    """One stream that answers every message. It moves bytes, so all contenders cost it alike."""

    def __init__(self, call: grpc.aio.StreamStreamCall[bytes, bytes], messages: Sequence[bytes]):
        self._call = call
        self._messages = itertools.cycle(messages)
        self.last_answer = b""

    async def run(self, first_due: float, interval: float, count: int) -> list[float]:
        """Send on schedule, whether or not answers keep up. Returns each round trip, in seconds."""
        sent: deque[float] = deque()

        async def write() -> None:
            for number in range(count):
                await asyncio.sleep(first_due + number * interval - time.perf_counter())
                sent.append(time.perf_counter())
                await self._call.write(next(self._messages))

        writing = asyncio.create_task(write())
        trips = []
        for _ in range(count):
            answer = await self._call.read()
            trips.append(time.perf_counter() - sent.popleft())
        await writing
        assert isinstance(answer, bytes)
        self.last_answer = answer
        return trips


@contextlib.asynccontextmanager
async def connect(
    address: str, method: str, user: str, opening: bytes, messages: Sequence[bytes]
) -> AsyncIterator[Sender]:
    async with grpc.aio.insecure_channel(address, CHANNEL_OPTIONS) as channel:
        call = channel.stream_stream(method)(metadata=user_metadata(user))
        await call.write(opening)
        await call.read()
        yield Sender(call, messages)
        await call.done_writing()
        await call.code()


async def run_together(senders: Sequence[Sender], interval: float, count: int) -> list[float]:
    """The senders take turns evenly through each interval."""
    now = time.perf_counter()
    runs = [
        sender.run(now + interval * (1 + index / len(senders)), interval, count)
        for index, sender in enumerate(senders)
    ]
    return [trip for trips in await asyncio.gather(*runs) for trip in trips]
