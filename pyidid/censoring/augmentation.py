"""The censoring integral, which gives back what dropouts' histories say. See "Scores" in docs/methods.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.censoring.weights import CensoringWeights
from pyidid.data.cohort.cohort import FollowUp


def censoring_martingale(follow_up: FollowUp, weight: CensoringWeights, edges: Array) -> Array:
    """∫ dM_C(u)/K(u) over each step [edges[j], edges[j+1]), where the last edge is the horizon.

    It is exact in K, because dΛ_C/K is the increment of 1/K.
    """
    rows, censored = np.arange(len(follow_up.time)), ~follow_up.complete(edges[-1])
    end = np.minimum(follow_up.time, edges[-1])
    at_end = np.where(censored, weight(rows, end), weight(rows, end, before=True))
    increments = -np.diff(np.minimum(weight(rows[:, None], edges, before=True), at_end[:, None]), axis=1)
    increments[censored, np.searchsorted(edges, end[censored], side="right") - 1] += at_end[censored]
    return increments


@dataclass(frozen=True)
class Augmentation:
    """∫ forecast(u) dM_C/K for a block of subjects, as weights on what each step of time adds to the forecast."""

    martingale: Array
    #: H at the steps' edges.
    alive: Array

    @cached_property
    def _reach(self) -> Array:
        """A step's flow enters the forecast at every step up to it, over the chance of being alive then."""
        return np.cumsum(ratio(self.martingale, self.alive[:, :-1]), axis=1)

    @cached_property
    def by_ending(self) -> Array:
        """For what a history holds if death ends it in each step, or, last, if it reaches the horizon."""
        return np.column_stack([-np.diff(self.alive, axis=1) * self._reach, self.alive[:, -1] * self._reach[:, -1]])

    @cached_property
    def by_step(self) -> Array:
        """For what accrues in each step to those who are alive in it."""
        return (self.alive[:, :-1] + self.alive[:, 1:]) / 2 * self._reach

    def survival(self, alive_at_t: Array, before_t: Array) -> Array:
        """The forecast is H(u ∨ t)/H(u): the chance of being alive at t for someone alive at each step's start."""
        return (np.where(before_t, ratio(alive_at_t[:, None], self.alive[:, :-1]), 1) * self.martingale).sum(axis=1)
