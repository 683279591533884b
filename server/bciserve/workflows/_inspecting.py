"""What a file holds, as bciserve understands it."""

from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from bciserve.engine import Decoder
from bciserve.engine._steps import FilterBank, Step


def inspect(path: str | PathLike[str]) -> dict[str, Any]:
    """Describe a decoder (.onnx) or a recording, in values that JSON can hold."""
    path = Path(path)
    return _describe_decoder(path) if path.suffix.lower() == ".onnx" else _describe_recording(path)


def _describe_recording(path: Path) -> dict[str, Any]:
    from bciserve.lab import read_recording

    recording = read_recording(path)
    return {
        "type": "recording",
        "channels": list(recording.channels),
        "not_eeg": list(recording.not_eeg),
        "sample_rate": recording.sample_rate,
        "duration": recording.duration,
        "events": dict(sorted(Counter(event.name for event in recording.events).items())),
    }


def _describe_decoder(path: Path) -> dict[str, Any]:
    decoder = Decoder.load(path)
    return {
        "type": "decoder",
        "version": decoder.version,
        **decoder.manifest.model_dump(mode="json"),
        "front_end": [_describe_step(step) for step in decoder.manifest.front_end],
    }


def _describe_step(step: Step) -> dict[str, Any]:
    """Without its coefficients, which run to thousands."""
    if isinstance(step, FilterBank):
        return {
            "type": "notch" if step.filters[0].stops else step.type,
            "bands": [list(each.band) for each in step.filters],
        }
    return {"type": step.type, "personal": step.personal}
