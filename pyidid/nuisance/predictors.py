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
    weights: Array | None

    @classmethod
    def of(cls, matrix: Array, with_bins: bool, weights: Array | None = None) -> "Covariates":
        binned = np.zeros((len(matrix), 0), dtype=np.uint8)
        if with_bins:
            kept = independent_columns(matrix)
            binned = np.empty((len(matrix), len(kept)), dtype=np.uint8)
            for position, values in enumerate(matrix.T[kept]):
                binned[:, position] = np.searchsorted(quantile_points(values, bin_count(len(matrix))), values)
        return cls(matrix, np.ascontiguousarray(standardize(matrix)), binned, weights)


@dataclass(frozen=True)
class Predictors:
    """Some rows of W, after a few columns such as A and the indicators of L and Z."""

    covariates: Covariates
    rows: Array
    flags: tuple[Array, ...] = ()
    #: Whether a linear model lets each slope of W vary with each flag, and with the uptake.
    interacted: bool = False
    #: μ_A in the flags' cell, which only a linear model sees.
    uptake: Array | None = None
    #: False where the flags may act only through the uptake, so that a linear model leaves them out.
    flags_act: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def weights(self) -> Array | None:
        return None if self.covariates.weights is None else self.covariates.weights[self.rows]

    @property
    def width(self) -> int:
        return len(self.flags) + self.covariates.scaled.shape[1]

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

    @property
    def _multipliers(self) -> tuple[Array, ...]:
        return self.flags if self.uptake is None else (*self.flags, self.uptake)

    def linear(self) -> Array:
        if not self.flags_act:
            return replace(self, flags=(), flags_act=True).linear()
        joined = self._after_flags(self.covariates.scaled, float)
        if not self.interacted:
            return joined
        scaled, by = joined[:, len(self.flags) :].T, self._multipliers
        return np.vstack([joined.T, *by[len(self.flags) :], *(scaled * column for column in by)]).T

    def index(self, slopes: Array) -> Array:
        """`linear() @ slopes`, with no matrix built and no work for a flag that is off in every row."""
        if not self.flags_act:
            return replace(self, flags=(), flags_act=True).index(slopes)
        scaled, flags = self.covariates.scaled.take(self.rows, axis=0), len(self.flags)
        own, rest = slopes[flags : self.width], slopes[self.width :]
        mains, total = np.r_[slopes[:flags], rest[: len(self._multipliers) - flags]], scaled @ own
        products = rest[len(mains) - flags :].reshape(len(mains), len(own)) if self.interacted else None
        for k, column in enumerate(self._multipliers):
            if column.any():
                total += column * (mains[k] if products is None else mains[k] + scaled @ products[k])
        return total
