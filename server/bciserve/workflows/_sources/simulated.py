"""The simulated person at the far end of a session."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bciserve.client import Client, ClientError, Stream

if TYPE_CHECKING:
    from bciserve.lab import SimulatedPerson

_CHUNKS_PER_SECOND = 32


class SimulatedSource:
    """At any `speed` but 1 the session is a replay, which skips the checks of the wall clock."""

    def __init__(self, person: "SimulatedPerson", client: Client, speed: float = 1.0) -> None:
        self.person, self._speed = person, speed
        self.stream: Stream = client.open(
            person.channels, person.sample_rate, replay=speed != 1, simulated=True
        )
        self._chunk = math.ceil(person.sample_rate * min(0.25, speed / _CHUNKS_PER_SECOND))
        self._began, self.position = time.monotonic(), 0

    def play(self, seconds: float) -> None:
        rate = self.person.sample_rate
        for _ in range(math.ceil(seconds * rate / self._chunk)):
            self.position += self._chunk
            time.sleep(max(0, self._began + self.position / rate / self._speed - time.monotonic()))
            self.stream.send(self.person.read(self._chunk))

    @contextlib.contextmanager
    def playing(self) -> Iterator[None]:
        """Goes on in the background, in real time."""
        stop, speed = threading.Event(), self._speed

        def play() -> None:
            with contextlib.suppress(ClientError):  # whoever uses the stream next meets it too
                while not stop.is_set():
                    self.play(0.1)

        self._pace(1.0)
        (thread := threading.Thread(target=play, daemon=True)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._pace(speed)

    def _pace(self, speed: float) -> None:
        self._speed = speed
        self._began = time.monotonic() - self.position / self.person.sample_rate / speed
