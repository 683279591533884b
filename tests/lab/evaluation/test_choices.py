"""The signals are simulated."""

import numpy as np
import pytest

from bciserve.lab import SimulatedPerson, decode, evaluate, train
from support import LETTERS


@pytest.fixture(scope="module")
def spelling():
    (person := SimulatedPerson(128)).read(5000)
    return person.record_choices(["H", "I", None, "D", "E"], LETTERS, rounds=10)


def test_picks_are_scored_where_the_recording_says_what_was_lit(speller, spelling):
    decisions, result = decode(speller, spelling), evaluate(speller, spelling)
    assert [each.command for each in decisions if each.command] == list("HIDE")
    found = result.choosing
    assert (found.choices, found.right, found.wrong, found.no_pick) == (4, 1, 0, 0)
    assert (found.idle_choices, found.idle_picks) == (1, 0)
    assert found.flashes == (sum(bool(each.choices) for each in decisions) - 60) / 4
    seconds = (found.flashes - 1) / 8 + 0.8
    assert found.bits_per_minute == pytest.approx(np.log2(9) * 60 / seconds, rel=0.01)
    assert result.summary()["choices"] == "4: 100% right, 0% wrong, 0% no pick"


def test_a_pick_of_another_option_is_wrong(speller, spelling):
    events = [(name.replace("attend H", "attend A"), at) for name, at in spelling.events]
    mistaken = type(spelling)(spelling.samples, spelling.channels, 128, events)
    assert evaluate(speller, mistaken).choosing.wrong == 0.25


def test_the_default_gives_honest_likelihood_ratios_for_overlapping_rare_targets(tmp_path):
    person, options = SimulatedPerson(128, seed=3), list(map(str, range(36)))
    training, test = (person.record_choices(options[:count], options) for count in (5, 14))
    settings = {"classes": ["non-target", "target"], "channels": ["Cz", "P3", "P4", "O1"]}
    decoder = train(training, epochs=True, out=tmp_path / "x.onnx", **settings)
    scored = [each for each in evaluate(decoder, test).predictions if each.probabilities]
    said = np.array([each.probabilities[1] for each in scored])
    was = np.array([each.truth == "target" for each in scored])
    assert (decoder.manifest.provenance.model, was.mean()) == (
        "erp",
        pytest.approx(1 / 6, abs=0.01),
    )
    assert said[was].mean() > 2 * said[~was].mean()
    for chosen in np.split(said.argsort(), [len(said) // 2, len(said) * 5 // 6]):
        assert said[chosen].mean() == pytest.approx(was[chosen].mean(), abs=0.08)
