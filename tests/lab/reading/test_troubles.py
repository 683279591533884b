"""Files in the layouts that were once misread, each against its row of a table."""

import csv
from collections import Counter

import numpy as np
import pytest

from bciserve.engine import InputError
from bciserve.lab import read_recording


def reading_of(path, flags):
    settings = dict(zip(flags[::2], flags[1::2], strict=True))
    recording = read_recording(
        path,
        rename=settings["--rename"].split(",") if "--rename" in settings else None,
        sample_rate=float(settings["--sample-rate"]) if "--sample-rate" in settings else None,
        unit=settings.get("--unit"),
    )
    counts = Counter(event.name.removeprefix("stimulus/") for event in recording.events)
    return {
        "rate": f"{recording.sample_rate:g}",
        "eeg_channels": str(len(recording.channels) - len(recording.not_eeg)),
        "first_channel": recording.channels[0],
        "seconds": f"{recording.duration:g}",
        "amplitude_uV": f"{np.nanstd(recording.samples[:, 0]):.1g}",
        "events": {f"{name}={count}" for name, count in counts.items()} or {"none"},
    }


def test_every_row_that_is_about_reading(data):
    with (data / "troubles" / "expected.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    rows = [row for row in rows if not row["flags"].startswith(("train", "evaluate"))]
    assert len(rows) >= 40
    for row in rows:
        path = data / "troubles" / row["file"]
        if "should be refused" in row["remark"]:
            with pytest.raises(InputError, match=r"too slow.*recording interval"):
                read_recording(path)
            continue
        row["amplitude_uV"] = f"{float(row['amplitude_uV'].split()[0]):.1g}"
        row["events"] = set(row["events"].partition(" (")[0].split())
        found = reading_of(path, row["flags"].split())
        assert found == {key: row[key] for key in found}, row["file"]
