"""Keeps an artifact in an epoch from outvoting the rest of it."""

import torch
from torch import Tensor, nn

from .spd import inverse_square_root

_RIDGE = 1e-3
# A multiple of a channel's median power, which clean epochs seldom pass.
_LOUD = 1.7
# In units of a channel's usual spread.
_CLIPPED_AT = 4.0


class Damping(nn.Module):
    """(batch, time, channels) in and out. A loud channel counts for less, by its variance.

    The channels are whitened first, or that would undo the cancelling of noise that they share.
    What is still far out afterwards is clipped.
    """

    whitener: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("whitener", torch.eye(channels))

    def forward(self, signal: Tensor) -> Tensor:
        signal = signal @ self.whitener
        return (signal / (_power(signal) / _LOUD).clamp(min=1)).clamp(-_CLIPPED_AT, _CLIPPED_AT)

    def fit(self, signal: Tensor) -> None:
        # Each epoch counts alike, so that a few artifacts cannot set the covariance.
        rows = (signal / (_power(signal).mean(2, keepdim=True).sqrt() + 1e-12)).flatten(0, 1)
        whitener = inverse_square_root(
            rows.T @ rows / len(rows) + _RIDGE * torch.eye(rows.shape[1])
        )
        usual = _power(signal @ whitener)[:, 0].median(0).values
        self.whitener = whitener / usual.clamp(min=_RIDGE * float(usual.max()) + 1e-12).sqrt()


def _power(signal: Tensor) -> Tensor:
    return (signal * signal).mean(1, keepdim=True)
