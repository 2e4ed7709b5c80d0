"""The widest-clearance line that makes given decisions."""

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
    # Solving for equal clearances at the supporting points is far more accurate than summing them.
    support = signed[:, mixture > 0]
    direction = np.linalg.lstsq(support.T, np.ones(support.shape[1]), rcond=None)[0]
    return direction / (np.linalg.norm(direction) or 1.0)


def widen(points: Array, theta: Array) -> Array:
    """The unit vector with θ's decisions and the widest least clearance. `points` has a column for each point.

    It is solved on the nearest points, adding more until no other is nearer.
    """
    clearance = theta @ points
    side = np.where(clearance > 0, 1.0, -1.0)
    clearance, held = np.abs(clearance), np.zeros(len(clearance), dtype=bool)
    best, widest = theta, clearance.min() / np.linalg.norm(theta)
    for _ in range(_MOST_ROUNDS):
        held[np.argpartition(clearance, min(_NEAREST, len(clearance) - 1))[:_NEAREST]] = True
        trial = widest_direction(points[:, held] * side[held])
        clearance = side * (trial @ points)
        if clearance.min() > widest:
            best, widest = trial, clearance.min()
        if held[clearance.argmin()]:
            break
    return best
