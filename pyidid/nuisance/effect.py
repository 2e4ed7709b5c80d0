"""The default model of an outcome: μ_R = b + τ(W)·μ_A, where b holds what may act directly.

R is first regressed on the treatment received, which is precise but confounded. The instrument then corrects that τ.
See "The default learners" in docs/algorithms.md.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.learners.boosting import boost
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.glm import GAUSSIAN
from pyidid.learners.shrinkage import Noise, Prior, fit_shrunk
from pyidid.nuisance.cell_models import CellModels, OutcomeModel
from pyidid.nuisance.crossfit import CrossFit, Fold


def instrumented_slopes(
    features: Array, kinds: Array, response: Array, exposure: Array, instrument: Array, x: Predictors
) -> Array:
    """The shrunk β for which response − Σ exposure·(features·β) is unrelated to instrument·features.

    `exposure` and `instrument` are (n,), or have a column for each feature.
    """
    weight = np.ones(len(x)) if x.weights is None else x.weights
    exposed, instruments = (features * each.reshape(len(x), -1) for each in (exposure, instrument))
    weighted = instruments.T * weight
    spread, reach = weighted @ instruments, weighted @ exposed
    # Two-stage least squares, written as a quadratic loss.
    projection = np.linalg.solve(spread + np.diag(1e-8 * np.diag(spread) + 1e-300), reach)
    hessian, moments = reach.T @ projection, projection.T @ (weighted @ response)
    measure = Noise(x.cluster)

    def evaluate(coef: Array) -> tuple[float, Array, Array, Callable[[], Array]]:
        def noise() -> Array:
            left = weight * (response - exposed @ coef)
            return measure(instruments, left, spread, np.sum((left * instruments[:, 0]) ** 2) / spread[0, 0])

        return float(coef @ (hessian @ coef / 2 - moments)), hessian @ coef - moments, hessian, noise

    start = np.zeros(len(kinds))
    return fit_shrunk(evaluate, start, Prior(kinds, start, float(response.std())))[0]


def with_direct(fold: Fold, rows: Array, *treatment: Array) -> Predictors:
    """The treatment, the period and the group may each act with W, but not with one another."""
    cells = fold.cells
    direct = cells.flags(cells.code[rows]) if cells.has_periods else ()
    ends = np.cumsum([0, len(treatment), len(cells.period.labels) - 1])
    apart = filter(None, map(range, ends, [*ends[1:], len(treatment) + len(direct)]))
    return replace(fold.given(rows, *treatment, *direct, interacted=True), apart=tuple(apart))


def direct_part(values: Array, fold: Fold) -> Array:
    """(test,) what f(L, W) + g(Z, W) explains of the values."""
    predict = fold.regress("outcome", with_direct(fold, fold.train), values[fold.train], GAUSSIAN)
    return predict(with_direct(fold, fold.test))


def _confounded(response: Array, fold: Fold) -> tuple[Array, Array]:
    """(test,) the fit with no treatment, and what treatment adds to it."""
    x = with_direct(fold, fold.train, fold.cohort.treatment.codes[fold.train])
    predict = fold.regress("outcome", x, response[fold.train], GAUSSIAN)
    untreated, treated = (predict(with_direct(fold, fold.test, np.full(len(fold.test), arm))) for arm in (0, 1))
    return untreated, treated - untreated


def _correction(left: Array, exposure: Array, instrument: Array, shape: Array, fold: Fold) -> Array:
    """(test,) θ(W) in left = θ(W)·exposure."""
    train, x = fold.train, fold.given(fold.train)
    if not left[train].std() or np.abs(instrument[train]).max() < 1e-9:
        return np.zeros(len(fold.test))
    # The confounded effect's own shape may be too faint, or spurious.
    shape = shape / (3 * left[train].std())

    def features(new: Predictors) -> Array:
        return np.column_stack([np.ones(len(new)), shape[new.rows], new.ranked()])

    matrix = features(x)
    kinds = np.minimum(np.arange(matrix.shape[1]), 2)
    coef = instrumented_slopes(matrix, kinds, left[train], exposure[train], instrument[train], x)
    rest = ratio(left[train] - exposure[train] * (matrix @ coef), instrument[train])
    weight = instrument[train] ** 2 * fold.cohort.sampling.weight[train]
    trees = boost(x, rest, lambda new: np.zeros(len(new)), GAUSSIAN, weight, fold.runtime)
    new = fold.given(fold.test)
    return features(new) @ coef + (trees(new) if trees else 0)


class EffectModels:
    """Each step is cross-fitted, and the next one learns from its out-of-fold values."""

    def __init__(self, cross_fit: CrossFit, models: CellModels) -> None:
        self.cross_fit, self.models, self.treated = cross_fit, models, cross_fit.plan.cohort.treatment.codes
        #: A less what may act directly explains of it. π and μ_A give that, and a regression mends what they miss.
        self.treatment_residual = self.treated - models.own(models.uptake) + models.instrumented_uptake
        if models.cells.has_instrument:
            self.treatment_residual -= cross_fit.outcome(direct_part, self.treatment_residual)

    def fit(self, response: Array) -> OutcomeModel:
        if not np.ptp(response):
            return OutcomeModel(response, np.zeros(len(response)), np.zeros(len(response)))
        models, folds, residual = self.models, self.cross_fit.plan.folds, self.treatment_residual
        base, effect = self.cross_fit.outcome(_confounded, response)
        shape = effect - (np.bincount(folds, effect) / np.bincount(folds))[folds]
        left = response - base - effect * self.treated
        correction = self.cross_fit.outcome(_correction, left, residual, models.instrumented_uptake, shape)
        base, effect = base - correction * (self.treated - residual), effect + correction
        return OutcomeModel(base + effect * models.own(models.uptake), effect * models.contrast(models.uptake), effect)
