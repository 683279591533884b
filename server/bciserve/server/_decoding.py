"""The decoding service: one gRPC stream for each session."""

from functools import partial

from bciserve.v1.decoding_pb2_grpc import DecodingServiceServicer

from ._conversation import decode, watch
from ._refusal import Context, refusing
from ._sessions import Sessions
from ._users import user_of


class DecodingService(DecodingServiceServicer):
    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    async def Decode(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with refusing(context):
            await decode(self._sessions, user_of(context), context.read, context.write)

    async def Watch(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with refusing(context):
            user = user_of(context)
            greet = partial(context.send_initial_metadata, [("bci-user", user)])
            await watch(self._sessions, user, greet, context.write)
