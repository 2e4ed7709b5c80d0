"""Outcomes adjusted for censoring: pure functions of curves and arrays. See docs/methods.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.histories.outcome import Events
from pyidid.nuisance.curves import Curves


@dataclass(frozen=True)
class CensoringWeights:
    """1/K for a block of subjects, with K floored."""

    curves: Curves
    floor: float

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        return 1 / np.maximum(self.curves(rows, times, before), self.floor)


def complete_case(follow_up: FollowUp, weight: CensoringWeights, horizon: float) -> Array:
    """Δ/K(X−), which makes Ñ(t) and Ỹ(t) of Theorem 1 from what a history holds."""
    end = np.minimum(follow_up.time, horizon)
    return follow_up.complete(horizon) * weight(np.arange(len(end)), end, before=True)


def event_by_event(events: Events, weight: CensoringWeights, t: float, n: int) -> Array:
    """Theorem 2: each event weighted by 1/K(s−)."""
    counted = events.take(events.time <= t)
    weighted = counted.marks * weight(counted.subject, counted.time, before=True)
    return np.bincount(counted.subject, weighted, minlength=n).astype(float)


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
