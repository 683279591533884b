"""Find electrodes by name, however a device spells them."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ._errors import InputError, listing

# A reference suffix is decoration. A second electrode, as in C3-P3, makes another signal.
_DECORATION = re.compile(r"^EEG[\s_:-]+(?=[a-z])|-(REF|LE|AVG)$|\.+$", re.IGNORECASE)
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def tidy_name(name: str) -> str:
    """`C3` for `C3..`, `EEG C3` and `EEG C3-REF`."""
    return _DECORATION.sub("", name.strip())


def _electrode(name: str) -> str:
    folded = tidy_name(name).casefold()
    return _RENAMED.get(folded, folded)


def find_columns(wanted: Sequence[str], offered: Sequence[str]) -> list[int]:
    """The column of `offered` that holds each of the `wanted` channels."""
    columns = defaultdict(list)
    for column, name in enumerate(offered):
        columns[_electrode(name)].append(column)
    matches = {name: columns[_electrode(name)] for name in wanted}

    if missing := [name for name, found in matches.items() if not found]:
        raise InputError(
            f"Missing channels: {listing(missing)}. The signal has {listing(offered)}. "
            "Supply the missing ones under those names, or train with --channels on what is there."
        )
    for name, found in matches.items():
        if len(found) > 1:
            twins = listing([offered[column] for column in found])
            raise InputError(f"Channels {twins} all name {name!r}. Rename or drop all but one.")
    return [matches[name][0] for name in wanted]
