"""Warms a new decoder up on the session's recent samples, off the event loop."""

import asyncio
import logging
from collections.abc import Callable

from bciserve.engine._session import Handover

from .._intake import SampleHistory

_log = logging.getLogger(__name__)

_RETRY_EVERY = 0.05


class Swap:
    """`switch` is called, with the session's `lock` held, once the new decoder is ready."""

    def __init__(
        self,
        handover: Handover,
        history: SampleHistory,
        lock: asyncio.Lock,
        switch: Callable[[], None],
    ) -> None:
        self.handover, self._history, self._lock, self._switch = handover, history, lock, switch
        self.tried = asyncio.Event()  # it is over, or is waiting for more signal
        self.task = asyncio.create_task(self._run())
        self.task.add_done_callback(lambda _: self.tried.set())

    async def _run(self) -> None:
        try:
            while True:
                await self._catch_up()
                # The signal waits only for what has come in since.
                async with self._lock:
                    await self._catch_up()
                    if self.handover.ready:
                        return self._switch()
                self.tried.set()
                await asyncio.sleep(_RETRY_EVERY)
        except Exception as error:  # noqa: BLE001 - the old decoder must go on
            version = self.handover.new.decoder.version
            _log.error("A session cannot change to %s, and keeps its decoder. %s", version, error)

    async def _catch_up(self) -> None:
        if self.handover.behind:
            chunks = self._history.since(self.handover.new.position)
            await asyncio.to_thread(self.handover.catch_up, chunks)
