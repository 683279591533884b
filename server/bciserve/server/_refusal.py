"""How a call ends when it cannot be served: a status, and one message."""

import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from bciserve.engine import InputError

_log = logging.getLogger(__name__)

Context = grpc.aio.ServicerContext[Any, Any]


class RefusalError(Exception):
    """Ends one call. The message names the cause and the remedy."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


@contextlib.asynccontextmanager
async def refusing(context: Context) -> AsyncIterator[None]:
    """Turn what goes wrong inside into the call's status."""
    try:
        yield
    except RefusalError as error:
        await context.abort(error.code, str(error))
    except InputError as error:
        await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except DecodeError:
        await context.abort(
            grpc.StatusCode.INVALID_ARGUMENT,
            "A message is not valid bciserve.v1. Generate the client from the .proto files.",
        )
    except grpc.aio.InternalError:
        pass  # the client went away during a write, so nobody is left to tell
    except Exception:  # noqa: BLE001 - one call's failure must not reach the others
        _log.exception("A call failed.")
        await context.abort(grpc.StatusCode.INTERNAL, "The server failed. See its log.")
