"""What a file holds, as bciserve understands it."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from bciserve.engine import Decoder
from bciserve.engine._decisions import kind_of
from bciserve.engine._quality import usual_scale

if TYPE_CHECKING:
    from bciserve.lab import ReadingSettings

_FEWEST_TRIALS = 3


def inspect(path: str | PathLike[str], **reading: "Unpack[ReadingSettings]") -> dict[str, Any]:
    """Describes a decoder or a recording.

    Args:
        path: A decoder (.onnx), or any file that `lab.read_recording` takes.
        **reading: Keywords for `lab.read_recording`.

    Returns:
        Values that JSON can hold. The key "type" is "decoder" or "recording".

    Raises:
        InputError: The file cannot be read.
    """
    if Path(path).suffix.lower() == ".onnx":
        return _describe_decoder(Path(path))
    from bciserve.lab import read_recording
    from bciserve.lab._data import count_events

    recording = read_recording(path, **reading)
    counts = dict(sorted(count_events([recording]).items()))
    eeg = [name not in recording.not_eeg for name in recording.channels]
    spreads = usual_scale(recording.samples[:, eeg].astype(float), recording.sample_rate)
    return {
        "type": "recording",
        "channels": list(recording.channels),
        "not_eeg": list(recording.not_eeg),
        "sample_rate": recording.sample_rate,
        "duration": recording.duration,
        "scale": float(f"{np.median(spreads):.3g}") if any(eeg) else None,
        "events": counts,
        "classes": [
            name for name, count in counts.items() if count >= _FEWEST_TRIALS and not kind_of(name)
        ],
        "simulated": recording.simulated,
        "notes": list(recording.notes),
    }


def _describe_decoder(path: Path) -> dict[str, Any]:
    decoder = Decoder.load(path)
    features = decoder.manifest.features
    return {
        "type": "decoder",
        "version": decoder.version,
        **decoder.manifest.model_dump(mode="json"),
        "front_end": [step.summary() for step in decoder.manifest.front_end],
        "features": features and features.model_dump(mode="json", exclude={"centre"}),
    }
