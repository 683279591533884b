"""Paced load on gRPC streams, and the round trips that it sees."""

import asyncio
import contextlib
import gc
import itertools
import selectors
import time
from collections.abc import AsyncIterator, Coroutine, Sequence
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from bciserve._common import InputError
from bciserve.client._transport import CHANNEL_OPTIONS, user_metadata
from bciserve.v1 import decoding_pb2 as pb

from .._subprocess import Child
from .workload import Workload

_Call = grpc.aio.StreamStreamCall[Any, Any]
_Result = TypeVar("_Result")


class Endpoint:
    """A process whose `method` gives one answer for each request. This one is the bare echo."""

    method = "/bench/Echo"
    answer: type[Message] = pb.DecodeRequest

    def __init__(self, process: Child) -> None:
        self.process = process

    def opening(self, user: str, load: Workload) -> Message:
        return pb.DecodeRequest(open=load.source)

    def request(self, user: str, samples: bytes, due: float) -> Message:
        return pb.DecodeRequest(samples=pb.Samples(data=samples, timestamp=due))

    def check(self, answer: Any) -> None:
        """Raises if the answer shows that the work was not done."""


class DecodingEndpoint(Endpoint):
    method = "/bciserve.v1.DecodingService/Decode"
    answer = pb.DecodeResponse

    def check(self, answer: Any) -> None:
        """A withheld decision is quicker to make, and would flatter the result."""
        if answer.decision.status != pb.STATUS_OK:
            raise InputError(
                f"The decoder cannot be timed on this signal. {answer.decision.reason}"
            )


class Sender:
    """One stream. A round trip runs from when a message is due until its answer is parsed.

    So a stall counts against every message that it holds up, not only the first.
    """

    def __init__(self, endpoint: Endpoint, call: _Call, user: str, load: Workload) -> None:
        self._endpoint, self._call, self._user = endpoint, call, user
        self.interval = load.interval
        self._chunks = itertools.cycle(load.messages)
        self.last_answer: Any = None

    async def run(self, first_due: float, count: int) -> list[float]:
        """Send on schedule, whether or not answers keep up. Returns each round trip, in seconds."""
        schedule = [first_due + number * self.interval for number in range(count)]

        async def write() -> None:
            for due in schedule:
                while (early := due - time.perf_counter()) > 0:
                    await asyncio.sleep(early)
                await self._call.write(self._endpoint.request(self._user, next(self._chunks), due))

        writing = asyncio.create_task(write())
        trips = []
        for due in schedule:
            self.last_answer = await self._call.read()
            trips.append(time.perf_counter() - due)
        await writing
        return trips


@contextlib.asynccontextmanager
async def connect(endpoint: Endpoint, user: str, load: Workload) -> AsyncIterator[Sender]:
    async with grpc.aio.insecure_channel(endpoint.process.address, CHANNEL_OPTIONS) as channel:
        opening = endpoint.opening(user, load)
        call: _Call = channel.stream_stream(
            endpoint.method, type(opening).SerializeToString, endpoint.answer.FromString
        )(metadata=user_metadata(user))
        try:
            await call.write(opening)
            await call.read()
        except grpc.aio.AioRpcError as error:
            raise InputError(f"The server refused the load. {error.details()}") from None
        yield Sender(endpoint, call, user, load)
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
    gc.collect()
    gc.freeze()  # a collection that walks torch would be put down to a server
    try:
        with asyncio.Runner(loop_factory=lambda: punctual) as runner:
            return runner.run(load)
    finally:
        gc.unfreeze()
