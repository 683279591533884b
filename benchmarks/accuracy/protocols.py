"""The public data sets, and how each is split and scored."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bciserve.lab import TrainingSettings


@dataclass(frozen=True)
class Protocol:
    """Each of a person's recordings is tested in turn, after training on the others."""

    name: str
    people_pattern: str
    files_pattern: str
    settings: TrainingSettings  # the same for every model and every person
    at: float
    window: float
    by_auc: bool = False

    def people(self) -> list[list[Path]]:
        folders = sorted(Path(os.environ["BCISERVE_DATA"]).glob(self.people_pattern))
        return [sorted(folder.glob(self.files_pattern)) for folder in folders]


def splits(person: list[Path]) -> Iterator[tuple[list[Path], Path]]:
    for test in person:
        yield [each for each in person if each != test], test


def _erp(name: str, classes: dict[str, str]) -> Protocol:
    settings = TrainingSettings(classes=classes, epochs=True, span=(0, 0.8), band=(1, 30))
    return Protocol(name, f"erp/{name}", "*.csv", settings, at=0.8, window=0.8, by_auc=True)


IMAGERY = Protocol(
    "imagery",
    "imagery/*/",
    "*.edf",
    # The band keeps the eyes out: the cue appears at one side, and people look at it.
    TrainingSettings(classes={"T1": "left", "T2": "right"}, span=(0.5, 2.5), band=(8, 30)),
    at=2.5,
    window=2,
)
SSVEP = Protocol(
    "ssvep",
    "ssvep/*/",
    "*_raw.fif",
    TrainingSettings(
        classes={"1": "rest", "2": "13 Hz", "3": "21 Hz", "4": "17 Hz"},
        span=(1, 5),
        window=2,
        frequencies=(13, 17, 21),
    ),
    at=4,
    window=2,
)
SSVEP_FLICKERS = {"13 Hz": 13.0, "21 Hz": 21.0, "17 Hz": 17.0}
P300 = _erp("p300", {"1": "non-target", "2": "target"})
N170 = _erp("n170", {"1": "house", "2": "face"})
PROTOCOLS = {each.name: each for each in (IMAGERY, SSVEP, P300, N170)}
