"""Which of many codes predict some targets, by training rows alone. See "Screening" in docs/algorithms.md."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtri

from pyidid.arrays import Array, ratio, with_intercept

#: The chance that a model is given any idle code at all.
_LEVEL = 0.05
_MOST_KEPT = 20
_MOST_INDICES = 4
#: Standard errors by which an index of the remaining codes must predict rows that it has not seen.
_INDEX_EVIDENCE = 3.0


@dataclass(frozen=True)
class Selection:
    #: Positions of the codes that are used as they are.
    kept: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    #: For every subject, weighted sums of the other codes.
    indices: tuple[Array, ...] = ()

    def __len__(self) -> int:
        return len(self.kept) + len(self.indices)

    def covariates(self, always: Array, codes: csc_array) -> Array:
        return np.column_stack([always, codes[:, self.kept].toarray(), *self.indices])


class Screen:
    """Tests of each of the (n, codes) sparse columns against residuals, given the (n, p) columns `always`."""

    def __init__(self, always: Array, codes: csc_array, weight: Array, train: Array) -> None:
        self.train, self.everyone, self.codes = train, codes, codes[train]
        self.squares, self.means = self.codes.power(2), self.codes.mean(axis=0)
        self.spread = np.maximum(self._centred_squares(np.ones(len(train))), 0)
        self.weight, always = weight[train], always[train]
        self.design = with_intercept(ratio(always - always.mean(axis=0), always.std(axis=0)))
        self.inverse = np.linalg.pinv((self.design.T * self.weight) @ self.design, rcond=1e-10, hermitian=True)

    def _centred_squares(self, by: Array) -> Array:
        return by @ self.squares - 2 * self.means * (by @ self.codes) + self.means**2 * by.sum()

    def residual(self, values: Array, *within: Array) -> Array:
        """Of a regression on the named covariates, within the groups of each coding."""
        left = values[self.train].astype(float)
        for group in (coding[self.train] for coding in within):
            left -= ratio(np.bincount(group, self.weight * left), np.bincount(group, self.weight))[group]
        return left - self.design @ (self.inverse @ ((self.weight * left) @ self.design))

    def _z(self, target: Array) -> Array:
        # The larger of two variances, since either alone is too small in one tail of a rare outcome.
        variance = np.maximum(self._centred_squares(target**2), self.spread * np.mean(target**2))
        return np.abs(ratio(target @ self.codes, np.sqrt(variance) * (self.spread > 1e-9)))

    def _index(self, target: Array, kept: Array) -> tuple[float, Array]:
        """Codes too weak to keep can matter together. A training row's own part is taken out of its index."""
        scale = ratio(np.ones(len(self.spread)), self.spread * (self.spread > 1e-9))
        scale[kept] = 0
        slopes = scale * (target @ self.codes)
        index = self.everyone @ slopes - self.means @ slopes
        leverage = self.squares @ scale - 2 * self.codes @ (scale * self.means) + scale @ self.means**2
        index[self.train] -= leverage * target
        products = index[self.train] * target
        # Each pair of rows is counted twice.
        return float(ratio(products.sum(), np.sqrt(2 * products @ products))), index

    def select(self, targets: Iterable[Array]) -> Selection:
        centred = [self.weight * (target - np.average(target, weights=self.weight)) for target in targets]
        centred = [target for target in centred if np.abs(target).max() > 1e-9]
        if not centred:
            return Selection()
        z = np.max([self._z(target) for target in centred], axis=0)
        best = np.argsort(-z, kind="stable")[:_MOST_KEPT]
        kept = np.sort(best[z[best] > -ndtri(_LEVEL / 2 / len(z) / len(centred))])
        # What the kept codes explain is taken out first, or their neighbours would make an index of it.
        own = with_intercept(self.codes[:, kept].toarray())
        hat = np.linalg.pinv(own.T @ own, rcond=1e-10, hermitian=True)
        found = (self._index(target - own @ (hat @ (target @ own)), kept) for target in centred)
        strong = sorted((pair for pair in found if pair[0] > _INDEX_EVIDENCE), key=lambda pair: -pair[0])
        return Selection(kept, tuple(index for _, index in strong[:_MOST_INDICES]))
