"""Which of many codes each model gets, decided on a fold's training rows alone. See docs/methods.md."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csc_array, hstack
from scipy.special import ndtri

from pyidid.arrays import Array, ratio, with_intercept
from pyidid.data.cohort.cells import Factor
from pyidid.data.cohort.cohort import Cohort
from pyidid.errors import listing

#: With more typed 0/1 columns than this, the default learners screen those too.
_MOST_UNSCREENED = 30
#: The chance that a model is given any idle code at all.
_LEVEL = 0.05
_MOST_KEPT = 20
_MOST_INDICES = 4
#: Standard errors by which an index of the remaining codes must predict rows that it has not seen.
_INDEX_EVIDENCE = 3.0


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
class Selection:
    #: Positions of the codes that are used as they are.
    kept: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    #: For every subject, weighted sums of the other codes.
    indices: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return len(self.kept) + len(self.indices)

    def covariates(self, candidates: Candidates) -> Array:
        return np.column_stack([candidates.always, candidates.codes[:, self.kept].toarray(), *self.indices])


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


class _Screen:
    def __init__(self, cohort: Cohort, candidates: Candidates, train: Array) -> None:
        self.cohort, self.train, self.everyone = cohort, train, candidates.codes
        self.codes = candidates.codes[train]
        self.squares, self.means = self.codes.power(2), self.codes.mean(axis=0)
        self.spread = np.maximum(self._centred_squares(np.ones(len(train))), 0)
        self.weight = cohort.sampling.weight[train]
        always = candidates.always[train]
        self.design = with_intercept(ratio(always - always.mean(axis=0), always.std(axis=0)))
        self.inverse = np.linalg.pinv((self.design.T * self.weight) @ self.design, rcond=1e-10, hermitian=True)

    def _centred_squares(self, by: Array) -> Array:
        return by @ self.squares - 2 * self.means * (by @ self.codes) + self.means**2 * by.sum()

    def residual(self, values: Array, *within: Array) -> Array:
        """Of a regression on the named covariates, within the groups of each coding."""
        left = values[self.train].astype(float)
        for group in (coding[self.train] for coding in within):
            left -= ratio(np.bincount(group, self.weight * left), np.bincount(group, self.weight))[group]
        return left - self.design @ (self.inverse @ ((self.weight * left) @ self.design))

    def levels(self, factor: Factor, *within: Array) -> Iterator[Array]:
        count = len(factor.labels)
        return (self.residual(factor.codes == level, *within) for level in range(count if count > 2 else count - 1))

    def by(self, residual: Array, *factors: Factor) -> Iterator[Array]:
        """The residual, and its products with each factor: a code may shift a trend and no level."""
        yield residual
        for codes in (factor.codes[self.train] for factor in factors if len(factor.labels) > 1):
            yield residual * (codes - codes.mean())

    def _z(self, target: Array) -> Array:
        # The larger of two variances, since either alone is too small in one tail of a rare outcome.
        variance = np.maximum(self._centred_squares(target**2), self.spread * np.mean(target**2))
        return np.abs(ratio(target @ self.codes, np.sqrt(variance) * (self.spread > 1e-9)))

    def _index(self, target: Array, kept: Array) -> tuple[float, Array]:
        """Codes too weak to keep can matter together. A training row's own part is taken out of its index."""
        scale = ratio(np.ones(len(self.spread)), self.spread * (self.spread > 1e-9))
        scale[kept] = 0
        slopes = scale * (target @ self.codes)
        index = self.everyone @ slopes - self.means @ slopes
        leverage = self.squares @ scale - 2 * self.codes @ (scale * self.means) + scale @ self.means**2
        index[self.train] -= leverage * target
        products = index[self.train] * target
        # Each pair of rows is counted twice.
        return float(ratio(products.sum(), np.sqrt(2 * products @ products))), index

    def select(self, targets: Iterable[Array]) -> Selection:
        centred = [self.weight * (target - np.average(target, weights=self.weight)) for target in targets]
        centred = [target for target in centred if np.abs(target).max() > 1e-9]
        if not centred:
            return Selection()
        z = np.max([self._z(target) for target in centred], axis=0)
        best = np.argsort(-z, kind="stable")[:_MOST_KEPT]
        kept = np.sort(best[z[best] > -ndtri(_LEVEL / 2 / len(z) / len(centred))])
        # What the kept codes explain is taken out first, or their neighbours would make an index of it.
        own = with_intercept(self.codes[:, kept].toarray())
        hat = np.linalg.pinv(own.T @ own, rcond=1e-10, hermitian=True)
        found = (self._index(target - own @ (hat @ (target @ own)), kept) for target in centred)
        strong = sorted((pair for pair in found if pair[0] > _INDEX_EVIDENCE), key=lambda pair: -pair[0])
        return Selection(kept, tuple(index for _, index in strong[:_MOST_INDICES]))


def screen(cohort: Cohort, candidates: Candidates, train: Array) -> dict[str, Selection]:
    """A selection for each group of models: `instrument`, `treatment`, `outcome` and `follow-up`."""
    found, cells, treated = _Screen(cohort, candidates, train), cohort.cells, cohort.treatment.codes
    t, follow_up = cohort.landmarks[-1], cohort.follow_up
    outcomes, exits = [found.residual(cohort.seen(t), cells.code, treated)], []
    if follow_up and t:
        outcomes.append(found.residual(follow_up.died & (follow_up.time < t), cells.code, treated))
        exits = [*outcomes, found.residual(follow_up.complete(t), cells.code, treated)]
    groups = (each for level in found.levels(cells.group, cells.period.codes) for each in found.by(level, cells.period))
    uptake = (
        each
        for part in found.by(found.residual(treated, cells.code), cells.period)
        for each in found.by(part, cells.group)
    )
    return {
        "instrument": found.select([*found.levels(cells.period), *groups]),
        "treatment": found.select(uptake),
        "outcome": found.select(each for outcome in outcomes for each in found.by(outcome, cells.period, cells.group)),
        "follow-up": found.select(exits),
    }
