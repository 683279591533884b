"""Small pieces that models share. Most let a network be written as one `nn.Sequential`."""

import torch
from torch import Tensor, nn


class Recurrent(nn.Module):
    """An LSTM from a cold start: (batch, time, inputs) to (batch, time, units)."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, units, batch_first=True)
        # A forget gate that starts open lets the start of a window reach its end.
        nn.init.ones_(self.lstm.get_parameter("bias_ih_l0")[units : 2 * units])

    def forward(self, signal: Tensor) -> Tensor:
        outputs: Tensor = self.lstm(signal)[0]
        return outputs


class LastStep(nn.Module):
    def forward(self, signal: Tensor) -> Tensor:
        return signal[:, -1]


class Transposed(nn.Module):
    def forward(self, signal: Tensor) -> Tensor:
        return signal.transpose(1, 2)


class AsImage(nn.Module):
    """(batch, time, channels) to (batch, 1, channels, time)."""

    def forward(self, signal: Tensor) -> Tensor:
        return signal.transpose(1, 2).unsqueeze(1)


def recency(length: int) -> Tensor:
    """(length, 1) weights for a window's samples, with a mean square of one.

    A flicker starts and stops with the gaze. Counting the newest samples most shortens both the
    wait for a command and the time for which the last one lingers.
    """
    weights = torch.linspace(0.02, 1, length)[:, None] ** 0.25
    return weights / weights.square().mean().sqrt()
