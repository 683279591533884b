"""The quickest event loop that the platform has, and the quickest way onto it."""

import asyncio
import sys
from collections.abc import Coroutine
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def run(main: Coroutine[Any, Any, _Result]) -> _Result:
    if sys.platform == "win32":
        return asyncio.run(main)
    import uvloop

    return uvloop.run(main)


def start_now(work: Coroutine["asyncio.Future[Any]", None, None]) -> None:
    """Run `work` in the background, starting at once. It may await only futures, and not fail.

    A task would first wait its turn in the loop. (Python 3.12 has eager tasks for this.)
    """
    try:
        awaited = work.send(None)
    except StopIteration:
        return
    awaited.add_done_callback(lambda _: start_now(work))
