import onnx
import pytest
import torch

from bciserve.lab import evaluate, train
from bciserve.lab._models.base import Task
from bciserve.lab._models.networks.ernn import Ernn, ErnnOptions
from bciserve.lab._models.networks.forecasters import Forecasters
from support import CLASSES


@pytest.mark.parametrize("readout", ["wta", "lda", "qda"])
def test_each_readout_learns_with_one_plain_rnn_node(readout, training, unseen, tmp_path):
    out, options = tmp_path / "ernn.onnx", {"readout": readout, "updates": 100}
    train(
        [training],
        classes=CLASSES,
        out=out,
        model="ernn",
        channels=["C3", "Cz", "C4"],
        options=options,
    )
    [rnn] = [node for node in onnx.load(out).graph.node if node.op_type == "RNN"]
    assert onnx.helper.get_node_attr_value(rnn, "activations") == [b"Tanh"]
    assert evaluate(out, [unseen]).auc > 0.8


def test_it_picks_what_works_unless_a_form_or_a_readout_is_given():
    usual, paper = ErnnOptions(updates=5), ErnnOptions(readout="qda")
    assert (usual.form, usual.readout, usual.horizon) == ("shared", "gaussian", 6)
    assert (paper.form, paper.horizon, paper.pooling, paper.mirror) == ("separate", 1, 0, False)


@torch.no_grad()
def test_it_forecasts_from_as_far_back_as_its_horizon():
    torch.manual_seed(0)
    model = Ernn(Task(tuple("xy"), tuple("abc"), 100, 10, None, ErnnOptions(horizon=4)), 3)
    signal, cold = torch.randn(1, 20, 3), [torch.zeros(1, *x) for x in model.state_shapes.values()]
    changed = signal.index_fill(1, torch.tensor(10), 5)
    moved = (model(signal, *cold)[0] != model(changed, *cold)[0]).any(2)[0]
    assert moved.nonzero()[:2].flatten().tolist() == [10, 14]


@torch.no_grad()
def test_the_fused_network_makes_the_errors_of_the_separate_ones():
    torch.manual_seed(0)
    separate, signal = Forecasters(3, 4, 5), torch.randn(2, 30, 4)
    fused = Ernn(
        Task(tuple("xyz"), tuple("abcd"), 100, 10, None, ErnnOptions(form="separate", units=5)), 4
    )
    fused._fuse(separate)
    stacked = signal.transpose(0, 1).expand(3, -1, -1, -1)
    forecasts, _ = separate(stacked, torch.zeros(3, 2, 5))
    expected = (forecasts[:, :-1] - stacked[:, 1:]).square().mean(3).permute(2, 1, 0)
    torch.testing.assert_close(fused._errors(signal, torch.zeros(2, 15))[0][:, 1:], expected)
