"""Recording cued trials, from a person or from the simulator."""

import contextlib
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import grpc

from bciserve._common import InputError
from bciserve.client import Client, ClientError

from .._sources import SimulatedSource

_LEAD_IN = 4.0
# It varies, so that a cue cannot be foreseen.
_PAUSE = (1.5, 2.5)
_SIGNAL_PATIENCE = 120.0


@dataclass(frozen=True)
class Cue:
    """What to show the user during a calibration.

    Attributes:
        name: The class to imagine or look at. None between trials.
        trial: Which trial this is, from 1.
        trials: How many there are.
    """

    name: str | None
    trial: int
    trials: int


class Subject(Protocol):
    def do(self, name: str | None, seconds: float) -> None:
        """Mark a cue, if there is one, and return when that much signal has been made."""


class RemoteSubject:
    """Their signal reaches the server by some other way, so the server places the markers."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def wait_for_signal(self, on_step: Callable[[str], None]) -> None:
        deadline, told = time.monotonic() + _SIGNAL_PATIENCE, False
        while not self._flows_for(0.5):
            if time.monotonic() > deadline:
                raise InputError("No signal came. Start the user's source, or give --stream.")
            if not told:
                on_step("Waiting for the user's signal. Start their game, or attach their stream.")
                told = True

    def do(self, name: str | None, seconds: float) -> None:
        if name:
            self._client.mark(name)
        if not self._flows_for(seconds):
            raise InputError(
                "The signal stopped. What was recorded is kept: see `bciserve record list`."
            )

    def _flows_for(self, seconds: float) -> bool:
        before = self._client.sessions()
        time.sleep(seconds)
        return any(
            first.recording == last.recording and first.sample_index < last.sample_index
            for first, last in zip(before, self._client.sessions(), strict=False)
        )


class SimulatedSubject:
    def __init__(self, source: SimulatedSource) -> None:
        self._source = source

    def do(self, name: str | None, seconds: float) -> None:
        self._source.person.intent = name or "rest"
        if name:
            self._source.stream.mark(name)
        self._source.play(seconds)


def balanced_order(classes: Sequence[str], rounds: int, chance: random.Random) -> list[str]:
    """Each round has every class once, so the last trials are as balanced as the first."""
    return [name for _ in range(rounds) for name in chance.sample(classes, len(classes))]


def run_trials(
    subject: Subject,
    order: Sequence[str],
    seconds: float,
    chance: random.Random,
    on_cue: Callable[[Cue], None],
) -> None:
    on_cue(Cue(None, 0, len(order)))
    subject.do(None, _LEAD_IN)
    for trial, name in enumerate(order, 1):
        on_cue(Cue(name, trial, len(order)))
        subject.do(name, seconds)
        on_cue(Cue(None, trial, len(order)))
        subject.do(None, chance.uniform(*_PAUSE))


@contextlib.contextmanager
def recording(client: Client, names: list[str]) -> Iterator[None]:
    """At the end, `names` has the recordings that were made."""
    client.start_recording()
    try:
        yield
    finally:
        made = client.stop_recording()
    if failure := next((each.failure for each in made if each.failure), None):
        raise ClientError(failure, grpc.StatusCode.RESOURCE_EXHAUSTED)
    names += [each.name for each in made]
