"""An event that a source reports, such as a cue or a flash."""

from typing import NamedTuple

from bciserve._common import InputError

# How long after its epoch has ended a marker can still be scored, in seconds.
LATEST_MARKER = 2.0
_LONGEST_NAME = 1000


class Marker(NamedTuple):
    name: str
    sample_index: int


def check_marker_name(name: str) -> str:
    if len(name) > _LONGEST_NAME:
        raise InputError(f"A marker's name is too long. Use up to {_LONGEST_NAME} characters.")
    return name
