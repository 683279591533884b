import dataclasses

import numpy as np
import pytest

from bciserve.lab import SimulatedPerson, decode, evaluate, train
from bciserve.lab._data.montage import channels_for_flicker, channels_for_imagery, mirror

STRIP = tuple(row + place for row in ("FC", "C", "CP") for place in "531z246")
BACK = ("P3", "Pz", "P4", "PO7", "O1", "Oz", "O2")
CAP = ("Fp1", "Fp2", "F7", "F3", *STRIP, "T7", *BACK)
HANDS = {"left": "left", "right": "right"}


@pytest.mark.parametrize(
    ("channels", "classes", "chosen"),
    [
        (CAP, ("Left hand", "feet"), STRIP),
        (CAP, ("T1", "T2", "rest"), STRIP),
        (CAP, ("count", "song"), CAP),
        (SimulatedPerson.channels, HANDS, ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "P4")),
        (("Fp1", "Fp2", "C3", "C4", "T5", "O1"), HANDS, ("C3", "C4", "T5", "O1")),
        (("TP9", "AF7", "AF8", "TP10"), HANDS, ("TP9", "AF7", "AF8", "TP10")),
        (("ch1", "ch2"), HANDS, ("ch1", "ch2")),
    ],
)
def test_imagery_uses_the_channels_that_matter(channels, classes, chosen):
    assert channels_for_imagery(channels, list(classes)) == chosen


def test_flicker_uses_the_back_of_a_large_cap_and_all_of_a_small_one():
    assert (channels_for_flicker(CAP), channels_for_flicker(CAP[-9:])) == (BACK, CAP[-9:])


@pytest.mark.parametrize(
    ("channels", "classes", "images"),
    [
        (("C3", "Cz", "EEG C4"), ("rest", "Left fist", "right fist"), ([2, 1, 0], [0, 2, 1])),
        (("T3", "T8", "TP9", "TP10"), ("L", "R"), ([1, 0, 3, 2], [1, 0])),
        (("C3", "C4", "P3"), ("left", "right"), None),
        (("C3", "C4"), ("left", "feet"), None),
        (("C3", "C4"), ("hands", "feet"), None),
        (("Cz", "Pz"), ("left", "right"), None),
        (("E1", "E2"), ("left", "right"), None),
    ],
)
def test_a_mirror_needs_both_sides_of_the_head_and_of_the_task(channels, classes, images):
    assert mirror(channels, classes) == images


@pytest.mark.parametrize("model", ["tangent", "ernn"])
def test_with_mirrored_trials_a_mirrored_signal_reads_as_the_other_hand(model, tmp_path):
    person = SimulatedPerson(128, seed=4)
    training, test = person.record(4, list(HANDS)), person.record(2, list(HANDS))
    swapped = [name.translate(str.maketrans("34", "43")) for name in test.channels]

    def asymmetry(**options):
        options |= {"updates": 20} if model == "ernn" else {}
        decoder = train([training], classes=HANDS, model=model, options=options, out=tmp_path / "a")
        plain, mirrored = (
            np.diff(np.log([x.probabilities for x in decode(decoder, each)[24:]])).ravel()
            for each in (test, dataclasses.replace(test, channels=swapped))
        )
        return np.std(plain + mirrored) / np.std(plain)

    assert asymmetry() < asymmetry(mirror=False) / 1.5


def test_classes_that_a_mirror_does_not_swap_are_still_learned(tmp_path):
    """The names say left and right, but they stand for feet and rest."""
    person, classes = SimulatedPerson(128, seed=5), {"feet": "left", "rest": "right"}
    training, test = (person.record(10, list(classes)) for _ in range(2))
    assert evaluate(train([training], classes=classes, out=tmp_path / "a"), [test]).accuracy > 0.85
