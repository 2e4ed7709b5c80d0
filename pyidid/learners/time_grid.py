"""`TimeGrid`: follow-up in a few steps, for models whose cost grows with the number of distinct times."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, quantile_points, ratio
from pyidid.censoring.curves import GridCurves, Step
from pyidid.censoring.risk_sets import RiskSets


@dataclass(frozen=True)
class TimeGrid:
    """Exit times cut into cells with equal numbers of exits, as scikit-survival is given them."""

    cells: int
    target: Array
    position: Step

    @classmethod
    def of(cls, sets: RiskSets, most: int) -> "TimeGrid":
        exit_times = sets.jumps[sets.jump_of_exit]
        ends = quantile_points(exit_times, most)
        cell_of_jump = np.searchsorted(ends, sets.jumps)
        cell_of_exit = cell_of_jump[sets.jump_of_exit]
        # Whoever leaves another way is at risk in a cell if still there at its middle exit.
        sizes = np.bincount(cell_of_exit)
        middles = sets.exits[np.cumsum(sizes) - sizes + (sizes - 1) // 2]
        reached = np.searchsorted(middles, np.arange(len(sets.order)), side="right")
        reached[sets.exits] = cell_of_exit + 1
        target = np.zeros(len(reached), dtype=[("event", bool), ("time", float)])
        target["time"][sets.order] = reached + 1
        target["event"][sets.order[sets.exits]] = True
        pooled = sets.kaplan_meier()
        at_ends = np.r_[1.0, pooled[np.searchsorted(sets.jumps, ends)]]
        within = ratio(at_ends[cell_of_jump] - pooled, -np.diff(at_ends)[cell_of_jump])
        return cls(len(ends), target, Step(sets.jumps, np.r_[0.0, cell_of_jump + within]))

    def curves(self, model_times: Array, survival: Array) -> GridCurves:
        """From a model's curves at its own times. Before the first of those, survival is 1."""
        columns = np.searchsorted(model_times, np.arange(self.cells + 1) + 1, side="right")
        values = np.column_stack([np.ones(len(survival)), survival])[:, columns]
        values[:, 0] = 1
        return GridCurves(self.position, values)
