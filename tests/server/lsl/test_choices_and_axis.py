import itertools
import time

import pylsl
import pytest

from bciserve import workflows
from bciserve.lab import SimulatedPerson
from spelling import RATE, WORD, amplified, follow
from support import LEFT, LETTERS, LINES, TOY, eventually, sending


@pytest.mark.end_to_end
def test_a_simulated_person_spells_by_markers(speller_client, outlet, name):
    eeg = outlet(SimulatedPerson.channels, RATE)
    markers = outlet([""], 0, name=f"{name}-markers", kind="Markers", fmt="string").lsl
    # Longer than any other marker may be.
    offer = " ".join(["bci:offer", *LETTERS, *(str(number) * 90 for number in range(10)), "x" * 99])

    def speller():
        markers.push_sample(["bci:flash A"])
        markers.push_sample([offer])
        for line in itertools.islice(itertools.cycle(LINES), 600):
            markers.push_sample([f"bci:flash {' '.join(line)}"])
            yield f"flash {line}"
            time.sleep(0.125)
            seen.extend(decisions := watch.poll())
            for each in (x for x in decisions if x.command):
                yield f"pick {each.command}"
                markers.push_sample([offer])

    seen = []
    with speller_client.watch() as watch:
        speller_client.attach(name, markers=f"{name}-markers", silence=30)
        with amplified(eeg.push) as person:
            time.sleep(0.5)
            assert follow(person, speller()) == WORD
        speller_client.detach()
    assert seen[0].status == "bad_marker"
    assert max(len(each.choices) for each in seen) == 20


@pytest.mark.parametrize("simulated", [False, True])
def test_the_axis_goes_out_and_falls_to_zero_by_itself(server, player, background, simulated):
    background(workflows.publish_axis, ["left", "right"], user=player.name, server=server)
    stream_name = f"bciserve-{player.name}{'-simulated' * simulated}-axis"
    with player.open(*TOY, silence=30, simulated=simulated) as stream:
        with sending(stream, [LEFT] * 10):
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", stream_name, timeout=20)[0])
            eventually(lambda: inlet.pull_sample(20)[0][0] < -0.9)
        eventually(lambda: [0.0] in inlet.pull_chunk()[0])
