"""Coefficients shrunk as far as the data ask, each by a prior learned from its kind. See docs/algorithms.md."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from pyidid.arrays import Array, ratio
from pyidid.runtime import checkpoint

#: The kind of a coefficient that is not shrunk.
FREE = -1
#: A slope is one of these sizes, as a standard deviation, and each has the weight of so many slopes before any is seen.
_SIZES = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3])
_BELIEF = np.array([1, 0.2, 0.2, 0.2, 0.2, 0.15, 0.05])
_LEAST_KEPT = 1e-4
_MOST_PASSES = 10
_ROUNDS = 2
_MIXTURE_STEPS = 3
#: The fit has settled when a step moves it by less than this, in squared standard errors.
_SETTLED = 0.5

#: From coefficients to the loss, its gradient and Hessian, and a way to ask how noisy each slope's score is.
Evaluate = Callable[[Array], tuple[float, Array, Array, Callable[[], Array]]]


@dataclass(frozen=True)
class Prior:
    #: Slopes of one kind, such as the covariates' own or their products with the period, share a mixture of sizes.
    kinds: Array
    #: The precision of each free coefficient's prior.
    ridge: Array
    #: The unit of the sizes.
    scale: float = 1.0
    #: For each kind, how many more slopes were looked at and left out as idle.
    idle: Array | None = None


class Noise:
    """How much noisier each column's score is than the Hessian says: the larger of its own measure and the model's."""

    def __init__(self, cluster: Array | None) -> None:
        self.cluster = cluster
        #: Measured once, at the start: a fit that has learned the clusters by heart leaves no sign of them.
        self.design_effect: Array | None = None

    def __call__(self, columns: Array, residual: Array, hessian: Array, dispersion: float) -> Array:
        variances = np.einsum("i,ij,ij->j", residual**2, columns, columns)
        if self.cluster is None:
            return np.maximum(ratio(variances, np.diag(hessian)), dispersion)
        sums = csr_array((residual, self.cluster, np.arange(len(residual) + 1))).T @ columns
        if self.design_effect is None:
            self.design_effect = np.maximum(ratio((sums**2).sum(axis=0), variances), 1)
        return np.maximum(ratio((sums**2).sum(axis=0), np.diag(hessian)), dispersion * self.design_effect)


class _Mixtures:
    """Each kind's shares of the sizes, by EM."""

    def __init__(self, prior: Prior) -> None:
        self.variances, self.kinds = (_SIZES * prior.scale) ** 2, prior.kinds[prior.kinds != FREE]
        count = self.kinds.max() + 1
        self.members = (self.kinds == np.arange(count)[:, None]).astype(float)
        self.belief = np.tile(_BELIEF, (count, 1))
        if prior.idle is not None:
            self.belief[:, 0] += prior.idle[:count]
        self.shares = self.belief

    def kept(self, precision: Array, z: Array) -> Array:
        """The share of each slope's estimate that its posterior mean keeps."""
        signal = precision[:, None] * self.variances
        keeps = signal / (1 + signal)
        evidence = (keeps * (z * z)[:, None] - np.log1p(signal)) / 2
        likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
        for _ in range(_MIXTURE_STEPS):
            posterior = likelihood * self.shares[self.kinds]
            posterior /= posterior.sum(axis=1, keepdims=True)
            self.shares = self.members @ posterior + self.belief
        return np.clip((posterior * keeps).sum(axis=1), _LEAST_KEPT, 1 - _LEAST_KEPT)


def _inverse(hessian: Array, penalty: Array) -> Array:
    return np.linalg.inv(hessian + np.diag(penalty))


def fit_shrunk(evaluate: Evaluate, start: Array, prior: Prior) -> tuple[Array, Array]:
    """The coefficients, and the share of each that was kept.

    Newton's steps alternate with updates of each slope's own ridge. That is set to shrink the slope as its posterior
    would, given the estimate and the error that the slope has with its own ridge lifted.
    """
    coef, shrunk, kept = start, prior.kinds != FREE, np.ones(len(start))
    loss, gradient, hessian, noise = evaluate(coef)
    mixtures = _Mixtures(prior) if shrunk.any() else None
    # A column that is 0 in all these rows still needs a ridge.
    least = 1e-9 * np.diag(hessian).max() + 1e-300
    penalty = np.where(shrunk, np.diag(hessian), prior.ridge) + least
    for step_number in range(_MOST_PASSES):
        checkpoint()
        inflation, pull = np.maximum(noise(), 1e-300), hessian @ coef - gradient
        inverse = _inverse(hessian, penalty)
        for _ in range(_ROUNDS if mixtures else 0):
            assert mixtures is not None
            variance = np.diag(inverse)[shrunk]
            information = np.maximum(1 / variance - penalty[shrunk], least)
            z = (inverse @ pull)[shrunk] / variance / np.sqrt(information * inflation[shrunk])
            kept[shrunk] = mixtures.kept(information / inflation[shrunk], z)
            penalty[shrunk] = information * (1 / kept[shrunk] - 1) + least
            inverse = _inverse(hessian, penalty)
        slope = gradient + penalty * coef
        step = inverse @ slope
        if step_number and (step @ hessian @ step) < _SETTLED * inflation.min():
            return coef - step, kept
        for _ in range(30):
            trial = evaluate(coef - step)
            if trial[0] + penalty @ (coef - step) ** 2 / 2 <= loss + penalty @ coef**2 / 2 + 1e-12 * abs(loss):
                break
            step /= 2
        coef, (loss, gradient, hessian, noise) = coef - step, trial
    return coef, kept
