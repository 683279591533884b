"""Times several servers under one load, in short turns, so that noise falls on all alike."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._subprocess import on_separate_cores
from .load import DecodingEndpoint, Endpoint, Sender, connect, run_punctually, run_together
from .workload import Workload

# A session that is paused between turns falls behind the clock, and would turn stale in the end.
_LONGEST_ROUND = 15.0


@dataclass(frozen=True)
class Latency:
    """The round trips to one server.

    Attributes:
        p50: The median, in seconds.
        p99: The 99th percentile, in seconds.
        p999: The 99.9th percentile, in seconds.
        count: How many were timed.
        cpu: The server's seconds of processor time for each.
        memory: The server's resident bytes.
    """

    p50: float
    p99: float
    p999: float
    count: int
    cpu: float
    memory: int


def time_in_turns(
    endpoints: Sequence[Endpoint],
    users: Sequence[str],
    load: Workload,
    seconds: float,
    turn: float = 0.25,
) -> list[Latency]:
    """Each is timed for `seconds`, a `turn` at a time."""
    trips: list[list[float]] = [[] for _ in endpoints]
    worked, memory = [0.0] * len(endpoints), [0] * len(endpoints)
    rounds, per_turn = math.ceil(seconds / _LONGEST_ROUND), math.ceil(turn / load.interval)
    turns = math.ceil(seconds / rounds / (per_turn * load.interval))

    async def play_round() -> None:
        async with contextlib.AsyncExitStack() as stack:
            teams: list[list[Sender]] = []
            for each in endpoints:
                calls = [connect(each, user, load) for user in users]
                teams.append([await stack.enter_async_context(call) for call in calls])
            for each, team in zip(endpoints, teams, strict=True):
                await run_together(
                    team, load.warm_up if isinstance(each, DecodingEndpoint) else per_turn
                )
            before = [each.process.cpu_seconds() for each in endpoints]
            for _ in range(turns):
                for each, team, found in zip(endpoints, teams, trips, strict=True):
                    found += await run_together(team, per_turn)
                    for sender in team:
                        each.check(sender.last_answer)
            for index, each in enumerate(endpoints):
                worked[index] += each.process.cpu_seconds() - before[index]
                memory[index] = each.process.memory()

    with on_separate_cores([each.process for each in endpoints]):
        for _ in range(rounds):
            run_punctually(play_round())
    return [_summarise(*each) for each in zip(trips, worked, memory, strict=True)]


def _summarise(trips: Sequence[float], worked: float, memory: int) -> Latency:
    p50, p99, p999 = np.percentile(trips, [50, 99, 99.9]).tolist()
    return Latency(p50, p99, p999, len(trips), worked / len(trips), memory)
