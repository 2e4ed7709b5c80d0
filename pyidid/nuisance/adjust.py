"""Outcomes adjusted for censoring: pure functions of curves and arrays. See docs/methods.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.data.cohort import FollowUp
from pyidid.data.outcome import Events
from pyidid.nuisance.curves import Curves


class Outcomes(NamedTuple):
    """A value for each subject, for the event count and for survival."""

    events: Array
    survival: Array


@dataclass(frozen=True)
class CensoringWeights:
    """1/K for a block of subjects, with K floored."""

    curves: Curves
    floor: float

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        return 1 / np.maximum(self.curves(rows, times, before), self.floor)


def complete_case(count: Array, follow_up: FollowUp, weight: CensoringWeights, t: float, horizon: float) -> Outcomes:
    """Ñ(t) and Ỹ(t) of Theorem 1: complete histories, weighted by 1/K(X−)."""
    end = np.minimum(follow_up.time, horizon)
    weights = follow_up.complete(horizon) * weight(np.arange(len(end)), end, before=True)
    return Outcomes(weights * count, weights * (end >= t))


def event_by_event(events: Events, follow_up: FollowUp, weight: CensoringWeights, t: float) -> Outcomes:
    """Theorem 2: each event weighted by 1/K(s−), and being followed to t by 1/K(t−)."""
    n, counted = len(follow_up.time), events.time <= t
    subject = events.subject[counted]
    count = np.bincount(subject, weight(subject, events.time[counted], before=True), minlength=n)
    return Outcomes(count.astype(float), (follow_up.time >= t) * weight(np.arange(n), np.array([t]), before=True))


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


def expected_ahead(flow: Array, alive: Array) -> Array:
    """Σ of `flow` over each step and those after it, for someone alive at the step's start."""
    return ratio(np.cumsum(flow[:, ::-1], axis=1)[:, ::-1], alive)


def expected_survival(alive: Array, alive_at_t: Array, before_t: Array) -> Array:
    """H(u ∨ t)/H(u): the chance of being alive at t for someone alive at each step's start."""
    return np.where(before_t, ratio(alive_at_t[:, None], alive), 1)
