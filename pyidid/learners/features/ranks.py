"""Covariates by their ranks, so that no unit, skew or wild value reaches a learner. See docs/algorithms.md."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pyidid.arrays import Array, independent_columns, quantile_points, ratio
from pyidid.learners.features.units import Units

BINS = 240
#: A flag that few have would otherwise score as far out as it is rare.
_FURTHEST = 3.2


def _normal_scores(shares: Array) -> Array:
    """The mean of a standard normal variable between the quantiles that bound each bin."""
    density = np.exp(-(ndtri(np.cumsum(shares)[:-1]) ** 2) / 2) / np.sqrt(2 * np.pi)
    scores = np.clip(-np.diff(np.r_[0, density, 0]) / shares, -_FURTHEST, _FURTHEST)
    return scores - scores @ shares


def _curves(scores: Array, shares: Array) -> list[Array]:
    """A bowl, an S and a parabola. The first two are flat in the tails, which only the parabola follows out.

    Each is made uncorrelated with the line, and sized to a variance near 1 in a column with no ties.
    """
    rank, shapes = np.cumsum(shares) - shares / 2, [np.ones(len(shares)), scores]
    for shape in (np.sqrt(2) * np.cos(2 * np.pi * rank), 16.3 * rank, scores**2)[: len(shares) - 2]:
        shapes.append(shape - sum(other * ratio(shares @ (shape * other), shares @ other**2) for other in shapes))
    return [np.clip(shape, -_FURTHEST, _FURTHEST) for shape in shapes[2:]]


@dataclass(frozen=True)
class Ranks:
    """Each column's bins at quantiles, with the normal score and the curves of each bin."""

    units: Units
    #: Positions among the columns, followed by their gaps.
    kept: Array
    cuts: list[Array]
    score_tables: list[Array]
    curve_tables: list[tuple[int, Array]]
    #: How many of the curves, which come first, are flat in the tails.
    flat_curves: int = 0

    @classmethod
    def of(cls, matrix: Array) -> tuple["Ranks", Array]:
        """With the bins of the matrix itself. A column whose ranks those before it determine is left out."""
        units = Units.of(matrix)
        cuts = [quantile_points(values, BINS)[:-1] for values in units.with_gaps(matrix).T]
        binned = cls(units, np.arange(len(cuts)), cuts, [], []).bins(matrix)
        shares = [np.bincount(column) / len(column) for column in binned.T]
        scores, kept = [*map(_normal_scores, shares)], independent_columns(binned.astype(float))
        curves = [_curves(scores[j], shares[j]) for j in kept]
        flat, steep = (
            [(k, one) for k, own in enumerate(curves) for one in own[part]] for part in (slice(2), slice(2, 3))
        )
        ranks = cls(units, kept, [cuts[j] for j in kept], [scores[j] for j in kept], flat + steep, len(flat))
        return ranks, binned.take(kept, axis=1)

    def bins(self, matrix: Array) -> Array:
        binned, matrix = np.empty((len(matrix), len(self.kept)), dtype=np.uint8), self.units.with_gaps(matrix)
        for position, (column, cuts) in enumerate(zip(self.kept, self.cuts)):
            binned[:, position] = np.searchsorted(cuts, matrix[:, column])
        return binned

    def scores(self, binned: Array) -> Array:
        return _looked_up(binned, list(enumerate(self.score_tables)))

    def shapes(self, binned: Array) -> Array:
        """A constant, the normal scores, and then the curves."""
        return _looked_up(binned, [*enumerate(self.score_tables), *self.curve_tables], first=1)


def _looked_up(binned: Array, tables: list[tuple[int, Array]], first: int = 0) -> Array:
    values, columns = np.ones((first + len(tables), len(binned))), np.ascontiguousarray(binned.T)
    for row, (column, table) in zip(values[first:], tables):
        table.take(columns[column], out=row, mode="clip")
    return values.T
