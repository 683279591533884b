"""Linear classifiers on the mean of each 40 ms of an epoch.

Williams 2017, section 3.2.1.
"""

from torch import Tensor

from bciserve.engine._arrays import Float64

from .._trials import Indices
from .._views import Heatmaps
from .base import Options, Task
from .classifiers import Layer, sparse_logistic, svm
from .linear import ZScoredModel

_BIN_SECONDS = 0.04
# In units of a feature's spread. One blink must not outvote the rest of an epoch.
_LARGEST_FEATURE = 3.0


class ErpLda(ZScoredModel[Options]):
    """With shrinkage LDA. `auto` combines it with the others."""

    kind = "epoch"
    scaling = "percentile"

    def __init__(self, task: Task[Options], feature_count: int) -> None:
        width = min(task.samples_in(_BIN_SECONDS), task.window)
        super().__init__(task, feature_count, task.window // width * feature_count)
        self._width, self._bins = width, task.window // width

    def measure(self, signal: Tensor) -> Tensor:
        binned = signal[:, : self._bins * self._width]
        return binned.reshape(-1, self._bins, self._width, self.feature_count).mean(2).flatten(1)

    def features(self, signal: Tensor) -> Tensor:
        return super().features(signal).clamp(-_LARGEST_FEATURE, _LARGEST_FEATURE)

    def weight_maps(self, weight: Tensor) -> Heatmaps:
        maps = weight.reshape(len(weight), self._bins, -1).mT
        start = self.task.epoch_start or 0.0
        times = start, start + self._bins * self._width / self.task.sample_rate
        what = "The weight on each channel's voltage."
        return self._heatmaps(maps, what, "seconds after the marker", self.task.channels, times)


class ErpSvm(ErpLda):
    def fit_classifier(self, features: Float64, labels: Indices) -> Layer:
        return svm(features, labels)


class ErpSmlr(ErpLda):
    """Sparse multinomial logistic regression."""

    def fit_classifier(self, features: Float64, labels: Indices) -> Layer:
        return sparse_logistic(features, labels)
