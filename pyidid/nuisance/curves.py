"""Survival curves for many subjects, evaluated on demand and never stored as subjects by times."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import FollowUp


@dataclass(frozen=True)
class Step:
    """A right-continuous step function that is 0 before its first jump."""

    jumps: Array
    #: One more value than jumps: the first is the 0.
    values: Array

    @classmethod
    def cumulative(cls, jumps: Array, sizes: Array) -> "Step":
        return cls(jumps, np.r_[0.0, np.cumsum(sizes)])

    def __call__(self, times: Array, before: bool = False) -> Array:
        return self.values[np.searchsorted(self.jumps, times, side="left" if before else "right")]


class Curves(Protocol):
    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        """S(time), or S(time−), for each row. `rows` and `times` broadcast against each other."""


@dataclass(frozen=True)
class ProportionalCurves:
    baseline: Step
    risk: Array

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        return np.exp(-self.baseline(times, before) * self.risk[rows])


@dataclass(frozen=True)
class GridCurves:
    """Curves known at the ends of grid cells, which fall within a cell as the pooled curve does."""

    #: Rises from j to j + 1 across cell j.
    position: Step
    values: Array

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        position = self.position(times, before)
        cell = np.minimum(position.astype(int), self.values.shape[1] - 2)
        share = position - cell
        return self.values[rows, cell] * (1 - share) + self.values[rows, cell + 1] * share


@dataclass(frozen=True)
class RiskSets:
    """Subjects in order of leaving, for one kind of exit: death or censoring."""

    order: Array
    #: The distinct times of that exit, the number of exits at each, and where each one's risk set starts.
    jumps: Array
    tied: Array
    start: Array
    #: Where the exits themselves stand in the order.
    exits: Array
    #: The subjects' weights, in that order.
    weight: Array

    @classmethod
    def of(cls, follow_up: FollowUp, horizon: float, censoring: bool, weights: Array | None = None) -> "RiskSets":
        """Reaching the horizon is no exit, and at a tie death comes before censoring (the paper's Y†)."""
        early = follow_up.time < horizon
        inside = np.flatnonzero(early)
        inside = inside[np.lexsort((~follow_up.died[inside], follow_up.time[inside]))]
        exits = np.flatnonzero(follow_up.died[inside] != censoring)
        jumps, first, tied = np.unique(follow_up.time[inside[exits]], return_index=True, return_counts=True)
        order = np.r_[inside, np.flatnonzero(~early)]
        return cls(order, jumps, tied, exits[first], exits, np.ones(len(order)) if weights is None else weights[order])

    @property
    def jump_of_exit(self) -> Array:
        return np.repeat(np.arange(len(self.jumps)), self.tied)

    @property
    def leaving(self) -> Array:
        """The weight of the exits at each jump."""
        return np.bincount(self.jump_of_exit, self.weight[self.exits])

    def kaplan_meier(self) -> Array:
        return np.cumprod(np.maximum(1 - self.leaving / np.cumsum(self.weight[::-1])[::-1][self.start], 0))
