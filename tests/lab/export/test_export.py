import pytest
import torch
from torch import nn

from bciserve.engine import Decoder, DecoderError
from bciserve.lab._export.to_onnx import export
from support import toy


class Honest(nn.Module):
    def forward(self, signal):
        return signal.tanh()


class BranchesOnLength(nn.Module):
    def forward(self, signal):
        return signal if signal.shape[1] < 50 else -signal


class BranchesOnBatch(nn.Module):
    def forward(self, signal):
        return signal if signal.shape[0] < 3 else -signal


class Unrolled(nn.Module):
    def forward(self, signal):
        return torch.stack([signal[:, step] for step in range(signal.shape[1])], dim=1)


def exported(module):
    return export(module, toy().manifest, torch.linspace(-1, 1, 600).reshape(2, 100, 3))


def test_a_faithful_trace_is_accepted():
    assert Decoder(exported(Honest())).manifest == toy().manifest


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (BranchesOnLength(), "differs from torch .* length 97"),
        (BranchesOnBatch(), "differs from torch at batch size 3"),
        (Unrolled(), "does not run"),
    ],
)
def test_a_trace_that_does_not_generalise_is_refused(module, message):
    with pytest.raises(DecoderError, match=message):
        exported(module)
