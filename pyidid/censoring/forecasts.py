"""Working models of the events that censoring hides: a time pattern times a level for each subject.

Neither model uses K, so the augmented scores stay right when K is wrong and these are right.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array, quantile_points, ratio
from pyidid.censoring.curves import Step
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.histories.outcome import Events


def time_steps(follow_up: FollowUp, t: float, horizon: float, most: int, weights: Array | None) -> Array:
    """Edges from 0 to the horizon, through t, with about as many exits in each step."""
    early = follow_up.time < horizon
    exits = quantile_points(follow_up.time[early], most, None if weights is None else weights[early])
    return np.unique(np.r_[0, exits, t, horizon])


@dataclass(frozen=True)
class Alive:
    """H for n subjects over J steps. Each forecast is (n, J), for someone who is alive at a step's start."""

    #: (n, J + 1) at the steps' edges.
    curve: Array

    @cached_property
    def _inverse(self) -> Array:
        return ratio(np.ones(1), self.curve[:, :-1])

    def _from_each_step(self, flows: Array, amounts: Array) -> Array:
        return flows @ (np.tri(len(amounts), self.curve.shape[1] - 1) * amounts[:, None]) * self._inverse

    def by_ending(self, amounts: Array) -> Array:
        """Of what a history holds if death ends it in each step, or, last, if it reaches the horizon."""
        return self._from_each_step(-np.diff(self.curve, axis=1, append=0), amounts)

    @cached_property
    def _midway(self) -> Array:
        return (self.curve[:, :-1] + self.curve[:, 1:]) / 2

    def by_step(self, amounts: Array) -> Array:
        """Of what accrues in each step to those who are alive in it."""
        return self._from_each_step(self._midway, amounts)

    def risk(self, alive_at_t: Array, before_t: Array) -> Array:
        """Of death before t: 1 − H(u ∨ t)/H(u)."""
        return (1 - alive_at_t[:, None] * self._inverse) * before_t


@dataclass(frozen=True)
class Pattern:
    #: Each training subject's expected count at level 1; 0 for those who say nothing of the level.
    exposure: Array
    #: The forecast at level 1.
    forecast: Callable[[Alive], Array]


def total_count_pattern(count: Array, follow_up: FollowUp, edges: Array, weight: Array) -> Pattern:
    """F/H = E[N*(t) | D > u], from the mean count of complete histories by the step in which they end."""
    survivors = len(edges) - 1
    ending = np.where(follow_up.time >= edges[-1], survivors, np.searchsorted(edges, follow_up.time) - 1)
    known = follow_up.complete(edges[-1]) & (ending >= 0)
    sizes = np.bincount(ending[known], weight[known], minlength=len(edges))
    mean_count = ratio(np.bincount(ending[known], (weight * count)[known], minlength=len(edges)), sizes)
    return Pattern(known * mean_count[ending], lambda alive: alive.by_ending(mean_count))


def cumulative_rate(events: Events, follow_up: FollowUp, t: float, weight: Array) -> Step:
    """Nelson and Aalen's, among those still followed."""
    counted, order = events.take(events.time <= t), np.argsort(follow_up.time)
    jumps, jump = np.unique(counted.time, return_inverse=True)
    tied = np.bincount(jump, weight[counted.subject] * counted.marks)
    followed = np.cumsum(weight[order][::-1])[::-1][np.searchsorted(follow_up.time[order], jumps)]
    return Step.cumulative(jumps, tied / followed)


def remaining_count_pattern(events: Events, follow_up: FollowUp, t: float, edges: Array, weight: Array) -> Pattern:
    """r(u) = E[N*(t) − N*(u) | D > u], from the event rate among those still followed."""
    accrued = cumulative_rate(events, follow_up, t, weight)
    rate = np.diff(accrued(edges))
    return Pattern(accrued(follow_up.time), lambda alive: alive.by_step(rate))
