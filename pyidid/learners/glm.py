"""Generalised linear models by Newton's method, with aliased columns left out as R's `glm` does.

Written here because a fit needs dozens of them; docs/performance.md compares the time with scikit-learn's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_softmax, logit

from pyidid.arrays import Array, blocks, pivots, with_intercept
from pyidid.runtime import checkpoint

LEAST_ROWS = 10
#: The precision of a prior that keeps log odds finite where classes separate.
RIDGE = 0.25
_MOST_STEPS = 30
_BLOCK = 16_384


@dataclass(frozen=True)
class Family:
    """An exponential family with its canonical link."""

    name: str
    link: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    variance: Callable[[Array], Array]
    cumulant: Callable[[Array], Array]

    def loss(self, response: Array, linear: Array) -> Array:
        """Minus the log likelihood, up to a term in the response alone."""
        return self.cumulant(linear) - response * linear


def _bounded_exp(linear: Array) -> Array:
    return np.exp(np.minimum(linear, 50))


def _softplus(linear: Array) -> Array:
    return np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))


GAUSSIAN = Family("gaussian", np.asarray, np.asarray, np.ones_like, lambda linear: linear**2 / 2)
BINOMIAL = Family("binomial", logit, expit, lambda mean: mean * (1 - mean), _softplus)
POISSON = Family("poisson", np.log, _bounded_exp, np.asarray, _bounded_exp)


@dataclass(frozen=True)
class Glm:
    family: Family
    #: Intercept first.
    coef: Array

    def linear(self, features: Array) -> Array:
        return self.coef[0] + features @ self.coef[1:]

    def predict(self, features: Array) -> Array:
        return self.family.mean(self.linear(features))


def too_thin(response: Array, family: Family) -> bool:
    """Whether there is too little to fit anything but a mean."""
    if len(response) < LEAST_ROWS or response.min() == response.max():
        return True
    return family is BINOMIAL and min(response.sum(), len(response) - response.sum()) < 2


def newton(evaluate: Callable[[Array], tuple[float, Array, Array]], start: Array, tolerance: float) -> Array:
    """Minimise a convex loss, given its value, gradient and Hessian, holding aliased coefficients at the start."""
    coef = start
    loss, gradient, hessian = evaluate(coef)
    free = pivots(hessian)
    for _ in range(_MOST_STEPS if len(free) else 0):
        checkpoint()
        step = np.zeros_like(coef)
        step[free] = np.linalg.lstsq(hessian[np.ix_(free, free)], gradient[free], rcond=1e-15)[0]
        if step @ gradient < tolerance:
            return coef - step
        for _ in range(_MOST_STEPS):
            trial = evaluate(coef - step)
            if trial[0] <= loss + 1e-12 * abs(loss):
                break
            step /= 2
        else:
            break
        coef, (loss, gradient, hessian) = coef - step, trial
    return coef


def fit_glm(
    features: Array, response: Array, family: Family, weights: Array | None = None, ridge: float | Array = 0
) -> Glm:
    """Features should be of about unit scale. `ridge` is the precision of a normal prior on each slope."""
    coef = np.zeros(features.shape[1] + 1)
    with np.errstate(divide="ignore"):
        coef[0] = family.link(np.average(response, weights=weights))
    if too_thin(response, family):
        return Glm(family, coef)
    design = [(with_intercept(features[rows]), rows) for rows in blocks(len(features), _BLOCK)]
    prior = np.r_[0, np.broadcast_to(ridge, features.shape[1])]

    def evaluate(coef: Array) -> tuple[float, Array, Array]:
        loss, gradient, hessian = prior @ coef**2 / 2, prior * coef, np.diag(prior)
        # Blocks stay in the processor's cache, and np.dot, unlike @, lets other threads run meanwhile.
        for x, rows in design:
            y, weight = response[rows], 1.0 if weights is None else weights[rows]
            linear = x @ coef
            mean = family.mean(linear)
            loss += (weight * family.loss(y, linear)).sum()
            gradient = gradient + np.dot(weight * (mean - y), x)
            hessian = hessian + np.dot(x.T * (weight * family.variance(mean)), x)
        return loss, gradient, hessian

    return Glm(family, newton(evaluate, coef, np.inf if family is GAUSSIAN else 1e-9))


def group_intercepts(features: Array, group: Array, response: Array, weight: Array, ridge: float = 0) -> Array:
    """Each group's own intercept in one logistic regression, at a cost that does not grow with their number."""
    count, sizes = group.max() + 1, np.bincount(group, weight)

    def evaluate(coef: Array) -> tuple[float, Array, Array]:
        slopes = coef[count:]
        linear = coef[group] + features @ slopes
        mean = expit(linear)
        residual, curvature = weight * (mean - response), weight * BINOMIAL.variance(mean)
        curved = features.T * curvature
        cross = np.reshape([np.bincount(group, row) for row in curved], (-1, count))
        own = curved @ features + ridge * np.eye(len(slopes))
        hessian = np.block([[np.diag(np.bincount(group, curvature)), cross.T], [cross, own]])
        gradient = np.r_[np.bincount(group, residual), residual @ features + ridge * slopes]
        return weight @ BINOMIAL.loss(response, linear) + ridge * slopes @ slopes / 2, gradient, hessian

    start = np.r_[logit(np.bincount(group, weight * response) / sizes), np.zeros(features.shape[1])]
    return newton(evaluate, start, 1e-9)[:count]


def fit_multinomial(features: Array, codes: Array, count: int, weights: Array) -> Array:
    """(count, 1 + p) the log odds of each level against the first, as R's `nnet::multinom` gives them."""
    x, seen = with_intercept(features), np.eye(count)[codes]

    def evaluate(flat: Array) -> tuple[float, Array, Array]:
        logs = log_softmax(np.column_stack([np.zeros(len(x)), x @ flat.reshape(count - 1, -1).T]), axis=1)
        chance, later = np.exp(logs), range(1, count)
        bends = [[(x.T * (weights * chance[:, j] * ((j == k) - chance[:, k]))) @ x for k in later] for j in later]
        return -weights @ (seen * logs).sum(axis=1), (((chance - seen).T[1:] * weights) @ x).ravel(), np.block(bends)

    return np.r_[np.zeros(x.shape[1]), newton(evaluate, np.zeros((count - 1) * x.shape[1]), 1e-9)].reshape(count, -1)
