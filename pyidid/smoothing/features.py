"""Finite sets of features that stand in for Gaussian-process kernels. None looks at an outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pyidid.arrays import Array, blocks, independent_columns
from pyidid.learners.features.ranks import Ranks

_KNOTS = 7
_INDUCING_POINTS = 50
#: The radial kernels' lengths, over the root of the number of covariates.
_LENGTHS = (1.5, 0.7)
#: Later covariates get a slope only.
_MOST_CURVED = 20
_SAMPLE = 4000
_BLOCK = 8192


def _bumps(x: Array, centres: Array, length: float) -> Array:
    squares = (x * x).sum(axis=1)[:, None] + (centres * centres).sum(axis=1) - 2 * x @ centres.T
    return np.exp(np.maximum(squares, 0) / (-2 * length**2))


@dataclass(frozen=True)
class _Kernel:
    """Nyström features of a radial kernel, centred, and of total mean square 1."""

    centres: Array
    length: float
    rotation: Array
    mean: Array

    @classmethod
    def of(cls, sample: Array, centres: Array, length: float) -> "_Kernel":
        roots, vectors = np.linalg.eigh(_bumps(centres, centres, length))
        kept = roots > 3e-4 * roots.max()
        rotation = vectors[:, kept] / np.sqrt(roots[kept])
        features = _bumps(sample, centres, length) @ rotation
        size = np.sqrt(features.var(axis=0).sum()) or 1.0
        return cls(centres, length, rotation / size, features.mean(axis=0) / size)

    def __call__(self, x: Array) -> Array:
        return _bumps(x, self.centres, self.length) @ self.rotation - self.mean


class Features:
    """Blocks, each led by a constant: slopes with one curve for each covariate, and then radial kernels.

    With `ranked`, covariates are known by their normal scores, so that nothing extrapolates. `focus` gives the
    positions of the rule's own terms, which then get kernels of their own.
    """

    def __init__(
        self, matrix: Array, rng: np.random.Generator, ranked: bool = False, focus: Sequence[int] = ()
    ) -> None:
        self._ranks = Ranks.of(matrix)[0] if ranked else None
        self._kept = self._ranks.kept if self._ranks else independent_columns(matrix)
        if not ranked:
            self._centre, self._spread = matrix[:, self._kept].mean(axis=0), matrix[:, self._kept].std(axis=0)
        self.covariates = len(self._kept)
        own = np.flatnonzero(np.isin(self._kept, focus))
        #: The sets of covariates that have kernels: all of them, and the rule's where those are fewer.
        self.sets = [np.arange(self.covariates), *([own] if 0 < len(own) < self.covariates else [])]
        sample = self._standardized(matrix[rng.permutation(len(matrix))[:_SAMPLE]])
        first = np.argsort(~np.isin(self._kept, focus), kind="stable")
        curved = sorted([j for j in first if len(np.unique(sample[:, j])) > 2][:_MOST_CURVED])
        knots = np.quantile(sample, np.linspace(0.03, 0.97, _KNOTS), axis=0)
        self._curves = {j: _Kernel.of(sample[:, [j]], np.unique(knots[:, j])[:, None], 1.0) for j in curved}
        self._radial = [
            (chosen, _Kernel.of(sample[:, chosen], sample[:_INDUCING_POINTS, chosen], length * len(chosen) ** 0.5))
            for chosen in self.sets
            for length in (_LENGTHS if len(chosen) > 1 else _LENGTHS[1:] if len(chosen) else ())
        ]
        #: For each column of the first block, its covariate; −1 for the constant.
        self.owner = np.concatenate(
            [np.arange(-1, self.covariates), *(np.full(len(curve.mean), j) for j, curve in self._curves.items())]
        )
        ends = np.cumsum([0, len(self.owner), *(1 + len(kernel.mean) for _, kernel in self._radial)])
        self.blocks = [slice(start, stop) for start, stop in pairwise(ends)]

    def _standardized(self, matrix: Array) -> Array:
        if self._ranks:
            return self._ranks.scores(self._ranks.bins(matrix))
        return (matrix[:, self._kept] - self._centre) / self._spread

    def __call__(self, matrix: Array) -> Array:
        features = np.empty((len(matrix), self.blocks[-1].stop), dtype=np.float32)
        for rows in blocks(len(matrix), _BLOCK):
            x = self._standardized(matrix[rows])
            one, curves = np.ones(len(x)), (curve(x[:, [j]]) for j, curve in self._curves.items())
            radial = (part for chosen, kernel in self._radial for part in (one, kernel(x[:, chosen])))
            features[rows] = np.column_stack([one, x, *curves, *radial])
        return features
