"""Filter-bank covariances in the tangent space, with logistic regression."""

import itertools

import torch
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

from .._design import Band, Recipe, band_pass, standardise
from .._trials import Trials
from .base import Model, Options, Task
from .spd import inverse_square_root, logarithm, shrunk_covariance

_DEFAULT_BAND = (8.0, 30.0)
# The usual borders of theta, alpha, beta and gamma.
_BORDERS = (4.0, 8.0, 13.0, 30.0)
_NARROWEST_BAND = 2.0


def _sub_bands(band: Band | None) -> list[Band]:
    low, high = band or _DEFAULT_BAND
    inside = [at for at in _BORDERS if low + _NARROWEST_BAND <= at <= high - _NARROWEST_BAND]
    return list(itertools.pairwise([low, *inside, high]))


class Riemann(Model[Options]):
    """Each band's covariance is recentred on the person's mean, then mapped by its logarithm."""

    kind = "window"
    identity: Tensor
    recentring: Tensor

    def __init__(self, task: Task[Options], feature_count: int) -> None:
        super().__init__(task, feature_count)
        channels = len(task.channels)
        self._bands = feature_count // channels
        self.register_buffer("identity", torch.eye(channels))
        self.register_buffer("recentring", torch.eye(channels).repeat(self._bands, 1, 1))
        self.classifier = nn.Linear(self._bands * channels**2, task.class_count)

    @classmethod
    def front_end(cls, task: Task[Options]) -> list[Recipe]:
        return [band_pass(_sub_bands(task.band), task.sample_rate), standardise]

    def forward(self, signal: Tensor) -> Tensor:
        scores: Tensor = self.classifier(self._tangent(self._covariances(signal)))
        return scores.log_softmax(-1)

    @torch.no_grad()
    def fit(self, trials: Trials) -> None:
        windows, labels = trials.windows(self.task.window, hop=max(1, self.task.window // 4))
        covariances = self._covariances(torch.from_numpy(windows).float())
        self.recentring = inverse_square_root(_riemannian_mean(covariances))

        regression = LogisticRegression(class_weight="balanced", max_iter=1000)
        regression.fit(self._tangent(covariances).double().numpy(), labels)
        weight, bias = torch.from_numpy(regression.coef_), torch.from_numpy(regression.intercept_)
        if self.task.class_count == 2:
            weight, bias = torch.cat([-weight, weight]) / 2, torch.cat([-bias, bias]) / 2
        self.classifier.weight.copy_(weight)
        self.classifier.bias.copy_(bias)

    def _covariances(self, signal: Tensor) -> Tensor:
        """(batch, samples, bands * channels) to (batch, bands, channels, channels)."""
        window, channels = self.task.window, len(self.task.channels)
        by_band = signal.reshape(-1, window, self._bands, channels).transpose(1, 2)
        return shrunk_covariance(by_band, self.identity, window)

    def _tangent(self, covariances: Tensor) -> Tensor:
        # The whole matrix has the same norm as the usual weighted upper triangle.
        recentred = self.recentring @ covariances @ self.recentring
        return logarithm(recentred, self.identity).flatten(1)


def _riemannian_mean(covariances: Tensor, steps: int = 5) -> Tensor:
    """Over the first axis, by gradient descent from the arithmetic mean."""
    covariances = covariances.double()
    mean = covariances.mean(0)
    for _ in range(steps):
        whitener = inverse_square_root(mean)
        values, vectors = torch.linalg.eigh(whitener @ covariances @ whitener)
        direction = ((vectors * values.log().unsqueeze(-2)) @ vectors.mT).mean(0)
        root = mean @ whitener
        mean = root @ torch.linalg.matrix_exp(direction) @ root
    return mean.float()
