"""Outcomes weighted by the inverse chance of still being followed. See "Scores" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.curves import Curves
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.histories.outcome import Events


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
