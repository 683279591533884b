"""The client for asyncio programs.

It rides on the blocking one. A `grpc.aio` call that is refused while it writes reports "Internal
error from Core" in place of the server's reason (https://github.com/grpc/grpc/issues/36066).
"""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from os import PathLike
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from numpy.typing import ArrayLike

from ._blocking import Client
from ._messages import Decision, PolicyLike, SessionInfo
from ._streams import Stream, Watch
from ._transport import DEFAULT_SERVER

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _in_a_thread(
    call: Callable[Concatenate[Client, _Arguments], _Result],
) -> Callable[Concatenate["AsyncClient", _Arguments], Coroutine[Any, Any, _Result]]:
    async def awaited(
        self: "AsyncClient", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return await asyncio.to_thread(call, self._client, *args, **kwargs)

    functools.update_wrapper(awaited, call)
    return awaited


class AsyncClient:
    """As `Client`."""

    def __init__(
        self,
        server: str = DEFAULT_SERVER,
        *,
        user: str | None = None,
        timeout: float = 5.0,
        token: str | None = None,
        ca: str | PathLike[str] | None = None,
    ) -> None:
        self._client = Client(server, user=user, timeout=timeout, token=token, ca=ca)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    close = _in_a_thread(Client.close)
    push = _in_a_thread(Client.push)
    pull = _in_a_thread(Client.pull)
    decoders = _in_a_thread(Client.decoders)
    activate = _in_a_thread(Client.activate)
    rollback = _in_a_thread(Client.rollback)
    attach = _in_a_thread(Client.attach)
    detach = _in_a_thread(Client.detach)
    sessions = _in_a_thread(Client.sessions)
    mark = _in_a_thread(Client.mark)
    start_recording = _in_a_thread(Client.start_recording)
    stop_recording = _in_a_thread(Client.stop_recording)
    recordings = _in_a_thread(Client.recordings)
    fetch_recording = _in_a_thread(Client.fetch_recording)
    delete_user = _in_a_thread(Client.delete_user)

    async def open(
        self,
        channels: Sequence[str],
        sample_rate: float,
        *,
        unit: str = "uV",
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
        replay: bool = False,
        simulated: bool = False,
        silence: float | None = None,
        reconnect: bool = True,
    ) -> "AsyncStream":
        stream = await asyncio.to_thread(
            self._client.open,
            channels,
            sample_rate,
            unit=unit,
            decision_rate=decision_rate,
            window=window,
            policy=policy,
            replay=replay,
            simulated=simulated,
            silence=silence,
            reconnect=reconnect,
        )
        return AsyncStream(stream)

    async def watch(self, *, reconnect: bool = True) -> "AsyncWatch":
        return AsyncWatch(await asyncio.to_thread(self._client.watch, reconnect=reconnect))


class _Receiving:
    def __init__(self, blocking: Stream | Watch) -> None:
        self._blocking, self._queue = blocking, blocking._queue
        self._loop, self._progress = asyncio.get_running_loop(), asyncio.Event()
        blocking._on_progress = self._wake

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def __aiter__(self) -> AsyncIterator[Decision]:
        decisions = iter(self._blocking)
        while True:
            await self._until(self._queue.can_read)
            if (decision := next(decisions, None)) is None:
                return
            yield decision

    def poll(self) -> list[Decision]:
        return self._blocking.poll()

    async def close(self) -> None:
        await asyncio.to_thread(self._blocking.close)

    def _wake(self) -> None:
        with contextlib.suppress(RuntimeError):  # a loop that has closed has nobody to wake
            self._loop.call_soon_threadsafe(self._progress.set)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._progress.clear()
            await self._progress.wait()


class AsyncWatch(_Receiving):
    """As `Watch`."""

    @property
    def info(self) -> SessionInfo | None:
        return self._blocking.info


class AsyncStream(_Receiving):
    """As `Stream`. Only `send`, `close` and iterating can wait, so only they are awaited."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._stream = stream

    @property
    def info(self) -> SessionInfo:
        return self._stream.info

    async def send(self, samples: ArrayLike, timestamp: float | None = None) -> None:
        await self._until(self._stream._can_send)
        self._stream.send(samples, timestamp)

    def skip(self, count: int) -> None:
        self._stream.skip(count)

    def mark(self, name: str, sample_index: int | None = None) -> None:
        self._stream.mark(name, sample_index)

    def doubt(self, status: str, reason: str) -> None:
        self._stream.doubt(status, reason)

    def configure(
        self,
        *,
        decision_rate: float | None = None,
        window: float | None = None,
        policy: PolicyLike | None = None,
    ) -> None:
        self._stream.configure(decision_rate=decision_rate, window=window, policy=policy)

    def flush(self) -> None:
        self._stream.flush()

    def finish(self) -> None:
        self._stream.finish()
