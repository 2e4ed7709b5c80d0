"""How the cells move K > 2 treatments, and the weights that follow. See "Several arms" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.first_stage import LEAST_CALIBRATION, FirstStage
from pyidid.nuisance.arm_models import ArmModels


@dataclass(frozen=True)
class ArmsFirstStage(FirstStage):
    """`weight` and `treatment_residual` are (n, K), and `usual_signs` (C, K − 1). Only a pair has the other fields."""

    #: (n, C) π; (n, C, K) w in every cell, and μ_A.
    cell_propensity: Array
    weight_by_cell: Array
    uptake: Array
    #: (K, K) the inverse of everyone's mean information.
    usual_inverse: Array
    #: (n,) whose own information, in some direction, is less than what was added to it.
    steadied: Array

    @classmethod
    def of_arms(cls, models: ArmModels) -> "ArmsFirstStage":
        cells, sampling, basis, chance = models.cells, models.cohort.sampling, models.basis, models.propensity
        by_cell, residual = models.instrumented @ models.inverse, models.received - models.own(models.uptake)
        if cells.has_instrument:
            # κ: how much of the uptake that the weights promise to undo holds up out of fold.
            kept = np.average(models.inverse @ models.information, axis=0, weights=sampling.weight)
            kept += sampling.weighted(models.own(by_cell)).T @ (residual @ basis) / len(residual)
            kept += max(LEAST_CALIBRATION - np.linalg.eigvals(kept).real.min(), 0) * np.eye(len(kept))
            by_cell = by_cell @ np.linalg.inv(kept).T @ basis.T
        else:
            by_cell = models.uptake / chance[:, :, None]
        unused, nothing = None, np.empty(0)
        if cells.overidentifying_df:
            own = np.eye(len(cells))[cells.code] / chance
            used = np.einsum(
                "icj,ijk,ik->ic", models.instrumented, models.inverse, models.own(models.instrumented), optimize=True
            )
            unused = (chance * (cells.residualise(own, chance) - used)).astype(np.float32)
        return cls(
            floor=0.0,
            contrast=nothing,
            score=nothing,
            propensity=models.own(chance),
            cell_weight=nothing,
            weight=models.own(by_cell),
            treatment_residual=residual,
            inverse=nothing,
            inverse_size=nothing,
            precision=nothing,
            usual_signs=np.average(chance[:, :, None] * models.instrumented, axis=0, weights=sampling.weight),
            unused=unused,
            cell_propensity=chance,
            weight_by_cell=by_cell,
            uptake=models.uptake,
            usual_inverse=basis @ np.linalg.inv(models.usual_information) @ basis.T,
            steadied=np.einsum("ijk,kj->i", models.inverse, models.added) > 0.5,
        )

    def along(self, contrast: Array, cohort: Cohort) -> "PairStage":
        """Of the part of one treatment's uptake that the others do not explain, after Sanderson and Windmeijer."""
        cells, mix = cohort.cells, self.usual_inverse @ contrast / (contrast @ self.usual_inverse @ contrast)
        signs = self.cell_propensity * (self.weight_by_cell @ contrast)
        # Each subject's contrast of the cells is scaled to one difference in differences, and δ_A is what that took.
        size = np.maximum(np.abs(signs).sum(axis=1) / (4 if cells.has_periods else 2), 1e-12)
        weight, residual = self.weight @ contrast, self.treatment_residual @ mix
        # The scores that F is made of judge the uptake as it was fitted, so they owe nothing to κ.
        judge = self.cell_propensity * cells.residualise(self.uptake @ mix, self.cell_propensity)
        judge = cells.scaled(judge) if cells.has_instrument else signs
        fitted, own = (judge * (self.uptake @ mix)).sum(axis=1), judge[np.arange(len(size)), cells.code]
        inverse = (1 - weight * residual) * size
        return PairStage(
            floor=0.0,
            contrast=1 / size,
            score=fitted + own / self.propensity * residual,
            propensity=self.propensity,
            cell_weight=weight / size,
            weight=weight,
            treatment_residual=residual,
            inverse=inverse,
            inverse_size=inverse,
            precision=ratio(np.ones(1), (signs**2 / self.cell_propensity).sum(axis=1)),
            usual_signs=cells.scaled(cohort.sampling.weight @ (signs / size[:, None])),
            unused=None,
            whole=self,
            along=contrast,
        )


@dataclass(frozen=True)
class PairStage(FirstStage):
    whole: ArmsFirstStage
    #: (K,) the contrast of the treatments.
    along: Array

    def undone(self, rows: Array) -> Array:
        """(2, rows) scores of how much of each of the two treatments' uptake the weights undo, which should be 1."""
        whole, pair = self.whole, np.flatnonzero(self.along)
        signs = whole.cell_propensity[rows] * (whole.weight_by_cell[rows] @ self.along)
        fitted = np.einsum("ic,ick->ki", signs, whole.uptake[rows][:, :, pair])
        return self.along[pair, None] * (fitted + self.weight[rows] * whole.treatment_residual[rows][:, pair].T)
