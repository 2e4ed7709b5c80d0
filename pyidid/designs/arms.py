"""Designs with K > 2 treatments, with or without an instrument. See "Several arms" in docs/methods.md."""

from collections.abc import Callable

import numpy as np

from pyidid.arrays import Array
from pyidid.decisions import per_person
from pyidid.designs.additive import AdditiveTrends
from pyidid.designs.arm_ratios import additive_less_ratio
from pyidid.designs.arms_stage import ArmsFirstStage, PairStage
from pyidid.designs.design import Design
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.no_instrument import NoInstrument
from pyidid.designs.overidentification import DesignTest, design_test
from pyidid.designs.strength import WEAK_F, first_stage_size, squared_t
from pyidid.nuisance.cell_models import OutcomeModel
from pyidid.nuisance.nuisances import Nuisances
from pyidid.scores.outcome import Outcome


class SeveralArms(Design):
    @property
    def _with_two(self) -> Design:
        return (AdditiveTrends if self.instrumented else NoInstrument)(self.cohort)

    @property
    def name(self) -> str:
        return self._with_two.name

    def first_stage(self, nuisances: Nuisances) -> FirstStage:
        return ArmsFirstStage.of_arms(nuisances.arm_models)

    def outcome(
        self, nuisances: Nuisances, first_stage: FirstStage, adjusted: Array, model: Callable[[], OutcomeModel | None]
    ) -> Outcome:
        """Γ = τ + w·(R − μ_R − τᵀ·(A − μ_A)), with a column for each treatment."""
        models, weight = nuisances.arm_models, first_stage.weight
        if (means := model()) is None or means.effect is None:
            effect, residual = np.zeros(weight.shape), adjusted - self.cohort.sampling.mean(adjusted)
            left, score = residual, weight * adjusted[:, None]
        else:
            effect, residual = means.effect, adjusted - means.fitted
            left = residual - per_person(effect, first_stage.treatment_residual)
            score = effect + weight * left[:, None]
        chance = np.einsum("ic,ick->ik", models.propensity, models.uptake) / models.propensity.sum(axis=1)[:, None]
        return Outcome(
            score=score,
            adjusted=adjusted,
            trend=score,
            unexplained=left,
            untreated=adjusted - per_person(score, chance) - per_person(effect, models.received - chance),
            residual=residual,
            loading=weight,
            untreated_loading=1 - per_person(weight, chance),
        )

    def bounded(self, nuisances: Nuisances, first_stage: FirstStage) -> dict[str, Array]:
        stage = first_stage.whole if isinstance(first_stage, PairStage) else first_stage
        assert isinstance(stage, ArmsFirstStage)
        if self.cohort.propensity is not None:
            return {}
        chances = "P(L) or P(Z)" if self.cohort.cells.has_periods else "P(Z)" if self.instrumented else "P(A)"
        least = nuisances.plan.clip * 2 / len(self.cohort.cells.group.labels)
        found = {f"{chances} clipped at {least:.2g}": nuisances.arm_models.clipped}
        return found | (
            {"first stage floored at a small part of its mean size": stage.steadied} if self.instrumented else {}
        )

    def why_not_within(self, first_stage: FirstStage, rows: Array) -> str:
        return self._with_two.why_not_within(first_stage, rows)

    def test(self, first_stage: FirstStage, residuals: list[Array], t: float | None) -> DesignTest | None:
        return design_test(self.cohort, first_stage, residuals, t) if self.cohort.cells.overidentifying_df else None

    def spurious_effect(self, first_stage: FirstStage, values: Array) -> Array:
        """(K,) how far the additive effects are from those of trends that multiply, by the cells' means alone."""
        cells, arms = self.cohort.cells, np.eye(self.cohort.cells.arms)[self.cohort.treatment.codes].T
        size = self.cell_totals(first_stage, 1)
        shares, parts = (
            np.array([self.cell_totals(first_stage, arm * each) / size for arm in arms]).T for each in (1, values)
        )
        noise = np.sqrt(
            self.cell_totals(first_stage, (values - parts.sum(axis=1)[cells.code]) ** 2)
            / size
            / np.bincount(cells.code)
        )
        return additive_less_ratio(cells.direct, shares, parts, np.maximum(noise, noise.mean() / 10), size / size.sum())


class TwoOfSeveral(SeveralArms):
    """The cohort's second treatment against its first, in everybody, with the others allowed for."""

    def first_stage(self, nuisances: Nuisances) -> FirstStage:
        arms = np.eye(self.cohort.cells.arms)
        return ArmsFirstStage.of_arms(nuisances.arm_models).along(arms[1] - arms[0], self.cohort)

    def outcome(
        self, nuisances: Nuisances, first_stage: FirstStage, adjusted: Array, model: Callable[[], OutcomeModel | None]
    ) -> Outcome:
        assert isinstance(first_stage, PairStage)
        return super().outcome(nuisances, first_stage.whole, adjusted, model).along(first_stage.along)

    def why_not_within(self, first_stage: FirstStage, rows: Array) -> str:
        """The weights must undo the uptake of each of the two in these very rows."""
        assert isinstance(first_stage, PairStage)
        if reason := NoInstrument(self.cohort).why_not_within(first_stage, rows) or super().why_not_within(
            first_stage, rows
        ):
            return reason
        undone = map(self.cohort.sampling.take(rows).estimate, first_stage.undone(rows))
        return "" if all(each.estimate >= np.sqrt(WEAK_F) * each.se for each in undone) else "no first stage of its own"

    def strength(self, first_stage: FirstStage) -> float:
        """The conditional F."""
        return squared_t(first_stage_size(first_stage, self.cohort.sampling)) if self.instrumented else np.inf

    def spurious_effect(self, first_stage: FirstStage, values: Array) -> Array:
        assert isinstance(first_stage, PairStage)
        return super().spurious_effect(first_stage, values) @ first_stage.along
