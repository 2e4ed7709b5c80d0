"""Rules that choose among several treatments by a linear score for each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.rules.line import Line, expression


@dataclass(frozen=True)
class Lines:
    """Each of `arms` has a score, and the lowest wins; at a tie, the first. An arm that is not listed never does."""

    arms: tuple[int, ...]
    #: A row for each of those arms, with the intercept first. The first row is 0.
    coef: Array

    @classmethod
    def of(cls, coef: Array, matrix: Array) -> "Lines":
        """From a row for every arm, without those that nobody here gets, and scaled to unit length."""
        used = np.unique(cls(tuple(range(len(coef))), coef).decide(matrix))
        coef = coef[used] - coef[used[0]]
        return cls(tuple(map(int, used)), coef / (np.linalg.norm(coef) or 1.0) + 0.0)

    @classmethod
    def constant(cls, arm: int, columns: int) -> "Lines":
        return cls((arm,), np.zeros((1, columns + 1)))

    def decide(self, matrix: Array) -> Array:
        return np.array(self.arms)[np.argmin([Line(row).index(matrix) for row in self.coef], axis=0)]

    def rounded(self, digits: int) -> "Lines":
        return Lines(self.arms, np.array([[float(f"{each:.{digits}g}") for each in row] for row in self.coef]))

    def sentences(self, names: Sequence[str], arms: Sequence[str], digits: int) -> list[str]:
        if len(self.arms) == 1:
            return [f"Give everyone {arms[self.arms[0]]}."]
        scores = [f"{arms[arm]}: {expression(row, names, digits)}" for arm, row in zip(self.arms, self.coef)]
        return ["Give the treatment with the lowest score.", *scores]
