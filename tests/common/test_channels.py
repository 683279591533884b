import pytest

from bciserve._common.channels import find_columns
from bciserve.engine import InputError


@pytest.mark.parametrize("spelling", ["C3", "c3", "C3..", "EEG C3", "EEG C3-REF", "C3-LE", " C3 "])
def test_spellings_of_one_electrode(spelling):
    assert find_columns(["C3"], ["Counter", spelling]) == [1]


def test_old_temporal_names():
    assert find_columns(["T7", "T8", "P7", "P8"], ["T6", "T5", "T4", "T3"]) == [3, 2, 1, 0]


def test_a_bipolar_pair_is_another_signal():
    with pytest.raises(InputError, match="Missing channels: 'C3'"):
        find_columns(["C3"], ["C3-P3"])


def test_a_collision_is_refused_only_when_it_matters():
    offered = ["C3", "EEG C3", "C4"]
    assert find_columns(["C4"], offered) == [2]
    with pytest.raises(InputError, match="'C3', 'EEG C3' all name 'C3'"):
        find_columns(["C3"], offered)
