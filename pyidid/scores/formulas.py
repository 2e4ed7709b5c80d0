"""The scores as pure functions of arrays. docs/methods.md gives each in symbols."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import CellMeans


@dataclass(frozen=True)
class FirstStage:
    #: δ_A(W), kept from 0.
    contrast: Array
    #: A − μ_A in the subject's own cell.
    residual: Array
    #: s/π in that cell, which with four cells is (2Z − 1)(2L − 1)/π(L, Z, W).
    cell_weight: Array
    #: κ: the share of a learned contrast that holds up out of fold.
    calibration: float = 1.0

    @property
    def weight(self) -> Array:
        """w = s/(π·κ·δ_A)."""
        return self.cell_weight / (self.calibration * self.contrast)


def away_from_zero(contrast: Array, floor: float, sign_of_zero: float) -> Array:
    """δ_A with its own sign, and at least `floor` in size."""
    return np.where(contrast == 0, sign_of_zero, np.sign(contrast)) * np.maximum(np.abs(contrast), floor)


def weighted_score(outcome: Array, first_stage: FirstStage) -> Array:
    """Inverse-probability effect score of Theorems 1 and 2, for an outcome already adjusted for censoring."""
    return first_stage.weight * outcome


def modelled_effect(outcome_means: CellMeans, first_stage: FirstStage) -> Array:
    """τ(W) = δ_R/δ_A."""
    return outcome_means.contrast / first_stage.contrast if outcome_means.effect is None else outcome_means.effect


def wald_score(outcome: Array, outcome_means: CellMeans, first_stage: FirstStage) -> Array:
    """Multiply robust effect score: Δ(O) of Theorem 5, for an outcome already adjusted for censoring."""
    return modelled_effect(outcome_means, first_stage) + first_stage.weight * unexplained(
        outcome, outcome_means, first_stage
    )


def unexplained(outcome: Array, outcome_means: CellMeans, first_stage: FirstStage) -> Array:
    """R − μ_R − τ·(A − μ_A)."""
    return outcome - outcome_means.observed - modelled_effect(outcome_means, first_stage) * first_stage.residual


def untreated_score(outcome: Array, score: Array, effect: Array, treated: Array, chance: Array) -> Array:
    """Score of the mean outcome if nobody were treated. A rule d's is this plus Γ·d."""
    return outcome - score * chance - effect * (treated - chance)


def no_instrument_score(outcome: Array, treated: Array, propensity: Array) -> Array:
    """The comparator of the paper's section 6, which assumes no unmeasured confounding."""
    return outcome * np.where(treated == 1, 1 / propensity, -1 / (1 - propensity))


def trend_score(values: Array, means: CellMeans, cell_weight: Array) -> Array:
    """Doubly robust score of a contrast δ itself, with no division by δ_A."""
    return means.contrast + cell_weight * (values - means.observed)


def inverse_first_stage_score(first_stage: FirstStage) -> Array:
    """Score of 1/δ_A(W): the bias in an effect for each unit that the instrument adds to the outcome's trend."""
    kept = first_stage.calibration
    return (2 - 1 / kept - first_stage.weight * first_stage.residual) / (kept * first_stage.contrast)
