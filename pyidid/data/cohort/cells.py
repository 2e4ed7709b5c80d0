"""`Cells`: the cells that a design compares, and what it lets act on the outcome directly. See docs/methods.md."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from pyidid.arrays import Array, blocks, ratio

#: What the formula's bars give: an instrument and a period, an instrument alone, or neither.
Kind = Literal["idid", "instrument", "none"]
#: The scale on which groups and periods combine in the untreated mean.
Trends = Literal["additive", "ratio"]
_BLOCK_CELLS = 2**17
_SWEEPS = 40


@dataclass(frozen=True)
class Factor:
    """A column of a few levels, as codes from 0 with the user's own labels."""

    name: str
    codes: Array
    labels: tuple[str, ...]
    #: False where the order of the labels is not known.
    ordered: bool = True
    #: The labels as the table holds them, where the caller named them in `arms=`.
    levels: tuple = ()

    def describe(self, code: int) -> str:
        return f"{self.name} = {self.labels[code]}"

    @cached_property
    def as_met(self) -> Array:
        """The levels in the order in which rows first have them, which no relabelling changes."""
        return pd.unique(self.codes)

    def flags(self, codes: Array) -> tuple[Array, ...]:
        """Indicators for a model. Of more than two levels, none is singled out by its label."""
        return (codes,) if len(self.labels) == 2 else tuple(codes == level for level in self.as_met[1:])


@dataclass(frozen=True)
class Cells:
    kind: Kind
    #: It has a single level where the design has no periods.
    period: Factor
    #: The instrument, or the treatment where there is none.
    group: Factor
    #: Each subject's cell. Only cells that hold somebody are numbered, by period and then by group.
    code: Array
    period_of: Array
    group_of: Array
    #: Whether to contrast the cells by their levels' order, for a test in which treatment plays no part.
    by_rank: bool = False
    #: None where the user left it unsaid, which is additive.
    trends: Trends | None = None
    #: How many treatments they must tell apart.
    arms: int = 2

    @classmethod
    def of(cls, kind: Kind, group: Factor, period: Factor | None = None) -> "Cells":
        period = period or Factor("", np.zeros(len(group.codes), dtype=np.int8), ("",))
        place = period.codes.astype(np.int32) * len(group.labels) + group.codes
        held = np.bincount(place) > 0
        code = (np.cumsum(held, dtype=np.int16) - 1)[place]
        return cls(kind, period, group, code, *np.divmod(np.flatnonzero(held), len(group.labels)))

    def __len__(self) -> int:
        return len(self.group_of)

    @property
    def has_periods(self) -> bool:
        return len(self.period.labels) > 1

    @property
    def has_instrument(self) -> bool:
        return self.kind != "none"

    @property
    def factors(self) -> list[Factor]:
        return [self.period, self.group] if self.has_periods else [self.group]

    @property
    def names(self) -> list[str]:
        groups = [self.group.describe(group) for group in self.group_of]
        if not self.has_periods:
            return groups
        return [f"{self.period.describe(period)}, {group}" for period, group in zip(self.period_of, groups)]

    @property
    def index(self) -> pd.Index:
        periods, groups = np.array(self.period.labels)[self.period_of], np.array(self.group.labels)[self.group_of]
        if not self.has_periods:
            return pd.Index(groups, name=self.group.name)
        return pd.MultiIndex.from_arrays([periods, groups], names=[self.period.name, self.group.name])

    @cached_property
    def held(self) -> Array:
        """Whether each period, a row, has anybody in each group, a column."""
        grid = np.zeros((len(self.period.labels), len(self.group.labels)), dtype=bool)
        grid[self.period_of, self.group_of] = True
        return grid

    def period_flags(self, cell: Array) -> tuple[Array, ...]:
        period = self.period_of[cell]
        return tuple(period == level for level in self.period.as_met[1:])

    def flags(self, cell: Array) -> tuple[Array, ...]:
        """Indicators of the period and of the group, less the first row's, so that no learner sees their labels."""
        group = self.group_of[cell]
        return (*self.period_flags(cell), *(group == level for level in self.group.as_met[1:]))

    @cached_property
    def direct(self) -> Array:
        """Columns that span what may act on the outcome directly: f(L) + g(Z), or else a constant."""
        flags = self.flags(np.arange(len(self))) if self.has_periods else ()
        return np.column_stack([np.ones(len(self)), *flags])

    @cached_property
    def contrasts(self) -> Array:
        """Columns that span the comparisons of cells in which all of that cancels."""
        return null_space(self.direct.T)

    @property
    def overidentifying_df(self) -> int:
        """How many comparisons there are beyond those that the effects need."""
        return self.contrasts.shape[1] - (self.arms - 1)

    def comparison_groups(self, clustered: bool) -> Array | None:
        """The groups whose means a fixed contrast compares. A cluster spans the periods."""
        return None if self.overidentifying_df else self.group.codes if clustered else self.code

    def scaled(self, signs: Array) -> Array:
        """Contrasts of the size of one difference in differences, or of one difference."""
        return ratio(signs, np.abs(signs).sum(axis=-1, keepdims=True) / (4 if self.has_periods else 2))

    @cached_property
    def ranked_signs(self) -> Array:
        """Later periods and higher groups against the rest. With four cells it is (2L − 1)(2Z − 1)."""
        signs = self.contrasts @ (self.contrasts.T @ ((self.period_of + 1) * self.group_of))
        return np.round(self.scaled(signs if np.abs(signs).max() > 1e-9 else self.contrasts[:, 0]), 12)

    @property
    def adaptive(self) -> bool:
        """Whether the contrast is learned from the treatment's uptake, there being several to choose from."""
        return self.overidentifying_df > 0 and not self.by_rank

    def signs(self, propensity: Array, uptake: Array) -> Array:
        """s: for each subject, the contrast π·μ̃ that makes the most of the uptake, or the only one that there is."""
        if not self.adaptive:
            return np.broadcast_to(self.ranked_signs, propensity.shape)
        signs = propensity * self.residualise(uptake, propensity)
        return np.where(np.abs(signs).sum(axis=1, keepdims=True) > 1e-10, self.scaled(signs), self.ranked_signs)

    def residualise(self, values: Array, propensity: Array) -> Array:
        """Each row of `values` less its least-squares fit on `direct`, weighted by that row of `propensity`."""
        if not self.has_periods:
            return values - np.average(values, axis=1, weights=propensity)[:, None]
        # The factor with more levels is taken out by centring, which leaves a small system for the other.
        long, short = sorted((self.period_of, self.group_of), key=lambda levels: -levels.max())
        shape = (long.max() + 1, short.max() + 1)
        held = np.zeros(shape)
        held[long, short] = 1
        free = null_space(np.diag(held.sum(axis=0)) - held.T @ (held / held.sum(axis=1, keepdims=True)), rcond=1e-9)
        result = np.empty_like(values)
        for rows in blocks(len(values), _BLOCK_CELLS // held.size + 1):
            weight, grid = np.zeros((2, len(values[rows]), *shape))
            weight[:, long, short], grid[:, long, short] = propensity[rows], values[rows]
            share = weight / weight.sum(axis=2, keepdims=True)
            grid -= (share * grid).sum(axis=2, keepdims=True)
            normal = np.eye(shape[1]) * weight.sum(axis=1)[:, None] - weight.swapaxes(1, 2) @ share
            effects = np.linalg.solve(normal + free @ free.T, (weight * grid).sum(axis=1)[..., None])
            result[rows] = (grid - effects.swapaxes(1, 2) + share @ effects)[:, long, short]
        return result

    def raked(self, observed: Array, expected: Array) -> Array:
        """(C,) factors exp(f(L) + g(Z)) that bring (C,) `expected` totals to the `observed` margins."""
        factor = np.ones(len(self))
        levels = [self.period_of, self.group_of] if self.has_periods else [self.period_of]
        # A margin with nothing in it keeps a little, since its mean is divided by.
        margins = [np.maximum(np.bincount(level, observed), 0.01 * np.bincount(level, expected)) for level in levels]
        for _ in range(_SWEEPS):
            before = factor
            for level, seen in zip(levels, margins):
                factor = factor * ratio(seen, np.bincount(level, factor * expected))[level]
            if (np.abs(factor - before) <= 1e-10 * before).all():
                break
        return np.where(factor > 0, factor, 1)

    def unused(self, cell: Array, propensity: Array, signs: Array) -> Array:
        """Each subject's cell indicators, less what `direct` and the contrast explain: h of the design's test."""
        each = np.arange(len(cell))
        own = np.zeros_like(propensity)
        own[each, cell] = 1 / propensity[each, cell]
        along = signs[each, cell] / propensity[each, cell] / (signs**2 / propensity).sum(axis=1)
        return propensity * self.residualise(own, propensity) - along[:, None] * signs
