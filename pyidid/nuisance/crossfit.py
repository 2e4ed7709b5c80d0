"""The one cross-fitting loop: folds, seeds, and putting the rows back in order."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.censoring.risk_sets import RiskSets
from pyidid.learners.features.predictors import Predict, Predictors
from pyidid.learners.glm import Family
from pyidid.learners.learner import Fitted, Model, Resolution, SurvivalModel
from pyidid.nuisance.folds import split
from pyidid.nuisance.plan import Plan
from pyidid.runtime import Runtime

#: A role, and the simpler model that stood in for its learner.
Fallback = tuple[str, str]
#: More rows would move the scores' variance by about a thousandth. The cells' models, which remove bias, get them all.
_ONLY_FOR_PRECISION, _ENOUGH_ROWS, _ENOUGH_UNUSUAL = ("outcome", "count"), 25_000, 200


def _enough(response: Array) -> int:
    """How many rows an outcome's model needs. A rare outcome needs more."""
    if len(response) <= _ENOUGH_ROWS:
        return _ENOUGH_ROWS
    squares = (response - response.mean()) ** 2
    unusual = float(ratio(squares.sum() ** 2, squares @ squares))
    return max(_ENOUGH_ROWS, len(response) // 8, int(len(response) * _ENOUGH_UNUSUAL / max(unusual, 1)))


class Fold:
    """One task's training and test rows, and the models that fell back on simpler ones there."""

    def __init__(self, plan: Plan, k: int, runtime: Runtime, models: str) -> None:
        self.plan, self.k, self.runtime = plan, k, runtime
        self.cohort, self.cells = plan.cohort, plan.cohort.cells
        self.train, self.test = split(plan.folds, k)
        self.covariates = plan.covariates_for(k, models)
        self.fallbacks: set[Fallback] = set()

    def given(self, rows: Array, *flags: Array, interacted: bool = False) -> Predictors:
        return Predictors(self.covariates, rows, flags, interacted)

    def all_with(self, flags: Sequence[Any], interacted: bool = False) -> Predictors:
        """The test rows, as if each had these same flags."""
        return self.given(self.test, *(np.broadcast_to(flag, len(self.test)) for flag in flags), interacted=interacted)

    def baseline(self, rows: Array) -> Predictors:
        """V = (A, L, Z, W). With no instrument the cell is the treatment."""
        flags = self.cells.flags(self.cells.code[rows]) if self.cells.has_instrument else ()
        return self.given(rows, *self.cohort.treatment.flags(self.cohort.treatment.codes[rows]), *flags)

    def _noted(self, role: str, fitted: Fitted[Model]) -> Model:
        if fitted.fallback:
            self.fallbacks.add((role, fitted.fallback))
        return fitted.predict

    def regress(
        self, role: str, x: Predictors, response: Array, family: Family, exposure: Array | None = None
    ) -> Predict:
        if role in _ONLY_FOR_PRECISION and self.plan.learners[role].shrinks and len(x) > (enough := _enough(response)):
            rows = np.sort(self.runtime.rng("rows").choice(len(x), enough, replace=False, shuffle=False))
            x, response, exposure = x.of(rows), response[rows], None if exposure is None else exposure[rows]
        return self._noted(role, self.plan.learners[role].fit(x, response, family, self.runtime, exposure))

    def survival(self, role: str, x: Predictors, sets: RiskSets) -> SurvivalModel:
        resolution = Resolution(self.plan.control.grid, self.plan.control.trees)
        return self._noted(role, self.plan.learners[role].fit_survival(x, sets, resolution, self.runtime.child(role)))


class Job(NamedTuple):
    #: Fits on a fold's training rows, and gives arrays with a row for each test row, alone or in tuples and dicts.
    fit: Callable[[Fold], Any]
    #: The group of models whose screened codes it gets.
    models: str
    #: The name of its random stream.
    stream: str = "nuisance"


def _in_fold(plan: Plan, job: Job, k: int, runtime: Runtime) -> tuple[Any, set[Fallback]]:
    fold = Fold(plan, k, runtime, job.models)
    return job.fit(fold), fold.fallbacks


class CrossFit:
    def __init__(self, plan: Plan, runtime: Runtime) -> None:
        self.plan, self.runtime = plan, runtime
        self.fallbacks: set[Fallback] = set()
        self._order = np.argsort(plan.folds, kind="stable")

    def run(self, label: str, *jobs: Job) -> list[Any]:
        """Each job's result for everyone, from models that never saw them. All the jobs share the cores."""
        count = self.plan.folds.max() + 1
        tasks = [
            partial(_in_fold, self.plan, job, k, self.runtime.child(job.stream, k))
            for job in jobs
            for k in range(count)
        ]
        parts, fallbacks = zip(*self.runtime.run(tasks, label))
        self.fallbacks.update(*fallbacks)
        return [self._joined(parts[start : start + count]) for start in range(0, len(parts), count)]

    def outcome(self, fit: Callable[..., Any], *arguments: Any, stream: str = "outcome") -> Any:
        """One model of an outcome. `fit` takes the arguments, and then the fold."""
        return self.run("Outcome models", Job(partial(fit, *arguments), "outcome", stream))[0]

    def _joined(self, parts: Sequence[Any]) -> Any:
        """Arrays go back into the cohort's order. Anything else is kept for each fold, in a list."""
        first = parts[0]
        if isinstance(first, dict):
            return {key: self._joined([part[key] for part in parts]) for key in first}
        if isinstance(first, tuple):
            return getattr(first, "_make", tuple)(map(self._joined, zip(*parts)))
        if not isinstance(first, np.ndarray):
            return list(parts)
        joined = np.empty((len(self._order), *first.shape[1:]), dtype=np.result_type(*parts))
        joined[self._order] = np.concatenate(parts)
        return joined
