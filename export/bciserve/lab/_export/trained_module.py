"""A torch module that is already trained, as a decoder."""

from collections.abc import Sequence
from os import PathLike

import torch
from pydantic import ValidationError
from torch import nn

from bciserve._common import InputError, as_names, check_writable, first_problem, write_atomically
from bciserve.engine import Decoder, LeakyIntegrator, Manifest
from bciserve.engine._format import Provenance, StateTensor, Temperature
from bciserve.engine._session import USUAL_DECISION_RATE
from bciserve.engine._signal import Band, Standardise, Step, band_pass, settling_samples

from .._models import OWN, NetworkOptions, OwnStream, OwnWindow, Task, TorchModel, reproducibly
from .._scoring import CAUTIOUS
from .to_onnx import export

_TYPICAL_MICROVOLTS = 10.0


def from_torch(
    model: TorchModel | nn.Module,
    *,
    out: str | PathLike[str],
    classes: Sequence[str],
    channels: Sequence[str],
    sample_rate: float,
    window: float,
    band: Band | None = None,
    scale: float = 1.0,
    rest: str | None = None,
    epoch_end: float | None = None,
) -> Decoder:
    """Exports a module that is already trained, checks the file against torch, and writes it.

    Its probabilities are the module's own, and a stream's are from the mean over the window. To
    calibrate them on recordings, give the file to `train` as its `base`, with the option
    `updates=0`.

    Args:
        model: A module from (batch, channels, samples) to (batch, classes), or a `TorchModel`.
        out: The .onnx file to write.
        classes: The names of its outputs, in order.
        channels: The electrodes that it takes, in order.
        sample_rate: In Hz.
        window: The seconds of signal behind a decision.
        band: (low, high) in Hz, for a causal band-pass filter ahead of it.
        scale: It gets microvolts divided by this.
        rest: The class that gives no command. By default, one called "rest".
        epoch_end: If set, it decides once for each marker, this many seconds after it.

    Returns:
        The decoder.

    Raises:
        InputError: The module does not fit these shapes, or cannot be exported.
    """
    out, classes, channels = check_writable(out), as_names(classes), as_names(channels)
    band = None if band is None else (band[0], band[1])
    own = model if isinstance(model, TorchModel) else TorchModel(model)
    try:
        steps: list[Step] = [band_pass([band], sample_rate)] if band else []
        if scale != 1:
            steps.append(Standardise(mean=(0,) * len(channels), scale=(scale,) * len(channels)))
        per_window = window * sample_rate if own.states else 1
        manifest = Manifest(
            kind="stream" if own.states else "window" if epoch_end is None else "epoch",
            classes=tuple(classes),
            rest=rest or next((name for name in classes if name.casefold() == "rest"), None),
            channels=tuple(channels),
            sample_rate=sample_rate,
            front_end=tuple(steps),
            states=tuple(StateTensor(name=n, shape=shape) for n, shape in own.states.items()),
            warm_up=max(
                own.warm_up, settling_samples(steps, sample_rate) / sample_rate if band else 0
            ),
            window=window,
            epoch_end=epoch_end,
            decision_rate=min(USUAL_DECISION_RATE, sample_rate),
            policy=CAUTIOUS if epoch_end is None else LeakyIntegrator(pause=0),
            temperatures=(Temperature(window=window, value=per_window),),
            provenance=Provenance(
                model=OWN,
                events={name: name for name in classes},
                span=None if epoch_end is None else (epoch_end - window, epoch_end),
                band=band,
            ),
        )
    except ValidationError as error:
        raise InputError(f"That decoder is impossible ({first_problem(error)}).") from None

    length, width = manifest.graph_length, len(channels)
    task = Task(
        manifest.classes, manifest.channels, sample_rate, length, band, NetworkOptions(), own=own
    )
    with reproducibly(0):
        module = (OwnStream if own.states else OwnWindow)(task, width)
        example = torch.randn(3, max(length, 100), width) * _TYPICAL_MICROVOLTS / scale
        content = export(module, manifest, example)
    write_atomically(out, content)
    return Decoder(content)
