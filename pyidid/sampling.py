"""`Sampling`: how the subjects were drawn. Every mean, error, fold and resample comes from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.estimate import Estimate, with_interval

#: Past this many, Student's interval is all but the normal one.
_MANY_DF = 30
_MUCH_FEWER = 0.75


@dataclass(frozen=True)
class Sampling:
    """A unit is what was drawn independently: a cluster, or else a subject."""

    n: int
    #: Each subject's cluster, numbered from 0 with no gaps.
    cluster: Array | None = None
    #: Positive, with mean 1.
    weights: Array | None = None
    #: The few groups whose means the scores compare, where the thinnest may limit the degrees of freedom.
    #: Someone whom they do not compare has −1.
    comparison_group: Array | None = None

    @classmethod
    def of(
        cls, n: int, cluster: Array | None = None, weights: Array | None = None, comparison_group: Array | None = None
    ) -> "Sampling":
        if cluster is not None:
            cluster = (np.cumsum(np.bincount(cluster) > 0) - 1)[cluster]
        if weights is not None:
            relative = weights / weights.max()
            weights = None if relative.min() == 1 else relative / relative.mean()
        return cls(n, cluster, weights, comparison_group)

    @property
    def simple(self) -> bool:
        return self.cluster is None and self.weights is None

    @cached_property
    def units(self) -> int:
        return self.n if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def weight(self) -> Array:
        return np.ones(self.n) if self.weights is None else self.weights

    def weights_of(self, rows: Array) -> Array | None:
        return None if self.weights is None else self.weights[rows]

    def take(self, rows: Array) -> "Sampling":
        """The sampling of the subjects at these positions."""
        parts = (None if part is None else part[rows] for part in (self.cluster, self.weights, self.comparison_group))
        return Sampling.of(len(rows), *parts)

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else (values.T * self.weights).T

    def mean(self, values: Array) -> float:
        return float(self.weighted(values).mean())

    def shares_of(self, decisions: Array) -> Array:
        """The mean of a vector, or of each column of a matrix."""
        return self.weighted(decisions).mean(axis=0)

    def means_by(self, group: Array, values: Array) -> Array:
        return ratio(np.bincount(group, self.weighted(values)), np.bincount(group, self.weights))

    def unit_sums(self, values: Array) -> Array:
        """Each unit's part of the mean of a vector, or of each column of a matrix."""
        parts = self.weighted(values) / self.n
        if self.cluster is None:
            return parts
        if parts.ndim == 1:
            return np.bincount(self.cluster, parts)
        return np.column_stack([np.bincount(self.cluster, column) for column in parts.T])

    @cached_property
    def shares(self) -> Array:
        """Each unit's share of the total weight, which is its leverage on a mean."""
        return self.unit_sums(np.ones(self.n))

    def errors(self, values: Array) -> Array:
        """A term for each unit, whose sum of squares is the mean's variance by the jackknife over units."""
        totals = self.unit_sums(values - self.weighted(values).mean(axis=0))
        if self.units < 2:
            return 0 * totals
        rest = np.maximum(1 - (1 / self.n if self.simple else self.shares), 1e-12)
        return (totals.T * (np.sqrt(1 - 1 / self.units) / rest)).T

    def standard_error(self, values: Array) -> float:
        if self.simple and self.n > 1 and values.ndim == 1:
            centred = values - values.mean()
            return float(np.sqrt(np.einsum("i,i", centred, centred) / (self.n * (self.n - 1))))
        return float(np.linalg.norm(self.errors(values)))

    @cached_property
    def df(self) -> float:
        """Those of the units, unless Welch's for a comparison of the groups are much fewer."""
        if self.comparison_group is None or (
            self.cluster is None and self.weights is None and self._smallest_group > _MANY_DF
        ):
            return self._units_df
        whole = replace(self, comparison_group=None)
        groups = [
            whole.take(rows)
            for rows in map(
                np.flatnonzero,
                self.comparison_group == np.unique(self.comparison_group[self.comparison_group >= 0])[:, None],
            )
        ]
        if not groups:
            return self._units_df
        variances = np.array([group.weight @ group.weight / group.n**2 for group in groups])
        own = [
            group._units_df if self.cluster is not None else max(1 / each - 1, 1)
            for group, each in zip(groups, variances)
        ]
        welch = float(variances.sum() ** 2 / (variances**2 / own).sum())
        return welch if welch < min(_MANY_DF, _MUCH_FEWER * self._units_df) else self._units_df

    @property
    def _smallest_group(self) -> int:
        assert self.comparison_group is not None
        sizes = np.bincount(self.comparison_group + 1)[1:]
        return int(sizes[sizes > 0].min(initial=self.n))

    @cached_property
    def _units_df(self) -> float:
        """Bell and McCaffrey's effective degrees of freedom: one fewer than the clusters, if those are of one size."""
        if self.cluster is None or self.units < 3:
            return np.inf if self.cluster is None else 1.0
        shares, variances = self.shares, self.unit_sums(self.weight)
        variances, scale = variances / variances.sum(), 1 / np.sqrt(np.maximum(1 - shares, 1e-12))
        # The errors' covariance is diag(d) − a·bᵀ − b·aᵀ; only its trace and its square's are needed.
        d, a, b = variances * scale**2, shares * scale, (variances - shares / 2) * scale
        square = d @ d - 4 * d @ (a * b) + 2 * (a @ b) ** 2 + 2 * (a @ a) * (b @ b)
        return float(np.clip((d.sum() - 2 * a @ b) ** 2 / square, 1, self.units - 1))

    def skew(self, loading: Array, tail: float) -> float:
        """The third cumulant over the second of mean(loading·noise), for noise in which that ratio is `tail`."""
        weighted = self.weighted(loading)
        squares = weighted * weighted
        return tail * float(ratio(np.einsum("i,i", squares, weighted), squares.sum())) / self.n

    def estimate(self, values: Array, skew: float = 0.0) -> Estimate:
        return with_interval(self.mean(values), self.standard_error(values), self.df, skew)

    def deal(self, strata: Array, count: int, rng: np.random.Generator) -> Array:
        """Folds: shuffled units are dealt round one stratum at a time, a cluster by its commonest."""
        # Numbered by first appearance, so that relabelling the strata moves nobody.
        strata = pd.factorize(strata)[0]
        if self.cluster is not None:
            kinds = int(strata.max()) + 1
            members = np.bincount(self.cluster * kinds + strata, minlength=self.units * kinds).reshape(-1, kinds)
            return Sampling(self.units).deal(members.argmax(axis=1), count, rng)[self.cluster]
        shuffled = rng.permutation(self.n)
        folds = np.empty(self.n, dtype=np.int32)
        folds[shuffled[np.argsort(strata.astype(np.int16)[shuffled], kind="stable")]] = np.arange(self.n) % count
        return folds

    def resample(self, rng: np.random.Generator) -> tuple[Array, "Sampling"]:
        """Rows of units drawn with replacement, and their sampling. A cluster drawn twice counts as two."""
        if self.cluster is None:
            rows = np.sort(rng.integers(self.n, size=self.n))
            return rows, self.take(rows)
        sizes, members = np.bincount(self.cluster), np.argsort(self.cluster, kind="stable")
        drawn = rng.integers(self.units, size=self.units)
        copy = np.repeat(np.arange(len(drawn)), sizes[drawn])
        within = np.arange(len(copy)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[copy]
        rows = members[(np.cumsum(sizes) - sizes)[drawn][copy] + within]
        return rows, replace(self.take(rows), cluster=copy)
