"""Classification by forecasting: the class whose network predicts the signal best wins.

Forney 2011, section 3.4.
"""

from typing import Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from .._trials import Trials
from .base import Model, Task
from .forecasters import INNER, OUTER, TRANSIENT, Forecasters
from .gaussian import GaussianReadout
from .network import NetworkOptions

_USUAL_UPDATES = 600
_USUAL_RATE = 0.01
_RIDGE = 1e-3


class ErnnOptions(NetworkOptions):
    form: Literal["separate", "shared"] = "separate"
    readout: Literal["wta", "lda", "qda", "gaussian"] = "lda"
    units: int = Field(default=16, ge=1, le=256)
    components: int = Field(default=24, ge=1)


class Ernn(Model[ErnnOptions]):
    """All classes in one RNN.

    In the paper's form each class has its own network, so the recurrent weights are block-diagonal.
    In the shared form one network learns from all classes, and each has only its own forecast.
    """

    kind = "stream"
    options_type = ErnnOptions
    quick = False
    scaling = "whiten"
    averaging: Tensor
    observed: Tensor

    def __init__(self, task: Task[ErnnOptions], feature_count: int) -> None:
        super().__init__(task, feature_count)
        classes, units = task.class_count, task.class_count * task.options.units
        self.state_shapes = {"context": (units,)}
        self.rnn = nn.RNN(feature_count, units)
        # For the Gaussian readout, both of these also whiten each class's misses.
        self.visible = nn.Linear(units, classes * feature_count)
        self.register_buffer("observed", torch.eye(feature_count).repeat(1, classes))
        self.register_buffer(
            "averaging", torch.eye(classes).repeat_interleave(feature_count, 0) / feature_count
        )
        self.readout = GaussianReadout(classes, classes, quadratic=task.options.readout == "qda")

    @classmethod
    def components(cls, task: Task[ErnnOptions]) -> int:
        return task.options.components

    @classmethod
    def transient(cls, task: Task[ErnnOptions]) -> int:
        return TRANSIENT

    def forward(self, signal: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        errors, context = self._errors(signal, context)
        return self.readout(errors), context

    def fit(self, trials: Trials) -> None:
        classes, options = self.task.class_count, self.task.options
        signal = _with_transient(trials)
        shared = options.form == "shared"
        groups = [signal] if shared else [signal[trials.labels == k] for k in range(classes)]
        units = self.rnn.hidden_size // len(groups)
        forecasters = Forecasters(len(groups), self.feature_count, units)
        forecasters.fit(groups, options.count(_USUAL_UPDATES), options.learning_rate or _USUAL_RATE)
        with torch.no_grad():
            self._fuse(forecasters)
            if shared:
                self._fit_forecasts(trials)
            self._fit_readout(trials)

    @torch.no_grad()
    def fine_tune(self, trials: Trials) -> None:
        """The recurrent layer stays as it is."""
        self._fit_forecasts(trials)
        self._fit_readout(trials)

    def contexts(self, signal: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """The context before each sample, (batch, samples, units), and the one after the last."""
        before = context.unsqueeze(0)
        contexts, after = self.rnn(signal.transpose(0, 1), before)
        return torch.cat([before, contexts])[:-1].transpose(0, 1), after.flatten(0, 1)

    def forecasts(self, contexts: Tensor) -> Tensor:
        """(..., units) to each class's forecast of the next sample, (..., classes, features)."""
        size = self.feature_count
        whitened = self.visible(contexts).unflatten(-1, (-1, 1, size))
        return (whitened @ torch.stack(self.observed.split(size, dim=1)).inverse()).squeeze(-2)  # type: ignore[no-any-return]

    def _errors(self, signal: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """Each class's mean squared miss at each sample, (batch, samples, classes)."""
        contexts, context = self.contexts(signal, context)
        misses = self.visible(contexts) - signal @ self.observed
        return (misses * misses) @ self.averaging, context

    def settled(self, trials: Trials) -> tuple[Tensor, Tensor]:
        """The contexts and the samples that they forecast, once the cold start has faded."""
        signal = _with_transient(trials)
        contexts, _ = self.contexts(signal, torch.zeros(len(signal), self.rnn.hidden_size))
        return contexts[:, TRANSIENT:], signal[:, TRANSIENT:]

    def _fit_forecasts(self, trials: Trials) -> None:
        """Each class's forecast layer, by least squares."""
        contexts, signal = self.settled(trials)
        size, units = self.feature_count, self.task.options.units
        self.visible.weight.zero_()
        for k in range(self.task.class_count):
            own = slice(k * units, (k + 1) * units)
            if self.task.options.form == "shared":
                own = slice(None)
            inputs = contexts[trials.labels == k].flatten(0, 1)[:, own].double()
            inputs = torch.cat([inputs, torch.ones(len(inputs), 1)], dim=1)
            targets = signal[trials.labels == k].flatten(0, 1).double()
            ridge = _RIDGE * len(inputs) * inputs[:, :-1].var() * torch.eye(inputs.shape[1])
            layer = torch.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ targets)
            self.visible.weight[k * size : (k + 1) * size, own] = layer[:-1].T
            self.visible.bias[k * size : (k + 1) * size] = layer[-1]
        self.observed = torch.eye(size).repeat(1, self.task.class_count)

    def _fit_readout(self, trials: Trials) -> None:
        classes, size, kind = self.task.class_count, self.feature_count, self.task.options.readout
        contexts, signal = self.settled(trials)
        misses = self.forecasts(contexts) - signal.unsqueeze(2)
        if kind == "wta":
            self.readout.set_linear(-torch.eye(classes), torch.zeros(classes))
        elif kind == "gaussian":
            own = [misses[trials.labels == k][:, :, k].flatten(0, 1) for k in range(classes)]
            covariances = torch.stack([each.T @ each / len(each) for each in own]).double()
            covariances += 1e-4 * covariances.diagonal(0, 1, 2).mean() * torch.eye(size)
            whiteners = torch.linalg.cholesky(covariances).inverse().float()
            self.visible.weight.copy_(torch.block_diag(*whiteners) @ self.visible.weight)
            self.visible.bias.copy_(torch.block_diag(*whiteners) @ self.visible.bias)
            self.observed = whiteners.flatten(0, 1).T.contiguous()
            self.readout.set_linear(-size / 2 * torch.eye(classes), -covariances.logdet() / 2)
        else:
            errors = misses.square().mean(3)
            self.readout.fit(errors.flatten(0, 1), np.repeat(trials.labels, errors.shape[1]))

    def _fuse(self, trained: Forecasters) -> None:
        """Fold LeCun's sigmoid into the weights, since CUDA's RNN has only the plain tanh.

        The context is kept divided by OUTER.
        """
        self.rnn.load_state_dict(
            {
                "weight_ih_l0": INNER * trained.feedforward[:, :-1].mT.flatten(0, 1),
                "bias_ih_l0": INNER * trained.feedforward[:, -1].flatten(),
                "weight_hh_l0": INNER * OUTER * torch.block_diag(*trained.recurrent.mT),
                "bias_hh_l0": torch.zeros(self.rnn.hidden_size),
            }
        )
        self.observed = torch.eye(self.feature_count).repeat(1, self.task.class_count)
        if self.task.options.form == "separate":
            self.visible.weight.copy_(OUTER * torch.block_diag(*trained.visible[:, :-1].mT))
            self.visible.bias.copy_(trained.visible[:, -1].flatten())


def _with_transient(trials: Trials) -> Tensor:
    return torch.from_numpy(trials.signal[:, trials.lead - TRANSIENT :])
