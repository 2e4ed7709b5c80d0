"""A person's predicted effect: the smoother's, with boosted trees where the scores hold more than it can follow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.learners.boosting import boost
from pyidid.learners.features.predictors import Covariates, Predict, Predictors
from pyidid.learners.glm import GAUSSIAN
from pyidid.learners.linear import fit_linear
from pyidid.runtime import Runtime
from pyidid.smoothing.smoother import Smoother

#: What the outcome model's own effect is worth, beside a score of average precision.
_MODEL_WEIGHT = 0.5


@dataclass(frozen=True)
class EffectPredictor:
    smoother: Smoother
    #: None where the learners are parametric, which get no trees.
    covariates: Covariates | None
    runtime: Runtime

    def _with_trees(self, rows: Array, smooth: Predict, modelled: Array | None = None) -> Predict | None:
        """The mean of three boosters, grown from the smoother, from a line and from a constant."""
        signals = self.smoother.signals
        if self.covariates is None or not signals.values.shape[1]:
            return None
        x, scores, weight = Predictors(self.covariates, rows), signals.values[rows, 0], signals.precision[rows]
        if boost(x, scores, smooth, GAUSSIAN, weight * self.smoother.weight[rows], self.runtime) is None:
            return None
        if modelled is not None:
            scores, weight = (
                (weight * scores + _MODEL_WEIGHT * modelled) / (weight + _MODEL_WEIGHT),
                weight + _MODEL_WEIGHT,
            )
        weight = weight * self.smoother.weight[rows]
        mean = np.average(scores, weights=weight)
        parts: list[Predict] = [smooth, fit_linear(x, scores, GAUSSIAN, weight), lambda new: np.full(len(new), mean)]
        count = len(parts)
        grown = [boost(x, scores, parts[k], GAUSSIAN, weight, self.runtime.child("effect", k)) for k in range(count)]
        # A start that its trees did not mend gives way to the smoother.
        parts = [part if trees else smooth for part, trees in zip(parts, grown)] + [*filter(None, grown)]
        return lambda new: np.sum([part(new) for part in parts], axis=0) / count

    def learned_from(self, rows: Array) -> Array:
        """Everyone's effect, from the scores of these rows alone."""
        effects = self.smoother.surface_of(rows)(self.smoother.features)
        trees = self._with_trees(rows, lambda new: effects[new.rows])
        return trees(Predictors(self.covariates, np.arange(len(effects)))) if trees and self.covariates else effects

    def for_new_people(self, modelled: Array) -> Callable[[Array], Array]:
        """From everyone's scores, and from the effects that the outcome models gave them."""
        smoother, covariates = self.smoother, self.covariates

        def smooth(matrix: Array) -> Array:
            return smoother.surface(smoother.expand(matrix))

        trees = self._with_trees(np.arange(len(modelled)), lambda new: smooth(new.raw()), modelled)
        if trees is None or covariates is None:
            return smooth
        return lambda matrix: trees(Predictors(covariates.like(matrix), np.arange(len(matrix))))
