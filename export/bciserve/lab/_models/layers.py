"""Small pieces that let networks be written as one `nn.Sequential`."""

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
