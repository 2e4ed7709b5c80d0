"""What every fold's task needs to know."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.histories.tally import Tally
from pyidid.learners.estimators import fit_regression, regression_fallback
from pyidid.learners.features.predictors import Covariates, Predict, Predictors
from pyidid.learners.glm import Family
from pyidid.learners.screening import Selection
from pyidid.nuisance.folds import split
from pyidid.nuisance.screening import Candidates
from pyidid.nuisance.settings import Control, Learners, uses_forests
from pyidid.runtime import Runtime

#: A landmark and a method.
Target = tuple[float | None, str]
#: A role, and the simpler model that stood in for its learner.
Fallback = tuple[str, str]


@dataclass(frozen=True)
class Plan:
    cohort: Cohort
    targets: tuple[Target, ...]
    #: What is adjusted for censoring at each landmark. Survival always follows these.
    tallies: Mapping[float | None, list[Tally]]
    #: None for the authors' recipe.
    learners: Learners | None
    control: Control
    folds: Array
    covariates: Covariates
    candidates: Candidates
    #: For each fold, the codes that each group of models gets. Empty where there is nothing to screen.
    selections: list[dict[str, Selection]]

    def covariates_for(self, k: int, models: str) -> Covariates:
        if not self.selections or not len(selection := self.selections[k][models]):
            return self.covariates
        return Covariates.of(
            selection.covariates(self.candidates.always, self.candidates.codes),
            uses_forests(self.learners),
            self.cohort.sampling,
        )

    def learner(self, role: str) -> Any:
        return "reference" if self.learners is None else getattr(self.learners, role)


class Fold:
    """One task's training and test rows, and the models that fell back on simpler ones there."""

    def __init__(self, plan: Plan, k: int, runtime: Runtime, models: str) -> None:
        self.plan, self.runtime, self.cells = plan, runtime, plan.cohort.cells
        self.train, self.test = split(plan.folds, k)
        self.covariates = plan.covariates_for(k, models)
        self.fallbacks: set[Fallback] = set()

    def given(self, rows: Array, *flags: Array, interacted: bool = False) -> Predictors:
        return Predictors(self.covariates, rows, flags, interacted)

    def history(self, rows: Array) -> Predictors:
        """V = (A, L, Z, W). With no instrument the cell is the treatment."""
        flags = () if self.cells.kind == "none" else self.cells.flags(self.cells.code[rows])
        return self.given(rows, self.plan.cohort.treatment.codes[rows], *flags)

    def regress(
        self, role: str, x: Predictors, response: Array, family: Family, exposure: Array | None = None
    ) -> Predict:
        learner = self.plan.learner(role)
        if simpler := regression_fallback(learner, x, response, family):
            self.fallbacks.add((role, simpler))
        return fit_regression(learner, x, response, family, self.runtime, exposure)
