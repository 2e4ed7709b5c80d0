"""From a cohort to its scores: cross-fitting, as many times as asked."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.history import History
from pyidid.data.cohort.cohort import DROPOUT, Cohort
from pyidid.designs.choose import design_of, other_scale
from pyidid.errors import InputError
from pyidid.learners.features.predictors import Covariates
from pyidid.nuisance.crossfit import Fallback
from pyidid.nuisance.nuisances import Nuisances
from pyidid.nuisance.overfitting import weight_inflation
from pyidid.nuisance.person_time import HistoryTerms, p_of_history
from pyidid.nuisance.plan import uses_history
from pyidid.nuisance.recipe import Recipe
from pyidid.nuisance.screening import Screening
from pyidid.nuisance.settings import Control
from pyidid.runtime import Runtime, single_threaded
from pyidid.scores.assemble import Scorer, Scores


@dataclass(frozen=True)
class Scored:
    """A cohort with one method's scores at each landmark."""

    cohort: Cohort
    learners: Recipe
    control: Control
    #: Each subject's fold, for each repeat.
    splits: list[Array]
    by_landmark: dict[float | None, Scores]
    fallbacks: set[Fallback]
    #: Of the last repeat.
    screening: Screening | None
    #: Each repeat's nuisances, kept only until the scores on the other scale are made from them.
    pending: Sequence[Scorer] = ()
    #: The ways of leaving whose models use the history.
    follows_history: tuple[int, ...] = ()

    @property
    def folds(self) -> Array:
        return self.splits[0]

    @cached_property
    def other_scale(self) -> dict[float | None, Scores] | None:
        """The same scores with trends on the other scale, where they were asked for and that has a meaning."""
        found: dict[float | None, Scores] = {}
        for repeat, scorer in enumerate(self.pending):
            with scorer.nuisances.cross_fit.runtime.stage("other scale"):
                _add_repeat(found, scorer, repeat)
        vars(self)["pending"] = ()
        return found or None

    def between(self, arm: int, comparator: int) -> "Scored":
        cohort, arms = self.cohort.between(arm, comparator), np.eye(len(self.cohort.arms))
        scores = {t: each.along(arms[arm] - arms[comparator], cohort) for t, each in self.by_landmark.items()}
        pair = replace(self, cohort=cohort, by_landmark=scores)
        vars(pair)["p_of_ignored_history"] = self.p_of_ignored_history
        return pair

    @cached_property
    def p_of_ignored_history(self) -> float:
        """For the hypothesis that dropout does not follow events, where this recipe takes that for granted."""
        if uses_history(self.cohort, self.learners) or (history := History.of(self.cohort)) is None:
            return 1.0
        covariates = Covariates.of(self.cohort.covariates, True, self.cohort.sampling)
        test = partial(p_of_history, HistoryTerms(history, None), covariates, DROPOUT, Runtime(0, 1).rng("history"))
        with single_threaded():
            return p_value if (p_value := test()) > 0.05 else max(p_value, test(curved=True))

    @cached_property
    def weight_inflation(self) -> float:
        """How many times as large noise makes the weights as the default learners' are."""
        scores = next(iter(self.by_landmark.values()))
        if not scores.design.uses_cells:
            return 1.0
        weight, floor = scores.uptake.weight, scores.uptake.floor
        return weight_inflation(self.cohort, self.learners, self.control, self.folds, weight, floor)


def _blend(mean: Any, new: Any, share: float) -> Any:
    """A running mean of each array. What was floored is so if it was in any repeat."""
    if mean is new or new is None:
        return new
    if isinstance(mean, np.ndarray):
        return mean | new if mean.dtype == bool else mean + share * (new - mean)
    if isinstance(mean, list):
        return [_blend(*pair, share) for pair in zip(mean, new)]
    if isinstance(mean, dict):
        return {name: max(mean.get(name, 0), new.get(name, 0)) for name in mean | new}
    if is_dataclass(mean) and not isinstance(mean, type):
        return replace(
            mean, **{f.name: _blend(getattr(mean, f.name), getattr(new, f.name), share) for f in fields(mean)}
        )
    return mean


def _add_repeat(found: dict[float | None, Scores], scorer: Scorer, repeat: int) -> None:
    for t in scorer.cohort.landmarks:
        new = scorer.scores(t)
        found[t] = _blend(found[t], new, 1 / (repeat + 1)) if repeat else new


def each_repeat(runtime: Runtime, control: Control) -> list[Runtime]:
    return [runtime, *(replace(runtime, seed=runtime.child("repeat", k).seed) for k in range(1, control.repeats))]


def score_methods(
    cohort: Cohort,
    methods: tuple[str, ...],
    learners: Recipe,
    folds: object,
    control: Control,
    runtime: Runtime,
    both_scales: bool = False,
) -> dict[str, Scored]:
    if control.repeats > 1 and (cohort.given_folds is not None or folds == 1):
        raise InputError("Each of Control(repeats=) needs new folds. Give folds as a number above 1, or leave it out.")
    designs = {method: design_of(cohort, method) for method in methods}
    scores: dict[str, dict[float | None, Scores]] = {method: {} for method in methods}
    pending: dict[str, list[Scorer]] = {method: [] for method in methods}
    splits, fallbacks = [], set()
    for repeat, seeded in enumerate(each_repeat(runtime, control)):
        with runtime.stage("nuisances"):
            nuisances = Nuisances(cohort, methods, learners, folds, control, seeded)
            for method, design in designs.items():
                _add_repeat(scores[method], Scorer(nuisances, method, design), repeat)
                if both_scales and (other := other_scale(design)):
                    pending[method].append(Scorer(nuisances, method, other))
        splits.append(nuisances.plan.folds)
        fallbacks |= nuisances.cross_fit.fallbacks
    plan = nuisances.plan
    screening = Screening.of(plan.candidates, plan.selections) if plan.selections else None
    return {
        method: Scored(
            cohort,
            learners,
            control,
            splits,
            scores[method],
            fallbacks,
            screening,
            pending[method],
            tuple(way for way, follows in plan.follows_history.items() if follows),
        )
        for method in methods
    }
