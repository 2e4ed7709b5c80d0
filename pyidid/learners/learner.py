"""`Learner`: what fits a nuisance model. This base is the parametric one: a GLM, or Cox's regression."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.censoring.curves import Curves
from pyidid.censoring.risk_sets import RiskSets
from pyidid.learners.cox import fit_cox
from pyidid.learners.features.predictors import Predict, Predictors
from pyidid.learners.glm import Family, fit_glm, too_thin
from pyidid.runtime import Runtime, checkpoint

SurvivalModel = Callable[[Predictors], Curves]
Model = TypeVar("Model", Predict, SurvivalModel)

#: With fewer exits than this, or than two for each unshrunk slope, a regression gives wild weights.
_LEAST_EXITS = 10
_BLOCK = 65_536
KAPLAN_MEIER = "Kaplan–Meier's curve"


class Fitted(NamedTuple, Generic[Model]):
    predict: Model
    #: The simpler model that stood in for the learner, where the rows were too few for it.
    fallback: str | None = None


class Resolution(NamedTuple):
    """How finely a survival model may follow the data: its steps of time, and the trees of a forest."""

    steps: int
    trees: int


def _glm(x: Predictors, response: Array, family: Family, weights: Array | None) -> Predict:
    glm = fit_glm(x.linear(), response, family, weights)
    return lambda new: family.mean(glm.coef[0] + new.index(glm.coef[1:]))


def _in_blocks(predict: Predict) -> Predict:
    def predict_in_blocks(new: Predictors) -> Array:
        predicted = np.empty(len(new))
        for rows in blocks(len(new), _BLOCK):
            checkpoint()
            predicted[rows] = predict(new.of(rows))
        return predicted

    return predict_in_blocks


def too_few_exits(sets: RiskSets, slopes: int) -> bool:
    return len(sets.exits) < max(_LEAST_EXITS, 2 * slopes)


def kaplan_meier(sets: RiskSets) -> SurvivalModel:
    cox = fit_cox(np.empty((len(sets.order), 0)), sets)
    return lambda new: cox.curves(np.empty((len(new), 0)))


@dataclass(frozen=True)
class Learner:
    #: Whether it shrinks idle terms away, and so can be offered ranks and products that it may not need.
    shrinks: ClassVar[bool] = False
    #: Whether it is a plain regression, which R can repeat and which needs no cross-fitting.
    parametric: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "parametric"

    def fit(
        self, x: Predictors, response: Array, family: Family, runtime: Runtime, exposure: Array | None = None
    ) -> Fitted[Predict]:
        """The mean of a response, which has a value for each row of `x`. An `exposure` weights each row."""
        response, sampled = response.astype(float), x.weights
        weights = exposure if sampled is None else sampled if exposure is None else sampled * exposure
        if too_thin(response, family):
            fell_back = x.width and np.ptp(response)
            return Fitted(_in_blocks(_glm(x, response, family, weights)), "a plain mean" if fell_back else None)
        predict, fallback = self._regression(x, response, family, weights, runtime)
        return Fitted(_in_blocks(predict), fallback)

    def fit_survival(
        self, x: Predictors, sets: RiskSets, resolution: Resolution, runtime: Runtime
    ) -> Fitted[SurvivalModel]:
        """Each row's curve for the kind of exit that `sets` count."""
        if too_few_exits(sets, len(x.flags) if self.shrinks else x.width):
            return Fitted(kaplan_meier(sets), KAPLAN_MEIER if len(sets.exits) else None)
        return self._survival(x, sets, resolution, runtime)

    def _regression(
        self, x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime
    ) -> Fitted[Predict]:
        return Fitted(_glm(x, response, family, weights))

    def _survival(
        self, x: Predictors, sets: RiskSets, resolution: Resolution, runtime: Runtime
    ) -> Fitted[SurvivalModel]:
        cox = fit_cox(x.linear(), sets)
        return Fitted(lambda new: cox.curves(new.linear()))


class Reference(Learner):
    """As in ididPolicy, whose Cox models are Breslow's, however few the exits."""

    @property
    def name(self) -> str:
        return "reference"

    def fit_survival(
        self, x: Predictors, sets: RiskSets, resolution: Resolution, runtime: Runtime
    ) -> Fitted[SurvivalModel]:
        cox = fit_cox(x.linear(), sets, breslow=True)
        return Fitted(lambda new: cox.curves(new.linear()))
