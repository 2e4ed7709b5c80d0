"""Linear rules, and the widest-margin line that makes given decisions."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array

_NEAREST = 200
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Line:
    """Treat where coef[0] + Σ coef[j]·x[j] > 0."""

    coef: Array

    @classmethod
    def of_unit_length(cls, coef: Array) -> "Line":
        return cls(coef / (np.linalg.norm(coef) or 1.0) + 0.0)

    @classmethod
    def constant(cls, treat: bool, columns: int) -> "Line":
        return cls(np.r_[1.0 if treat else -1.0, np.zeros(columns)])

    def index(self, matrix: Array) -> Array:
        # Column by column, so that a row's decision never depends on the rows around it.
        total = np.full(len(matrix), self.coef[0])
        for values, slope in zip(matrix.T, self.coef[1:]):
            total += slope * values
        return total

    def decide(self, matrix: Array) -> Array:
        return self.index(matrix) > 0


def widen(points: Array, theta: Array) -> Array:
    """The unit vector with θ's decisions and the widest least margin. `points` has a column for each point.

    This is Lawson and Hanson's least-distance problem, solved on the nearest points until no other is nearer.
    """
    from scipy.optimize import nnls

    margin = theta @ points
    side = np.where(margin > 0, 1.0, -1.0)
    margin, held = np.abs(margin), np.zeros(len(margin), dtype=bool)
    best, widest = theta, margin.min() / np.linalg.norm(theta)
    target = np.r_[np.zeros(len(theta)), 1.0]
    for _ in range(_MOST_ROUNDS):
        held[np.argpartition(margin, min(_NEAREST, len(margin) - 1))[:_NEAREST]] = True
        signed = points[:, held] * side[held]
        try:
            mixture, _ = nnls(np.vstack([signed, np.ones(held.sum())]), target, maxiter=30 * held.sum())
        except RuntimeError:
            break
        # Solving for equal margins at the supporting points is far more accurate than summing them.
        support = signed[:, mixture > 0]
        trial = np.linalg.lstsq(support.T, np.ones(support.shape[1]), rcond=None)[0]
        trial /= np.linalg.norm(trial) or 1.0
        margin = side * (trial @ points)
        if margin.min() > widest:
            best, widest = trial, margin.min()
        if held[margin.argmin()]:
            break
    return best
