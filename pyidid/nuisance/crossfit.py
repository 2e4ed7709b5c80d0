"""Every nuisance, predicted for each subject by models fitted on the other folds."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import CellMeans
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.histories.tally import Tally
from pyidid.errors import InputError
from pyidid.learners.features.predictors import Covariates
from pyidid.learners.glm import POISSON
from pyidid.nuisance.design import DesignFold, design_fold, outcome_fold
from pyidid.nuisance.effect import EffectModels
from pyidid.nuisance.folds import assign_folds, split
from pyidid.nuisance.follow_up import AdjustedFold, adjust_fold
from pyidid.nuisance.plan import Fold, Plan, Target
from pyidid.nuisance.screening import Candidates, Screening, screen
from pyidid.nuisance.settings import AUGMENTED, NEEDS_EVENT_TIMES, ROLES, Control, Learners, uses_forests
from pyidid.runtime import Runtime

#: Below this, parametric fits are mostly Python's own work, and threads only get in each other's way.
_LEAST_THREADED_ROWS = 10_000


@dataclass(frozen=True)
class Nuisances:
    """Out-of-fold predictions, but for the outcomes' own models."""

    folds: Array
    #: π and the contrast's sign s in each subject's own cell, and whom the clip on π touched.
    chance: Array
    sign: Array
    clipped: Array
    #: Σ s²/π over the cells: how much the design magnifies the outcome's noise.
    magnification: Array
    #: The contrast's mean over subjects.
    usual_signs: Array
    uptake: CellMeans
    #: P(A = 1 | W) as π and μ_A imply it, and by the model of `no_iv`.
    treated_chance: Array
    propensity: Array | None
    #: See `Cells.unused`. None where no cell is spare.
    unused: Array | None
    uncensored: dict[float | None, Array]
    capped_forecasts: dict[Target, int]
    screening: Screening | None


def _plain_fold(plan: Plan, k: int, runtime: Runtime) -> AdjustedFold:
    outcome = plan.cohort.counts[None][plan.folds == k]
    values = dict.fromkeys(plan.targets, np.array([outcome, np.zeros(len(outcome))]))
    return AdjustedFold(values, values, {None: np.ones(len(outcome))})


def _only_parametric(learners: Learners | None) -> bool:
    return learners is None or all(getattr(learners, role) == "parametric" for role in ROLES)


def _check_plan(cohort: Cohort, methods: tuple[str, ...], learners: Learners | None, folds: Array) -> None:
    for method in methods:
        if method in NEEDS_EVENT_TIMES and cohort.follow_up and cohort.endpoint.of_events and cohort.events is None:
            raise InputError(
                f"method={method!r} needs the time of each event, but {cohort.outcome_name!r} gives only counts. "
                'Pass events= or a column of lists of times, or use "aipw" or "ipw1".'
            )
    if learners is None and cohort.codes.names:
        raise InputError('learners="reference" is the authors\' recipe, which screens no codes. Use "parametric".')
    if folds.max() == 0 and not _only_parametric(learners):
        raise InputError('folds=1 turns cross-fitting off, which only learners="parametric" can bear. Use 5 folds.')


def make_plan(
    cohort: Cohort,
    methods: tuple[str, ...],
    learners: Learners | None,
    control: Control,
    folds: Array,
    runtime: Runtime,
) -> Plan:
    # A model that the user chose gets every column that the user typed.
    by_default = all(getattr(learners, role, None) == "forest" for role in ROLES)
    candidates, selections = Candidates.of(cohort, typed_too=by_default), []
    if candidates.codes.shape[1]:
        tasks = [partial(screen, cohort, candidates, split(folds, k)[0]) for k in range(folds.max() + 1)]
        selections = runtime.run(tasks, "Screening")
    covariates = Covariates.of(candidates.always, uses_forests(learners), cohort.sampling)
    targets = tuple(product(cohort.landmarks, methods))
    return Plan(cohort, targets, cohort.tallies, learners, control, folds, covariates, candidates, selections)


def cross_fit(
    cohort: Cohort,
    methods: tuple[str, ...],
    learners: Learners | None,
    folds: object,
    control: Control,
    runtime: Runtime,
    tallies: Mapping[float | None, list[Tally]] | None = None,
) -> "CrossFit":
    """Nuisances for every landmark and method at once, sharing each fit that does not depend on them.

    Other `tallies` get the same folds as the cohort's own, and the same models of the design, death and censoring.
    """
    if _only_parametric(learners) and len(cohort) < _LEAST_THREADED_ROWS:
        runtime = replace(runtime, n_jobs=1)
    labels = assign_folds(cohort, folds, runtime.rng("folds"))
    _check_plan(cohort, methods, learners, labels)
    plan = make_plan(cohort, methods, learners, control, labels, runtime)
    if tallies is not None:
        plan = replace(plan, tallies=tallies, targets=tuple(product(tallies, methods)))
    steps = (_plain_fold if cohort.follow_up is None else adjust_fold, design_fold)
    count = labels.max() + 1
    tasks = [partial(step, plan, k, runtime.child("nuisance", k)) for step in steps for k in range(count)]
    done: list[Any] = runtime.run(tasks, "Censoring and first stage")
    return CrossFit(plan, done[:count], done[count:], runtime)


class CrossFit:
    """Puts the folds' results back in the cohort's order, and fits the outcome models that need them all."""

    def __init__(self, plan: Plan, adjusted: list[AdjustedFold], designs: list[DesignFold], runtime: Runtime) -> None:
        self.plan, self.folds, self.designs, self.runtime = plan, adjusted, designs, runtime
        self.order = np.argsort(plan.folds, kind="stable")
        self.own = [plan.cohort.cells.code[plan.folds == k] for k in range(len(designs))]
        self.fallbacks = set().union(*(fold.fallbacks for fold in adjusted), *(fold.fallbacks for fold in designs))

    def join(self, parts: Iterable[Any]) -> Array:
        stacked = np.concatenate(list(parts))
        joined = np.empty_like(stacked)
        joined[self.order] = stacked
        return joined

    def adjusted(self, key: Target, position: int) -> Array:
        """R for one of the tallies, or at -1 for survival."""
        return self.join(fold.adjusted[key][position] for fold in self.folds)

    def means(self, parts: Sequence[CellMeans]) -> CellMeans:
        return CellMeans(self.join(part.observed for part in parts), self.join(part.contrast for part in parts))

    def reduced(self, by_cell: Iterable[Array]) -> CellMeans:
        return self.means([CellMeans.of(*fold) for fold in zip(by_cell, self.own, (d.signs for d in self.designs))])

    @cached_property
    def uptake(self) -> CellMeans:
        return self.reduced(fold.uptake for fold in self.designs)

    @cached_property
    def effect_models(self) -> EffectModels:
        moved = self.join(fold.moved for fold in self.designs)
        return EffectModels(self.plan, self.uptake, moved, self.runtime, self.fallbacks)

    def outcome_means(self, key: Target, position: int) -> CellMeans | None:
        """μ_R for that outcome, where the method has a use for it."""
        if key in self.folds[0].means:
            return self.reduced(fold.means[key][position] for fold in self.folds)
        if not isinstance(self.plan.learner("outcome"), str):
            # The same mean without negative values, which a Poisson loss would refuse.
            return self.means_of(self.join(fold.weighted[key][position] for fold in self.folds), key[1])
        return self.means_of(self.adjusted(key, position), key[1])

    def means_of(self, response: Array, method: str) -> CellMeans | None:
        if method not in AUGMENTED:
            return None
        if self.plan.learner("outcome") == "forest":
            return self.effect_models.means(response)
        fits = [
            partial(outcome_fold, self.plan, k, response, design, self.runtime.child("outcome", k))
            for k, design in enumerate(self.designs)
        ]
        parts, fallbacks = zip(*self.runtime.run(fits, "Outcome models"))
        self.fallbacks.update(*fallbacks)
        return self.means(parts)

    def _rate_in_fold(self, k: int, count: Array, exposure: Array) -> Array:
        fold = Fold(self.plan, k, self.runtime.child("rate", k), "outcome")
        rows = fold.train[exposure[fold.train] > 0]
        rate = count[rows] / exposure[rows]
        return fold.regress("count", fold.given(rows), rate, POISSON, exposure[rows])(fold.given(fold.test)).clip(
            0, rate.max()
        )

    def own_rate(self, count: Array, exposure: Array) -> Array:
        """ρ(W): the count for each unit of exposure, given the covariates alone."""
        tasks = [partial(self._rate_in_fold, k, count, exposure) for k in range(len(self.designs))]
        return self.join(self.runtime.run(tasks, "Rates"))

    def nuisances(self) -> Nuisances:
        plan, designs, join = self.plan, self.designs, self.join
        weight = plan.cohort.sampling.weight
        cells, pairs = plan.cohort.cells, list(zip(designs, self.own))
        unused = (cells.unused(own, fold.chance, fold.signs).astype(np.float32) for fold, own in pairs)
        return Nuisances(
            folds=plan.folds,
            chance=join(fold.chance[np.arange(len(own)), own] for fold, own in pairs),
            sign=join(fold.signs[np.arange(len(own)), own] for fold, own in pairs),
            clipped=join(fold.clipped for fold in designs),
            magnification=join((fold.signs**2 / fold.chance).sum(axis=1) for fold in designs),
            usual_signs=cells.scaled(
                np.sum([weight[plan.folds == k] @ fold.signs for k, fold in enumerate(designs)], axis=0)
            ),
            uptake=self.uptake,
            treated_chance=join(np.average(fold.uptake, axis=1, weights=fold.chance) for fold in designs),
            propensity=None if designs[0].propensity is None else join(fold.propensity for fold in designs),
            unused=join(unused) if cells.spare else None,
            uncensored={t: join(fold.uncensored[t] for fold in self.folds) for t in plan.tallies},
            capped_forecasts={key: sum(fold.capped[key] for fold in self.folds) for key in plan.targets},
            screening=Screening.of(plan.candidates, plan.selections) if plan.selections else None,
        )
