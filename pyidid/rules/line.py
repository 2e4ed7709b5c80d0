"""Linear rules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pyidid.arrays import Array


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


@dataclass(frozen=True)
class Chance:
    """Treat with a logistic probability."""

    line: Line

    def decide(self, matrix: Array) -> Array:
        return expit(self.line.index(matrix))


def expression(coef: Array, names: Sequence[str], digits: int) -> str:
    slopes = (
        f" {'+' if slope > 0 else '-'} {abs(slope):.{digits}g}*{name}" for slope, name in zip(coef[1:], names) if slope
    )
    return f"{coef[0]:.{digits}g}{''.join(slopes)}"
