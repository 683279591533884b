"""The decoding service: one gRPC stream for each session."""

from functools import partial

from bciserve.v1.decoding_pb2_grpc import DecodingServiceServicer

from .._access import Authorizer
from .._session import Sessions, decode, watch
from .._shared import Context


class DecodingService(DecodingServiceServicer):
    def __init__(self, sessions: Sessions, authorizer: Authorizer) -> None:
        self._sessions, self._authorizer = sessions, authorizer

    async def Decode(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with self._authorizer.call(context, "stream") as caller:
            await decode(self._sessions, caller.user, context.read, context.write)

    async def Watch(self, _: object, context: Context) -> None:  # type: ignore[override]
        async with self._authorizer.call(context, "watch") as caller:
            greet = partial(context.send_initial_metadata, [("bci-user", caller.user)])
            await watch(self._sessions, caller.user, greet, context.write)
