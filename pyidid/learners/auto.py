"""`learners="auto"`: shrunk regressions, and trees that help. See "The default learners" in docs/algorithms.md."""

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.risk_sets import RiskSets
from pyidid.learners.boosting import LEAST_BOOSTED_ROWS, boost
from pyidid.learners.cox import COX_RIDGE, fit_cox
from pyidid.learners.features.predictors import Predict, Predictors
from pyidid.learners.forest import fit_forest, has_room
from pyidid.learners.glm import Family
from pyidid.learners.learner import Fitted, Learner, Resolution, SurvivalModel
from pyidid.learners.linear import fit_linear
from pyidid.learners.shrinkage import FREE, Prior
from pyidid.runtime import Runtime


class Auto(Learner):
    shrinks, parametric = True, False

    @property
    def name(self) -> str:
        return "auto"

    def _regression(
        self, x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime
    ) -> Fitted[Predict]:
        linear = fit_linear(x, response, family, weights)
        trees = boost(x, response, linear, family, weights, runtime)
        unboosted = len(x) < LEAST_BOOSTED_ROWS and x.covariates.binned.shape[1]
        return Fitted(
            lambda new: family.mean(linear(new) + (trees(new) if trees else 0)),
            "a regression without boosting" if unboosted else None,
        )

    def _survival(
        self, x: Predictors, sets: RiskSets, resolution: Resolution, runtime: Runtime
    ) -> Fitted[SurvivalModel]:
        ranked = x.ranked()
        kinds = np.where(np.arange(ranked.shape[1]) < len(x.flags), FREE, 0)
        cox = fit_cox(ranked, sets, prior=Prior(kinds, np.full(len(kinds), COX_RIDGE)), cluster=x.cluster)
        if not has_room(sets):
            return Fitted(lambda new: cox.curves(new.ranked()), "Cox regression")
        return Fitted(fit_forest(x, cox, cox.linear(ranked), sets, resolution, runtime))
