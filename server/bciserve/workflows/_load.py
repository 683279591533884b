"""Paced load on gRPC streams, and the round trips that it sees."""

import asyncio
import contextlib
import itertools
import selectors
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from bciserve.client._calls import CHANNEL_OPTIONS, user_metadata
from bciserve.v1 import decoding_pb2 as pb

from ._workload import Workload

_Call = grpc.aio.StreamStreamCall[Any, Any]
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Contender:
    """A method that takes the requests of `Decode`, and gives one `answer` for each."""

    address: str
    method: str
    answer: type[Message]


def deciding(address: str) -> Contender:
    return Contender(address, "/bciserve.v1.DecodingService/Decode", pb.DecodeResponse)


def echoing(address: str) -> Contender:
    return Contender(address, "/bench/Echo", pb.DecodeRequest)


class Sender:
    """One stream. A round trip runs from when a message is due until its answer is parsed.

    So a stall counts against every message that it holds up, not only the first.
    """

    def __init__(self, call: _Call, load: Workload) -> None:
        self._call, self.interval = call, load.interval
        self._chunks = itertools.cycle(load.chunks)
        self.last_answer: Any = None

    async def run(self, first_due: float, count: int) -> list[float]:
        """Send on schedule, whether or not answers keep up. Returns each round trip, in seconds."""
        schedule = [first_due + number * self.interval for number in range(count)]

        async def write() -> None:
            for due in schedule:
                while (early := due - time.perf_counter()) > 0:
                    await asyncio.sleep(early)
                samples = pb.Samples(data=next(self._chunks).tobytes(), timestamp=due)
                await self._call.write(pb.DecodeRequest(samples=samples))

        writing = asyncio.create_task(write())
        trips = []
        for due in schedule:
            self.last_answer = await self._call.read()
            trips.append(time.perf_counter() - due)
        await writing
        return trips


@contextlib.asynccontextmanager
async def connect(contender: Contender, user: str, load: Workload) -> AsyncIterator[Sender]:
    async with grpc.aio.insecure_channel(contender.address, CHANNEL_OPTIONS) as channel:
        call: _Call = channel.stream_stream(
            contender.method, pb.DecodeRequest.SerializeToString, contender.answer.FromString
        )(metadata=user_metadata(user))
        await call.write(pb.DecodeRequest(open=load.source))
        await call.read()
        yield Sender(call, load)
        await call.done_writing()
        await call.code()


async def run_together(senders: Sequence[Sender], count: int) -> list[float]:
    """The senders take turns evenly through each interval."""
    now = time.perf_counter()
    runs = [
        sender.run(now + sender.interval * (1 + index / len(senders)), count)
        for index, sender in enumerate(senders)
    ]
    return [trip for trips in await asyncio.gather(*runs) for trip in trips]


def run_punctually(load: Coroutine[Any, Any, _Result]) -> _Result:
    """Other loops round timers to a millisecond, which would pad every trip and flatter a ratio."""
    punctual = asyncio.SelectorEventLoop(selectors.SelectSelector())
    with asyncio.Runner(loop_factory=lambda: punctual) as runner:
        return runner.run(load)
