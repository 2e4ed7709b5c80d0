"""`Design`: what identifies the effect. See "Scores" in docs/methods.md, which gives each formula in symbols."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.overidentification import DesignTest
from pyidid.designs.strength import strength
from pyidid.nuisance.cell_models import OutcomeModel
from pyidid.nuisance.nuisances import Nuisances
from pyidid.scores.outcome import Outcome

#: Scores this small beside the outcome itself are rounding.
_ROUNDING = 1e-10
#: The fewest people on a side of a group's own comparison.
LEAST_EACH = 5


def modelled_effect(model: OutcomeModel, first_stage: FirstStage) -> Array:
    """τ(W) = δ_R/δ_A."""
    return model.contrast / first_stage.contrast if model.effect is None else model.effect


def unexplained(outcome: Array, model: OutcomeModel, first_stage: FirstStage) -> Array:
    """R − μ_R − τ·(A − μ_A)."""
    return outcome - model.fitted - modelled_effect(model, first_stage) * first_stage.treatment_residual


def wald_score(outcome: Array, model: OutcomeModel, first_stage: FirstStage) -> Array:
    """Multiply robust effect score: Δ(O) of Theorem 5, for an outcome already adjusted for censoring."""
    return modelled_effect(model, first_stage) + first_stage.weight * unexplained(outcome, model, first_stage)


@dataclass(frozen=True)
class Design(ABC):
    """From the cell models and an adjusted outcome to scores. Arrays are (n,)."""

    cohort: Cohort
    #: False only for the comparator that sets the formula's cells aside.
    uses_cells: ClassVar[bool] = True
    #: Whether its trends are ratios.
    multiplies: ClassVar[bool] = False

    @property
    def instrumented(self) -> bool:
        return self.uses_cells and self.cohort.cells.has_instrument

    @property
    @abstractmethod
    def name(self) -> str:
        """The key of its words in `report.wording.designs`."""

    def first_stage(self, nuisances: Nuisances) -> FirstStage:
        cohort, floor = self.cohort, nuisances.plan.first_stage_floor
        return FirstStage.of(nuisances.cell_models, cohort.treatment.codes, cohort.sampling, floor)

    def treated_chance(self, nuisances: Nuisances) -> Array:
        """P(A = 1 | W)."""
        return nuisances.cell_models.mean(nuisances.cell_models.uptake)

    def weight(self, nuisances: Nuisances, first_stage: FirstStage) -> Array:
        """w, by which Theorems 1 and 2 multiply the outcome."""
        return first_stage.weight

    def outcome(
        self, nuisances: Nuisances, first_stage: FirstStage, adjusted: Array, model: Callable[[], OutcomeModel | None]
    ) -> Outcome:
        """The scores of an outcome that is adjusted for censoring. `model` fits μ_R, if the method has a use for it."""
        weight = self.weight(nuisances, first_stage)
        if (means := model()) is None:
            score, means = weight * adjusted, OutcomeModel(np.array(self.cohort.sampling.mean(adjusted)), np.array(0.0))
        else:
            score = wald_score(adjusted, means, first_stage)
        if np.abs(score).max() < _ROUNDING * np.abs(adjusted).max():
            score = np.zeros(len(score))
        treated, chance = self.cohort.treatment.codes, self.treated_chance(nuisances)
        return Outcome(
            score=score,
            adjusted=adjusted,
            trend=means.contrast + first_stage.cell_weight * (adjusted - means.fitted),
            unexplained=unexplained(adjusted, means, first_stage),
            untreated=adjusted - score * chance - modelled_effect(means, first_stage) * (treated - chance),
            residual=adjusted - means.fitted,
            loading=weight,
            untreated_loading=1 - weight * chance,
        )

    def survival(
        self, nuisances: Nuisances, first_stage: FirstStage, adjusted: Array, model: Callable[[], OutcomeModel | None]
    ) -> Outcome:
        return self.outcome(nuisances, first_stage, adjusted, model)

    def strength(self, first_stage: FirstStage) -> float:
        """F."""
        return strength(self.cohort, first_stage) if self.cohort.cells.has_instrument else np.inf

    def comparison_weight(self, first_stage: FirstStage) -> Array:
        """Positive for those whose outcomes the scores add, and negative for those whose outcomes they take away."""
        return first_stage.weight

    @abstractmethod
    def bounded(self, nuisances: Nuisances, first_stage: FirstStage) -> dict[str, Array]:
        """Whom each of its floors and clips touched."""

    @abstractmethod
    def why_not_within(self, first_stage: FirstStage, rows: Array) -> str:
        """Why these subjects cannot be compared among themselves; empty if they can."""

    def test(self, first_stage: FirstStage, residuals: list[Array], t: float | None) -> DesignTest | None:
        """The test of the design on what the models leave of the outcome and of survival, where it has one."""
        return None

    def spurious_effect(self, first_stage: FirstStage, values: Array) -> Array:
        """The additive effect that a useless treatment would seem to have on (n,) values whose trends multiply.

        Unlike the ratio itself, it is known however many roots there are.
        """
        size, total, treated = (
            self.cell_totals(first_stage, each) for each in (1, values, self.cohort.treatment.codes)
        )
        signs = first_stage.usual_signs
        return ratio(signs @ self.cohort.cells.raked(total, size), signs @ (treated / size))

    def cell_totals(self, first_stage: FirstStage, values: Array | float) -> Array:
        """(C,) each cell's total, had it everyone's covariates."""
        weight = self.cohort.sampling.weight / first_stage.propensity
        return np.bincount(self.cohort.cells.code, weight * values)
