"""Descriptive curves of one group: Ghosh and Lin's mean count, and Kaplan–Meier survival. See docs/methods.md."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.histories.outcome import Events
from pyidid.estimate import LEVEL, critical_value
from pyidid.sampling import Sampling


def _summed_squares(unit: Array, step: Array, changes: Array, start: Array, steps: int) -> Array:
    """Σ s·sᵀ over units after each step, where a unit's state s is its start plus its changes so far."""
    order = np.lexsort((step, unit))
    unit, step, changes = unit[order], step[order], changes[order]
    after = pd.DataFrame(changes).groupby(unit).cumsum().to_numpy() + start[unit]
    before, totals = after - changes, np.empty((steps, 3, 3))
    for j, k in zip(*np.triu_indices(3)):
        growth = np.bincount(step, after[:, j] * after[:, k] - before[:, j] * before[:, k], steps)
        totals[:, j, k] = totals[:, k, j] = start[:, j] @ start[:, k] + np.cumsum(growth)
    return totals


def _estimates(follow_up: FollowUp, events: Events, sampling: Sampling) -> tuple[Array, Array]:
    """Every distinct time after −∞, and at each the mean count, survival and their standard errors."""
    times, step = np.unique(np.r_[-np.inf, follow_up.time, events.time], return_inverse=True)
    left, seen = np.split(step[1:], [sampling.n])
    weight, steps = sampling.weight, len(times)
    at_risk = np.cumsum(np.bincount(left, weight, steps)[::-1])[::-1]
    deaths = np.bincount(left, weight * follow_up.died, steps)
    hazard = np.minimum(deaths / at_risk, 1)
    survival = np.cumprod(1 - hazard)
    per_event = np.r_[1, survival[:-1]] / at_risk
    rise = per_event * np.bincount(seen, weight[events.subject], steps)
    mean, per_death = np.cumsum(rise), ratio(1.0 * (hazard < 1 - 1e-12), at_risk - deaths)
    # A unit's influence on the mean is P − mean·Q − r·(A − mean·B), where r is its weight still followed. P, Q and r
    # change only at its own events and exits, so one pass gives the variance at every time.
    a, b = np.cumsum(rise / at_risk + mean * per_death * hazard), np.cumsum(per_death * hazard)
    dying = follow_up.died * per_death[left]
    exits = np.column_stack([dying * mean[left] - a[left], dying - b[left], -np.ones(sampling.n)]) * weight[:, None]
    counted = np.outer(weight[events.subject] * per_event[seen], [1, 0, 0])
    unit = np.arange(sampling.n) if sampling.cluster is None else sampling.cluster
    start = np.outer(np.bincount(unit, weight), [0, 0, 1])
    squares = _summed_squares(np.r_[unit, unit[events.subject]], step[1:], np.vstack([exits, counted]), start, steps)
    loadings = (np.array([np.ones(steps), -mean, mean * b - a]), survival * np.array([0 * b, np.ones(steps), -b]))
    errors = (np.sqrt(np.maximum(np.einsum("jt,tjk,kt->t", row, squares, row), 0)) for row in loadings)
    return times, np.array([mean, survival, *errors])


def marginal_curves(follow_up: FollowUp, events: Events | None, times: Array, sampling: Sampling) -> pd.DataFrame:
    """Intervals are on the log scale for the count, and log(−log) for survival. Past follow-up all is unknown."""
    jumps, values = _estimates(follow_up, events or Events(np.empty(0, dtype=int), np.empty(0)), sampling)
    mean, survival, se, survival_se = values[:, np.searchsorted(jumps, times, side="right") - 1]
    if sampling.units < 2:
        se = survival_se = np.full(len(times), np.nan)
    z, hazard = critical_value(LEVEL, sampling.df), -np.log(np.maximum(survival, 1e-300))
    reach, power = (np.exp(np.minimum(z * ratio(*pair), 50)) for pair in ((se, mean), (survival_se, survival * hazard)))
    curves = pd.DataFrame(
        {
            "time": times,
            "followed": sampling.n - np.searchsorted(np.sort(follow_up.time), times),
            "mean_count": mean,
            "survival": survival,
            "se": se,
            "lower": mean / reach,
            "upper": mean * reach,
            "survival_se": survival_se,
            "survival_lower": survival**power,
            "survival_upper": survival ** (1 / power),
        }
    )
    curves.loc[(curves["followed"] == 0) & (curves["survival"] > 0), curves.columns[2:]] = np.nan
    return curves if events else curves.drop(columns=["mean_count", "se", "lower", "upper"])
