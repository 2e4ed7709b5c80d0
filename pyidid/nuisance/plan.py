"""What every fold's task needs to know."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.history import History
from pyidid.data.cohort.cohort import DROPOUT, STOPPING, Cohort
from pyidid.data.histories.tally import Tally
from pyidid.errors import InputError
from pyidid.learners.features.predictors import Covariates
from pyidid.learners.screening import Selection
from pyidid.nuisance.folds import split
from pyidid.nuisance.person_time import HistoryTerms, p_of_history
from pyidid.nuisance.recipe import Recipe
from pyidid.nuisance.screening import Candidates, screen
from pyidid.nuisance.settings import NEEDS_EVENT_TIMES, AtMost, Control
from pyidid.runtime import Runtime

#: A landmark and a method.
Target = tuple[float | None, str]
#: The default clip, at the paper's 5% in one arm.
_CLIP_OF_SHARE = 0.2
#: With less sign of it than this p-value, shrinkage would leave nothing of the history's part in leaving.
_SOME_SIGN = 0.2


def probability_clip(cohort: Cohort, control: Control, learners: Recipe) -> float:
    """A clip near a rare group's own share would hold for all of it, and understate the error."""
    if learners.by_authors or not isinstance(control.probability_clip, AtMost):
        return float(control.probability_clip)
    shares = (np.bincount(factor.codes, cohort.sampling.weight) / len(cohort) for factor in cohort.cells.factors)
    return float(min(control.probability_clip, *(each.min() * len(each) / 2 * _CLIP_OF_SHARE for each in shares)))


@dataclass(frozen=True)
class Plan:
    cohort: Cohort
    methods: tuple[str, ...]
    #: What is adjusted for censoring at each landmark. Survival always follows these.
    tallies: Mapping[float | None, list[Tally]]
    learners: Recipe
    control: Control
    #: (n,) each subject's fold.
    folds: Array
    covariates: Covariates
    candidates: Candidates
    #: For each fold, the codes that each group of models gets. Empty where there is nothing to screen.
    selections: list[dict[str, Selection]]
    #: None where no model uses what is recorded after baseline.
    history: HistoryTerms | None
    #: For each way of leaving, whether its model uses that.
    follows_history: dict[int, bool]

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        methods: tuple[str, ...],
        learners: Recipe,
        control: Control,
        folds: Array,
        runtime: Runtime,
    ) -> "Plan":
        _check(cohort, methods, learners, folds)
        # A model that the user chose gets every column that the user typed.
        candidates, selections = Candidates.of(cohort, typed_too=learners.default), []
        if candidates.codes.shape[1]:
            tasks = [partial(screen, cohort, candidates, split(folds, k)[0]) for k in range(folds.max() + 1)]
            selections = runtime.run(tasks, "Screening")
        covariates = Covariates.of(candidates.always, learners.uses_ranks, cohort.sampling)
        history = _history(cohort, learners, covariates, runtime)
        return cls(
            cohort, methods, cohort.tallies, learners, control, folds, covariates, candidates, selections, *history
        )

    @property
    def targets(self) -> list[Target]:
        return list(product(self.tallies, self.methods))

    @property
    def first_stage_floor(self) -> float:
        """The authors' recipe has no floor that gives way."""
        return float(self.control.first_stage_floor) if self.learners.by_authors else self.control.first_stage_floor

    @cached_property
    def clip(self) -> float:
        return probability_clip(self.cohort, self.control, self.learners)

    def covariates_for(self, k: int, models: str) -> Covariates:
        if not self.selections or not len(selection := self.selections[k][models]):
            return self.covariates
        matrix = selection.covariates(self.candidates.always, self.candidates.codes)
        return Covariates.of(matrix, self.learners.uses_ranks, self.cohort.sampling)


def uses_history(cohort: Cohort, learners: Recipe) -> bool:
    """The paper's recipes keep to baseline covariates, unless the caller gave `stopped=` or `updates=`."""
    return learners["censoring"].shrinks or cohort.as_started is not None or cohort.updates is not None


def _history(
    cohort: Cohort, learners: Recipe, covariates: Covariates, runtime: Runtime
) -> tuple[HistoryTerms | None, dict[int, bool]]:
    ways, plain = (DROPOUT, STOPPING) if cohort.as_started else (DROPOUT,), learners["censoring"].parametric
    if not uses_history(cohort, learners) or (history := History.of(cohort)) is None:
        return None, dict.fromkeys(ways, False)
    terms = HistoryTerms.of(history, ranked=not learners.parametric)
    rng = runtime.rng("history")
    return terms, {way: plain or p_of_history(terms, covariates, way, rng) < _SOME_SIGN for way in ways}


def _check(cohort: Cohort, methods: tuple[str, ...], learners: Recipe, folds: Array) -> None:
    for method in methods:
        if method in NEEDS_EVENT_TIMES and cohort.follow_up and cohort.endpoint.of_events and cohort.events is None:
            raise InputError(
                f"method={method!r} needs the time of each event, but {cohort.outcome_name!r} gives only counts. "
                'Pass events= or a column of lists of times, or use "aipw" or "ipw1".'
            )
    if learners.by_authors and cohort.codes.names:
        raise InputError('learners="reference" is the authors\' recipe, which screens no codes. Use "parametric".')
    if learners.by_authors and (cohort.as_started or cohort.updates):
        raise InputError(
            'learners="reference" is the authors\' recipe, which has no stopped= or updates=. Use "parametric".'
        )
    if cohort.cells.arms > 2 and (learners.by_authors or "no_iv" in methods):
        raise InputError(
            'learners="reference" is the paper\'s, for two treatments. With more, use learners="parametric".'
            if learners.by_authors
            else 'method="no_iv" is the paper\'s, for two treatments. With more, write no bars in the formula.'
        )
    if folds.max() == 0 and not learners.parametric:
        raise InputError('folds=1 turns cross-fitting off, which only learners="parametric" can bear. Use 5 folds.')
