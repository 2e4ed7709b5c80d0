"""`RiskSets`: who is still followed at each exit."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import FollowUp


@dataclass(frozen=True)
class RiskSets:
    """Subjects in order of leaving, for one kind of exit: death, stopping or dropout."""

    order: Array
    #: The distinct times of that exit, the number of exits at each, and where each one's risk set starts.
    jumps: Array
    tied: Array
    start: Array
    #: Where the exits themselves stand in the order.
    exits: Array
    #: The subjects' weights, in that order.
    weight: Array
    #: For rows that enter late, in that order, how many of the jumps came before they entered.
    missed: Array | None = None

    @classmethod
    def of(
        cls, follow_up: FollowUp, horizon: float, way: int, weights: Array | None = None, entry: Array | None = None
    ) -> "RiskSets":
        """Reaching the horizon is no exit, and at a tie death comes before censoring (the paper's Y†)."""
        early, ways = follow_up.time < horizon, follow_up.way
        inside = np.flatnonzero(early)
        inside = inside[np.lexsort((ways[inside], follow_up.time[inside]))]
        exits = np.flatnonzero(ways[inside] == way)
        jumps, first, tied = np.unique(follow_up.time[inside[exits]], return_index=True, return_counts=True)
        order = np.r_[inside, np.flatnonzero(~early)]
        weight = np.ones(len(order)) if weights is None else weights[order]
        missed = None if entry is None else np.searchsorted(jumps, entry[order])
        return cls(order, jumps, tied, exits[first], exits, weight, missed)

    @property
    def jump_of_exit(self) -> Array:
        return np.repeat(np.arange(len(self.jumps)), self.tied)

    @property
    def leaving(self) -> Array:
        """The weight of the exits at each jump."""
        return np.bincount(self.jump_of_exit, self.weight[self.exits])

    def kaplan_meier(self) -> Array:
        return np.cumprod(np.maximum(1 - self.leaving / np.cumsum(self.weight[::-1])[::-1][self.start], 0))
