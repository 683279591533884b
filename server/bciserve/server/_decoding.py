"""The decoding service: one gRPC stream for each session."""

import asyncio

import grpc

from bciserve.engine import InputError
from bciserve.v1.decoding_pb2_grpc import DecodingServiceServicer

from ._live import LiveSession
from ._outbox import Response
from ._refusal import Context, refusing
from ._sessions import Sessions
from ._users import user_of


class DecodingService(DecodingServiceServicer):
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    async def Decode(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with refusing(context):
            user = user_of(context)
            first = await context.read()
            if first is grpc.aio.EOF or not first.HasField("open"):
                raise InputError(
                    "The session is not open. Send `open`, with the channels and the sample rate, "
                    "as the first message."
                )
            async with self._sessions.open(user, first.open, context.write) as session:
                # Reading goes on by itself, so that a stalled reader cannot hold up the signal.
                reading = asyncio.create_task(_read(context, session))
                try:
                    await session.outbox.finished()
                finally:
                    reading.cancel()

    async def Watch(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with refusing(context):
            await self._sessions.decoder(user := user_of(context))
            # A write would send the headers too, and they must go only once.
            greeted = asyncio.ensure_future(context.send_initial_metadata([("bci-user", user)]))

            async def write(response: Response) -> None:
                await greeted
                await context.write(response)

            with self._sessions.audience(user).join(write) as outbox:
                await outbox.finished()


async def _read(context: Context, session: LiveSession) -> None:
    try:
        while (request := await context.read()) is not grpc.aio.EOF:
            await session.take(request)
    except Exception as error:  # noqa: BLE001 - the outbox raises it again, after what was decided
        session.outbox.close(error)
    else:
        session.outbox.close()
