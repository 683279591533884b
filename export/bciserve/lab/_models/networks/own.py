"""A lab's own torch module, as a model."""

import copy

import torch
from torch import Tensor

from bciserve._common import InputError, gist

from ..base import Task
from .network import Network, NetworkOptions, StreamNetwork

OWN = "own"


class OwnWindow(Network[NetworkOptions]):
    scaling = "fixed"
    decimates = False
    usual_updates = 400

    def __init__(self, task: Task[NetworkOptions], feature_count: int) -> None:
        super().__init__(task, feature_count)
        assert task.own
        self._own = task.own
        self.layers = copy.deepcopy(task.own.module).cpu().float().eval()
        self.state_shapes = dict(task.own.states)
        self._check_fit()

    def _log_likelihoods(self, inputs: Tensor) -> Tensor:
        return self._normalised(self.layers(self._turned(inputs)))

    def _turned(self, values: Tensor) -> Tensor:
        return values.transpose(1, 2) if self._own.channels_first else values

    def _normalised(self, scores: Tensor) -> Tensor:
        return ((scores + 1e-12).log() if self._own.probabilities else scores).log_softmax(-1)

    @torch.no_grad()
    def _check_fit(self) -> None:
        task = self.task
        signal = torch.ones(2, task.window, self.feature_count)
        states = [torch.zeros(2, *shape) for shape in self.state_shapes.values()]
        given = f"{tuple(self._turned(signal).shape)}"
        try:
            result = self(signal, *states)
        except Exception as error:  # it is the user's code, and may raise anything
            raise InputError(
                f"The module fails on a signal of shape {given} ({gist(error)}). "
                "Check the channels, the window, and TorchModel's channels_first and states."
            ) from error
        steps = (task.window,) if states else ()
        wanted = [(2, *steps, task.class_count), *(tuple(each.shape) for each in states)]
        shapes = [tuple(each.shape) for each in (result if states else [result])]
        if shapes != wanted:
            raise InputError(
                f"For a signal of shape {given} the module gives {shapes}, where {wanted} is "
                "needed. Check the classes, and TorchModel's channels_first and states."
            )


class OwnStream(StreamNetwork[NetworkOptions], OwnWindow):
    crop_seconds = 2.0

    @classmethod
    def transient(cls, task: Task[NetworkOptions]) -> int:
        assert task.own
        return task.samples_in(task.own.warm_up, least=0)

    def forward(self, signal: Tensor, *states: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        scores, *after = self.layers(self._turned(signal), *states)
        return self._normalised(self._turned(scores)), *after
