import contextlib

import pytest

from bciserve import workflows
from bciserve.engine import InputError
from bciserve.workflows import Latency
from bciserve.workflows._bench import round_trip
from bciserve.workflows._bench.load import DecodingEndpoint
from bciserve.workflows._demo import end_to_end


@pytest.mark.end_to_end
def test_the_demo_decodes_a_simulated_person_and_says_so(monkeypatch):
    monkeypatch.setattr(end_to_end, "_STREAMING_SECONDS", 1)
    steps = []
    result = workflows.demo(on_step=steps.append)
    assert result.simulated
    assert "simulated" in steps[0]
    assert (len(result.trials), result.accuracy > 0.75) == (12, True)
    commands = [(each.truth, each.command) for each in result.trials if each.command]
    assert len(commands) >= 6
    assert all(truth == command for truth, command in commands)


def test_the_demo_needs_a_recording_to_test_on(training):
    with pytest.raises(InputError, match="two or more"):
        workflows.demo([training])


@pytest.mark.end_to_end
def test_bench_times_every_message_of_both_contenders():
    result = workflows.bench(users=2, seconds=0.5)
    assert result.decision.count == result.echo.count == 32
    assert [each.decision.count for each in result.standard.values()] == [32] * 3
    assert result.standard["ernn"].decision == result.decision


def test_bench_gives_the_servers_figures_over_the_echos(files, monkeypatch):
    def timed(endpoints, *_):
        figures = {True: (6, 20, 30, 1, 0.001, 0), False: (2, 4, 5, 1, 0.0001, 0)}
        return [Latency(*figures[isinstance(each, DecodingEndpoint)]) for each in endpoints]

    for name in ("server_process", "echo_process"):
        monkeypatch.setattr(round_trip, name, lambda *_: contextlib.nullcontext())
    monkeypatch.setattr(round_trip, "time_in_turns", timed)
    result = workflows.bench(files["window"])
    assert (result.p50_over_echo, result.p99_over_echo, result.users_per_core) == (3, 5, 75)


@pytest.mark.end_to_end
def test_bench_sizes_your_own_decoder_at_its_own_rate(files):
    result = workflows.bench(files["window"], users=4, seconds=1)
    assert (result.decision_rate, result.decision.count) == (8, 32)
    assert result.decision.memory > result.echo.memory > 0
