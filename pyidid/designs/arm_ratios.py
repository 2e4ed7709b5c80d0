"""Several treatments' effects if trends multiply, from the cells' means. It serves only to check the advice."""

import numpy as np
from scipy.special import chdtrc

from pyidid.arrays import Array

#: The prior standard deviation of each log ratio, which decides where the cells cannot.
_PRIOR = 1.0
#: Overidentified cells that reject trends that multiply at this level leave nothing to check.
_REJECTED = 0.001


def additive_less_ratio(direct: Array, shares: Array, parts: Array, noise: Array, population: Array) -> Array:
    """(K,) the levels under each treatment if trends add, less those if they multiply, up to a constant.

    Args:
        direct: (C, p) what may act on the outcome directly.
        shares: (C, K) each treatment's share of each cell.
        parts: (C, K) its part of the cell's mean outcome.
        noise: (C,) the standard errors of those means.
        population: (C,) each cell's share of everyone.
    """
    from scipy.optimize import least_squares

    means, arms = parts.sum(axis=1), shares.shape[1]
    if means.min() <= 0 or not noise.all():
        return np.zeros(arms)
    added = np.linalg.lstsq(np.column_stack([direct, shares]) / noise[:, None], means / noise, rcond=1e-10)[0][-arms:]
    parts, precision = np.maximum(parts, 1e-9 * means[:, None]), means / noise
    left = np.eye(len(means)) - (scaled := direct * precision[:, None]) @ np.linalg.pinv(scaled)

    def misfit(logs: Array) -> Array:
        return np.r_[left @ (precision * np.log(parts @ np.exp(-logs))), logs / _PRIOR]

    starts = (np.zeros(arms), np.log(np.maximum(1 + (added - added.mean()) / (population @ means), 0.1)))
    logs = min((least_squares(misfit, start) for start in starts), key=lambda found: found.cost).x
    df = len(means) - direct.shape[1] - (arms - 1)
    if df and chdtrc(df, np.sum(misfit(logs)[: len(means)] ** 2)) < _REJECTED:
        return np.zeros(arms)
    return added - np.exp(logs) * (population @ parts @ np.exp(-logs))
