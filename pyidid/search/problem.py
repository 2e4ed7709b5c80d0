"""What a search is asked: least mean(Γ_N·d), subject to a constraint on Γ_Y·(d − reference)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from pyidid.arrays import Array
from pyidid.decisions import per_person
from pyidid.errors import check_number
from pyidid.estimate import critical_value
from pyidid.runtime import Runtime
from pyidid.sampling import Sampling

#: Sums that differ by less than this share of their terms' total size are equal but for rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Constraint:
    #: For a search, the level of the interval whose lower end is constrained, as `learn_policy` asks. `idid` gives its
    #: searches none, and makes a one-sided held-out test at this level.
    safety: float | None = None
    #: The least change in survival against the reference; -inf lifts the constraint.
    margin: float = 0.0
    max_share: float = 1.0

    def __post_init__(self) -> None:
        if self.safety is not None:
            check_number("safety", self.safety, 0.5, 1)
        if self.margin != -np.inf:
            check_number("margin", self.margin, -1, 1, closed=True)
        check_number("max_share", self.max_share, 0, 1, closed=True)


class Sums(NamedTuple):
    """A problem in the additive form that compiled searches take."""

    #: What treating each point adds to the objective, the survival change, its squares and the number treated.
    weights: Array
    #: Those four sums with nobody treated.
    base: Array
    #: n, z, the least survival bound times n, and the most people treated.
    limits: Array


class Ratio(NamedTuple):
    """The rest of an objective that is mean(base + count·d) over mean(time + time_effect·d)."""

    base: Array
    time: Array
    time_effect: Array


@dataclass(frozen=True)
class Problem:
    #: Rows of the design matrix, repeated in a resample. The other arrays run alongside.
    rows: Array
    #: (n,), or with K > 2 treatments (n, K), like the decisions.
    count: Array
    survival: Array
    reference: Array
    sampling: Sampling
    constraint: Constraint
    #: Where `count` is smoothed: the same for some rows, from those rows alone.
    recount: Callable[[Array], Array] | None = None
    #: A solver never sees one: `Chooser` gives it a series of plain problems.
    ratio: Ratio | None = None

    def take(self, rows: Array, sampling: Sampling | None = None) -> "Problem":
        """The problem for some subjects, sampled as they were unless a resample says otherwise."""
        count = self.recount(self.rows[rows]) if self.recount else self.count[rows]
        arrays = (self.rows[rows], count, self.survival[rows], self.reference[rows])
        ratio = self.ratio and Ratio(*(part[rows] for part in self.ratio))
        return Problem(
            *arrays, sampling or self.sampling.take(rows), self.constraint, recount=self.recount, ratio=ratio
        )

    @property
    def arms(self) -> int:
        return 2 if self.count.ndim == 1 else self.count.shape[1]

    def unconstrained(self) -> "Problem":
        return replace(self, constraint=Constraint(margin=-np.inf, max_share=self.constraint.max_share))

    @property
    def z(self) -> float:
        safety = self.constraint.safety
        return 0.0 if safety is None else critical_value(safety, self.sampling.df)

    @property
    def least_survival(self) -> float:
        return self.constraint.margin - ROUNDING * float(np.abs(self.survival).mean())

    def rate(self, decisions: Array) -> float:
        """The value of a ratio. Where noise leaves no time to divide by, it is as bad as can be."""
        assert self.ratio is not None
        time = self.sampling.mean(self.ratio.time + per_person(self.ratio.time_effect, decisions))
        return self.sampling.mean(self.ratio.base + per_person(self.count, decisions)) / time if time > 0 else np.inf

    def gain(self, decisions: Array) -> float:
        if self.ratio:
            return float(np.nan_to_num(self.rate(decisions)) - np.nan_to_num(self.rate(self.reference)))
        return self.sampling.mean(per_person(self.count, decisions - self.reference))

    def survival_bound(self, decisions: Array) -> float:
        """The estimated change in survival, or with `safety` its lower confidence bound."""
        change = per_person(self.survival, decisions - self.reference)
        return self.sampling.mean(change) - (self.z and self.z * self.sampling.standard_error(change))

    def within_cap(self, decisions: Array) -> bool:
        return self.sampling.mean(decisions) <= self.constraint.max_share + ROUNDING

    def feasible(self, decisions: Array) -> bool:
        return self.within_cap(decisions) and self.survival_bound(decisions) >= self.least_survival

    def sums(self, group: Array, groups: int) -> Sums:
        """The terms of subjects who share a `group`, and so a decision, added together."""
        n, mine, survival = len(self.rows), group[self.rows], self.sampling.weighted(self.survival)
        squares, capped = survival**2, self.constraint.max_share < 1
        parts = {0: self.sampling.weighted(self.count), 1: survival}
        parts |= {2: squares * (1 - 2 * self.reference)} if self.z else {}
        parts |= {3: self.sampling.weight} if capped else {}
        weights = np.zeros((groups, 4))
        for position, part in parts.items():
            weights[:, position] = np.bincount(mine, part, minlength=groups)
        base = np.array([0, -survival @ self.reference, squares @ self.reference**2, 0])
        most_treated = (self.constraint.max_share + ROUNDING) * n if capped else np.inf
        return Sums(weights, base, np.array([n, self.z, self.least_survival * n, most_treated]))


class Model(Protocol):
    def decide(self, matrix: Array) -> Array:
        """Whether each row of a design matrix is treated."""


@dataclass(frozen=True)
class Found:
    #: None where the search found no feasible rule.
    model: Model | None
    #: Whether the search proved that nothing in its class does better.
    certified: bool = False
    #: How far the objective may be above the best in the class, where the search has a bound.
    gap: float | None = None
    #: Whether each resample needs a slow search of its own.
    costly: bool = False
    #: What the reader should be warned of.
    caution: str | None = None


class Solver(Protocol):
    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        """The best rule for `problem.sums`. `quick` marks one of the many searches of a resampling."""


class Search(Protocol):
    def solver(self, matrix: Array) -> Solver:
        """Do once whatever depends on the design matrix alone."""


def is_the_papers(search: Search) -> bool:
    return getattr(search, "as_in_the_paper", False)
