"""How a call ends when it cannot be served: a gRPC status, and one message."""

import logging
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from bciserve._common import InputError, MissingExtraError

_log = logging.getLogger(__name__)

Context = grpc.aio.ServicerContext[Any, Any]


class RefusalError(Exception):
    """Ends one call. The message names the cause and the remedy."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


def as_refusal(error: Exception) -> RefusalError:
    match error:
        case RefusalError():
            return error
        case InputError():
            return RefusalError(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        case MissingExtraError():
            return RefusalError(grpc.StatusCode.FAILED_PRECONDITION, f"On the server: {error}")
        case DecodeError():
            return RefusalError(
                grpc.StatusCode.INVALID_ARGUMENT,
                "A message is not valid bciserve.v1. Generate the client from the .proto files.",
            )
    _log.error("A call failed.", exc_info=error)
    return RefusalError(grpc.StatusCode.INTERNAL, "The server failed. See its log.")
