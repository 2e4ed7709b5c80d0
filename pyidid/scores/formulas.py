"""The scores as pure functions of arrays. docs/methods.md gives each in symbols."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array

#: (2L − 1)(2Z − 1) in each cell 2L + Z.
CELL_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])


@dataclass(frozen=True)
class CellMeans:
    """A regression on (L, Z, W): μ in the subject's own cell, and the difference in differences δ."""

    observed: Array
    contrast: Array

    @classmethod
    def of(cls, means: Array, cell: Array) -> "CellMeans":
        return cls(means[np.arange(len(cell)), cell], (means[:, 3] + means[:, 0]) - (means[:, 1] + means[:, 2]))


@dataclass(frozen=True)
class FirstStage:
    #: δ_A(W), kept from 0.
    contrast: Array
    #: A − μ_A(L, Z, W).
    residual: Array
    #: (2Z − 1)(2L − 1)/π(L, Z, W).
    cell_weight: Array

    @property
    def weight(self) -> Array:
        """w = (2Z − 1)(2L − 1)/(π·δ_A)."""
        return self.cell_weight / self.contrast


def away_from_zero(contrast: Array, floor: float, sign_of_zero: float) -> Array:
    """δ_A with its own sign, and at least `floor` in size."""
    return np.where(contrast == 0, sign_of_zero, np.sign(contrast)) * np.maximum(np.abs(contrast), floor)


def weighted_score(outcome: Array, first_stage: FirstStage) -> Array:
    """Inverse-probability effect score of Theorems 1 and 2, for an outcome already adjusted for censoring."""
    return first_stage.weight * outcome


def wald_score(outcome: Array, outcome_means: CellMeans, first_stage: FirstStage) -> Array:
    """Multiply robust effect score: Δ(O) of Theorem 5, for an outcome already adjusted for censoring."""
    effect = outcome_means.contrast / first_stage.contrast
    residual = outcome - outcome_means.observed - effect * first_stage.residual
    return effect + first_stage.weight * residual


def no_instrument_score(outcome: Array, treated: Array, propensity: Array) -> Array:
    """The comparator of the paper's section 6, which assumes no unmeasured confounding."""
    return outcome * np.where(treated == 1, 1 / propensity, -1 / (1 - propensity))


def trend_score(values: Array, means: CellMeans, cell_weight: Array) -> Array:
    """Doubly robust score of a difference in differences itself, with no division by δ_A."""
    return means.contrast + cell_weight * (values - means.observed)


def inverse_first_stage_score(first_stage: FirstStage) -> Array:
    """Score of 1/δ_A(W): the bias in an effect for each unit that the instrument adds to the outcome's trend."""
    return (1 - first_stage.weight * first_stage.residual) / first_stage.contrast
