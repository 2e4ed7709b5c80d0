"""The chance of still being followed along each subject's own history. See "Leaving" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.curves import Curves, cumulative_hazard
from pyidid.censoring.spells import Spells

#: A hazard past this leaves no chance that can be told from 0.
_CERTAIN = 50


class PathCurves:
    """A hazard that is `base`'s times a (S,) `multiplier`, with a (S,) lump of its own at each spell's start."""

    def __init__(self, base: Curves, spells: Spells, multiplier: Array, lump: Array | float = 0.0) -> None:
        self.base, self.spells, self.multiplier = base, spells, multiplier
        self._at_start = cumulative_hazard(base, spells.subject, spells.start, before=True)
        within = np.minimum(multiplier * (np.roll(self._at_start, -1) - self._at_start) + lump, _CERTAIN)
        self._accrued = spells.so_far(within) + lump

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        spell = self.spells.at(rows, times, before)
        since = cumulative_hazard(self.base, rows, times, before) - self._at_start[spell]
        hazard = self._accrued[spell] + self.multiplier[spell] * since
        return np.exp(-np.where(times > 0, hazard, 0) if before else -hazard)


@dataclass(frozen=True)
class Product:
    """Of the curves of several ways of leaving."""

    parts: list[Curves]

    def __call__(self, rows: Array, times: Array, before: bool = False) -> Array:
        return np.prod([part(rows, times, before) for part in self.parts], axis=0)
