"""What every fold's task needs to know."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.data.outcome import Events
from pyidid.nuisance.predictors import Covariates, Predictors
from pyidid.nuisance.settings import ROLES, Control, Learners

#: A landmark and a method.
Target = tuple[float | None, str]


@dataclass(frozen=True)
class Plan:
    cohort: Cohort
    targets: tuple[Target, ...]
    #: None for the authors' recipe.
    learners: Learners | None
    control: Control
    folds: Array
    covariates: Covariates
    #: 2L + Z, recoded so that the first subject's is 0. No learner then sees how Z and L were labelled.
    cell: Array

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        methods: tuple[str, ...],
        learners: Learners | None,
        control: Control,
        folds: Array,
    ) -> "Plan":
        with_bins = learners is not None and any(getattr(learners, role) == "forest" for role in ROLES)
        targets = tuple((t, method) for t in cohort.landmarks for method in methods)
        covariates = Covariates.of(cohort.covariates, with_bins)
        return cls(cohort, targets, learners, control, folds, covariates, cohort.cell ^ cohort.cell[0])

    def learner(self, role: str) -> object:
        return "reference" if self.learners is None else getattr(self.learners, role)

    def given(self, rows: Array, flags: str = "") -> Predictors:
        """W for these rows, after those of A, L and Z that `flags` names."""
        cell = self.cell[rows]
        columns = {"A": self.cohort.treatment.codes[rows], "L": cell // 2, "Z": cell % 2}
        return Predictors(self.covariates, rows, tuple(columns[flag] for flag in flags))

    def events_of(self, rows: Array) -> Events:
        assert self.cohort.events is not None
        kept = np.zeros(len(self.cohort), dtype=bool)
        kept[rows] = True
        return self.cohort.events.of(kept)
