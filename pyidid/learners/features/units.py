"""What a covariate's own units say and its ranks do not: a gap between two like columns, and a long tail."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pyidid.arrays import Array, pivots

#: A value is wild if it is so many times as far from the median as the next one. Only the outermost few can be.
_WILD_GAP = 3
_MOST_WILD = 5
_LEAST_DISTINCT = 8
#: A column has a gap worth keeping where those before it explain this share of its variance.
_ALIKE = 0.8
#: A column has a long tail where its normal scores explain less than this share.
_SKEWED = 0.9
_BODY = np.linspace(0.005, 0.995, 199)


def _tame_end(reach: Array) -> float:
    """The furthest of these rising distances from the median that is not wild."""
    outer = reach[-_MOST_WILD - 1 :]
    jumps = np.flatnonzero((outer[1:] > _WILD_GAP * outer[:-1]) & (outer[:-1] > 0))
    return float(outer[jumps[0]] if len(jumps) else outer[-1])


def tame_range(ordered: Array) -> tuple[float, float]:
    middle = ordered[len(ordered) // 2]
    return middle - _tame_end(middle - ordered[::-1]), middle + _tame_end(ordered - middle)


@dataclass(frozen=True)
class Units:
    """The columns with many values, each standardised and kept within its tame range."""

    columns: Array
    ends: Array
    centre: Array
    spread: Array
    #: A column for each gap: one column less its least-squares fit on those before it.
    gap_weights: Array
    #: Which of the columns have a long tail.
    tailed: Array

    @classmethod
    def of(cls, matrix: Array) -> "Units":
        columns, ends, skewed = [], [], []
        for j, values in enumerate(matrix.T):
            ordered = np.sort(values)
            if np.count_nonzero(np.diff(ordered)) + 1 >= _LEAST_DISTINCT:
                body = ordered[(_BODY * len(ordered)).astype(int)]
                columns.append(j)
                ends.append(tame_range(ordered))
                skewed.append(
                    np.ptp(body) > 0 and np.corrcoef(body / np.abs(body).max(), ndtri(_BODY))[0, 1] ** 2 < _SKEWED
                )
        bounds = np.reshape(ends, (-1, 2)).T
        tame = matrix[:, columns].clip(*bounds)
        centre, spread = tame.mean(axis=0), np.maximum(tame.std(axis=0), 1e-300)
        scaled = (tame - centre) / spread
        # A wild value that was pulled in would still hide how alike two columns are for everyone else.
        whole = (tame == matrix[:, columns]).all(axis=1)
        gaps = _gap_weights(scaled[whole] if whole.mean() > 0.5 else scaled)
        return cls(np.array(columns, dtype=int), bounds, centre, spread, gaps, np.flatnonzero(skewed))

    def _scaled(self, matrix: Array, which: Array | slice) -> Array:
        return (matrix[:, self.columns[which]].clip(*self.ends[:, which]) - self.centre[which]) / self.spread[which]

    def with_gaps(self, matrix: Array) -> Array:
        if not self.gap_weights.shape[1]:
            return matrix
        # Rounded, so that equal gaps stay tied whatever the order of the sum.
        return np.hstack([matrix, np.round(self._scaled(matrix, slice(None)) @ self.gap_weights, 9)])

    def tails(self, matrix: Array) -> Array:
        return self._scaled(matrix, self.tailed)


def _gap_weights(scaled: Array) -> Array:
    if scaled.shape[1] < 2:
        return np.empty((scaled.shape[1], 0))
    covariance = np.cov(scaled.T)
    kept = pivots(covariance)
    root = np.linalg.cholesky(covariance[np.ix_(kept, kept)])
    alike = np.diag(root) ** 2 < (1 - _ALIKE) * np.diag(covariance)[kept]
    weights = np.zeros((len(covariance), alike.sum()))
    weights[kept] = np.linalg.inv(root)[alike].T
    return weights
