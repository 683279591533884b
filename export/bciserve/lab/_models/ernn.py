"""Classification by forecasting: the class whose network predicts the signal best wins.

Forney 2011, section 3.4.
"""

from functools import partial
from typing import Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from .._design import Recipe, band_pass, whiten
from .._trials import Trials
from .base import Model, Options, Task
from .forecasters import INNER, OUTER, TRANSIENT, Forecasters
from .gaussian import GaussianReadout

_DEFAULT_BAND = (8.0, 30.0)


class ErnnOptions(Options):
    readout: Literal["wta", "lda", "qda"] = "lda"
    units: int = Field(default=16, ge=1, le=256)
    components: int = Field(default=24, ge=1)
    updates: int = Field(default=600, ge=1)


class Ernn(Model[ErnnOptions]):
    """All classes' networks side by side, in one RNN with block-diagonal recurrent weights."""

    kind = "stream"
    options_type = ErnnOptions
    transient = TRANSIENT
    averaging: Tensor

    def __init__(self, task: Task[ErnnOptions], feature_count: int) -> None:
        super().__init__(task, feature_count)
        classes, units = task.class_count, task.class_count * task.options.units
        self.state_shapes = {"context": (units,)}
        self.rnn = nn.RNN(feature_count, units)
        self.visible = nn.Linear(units, classes * feature_count)
        self.register_buffer(
            "averaging", torch.eye(classes).repeat_interleave(feature_count, 0) / feature_count
        )
        self.readout = GaussianReadout(classes, classes, quadratic=task.options.readout == "qda")

    @classmethod
    def front_end(cls, task: Task[ErnnOptions]) -> list[Recipe]:
        return [
            band_pass([task.band or _DEFAULT_BAND], task.sample_rate),
            partial(whiten, most=task.options.components),
        ]

    def forward(self, signal: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        errors, context = self._errors(signal, context)
        return self.readout(errors), context

    def fit(self, trials: Trials) -> None:
        classes, options = self.task.class_count, self.task.options
        signal = torch.from_numpy(trials.signal[:, trials.lead - TRANSIENT :]).float()
        forecasters = Forecasters(classes, self.feature_count, options.units)
        forecasters.fit(
            [signal[trials.labels == label] for label in range(classes)], options.updates
        )
        with torch.no_grad():
            self._fuse(forecasters)
            cold = torch.zeros(len(signal), classes * options.units)
            errors = self._errors(signal, cold)[0][:, TRANSIENT:]
            if options.readout == "wta":
                self.readout.set_linear(-torch.eye(classes), torch.zeros(classes))
            else:
                self.readout.fit(errors.flatten(0, 1), np.repeat(trials.labels, errors.shape[1]))

    def _errors(self, signal: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """Each network's mean squared error at each sample, (batch, samples, classes)."""
        before = context.unsqueeze(0)
        contexts, after = self.rnn(signal.transpose(0, 1), before)
        # A sample is forecast from the context before it, so that is all the state there is.
        forecasts = self.visible(torch.cat([before, contexts])[:-1].transpose(0, 1))
        misses = forecasts - torch.cat([signal] * self.task.class_count, dim=2)
        return (misses * misses) @ self.averaging, after.flatten(0, 1)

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
        self.visible.weight.copy_(OUTER * torch.block_diag(*trained.visible[:, :-1].mT))
        self.visible.bias.copy_(trained.visible[:, -1].flatten())
