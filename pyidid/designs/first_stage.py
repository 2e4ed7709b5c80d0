"""`FirstStage`: how the cells move treatment, and the weights that follow. See "Scores" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.nuisance.cell_models import CellModels
from pyidid.nuisance.settings import AtMost
from pyidid.sampling import Sampling

LEAST_CALIBRATION = 0.25
_BLOCK = 16_384


@dataclass(frozen=True)
class FirstStage:
    """It depends on no outcome, and so serves every landmark and method. Arrays are (n,) unless marked."""

    #: δ_A(W), kept `floor` from 0, and its doubly robust score.
    floor: float
    contrast: Array
    score: Array
    #: π, and s/π, in the subject's own cell. With four cells the second is (2Z − 1)(2L − 1)/π(L, Z, W).
    propensity: Array
    cell_weight: Array
    #: w = s/(π·κ·δ_A).
    weight: Array
    #: A − μ_A.
    treatment_residual: Array
    #: Scores of 1/δ_A and of 1/|δ_A|: the bias in an effect for each unit that the instrument adds to a trend.
    inverse: Array
    inverse_size: Array
    #: 1/E[w² | W]: how much a score says, for an outcome of unit noise.
    precision: Array
    #: (C,) the contrast's mean over subjects.
    usual_signs: Array
    #: (n, C) see `Cells.unused`. None where the design is exactly identified.
    unused: Array | None

    @classmethod
    def of(
        cls, models: CellModels, treated: Array, sampling: Sampling, floor: float, residual: Array | None = None
    ) -> "FirstStage":
        """`residual` is that of the uptake, where it is not A − μ_A."""
        cells, signs, fitted = models.cells, models.signs, models.contrast(models.uptake)
        calibrated = cells.adaptive or residual is not None
        propensity = models.own(models.propensity)
        residual = treated - models.own(models.uptake) if residual is None else residual
        cell_weight, sign_of_zero = models.own(signs) / propensity, np.sign(signs[0, cells.code[0]]) or 1
        score, direction = fitted + cell_weight * residual, np.where(fitted == 0, sign_of_zero, np.sign(fitted))
        if isinstance(floor, AtMost):
            size = sampling.weighted(score * direction)
            floor = float(min(floor, max(size.mean() / 3, 2 * size.std() / np.sqrt(len(size)), 1e-8)))
        contrast = direction * np.maximum(np.abs(fitted), floor)
        # κ: a contrast learned from noisy uptake, or from a working model, may promise more than it keeps.
        kept = max(1 + sampling.mean(cell_weight / contrast * residual), LEAST_CALIBRATION) if calibrated else 1
        weight = cell_weight / (kept * contrast)
        inverse = (2 - 1 / kept - weight * residual) / (kept * contrast)
        return cls(
            floor=floor,
            contrast=contrast,
            score=score,
            propensity=propensity,
            cell_weight=cell_weight,
            weight=weight,
            treatment_residual=residual,
            inverse=inverse,
            inverse_size=inverse * np.sign(contrast),
            precision=contrast**2 / (signs**2 / models.propensity).sum(axis=1),
            usual_signs=cells.scaled(sampling.weight @ signs),
            unused=_unused(models) if cells.overidentifying_df else None,
        )

    @property
    def signed_score(self) -> Array:
        """The score of δ_A, in the direction in which each subject's effect score divides by it."""
        return self.score * np.sign(self.contrast)


def _unused(models: CellModels) -> Array:
    cells, unused = models.cells, np.empty(models.propensity.shape, dtype=np.float32)
    for rows in blocks(len(unused), _BLOCK):
        unused[rows] = cells.unused(cells.code[rows], models.propensity[rows], models.signs[rows])
    return unused
