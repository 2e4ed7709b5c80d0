"""Which of many codes each model gets. See "Screening" in docs/algorithms.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, hstack

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Factor
from pyidid.data.cohort.cohort import Cohort
from pyidid.errors import listing
from pyidid.learners.screening import Screen, Selection

#: With more typed 0/1 columns than this, the default learners screen those too.
_MOST_UNSCREENED = 30


@dataclass(frozen=True)
class Candidates:
    """The covariates that every model gets, and the codes that must earn their place."""

    always: Array
    codes: csc_array
    names: tuple[str, ...]

    @classmethod
    def of(cls, cohort: Cohort, typed_too: bool) -> "Candidates":
        matrix, named = cohort.covariates, set(cohort.terms.variables)
        typed = [j for j, name in enumerate(cohort.terms.names) if name in named] if typed_too else []
        flags = [j for j in typed if np.isin(matrix[:, j], (0, 1)).all()] if len(typed) > _MOST_UNSCREENED else []
        if len(flags) <= _MOST_UNSCREENED:
            return cls(matrix, cohort.codes.matrix, cohort.codes.names)
        codes = hstack([csc_array(matrix[:, flags]), cohort.codes.matrix]).tocsc()
        return cls(
            np.delete(matrix, flags, axis=1), codes, (*(cohort.terms.names[j] for j in flags), *cohort.codes.names)
        )


@dataclass(frozen=True)
class Screening:
    """What was screened, and what any model kept in any fold."""

    screened: int
    kept: tuple[str, ...]
    indexed: bool

    @classmethod
    def of(cls, candidates: Candidates, selections: list[dict[str, Selection]]) -> "Screening":
        every = [selection for fold in selections for selection in fold.values()]
        times = np.bincount(np.concatenate([selection.kept for selection in every]))
        kept = tuple(candidates.names[j] for j in np.argsort(-times, kind="stable") if times[j])
        return cls(len(candidates.names), kept, any(selection.indices for selection in every))

    def __str__(self) -> str:
        kept = f"{len(self.kept):,} entered some model ({listing(self.kept)})" if self.kept else "none stood out"
        rest = "; the rest entered as weighted sums" if self.indexed else ""
        return f"{self.screened:,} screened in each fold; {kept}{rest}"


def _levels(found: Screen, factor: Factor, *within: Array) -> Iterator[Array]:
    count = len(factor.labels)
    return (found.residual(factor.codes == level, *within) for level in range(count if count > 2 else count - 1))


def _by(found: Screen, residual: Array, *factors: Factor) -> Iterator[Array]:
    """The residual, and its products with each factor: a code may shift a trend and no level."""
    yield residual
    for codes in (factor.codes[found.train] for factor in factors if len(factor.labels) > 1):
        yield residual * (codes - codes.mean())


def screen(cohort: Cohort, candidates: Candidates, train: Array) -> dict[str, Selection]:
    """A selection for each group of models: `instrument`, `treatment`, `outcome` and `follow-up`."""
    found = Screen(candidates.always, candidates.codes, cohort.sampling.weight, train)
    cells, treated = cohort.cells, cohort.treatment.codes
    t, follow_up = cohort.landmarks[-1], cohort.follow_up
    outcomes, exits = [found.residual(cohort.seen(t), cells.code, treated)], []
    if follow_up and t:
        outcomes.append(found.residual(follow_up.died & (follow_up.time < t), cells.code, treated))
        exits = [*outcomes, found.residual(follow_up.complete(t), cells.code, treated)]
    groups = (
        each for level in _levels(found, cells.group, cells.period.codes) for each in _by(found, level, cells.period)
    )
    uptake = (
        each
        for flag in cohort.treatment.flags(treated)
        for part in _by(found, found.residual(flag, cells.code), cells.period)
        for each in _by(found, part, cells.group)
    )
    return {
        "instrument": found.select([*_levels(found, cells.period), *groups]),
        "treatment": found.select(uptake),
        "outcome": found.select(
            each for outcome in outcomes for each in _by(found, outcome, cells.period, cells.group)
        ),
        "follow-up": found.select(exits),
    }
