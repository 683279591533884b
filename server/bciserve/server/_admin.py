"""The administration service."""

import asyncio
import logging
from collections.abc import AsyncIterator

import grpc

from bciserve.v1 import admin_pb2 as pb
from bciserve.v1.admin_pb2_grpc import AdminServiceServicer

from ._lsl.attachments import Attachments
from ._refusal import Context, RefusalError, refusing
from ._store import Store
from ._users import user_of
from ._wire import source_of

_log = logging.getLogger(__name__)

_MOST_DECODER_BYTES = 64 << 20


class AdminService(AdminServiceServicer):
    def __init__(self, store: Store, attachments: Attachments) -> None:
        self._store, self._attachments = store, attachments

    async def PushDecoder(
        self, pieces: AsyncIterator[pb.PushDecoderRequest], context: Context
    ) -> pb.PushDecoderResponse:
        async with refusing(context):
            user, content = user_of(context), bytearray()
            async for piece in pieces:
                content += piece.data
                if len(content) > _MOST_DECODER_BYTES:
                    raise RefusalError(
                        grpc.StatusCode.RESOURCE_EXHAUSTED,
                        "The upload is over 64 MiB. Push a smaller decoder.",
                    )
            decoder = await asyncio.to_thread(self._store.push, user, bytes(content))
            _log.info("Stored decoder %s for %s.", decoder.version, user)
            return pb.PushDecoderResponse(decoder_version=decoder.version)

    async def AttachStream(
        self, request: pb.AttachStreamRequest, context: Context
    ) -> pb.AttachStreamResponse:
        async with refusing(context):
            user, source = user_of(context), source_of(request)
            opened = await self._attachments.attach(user, source, request.settings)
            return pb.AttachStreamResponse(opened=opened)

    async def DetachStream(
        self, _: pb.DetachStreamRequest, context: Context
    ) -> pb.DetachStreamResponse:
        async with refusing(context):
            await self._attachments.detach(user_of(context))
            return pb.DetachStreamResponse()
