"""The widest-margin line that makes given decisions."""

import numpy as np

from pyidid.arrays import Array

_NEAREST = 200
_MOST_ROUNDS = 30


def widest_direction(signed: Array) -> Array:
    """The unit vector whose least product with these columns is largest, wherever that is positive.

    This is Lawson and Hanson's least-distance problem, which non-negative least squares solves.
    """
    from scipy.optimize import nnls

    size, count = signed.shape
    try:
        mixture, _ = nnls(np.vstack([signed, np.ones(count)]), np.r_[np.zeros(size), 1.0], maxiter=30 * count)
    except RuntimeError:
        return np.zeros(size)
    # Solving for equal margins at the supporting points is far more accurate than summing them.
    support = signed[:, mixture > 0]
    direction = np.linalg.lstsq(support.T, np.ones(support.shape[1]), rcond=None)[0]
    return direction / (np.linalg.norm(direction) or 1.0)


def widen(points: Array, theta: Array) -> Array:
    """The unit vector with θ's decisions and the widest least margin. `points` has a column for each point.

    It is solved on the nearest points, adding more until no other is nearer.
    """
    margin = theta @ points
    side = np.where(margin > 0, 1.0, -1.0)
    margin, held = np.abs(margin), np.zeros(len(margin), dtype=bool)
    best, widest = theta, margin.min() / np.linalg.norm(theta)
    for _ in range(_MOST_ROUNDS):
        held[np.argpartition(margin, min(_NEAREST, len(margin) - 1))[:_NEAREST]] = True
        trial = widest_direction(points[:, held] * side[held])
        margin = side * (trial @ points)
        if margin.min() > widest:
            best, widest = trial, margin.min()
        if held[margin.argmin()]:
            break
    return best
