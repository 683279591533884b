"""The `Decode` and `Watch` calls, the same over gRPC and WebSocket."""

import asyncio
from collections.abc import Awaitable, Callable

from bciserve._common import InputError
from bciserve.v1 import decoding_pb2 as pb

from .live_session import LiveSession
from .response_queue import Write
from .sessions import Sessions

# Gives a `DecodeRequest`, serialised. Anything but bytes means that the source has finished.
Read = Callable[[], Awaitable[object]]
_parse = pb.DecodeRequest.FromString


async def decode(sessions: Sessions, user: str, read: Read, write: Write) -> None:
    first = await sessions.context.limits.unless_idle(read())
    if not isinstance(first, bytes) or not (request := _parse(first)).HasField("open"):
        raise InputError(
            "The session is not open. Send `open`, with the channels and the sample rate, "
            "as the first message."
        )
    async with sessions.open(user, request.open, write) as session:
        # Reading goes on by itself, so that a stalled reader cannot hold up the signal.
        reading = asyncio.create_task(_pass_on(read, session))
        try:
            await session.responses.finished()
        finally:
            reading.cancel()


async def watch(
    sessions: Sessions, user: str, greet: Callable[[], Awaitable[None]], write: Write
) -> None:
    """`greet` tells the watcher that it is following. It ends before the first write."""
    await sessions.decoder(user)
    sessions.context.limits.check(watchers=sessions.watcher_count + 1)
    greeted = asyncio.get_running_loop().create_future()

    async def write_after_greeting(response: bytes) -> None:
        await greeted
        await write(response)

    # Joined first, so that a watcher who has been greeted misses nothing.
    with sessions.watchers(user).join(write_after_greeting) as responses:
        await greet()
        greeted.set_result(None)
        await responses.finished()


async def _pass_on(read: Read, session: LiveSession) -> None:
    try:
        while isinstance(request := await read(), bytes):
            if not session.take_usual(request):
                await session.take(_parse(request))
    except Exception as error:  # noqa: BLE001 - the queue raises it again, after what was decided
        session.responses.close(error)
    else:
        session.responses.close()
