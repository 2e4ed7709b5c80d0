"""The covariates as each kind of learner wants them."""

from dataclasses import dataclass, replace

import numpy as np

from pyidid.arrays import Array, independent_columns, quantile_points, standardize


def bin_count(subjects: int) -> int:
    """More bins in a large cohort, whose standard errors are small enough to show the bias of coarse ones."""
    return 64 if subjects < 10_000 else 240


@dataclass(frozen=True)
class Covariates:
    """W in its own units, standardised, and cut at quantiles. None of these looks at an outcome."""

    raw: Array
    scaled: Array
    binned: Array

    @classmethod
    def of(cls, matrix: Array, with_bins: bool) -> "Covariates":
        binned = np.zeros((len(matrix), 0), dtype=np.uint8)
        if with_bins:
            kept = independent_columns(matrix)
            binned = np.empty((len(matrix), len(kept)), dtype=np.uint8)
            for position, values in enumerate(matrix.T[kept]):
                binned[:, position] = np.searchsorted(quantile_points(values, bin_count(len(matrix))), values)
        return cls(matrix, np.ascontiguousarray(standardize(matrix)), binned)


@dataclass(frozen=True)
class Predictors:
    """Some rows of W, after binary columns such as A, L and Z."""

    covariates: Covariates
    rows: Array
    flags: tuple[Array, ...] = ()
    #: μ_A at the flags (L, Z), where a linear model should take the form that the assumptions imply.
    uptake: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def of(self, which: Array | slice) -> "Predictors":
        uptake = None if self.uptake is None else self.uptake[which]
        return replace(self, rows=self.rows[which], flags=tuple(flag[which] for flag in self.flags), uptake=uptake)

    def _after_flags(self, matrix: Array, dtype: type) -> Array:
        joined = np.empty((len(self), len(self.flags) + matrix.shape[1]), dtype=dtype, order="F")
        for position, flag in enumerate(self.flags):
            joined[:, position] = flag
        joined[:, len(self.flags) :] = matrix.take(self.rows, axis=0)
        return joined

    def raw(self) -> Array:
        return self._after_flags(self.covariates.raw, float)

    def binned(self) -> Array:
        return self._after_flags(self.covariates.binned, np.float32)

    def linear(self) -> Array:
        joined = self._after_flags(self.covariates.scaled, float)
        if self.uptake is None:
            return joined
        # With no L·Z term, the difference in differences is τ(W)·δ_A(W): see docs/methods.md.
        scaled = joined[:, len(self.flags) :].T
        return np.vstack([joined.T, self.uptake, *(scaled * by for by in (*self.flags, self.uptake))]).T
