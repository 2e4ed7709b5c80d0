"""The linear part of the default learners: a GLM on ranks, curves and products, with each slope shrunk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyidid.arrays import Array, blocks, ratio
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.glm import BINOMIAL, GAUSSIAN, Family, too_thin
from pyidid.learners.shrinkage import FREE, Noise, Prior, fit_shrunk

#: It keeps the log odds finite in a cell where all are treated.
_FLAG_RIDGE = 0.02
#: Past this many curves and products, only the likeliest are fitted.
_MOST_EXTRAS = 48
_UNUSED, _SLOPES, _CURVES, _PRODUCTS = -2, 0, 1, 2
#: The products with the first flags are kinds of their own, and the rest share one.
_KINDS = 6
_BLOCK = 8192
_LEAST_WARMED = 50_000


def _multipliers(x: Predictors, centres: Array) -> Array:
    """A constant, and each flag about its mean, doubled so that a fair coin is ±1."""
    return np.array([np.ones(len(x)), *(2 * (flag - centre) for flag, centre in zip(x.flags, centres))]).T


@dataclass(frozen=True)
class Linear:
    centres: Array
    #: A row for each of the covariates' shapes, and a column for each multiplier.
    coef: Array

    def __call__(self, x: Predictors) -> Array:
        return np.einsum("ij,ij->i", x.shapes() @ self.coef, _multipliers(x, self.centres))


def _kinds(x: Predictors, shapes: int, family: Family) -> Array:
    """The kind of each product of a shape and a multiplier."""
    slopes = slice(1, 1 + x.covariates.binned.shape[1])
    kinds = np.full((shapes, 1 + len(x.flags)), _UNUSED)
    # A parabola would drive a chance, which the scores divide by, towards 0 in the tails, and exp would blow up a tail.
    ranks = x.covariates.ranks
    curves = {"binomial": ranks.flat_curves, "poisson": len(ranks.curve_tables), "gaussian": shapes}[family.name]
    kinds[: slopes.stop + curves, 0] = _CURVES
    kinds[0], kinds[slopes, 0] = FREE, _SLOPES
    if x.interacted:
        kinds[slopes, 1:] = np.minimum(_PRODUCTS + np.arange(len(x.flags)), _KINDS - 1)
    return kinds


class _Problem:
    def __init__(self, x: Predictors, response: Array, family: Family, weights: Array | None) -> None:
        self.response, self.family, self.cluster = response, family, x.cluster
        self.weight = np.ones(len(x)) if weights is None else weights / weights.mean()
        self.centres = np.array([flag.mean() for flag in x.flags])
        self.shapes, self.multipliers = x.shapes(), _multipliers(x, self.centres)
        self.kinds = _kinds(x, self.shapes.shape[1], family)

    def _dispersion(self, residual: Array, curvature: Array) -> float:
        """The scores' variance over the Hessian, if the model's variances are right up to a factor."""
        modelled = self.weight @ curvature if self.family is BINOMIAL else residual @ residual
        return float(ratio(modelled, curvature.sum()))

    def _evaluator(self, used: Array) -> Callable:
        shape, multiplier = np.nonzero(used)
        columns = np.empty((len(shape), len(self.response)))
        for row, j, k in zip(columns, shape, multiplier):
            np.multiply(self.shapes[:, j], self.multipliers[:, k], out=row)
        family, weight, measure = self.family, self.weight, Noise(self.cluster)
        # Least squares has the same Hessian everywhere.
        known: list[Any] = []

        def evaluate(coef: Array) -> tuple[float, Array, Array, Callable[[], Array]]:
            linear = coef @ columns
            mean = family.mean(linear)
            residual, curvature = weight * (mean - self.response), weight * family.variance(mean)
            if family is not GAUSSIAN or not known:
                root = np.sqrt(curvature)
                parts = (columns[:, rows] * root[rows] for rows in blocks(len(root), _BLOCK))
                known[:] = [sum(np.dot(part, part.T) for part in parts)]
            hessian = known[0]

            def noise() -> Array:
                return measure(columns.T, residual, hessian, self._dispersion(residual, curvature))

            return float(weight @ family.loss(self.response, linear)), columns @ residual, hessian, noise

        return evaluate

    def fit(self, used: Array, start: Array) -> Array:
        kinds, idle = self.kinds[used], self.kinds[~used & (self.kinds >= 0)]
        ridge = np.r_[0, np.full(len(kinds) - 1, 0 if self.family is GAUSSIAN else _FLAG_RIDGE)]
        scale = float(np.std(self.response)) if self.family is GAUSSIAN else 1.0
        prior, coef = Prior(kinds, ridge, scale, np.bincount(idle, minlength=_KINDS)), np.zeros(used.shape)
        coef[used] = fit_shrunk(self._evaluator(used), start[used], prior)[0]
        return coef

    def likeliest_extras(self, coef: Array) -> Array:
        """The curves and products that go best with what this fit leaves."""
        mean = self.family.mean(np.einsum("ij,ij->i", self.shapes @ coef, self.multipliers))
        weighted = self.multipliers * (self.weight * (self.response - mean))[:, None]
        evidence = ratio((self.shapes.T @ weighted) ** 2, (self.shapes**2).T @ weighted**2)
        evidence[self.kinds < _CURVES] = -1
        return evidence > np.sort(evidence, axis=None)[-_MOST_EXTRAS - 1]


def fit_linear(x: Predictors, response: Array, family: Family, weights: Array | None) -> Linear:
    problem = _Problem(x, response, family, weights)
    used, coef = problem.kinds != _UNUSED, np.zeros(problem.kinds.shape)
    coef[0, 0] = family.link(np.average(response, weights=weights))
    if (problem.kinds >= _CURVES).sum() > _MOST_EXTRAS:
        used &= problem.kinds < _CURVES
        coef = problem.fit(used, coef)
        used |= problem.likeliest_extras(coef)
    elif (
        family is not GAUSSIAN
        and len(x) > _LEAST_WARMED
        and not too_thin(response[sample := slice(None, None, 16)], family)
    ):
        # Most of Newton's steps can be taken on a few of the rows.
        coef = fit_linear(x.of(sample), response[sample], family, None if weights is None else weights[sample]).coef
    return Linear(problem.centres, problem.fit(used, coef))
