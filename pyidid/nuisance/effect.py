"""The default model of an outcome: μ_R = b + τ(W)·μ_A, where b holds what may act directly. See docs/methods.md.

R is first regressed on the treatment received, which is precise but confounded. The instrument then corrects that τ.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cells import CellMeans
from pyidid.learners.boosting import boost
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.glm import GAUSSIAN
from pyidid.learners.shrinkage import Noise, Prior, fit_shrunk
from pyidid.nuisance.plan import Fallback, Fold, Plan
from pyidid.runtime import Runtime


def instrumented_slopes(
    features: Array, kinds: Array, response: Array, exposure: Array, instrument: Array, x: Predictors
) -> Array:
    """The shrunk β for which response − exposure·(features·β) is unrelated to instrument·features."""
    weight = np.ones(len(x)) if x.weights is None else x.weights
    weighted = features.T * (weight * instrument)
    spread, reach = (weighted * instrument) @ features, (weighted * exposure) @ features
    # Two-stage least squares, written as a quadratic loss.
    projection = np.linalg.solve(spread + np.diag(1e-8 * np.diag(spread) + 1e-300), reach)
    hessian, pull = reach.T @ projection, projection.T @ (weighted @ response)
    measure = Noise(x.cluster)

    def evaluate(coef: Array) -> tuple[float, Array, Array, Callable[[], Array]]:
        def noise() -> Array:
            left = weight * instrument * (response - exposure * (features @ coef))
            return measure(features, left, spread, left @ left / spread[0, 0])

        return float(coef @ (hessian @ coef / 2 - pull)), hessian @ coef - pull, hessian, noise

    start = np.zeros(len(kinds))
    return fit_shrunk(evaluate, start, Prior(kinds, start, float(response.std())))[0]


class _Effect(Fold):
    def _with_direct(self, rows: Array, *treatment: Array) -> Predictors:
        """The treatment, the period and the group may each act with W, but not with one another."""
        cells = self.cells
        direct = cells.flags(cells.code[rows]) if cells.kind == "idid" else ()
        ends = np.cumsum([0, len(treatment), len(cells.period.labels) - 1])
        apart = filter(None, map(range, ends, [*ends[1:], len(treatment) + len(direct)]))
        return replace(self.given(rows, *treatment, *direct, interacted=True), apart=tuple(apart))

    def direct_part(self, values: Array) -> Array:
        """What f(L, W) + g(Z, W) explains of the values in the test rows."""
        predict = self.regress("outcome", self._with_direct(self.train), values[self.train], GAUSSIAN)
        return predict(self._with_direct(self.test))

    def confounded(self, response: Array) -> Array:
        """For the test rows, the fit with no treatment and what treatment adds to it."""
        x = self._with_direct(self.train, self.plan.cohort.treatment.codes[self.train])
        predict = self.regress("outcome", x, response[self.train], GAUSSIAN)
        untreated, treated = (predict(self._with_direct(self.test, np.full(len(self.test), arm))) for arm in (0, 1))
        return np.column_stack([untreated, treated - untreated])

    def correction(self, left: Array, surprise: Array, moved: Array, shape: Array) -> Array:
        """θ(W) in left = θ(W)·surprise, with the instrument's part of the uptake as the instrument."""
        train, x = self.train, self.given(self.train)
        if not left[train].std() or np.abs(moved[train]).max() < 1e-9:
            return np.zeros(len(self.test))
        # The confounded effect's own shape may be too faint, or spurious.
        shape = shape / (3 * left[train].std())

        def features(new: Predictors) -> Array:
            return np.column_stack([np.ones(len(new)), shape[new.rows], new.ranked()])

        matrix = features(x)
        kinds = np.minimum(np.arange(matrix.shape[1]), 2)
        coef = instrumented_slopes(matrix, kinds, left[train], surprise[train], moved[train], x)
        rest = ratio(left[train] - surprise[train] * (matrix @ coef), moved[train])
        weight = moved[train] ** 2 * self.plan.cohort.sampling.weight[train]
        trees = boost(x, rest, lambda new: np.zeros(len(new)), GAUSSIAN, weight, self.runtime)
        new = self.given(self.test)
        return features(new) @ coef + (trees(new) if trees else 0)


class EffectModels:
    """Each step is cross-fitted, and the next one learns from its out-of-fold values."""

    def __init__(self, plan: Plan, uptake: CellMeans, moved: Array, runtime: Runtime, fallbacks: set[Fallback]) -> None:
        self.plan, self.uptake, self.moved, self.runtime, self.fallbacks = plan, uptake, moved, runtime, fallbacks
        #: A less what may act directly explains of it. π and μ_A give that, and a regression mends what they miss.
        self.surprise = plan.cohort.treatment.codes - uptake.observed + moved
        if plan.cohort.cells.kind != "none":
            self.surprise = self.surprise - self._cross_fit(_Effect.direct_part, self.surprise)

    def _one_fold(self, k: int, step: Callable[..., Array], *arrays: Array) -> tuple[Array, set[Fallback]]:
        fold = _Effect(self.plan, k, self.runtime.child("outcome", k), "outcome")
        return step(fold, *arrays), fold.fallbacks

    def _cross_fit(self, step: Callable[..., Array], *arrays: Array) -> Array:
        folds = self.plan.folds
        tasks = [partial(self._one_fold, k, step, *arrays) for k in range(folds.max() + 1)]
        parts, fallbacks = zip(*self.runtime.run(tasks, "Outcome models"))
        self.fallbacks.update(*fallbacks)
        stacked = np.concatenate(parts)
        joined = np.empty_like(stacked)
        joined[np.argsort(folds, kind="stable")] = stacked
        return joined

    def means(self, response: Array) -> CellMeans:
        if not np.ptp(response):
            return CellMeans(response, np.zeros(len(response)), np.zeros(len(response)))
        folds, treated = self.plan.folds, self.plan.cohort.treatment.codes
        base, effect = self._cross_fit(_Effect.confounded, response).T
        shape = effect - (np.bincount(folds, effect) / np.bincount(folds))[folds]
        left = response - base - effect * treated
        correction = self._cross_fit(_Effect.correction, left, self.surprise, self.moved, shape)
        base, effect = base - correction * (treated - self.surprise), effect + correction
        return CellMeans(base + effect * self.uptake.observed, effect * self.uptake.contrast, effect)
