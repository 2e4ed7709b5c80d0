"""Every nuisance, predicted for each subject by models fitted on the other folds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.errors import InputError
from pyidid.nuisance.adjust import Outcomes
from pyidid.nuisance.censoring import AdjustedFold, adjust_fold
from pyidid.nuisance.folds import assign_folds, split
from pyidid.nuisance.glm import BINOMIAL, GAUSSIAN
from pyidid.nuisance.plan import Plan, Target
from pyidid.nuisance.predictors import Predictors
from pyidid.nuisance.regression import fit_regression
from pyidid.nuisance.settings import AUGMENTED, NEEDS_EVENT_TIMES, ROLES, Control, Learners
from pyidid.runtime import Runtime

#: Below this, parametric fits are mostly Python's own work, and threads only get in each other's way.
_LEAST_THREADED_ROWS = 10_000


@dataclass(frozen=True)
class Nuisances:
    """Out-of-fold predictions, before any clipping. Matrices have a column for each cell 2L + Z."""

    folds: Array
    #: P(L | W) and P(Z | L, W) of each subject's own period and instrument.
    period_chance: Array
    instrument_chance: Array
    treatment_means: Array
    #: P(A = 1 | W), for `no_iv` only.
    propensity: Array | None
    uncensored: dict[float | None, Array]
    adjusted: dict[Target, Outcomes]
    outcome_means: dict[Target, Outcomes]
    capped_forecasts: dict[Target, int]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _DesignFold:
    period_chance: Array
    instrument_chance: Array
    treatment_means: Array
    #: μ_A of the training rows in their own cells.
    training_uptake: Array
    propensity: Array | None


def _design_fold(plan: Plan, k: int, runtime: Runtime) -> _DesignFold:
    train, test = split(plan.folds, k)
    treated, methods = plan.cohort.treatment.codes, {method for _, method in plan.targets}

    def fit(role: str, rows: Array, flags: str, response: Array) -> Callable[[Predictors], Array]:
        return fit_regression(plan.learner(role), plan.given(rows, flags), response[rows], BINOMIAL, runtime)

    def chance_of_own(response: Array, flags: str) -> Array:
        chance = fit("instrument", train, flags, response)(plan.given(test, flags))
        return np.where(response[test] == 1, chance, 1 - chance)

    means, uptake = np.empty((len(test), 4)), np.zeros(len(train))
    for cell in range(4):
        members = plan.cell[train] == cell
        predict = fit("treatment", train[members], "", treated)
        means[:, cell] = predict(plan.given(test))
        if methods & set(AUGMENTED):
            uptake[members] = predict(plan.given(train[members]))
    propensity = fit("treatment", train, "", treated)(plan.given(test)) if "no_iv" in methods else None
    return _DesignFold(chance_of_own(plan.cell // 2, ""), chance_of_own(plan.cell % 2, "L"), means, uptake, propensity)


def _outcome_fold(plan: Plan, k: int, response: Array, design: _DesignFold, runtime: Runtime) -> Array:
    train, test = split(plan.folds, k)
    x = replace(plan.given(train, "LZ"), uptake=design.training_uptake)
    predict = fit_regression(plan.learner("outcome"), x, response[train], GAUSSIAN, runtime)
    means = np.empty((len(test), 4))
    for cell in range(4):
        flags = (np.full(len(test), cell // 2), np.full(len(test), cell % 2))
        means[:, cell] = predict(Predictors(plan.covariates, test, flags, design.treatment_means[:, cell]))
    return means


def _plain_fold(plan: Plan, k: int, runtime: Runtime) -> AdjustedFold:
    outcome = plan.cohort.counts[None][plan.folds == k]
    values = dict.fromkeys(plan.targets, Outcomes(outcome, np.zeros(len(outcome))))
    return AdjustedFold(values, values, {None: np.ones(len(outcome))})


def _only_parametric(learners: Learners | None) -> bool:
    return learners is None or all(getattr(learners, role) == "parametric" for role in ROLES)


def _check_plan(cohort: Cohort, methods: tuple[str, ...], learners: Learners | None, folds: Array) -> None:
    for method in methods:
        if method in NEEDS_EVENT_TIMES and cohort.follow_up is not None and cohort.events is None:
            raise InputError(
                f"method={method!r} needs the time of each event, but {cohort.outcome_name!r} gives only counts. "
                'Pass events= or a column of lists of times, or use "aipw" or "ipw1".'
            )
    if folds.max() == 0 and not _only_parametric(learners):
        raise InputError('folds=1 turns cross-fitting off, which only learners="parametric" can bear. Use 5 folds.')


def cross_fit(
    cohort: Cohort,
    methods: tuple[str, ...],
    learners: Learners | None,
    folds: object,
    control: Control,
    runtime: Runtime,
) -> Nuisances:
    """Nuisances for every landmark and method at once, sharing each fit that does not depend on them."""
    if _only_parametric(learners) and len(cohort) < _LEAST_THREADED_ROWS:
        runtime = replace(runtime, n_jobs=1)
    with runtime.stage("nuisances"):
        labels = assign_folds(cohort, folds, runtime.rng("folds"))
        _check_plan(cohort, methods, learners, labels)
        plan = Plan.of(cohort, methods, learners, control, labels)
        each_fold = range(labels.max() + 1)
        order = np.argsort(labels, kind="stable")

        def join(parts: Sequence[Any]) -> Array:
            stacked = np.concatenate(parts)
            joined = np.empty_like(stacked)
            joined[order] = stacked
            return joined

        def join_outcomes(parts: Sequence[Outcomes]) -> Outcomes:
            return Outcomes(*map(join, zip(*parts)))

        steps = (_plain_fold if cohort.follow_up is None else adjust_fold, _design_fold)
        tasks = [partial(step, plan, k, runtime.child("nuisance", k)) for step in steps for k in each_fold]
        done: list[Any] = runtime.run(tasks, "Censoring and first stage")
        adjusted_folds, designs = done[: len(each_fold)], done[len(each_fold) :]
        adjusted = {key: join_outcomes([fold.adjusted[key] for fold in adjusted_folds]) for key in plan.targets}
        means = {key: join_outcomes([fold.means[key] for fold in adjusted_folds]) for key in adjusted_folds[0].means}

        for key in plan.targets:
            if key[1] in AUGMENTED and key not in means:
                responses = adjusted[key]
                if not isinstance(plan.learner("outcome"), str):
                    # The same mean without negative values, which a Poisson loss would refuse.
                    responses = join_outcomes([fold.weighted[key] for fold in adjusted_folds])
                fits = [
                    partial(_outcome_fold, plan, k, response, designs[k], runtime.child("outcome", k))
                    for response in responses
                    for k in each_fold
                ]
                parts = runtime.run(fits, "Outcome models")
                means[key] = Outcomes(join(parts[: len(each_fold)]), join(parts[len(each_fold) :]))

        users_cells = np.arange(4) ^ cohort.cell[0]
        pooled = [role for fold in adjusted_folds for role in fold.pooled]
        return Nuisances(
            folds=labels,
            period_chance=join([design.period_chance for design in designs]),
            instrument_chance=join([design.instrument_chance for design in designs]),
            treatment_means=join([design.treatment_means for design in designs])[:, users_cells],
            propensity=join([design.propensity for design in designs]) if "no_iv" in methods else None,
            uncensored={t: join([fold.uncensored[t] for fold in adjusted_folds]) for t in cohort.landmarks},
            adjusted=adjusted,
            outcome_means={key: Outcomes(*(part[:, users_cells] for part in pair)) for key, pair in means.items()},
            capped_forecasts={key: sum(fold.capped[key] for fold in adjusted_folds) for key in plan.targets},
            notes=tuple(
                f"In {pooled.count(role)} of {len(each_fold)} folds {role} was too rare to model on covariates, "
                "so its curve is Kaplan–Meier's."
                for role in dict.fromkeys(pooled)
            ),
        )
