"""The covariates as each kind of learner wants them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyidid.arrays import Array, standardize
from pyidid.learners.features.ranks import Ranks
from pyidid.sampling import Sampling


@dataclass(frozen=True)
class Covariates:
    """W in its own units, standardised, and by its ranks. None of these looks at an outcome."""

    raw: Array
    scaled: Array
    ranks: Ranks
    binned: Array
    #: The skewed columns in their own units, less any wild value.
    tails: Array
    sampling: Sampling

    @classmethod
    def of(cls, matrix: Array, with_bins: bool, sampling: Sampling | None = None) -> "Covariates":
        ranks, binned = Ranks.of(matrix if with_bins else matrix[:, :0])
        return cls(
            matrix,
            np.ascontiguousarray(standardize(matrix)),
            ranks,
            binned,
            ranks.units.tails(matrix),
            sampling or Sampling(len(matrix)),
        )

    def like(self, matrix: Array) -> "Covariates":
        """Other people, placed among these people's ranks."""
        return Covariates(
            matrix, matrix, self.ranks, self.ranks.bins(matrix), self.ranks.units.tails(matrix), Sampling(len(matrix))
        )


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
    #: Sets of flags, by position, that may each act with W but not with one another. By default all may.
    apart: tuple[range, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def weights(self) -> Array | None:
        return self.covariates.sampling.weights_of(self.rows)

    @property
    def cluster(self) -> Array | None:
        everyone = self.covariates.sampling.cluster
        return None if everyone is None else everyone[self.rows]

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

    def bins(self) -> Array:
        """W's bins alone."""
        return self.covariates.binned.take(self.rows, axis=0)

    def shapes(self) -> Array:
        """A constant, W's normal scores and curves, and last its long tails."""
        shapes, tails = self.covariates.ranks.shapes(self.bins()), self.covariates.tails
        return np.vstack([shapes.T, tails[self.rows].T]).T if tails.size else shapes

    def ranked(self) -> Array:
        """The flags, and then W's normal scores."""
        return np.vstack([*self.flags, self.covariates.ranks.scores(self.bins()).T]).T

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


Predict = Callable[[Predictors], Array]
