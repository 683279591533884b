"""Canonical correlation with sines at the flicker frequencies, then LDA. For SSVEP."""

import math

import torch
from torch import Tensor

from bciserve._common import InputError
from bciserve.engine._signal import Band

from ..base import Options, Task
from ..layers import recency
from ..views import Heatmaps
from .linear import ZScoredModel
from .spd import inverse, inverse_square_root, largest_eigenvalue

_HARMONICS = 3
_RIDGE = 1e-3


class Cca(ZScoredModel[Options]):
    """For each frequency: the correlation with all its harmonics at once, and with each alone."""

    name = "cca"
    references: Tensor
    choices: Tensor
    identity: Tensor
    taper: Tensor
    whitener: Tensor

    def __init__(self, task: Task[Options], feature_count: int) -> None:
        assert task.band
        harmonics = max(1, min(_HARMONICS, int(task.band[1] / max(task.frequencies))))
        # Row 0 keeps every sine and cosine. Each further row keeps one harmonic's pair.
        choices = torch.ones(1, 2 * harmonics)
        if harmonics > 1:
            choices = torch.cat([choices, torch.eye(harmonics).repeat_interleave(2, 1)])
        super().__init__(task, feature_count, len(task.frequencies) * len(choices))
        self._sines = 2 * harmonics
        self.register_buffer("choices", choices[:, :, None] * choices[:, None])
        self.register_buffer("identity", torch.eye(feature_count))
        self.register_buffer("whitener", torch.eye(feature_count))
        self.register_buffer("taper", recency(task.window))
        times = torch.arange(task.window, dtype=torch.float64) / task.sample_rate
        turns = 2 * math.pi * times[:, None] * torch.arange(1, harmonics + 1)
        waves = [torch.stack([(f * turns).sin(), (f * turns).cos()], 2) for f in task.frequencies]
        bases = [torch.linalg.qr(each.flatten(1) * self.taper).Q for each in waves]
        self.register_buffer("references", torch.cat(bases, dim=1).T.float().contiguous())

    @classmethod
    def bands(cls, task: Task[Options]) -> list[Band]:
        if not task.frequencies:
            raise InputError("cca needs the flicker frequencies. Give --frequencies 13,17,21.")
        if task.window < 4 * _HARMONICS:
            raise InputError("The window is too short to hold a flicker. Use a longer --window.")
        return super().bands(task)

    def measure(self, signal: Tensor) -> Tensor:
        signal = (signal * self.taper) @ self.whitener
        precision = inverse(signal.transpose(1, 2) @ signal, self.identity, _RIDGE)
        shape = -1, len(self.task.frequencies), self._sines, self.feature_count
        shared = (self.references @ signal).reshape(shape)
        # The eigenvalues of this are the squared canonical correlations.
        explained = shared @ precision.unsqueeze(1) @ shared.transpose(2, 3)
        return largest_eigenvalue(explained.unsqueeze(2) * self.choices).sqrt().flatten(1)

    def fit_centre(self, windows: Tensor) -> None:
        """Whitening changes no correlation, but it keeps the inverse accurate."""
        covariance = (windows.mT @ windows).mean(0)
        floor = 1e-5 * covariance.diagonal().mean() * self.identity
        self.whitener = inverse_square_root(covariance + floor)
        super().fit_centre(windows)

    def weight_maps(self, weight: Tensor) -> Heatmaps:
        maps = weight.reshape(len(weight), len(self.task.frequencies), -1)
        rows = [f"{each:g} Hz" for each in self.task.frequencies]
        columns = ["all", *map(str, range(1, maps.shape[2]))]
        return self._heatmaps(maps, "The weight on each correlation.", "harmonic", rows, columns)
