"""Survival curves for many subjects, evaluated on demand and never stored as subjects by times."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyidid.arrays import Array


@dataclass(frozen=True)
class Step:
    """A right-continuous step function that is 0 before its first jump."""

    jumps: Array
    #: One more value than jumps: the first is the 0.
    values: Array

    @classmethod
    def cumulative(cls, jumps: Array, sizes: Array) -> "Step":
        return cls(jumps, np.r_[0.0, np.cumsum(sizes)])

    def __call__(self, times: Array, before: bool = False) -> Array:
        return self.values[np.searchsorted(self.jumps, times, side="left" if before else "right")]


class Curves(Protocol):
    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        """S(time), or S(time−), for each row. `rows` and `times` broadcast against each other."""


@dataclass(frozen=True)
class ProportionalCurves:
    baseline: Step
    risk: Array

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        return np.exp(-self.baseline(times, before) * self.risk[rows])


@dataclass(frozen=True)
class GridCurves:
    """Curves known at the ends of grid cells, which fall within a cell as the pooled curve does."""

    #: Rises from j to j + 1 across cell j.
    position: Step
    values: Array

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        position = self.position(times, before)
        cell = np.minimum(position.astype(int), self.values.shape[1] - 2)
        share = position - cell
        return self.values[rows, cell] * (1 - share) + self.values[rows, cell + 1] * share


@dataclass(frozen=True)
class CurvesByGroup:
    group: Array
    #: For each group, curves of everyone.
    curves: list[Curves]

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        found, group = np.empty(np.broadcast_shapes(rows.shape, times.shape)), self.group[rows].ravel()
        for k, each in enumerate(self.curves):
            own = group == k
            found[own] = each(rows[own], times[own] if times.shape == rows.shape else times, before)
        return found


def cumulative_hazard(curves: Curves, rows: Array, times: Array, before: bool = False) -> Array:
    return -np.log(np.maximum(curves(rows, times, before), 1e-300))
