"""What the benchmarks send: the standard decoder, and a simulated signal for any decoder."""

import functools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from bciserve.engine import InputError, Manifest
from bciserve.engine._arrays import Float32
from bciserve.engine._settings import check_decision_rate
from bciserve.v1 import decoding_pb2 as pb

CLASSES = ("left", "right", "feet", "rest")
SAMPLE_RATE = 256
DECISION_RATE = 32
# Small enough to pass for no artifact, even where the usual signal is mostly hum.
_SHARE_OF_USUAL = 0.1


def standard_decoder(out: Path, model: str = "ernn", seed: int = 0) -> Path:
    """18 channels, 4 classes, 256 Hz. How well it is trained makes no difference to its speed."""
    from bciserve.lab import SimulatedPerson, train
    from bciserve.lab._models import MODELS

    brief = "updates" in MODELS[model].options_type.model_fields
    train(
        [SimulatedPerson(SAMPLE_RATE).record(3, CLASSES)],
        classes=dict(zip(CLASSES, CLASSES, strict=True)),
        out=out,
        model=model,
        options={"updates": 50} if brief else {},
        seed=seed,
        jobs=1,
    )
    return out


@dataclass(frozen=True)
class Workload:
    """`chunks` is (messages, samples, channels), to be sent in a loop. Each gives one decision.

    After `warm_up` of them, the decisions are good.
    """

    source: pb.Open
    chunks: Float32
    warm_up: int

    @classmethod
    def of(cls, manifest: Manifest, decision_rate: float = DECISION_RATE) -> Self:
        """Rhythms of 8 to 20 Hz that the decoder takes for clean EEG. They loop without a seam."""
        if manifest.kind == "epoch":
            raise InputError("An epoch decoder answers only markers. Time a continuous one.")
        rate, random = manifest.sample_rate, np.random.default_rng(0)
        size = round(rate / check_decision_rate(decision_rate, rate))
        count = max(2, round(4 * rate / size))
        hertz = np.fft.rfftfreq(count * size, 1 / rate)[:, None]
        phases = np.exp(2j * np.pi * random.random((len(hertz), len(manifest.channels))))
        signal = np.fft.irfft(
            phases * ((min(8, rate / 4) <= hertz) & (hertz <= 20)), count * size, 0
        )
        signal *= _SHARE_OF_USUAL * np.array(manifest.usual_scale or 10.0) / signal.std(axis=0)
        source = pb.Open(
            channels=manifest.channels,
            sample_rate=rate,
            settings=pb.Settings(decision_rate=rate / size),
            simulated=True,
            silence=60,  # it pauses while other contenders have their turns
        )
        warm_up = math.ceil((manifest.warm_up + manifest.window + 0.5) * rate / size)
        return cls(source, signal.astype("<f4").reshape(count, size, -1), warm_up)

    @functools.cached_property
    def messages(self) -> list[bytes]:
        return [chunk.tobytes() for chunk in self.chunks]

    @property
    def interval(self) -> float:
        return 1 / self.source.settings.decision_rate
