"""The out-of-fold models of a design's cells. n is people, and C cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells
from pyidid.nuisance.crossfit import Job
from pyidid.nuisance.propensity import cell_propensity
from pyidid.nuisance.uptake import InTraining, cell_uptake

CELL_JOBS = (Job(cell_propensity, "instrument"), Job(cell_uptake, "treatment"))


@dataclass(frozen=True)
class OutcomeModel:
    #: (n,) μ_R in each subject's own cell, and its contrast δ_R across the cells.
    fitted: Array
    contrast: Array
    #: (n,) τ(W), where the model has one of its own that need not be found by dividing the contrast by δ_A.
    effect: Array | None = None


@dataclass(frozen=True)
class CellModels:
    cells: Cells
    #: (n, C) π, clipped, and (n,) whom the clip touched.
    propensity: Array
    clipped: Array
    #: (n, C) μ_A.
    uptake: Array
    #: For each fold, what a parametric model of the outcome is trained on.
    in_training: Sequence[InTraining] = ()

    @cached_property
    def signs(self) -> Array:
        """(n, C) s, the contrast of the cells."""
        return self.cells.signs(self.propensity, self.uptake)

    @cached_property
    def instrumented_uptake(self) -> Array:
        """(n,) μ̃ in each subject's own cell: the part of μ_A that only the instrument explains."""
        return self.own(self.cells.residualise(self.uptake, self.propensity))

    def own(self, by_cell: Array) -> Array:
        """From (n, C) values to (n,) those in each subject's own cell."""
        return by_cell[np.arange(len(by_cell)), self.cells.code]

    def contrast(self, by_cell: Array) -> Array:
        """From (n, C) values to (n,) their contrast δ."""
        return (by_cell * self.signs).sum(axis=1)

    def mean(self, by_cell: Array) -> Array:
        """From (n, C) values to (n,) their mean given W alone."""
        return np.average(by_cell, axis=1, weights=self.propensity)

    def outcome(self, means: Array) -> OutcomeModel:
        """From an outcome's (n, C) means."""
        return OutcomeModel(self.own(means), self.contrast(means))
