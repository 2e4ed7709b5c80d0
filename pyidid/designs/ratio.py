"""Groups and periods multiply the untreated mean, and so does treatment. See "Ratio trends" in docs/methods.md."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.designs.additive import AdditiveTrends
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.strength import WEAK_F, first_stage_size, squared_t
from pyidid.nuisance.cell_models import OutcomeModel
from pyidid.nuisance.nuisances import Nuisances
from pyidid.nuisance.ratio import RatioModel, ratio_model
from pyidid.scores.outcome import OnRatioScale, Outcome

#: Where the estimating equation is searched for roots, as shifts of the fitted log ratio.
_SHIFTS = np.linspace(-12, 12, 481)
#: A second root is ignored where it would have treatment multiply or divide the mean by more than this.
_PLAUSIBLE = 20
#: It is also ignored where further cells fit it worse than the nearest root, by a χ² of more than this.
_WORSE_FIT = 10
#: A placebo test takes the log of a cell's risk only if it has so many deaths.
_LEAST_DEATHS = 10


class RatioTrends(AdditiveTrends):
    """Its cells, floors and test are the additive design's, with the uptake weighted by the outcome."""

    multiplies = True

    @property
    def name(self) -> str:
        return f"{self.cohort.cells.kind} ratio"

    def strength(self, first_stage: FirstStage) -> float:
        return squared_t(first_stage_size(first_stage, self.cohort.sampling))

    def outcome(
        self, nuisances: Nuisances, first_stage: FirstStage, adjusted: Array, model: Callable[[], OutcomeModel | None]
    ) -> Outcome:
        cohort, models = self.cohort, nuisances.cell_models
        fitted, treated = ratio_model(nuisances.cross_fit, models, adjusted), cohort.treatment.codes
        times, overall = np.exp(fitted.log_ratio), fitted.overall
        removed = adjusted / times**treated
        relative = removed / fitted.mean
        # q: the treated's share of U in each cell.
        odds = models.uptake * np.exp(-fitted.correction)[:, None]
        weighted = replace(models, uptake=odds / (odds + 1 - models.uptake))
        share = weighted.own(weighted.uptake)
        residual = (treated - share) * relative * overall / cohort.sampling.mean(overall)
        own = FirstStage.of(weighted, treated, cohort.sampling, nuisances.plan.first_stage_floor, residual)
        own = replace(own, treatment_residual=first_stage.treatment_residual)
        in_treated = overall * weighted.mean(weighted.uptake)
        in_treated *= ratio(*(np.array(cohort.sampling.mean(each)) for each in (treated * removed, in_treated)))
        # How the effect moves with β, and Γ_β − β.
        slope, step = times * overall - (times - 1) * in_treated, own.weight * (relative - 1)
        cell_size = fitted.mean / overall
        return Outcome(
            score=(times - 1) * removed + slope * step,
            adjusted=adjusted,
            trend=self._log_trend(first_stage, relative, overall),
            unexplained=overall * (relative - 1),
            untreated=removed - in_treated * step,
            residual=adjusted - fitted.mean * (1 + share * (times - 1)),
            loading=(times - 1) * cell_size + slope * own.weight / overall,
            untreated_loading=cell_size - in_treated * own.weight / overall,
            on_ratio_scale=OnRatioScale(own, slope, self._roots(own, fitted, relative)),
        )

    def survival(
        self, nuisances: Nuisances, first_stage: FirstStage, adjusted: Array, model: Callable[[], OutcomeModel | None]
    ) -> Outcome:
        """It is the risk of death that multiplies. Deaths that settle no one ratio stay on the additive scale."""
        death = self.outcome(nuisances, first_stage, 1 - adjusted, model)
        assert death.on_ratio_scale is not None
        if (cells := self.cohort.cells).by_rank:
            settled = np.bincount(cells.code, 1 - adjusted).min() >= _LEAST_DEATHS
        else:
            settled = death.solved and self.strength(death.on_ratio_scale.first_stage) >= WEAK_F
        return death.complement() if settled else super().outcome(nuisances, first_stage, adjusted, model)

    def _log_trend(self, first_stage: FirstStage, relative: Array, overall: Array) -> Array:
        """The score of the contrast of log E[U | c, W], which with four cells is the log of a ratio of ratios."""
        left = np.maximum(
            self.cell_totals(first_stage, overall * relative) / self.cell_totals(first_stage, overall), 1e-3
        )
        noise = overall / self.cohort.sampling.mean(overall) * (relative / left[self.cohort.cells.code] - 1)
        return first_stage.usual_signs @ np.log(left) + first_stage.cell_weight * noise

    def _roots(self, first_stage: FirstStage, fitted: RatioModel, relative: Array) -> tuple[float, ...]:
        """The ratios at which the cells' means multiply, if β(W) moves as a whole.

        With four cells and no covariates they are the positive roots of the quadratic m₀₀·m₁₁ = m₀₁·m₁₀.
        """
        treated, overall = self.cohort.treatment.codes, fitted.overall
        size = self.cell_totals(first_stage, overall)
        arms = [
            np.maximum(self.cell_totals(first_stage, overall * relative * (treated == arm)) / size, 0) for arm in (0, 1)
        ]
        logs = np.log(np.maximum(arms[0] + np.exp(-_SHIFTS)[:, None] * arms[1], 1e-300))
        gap, cells = logs @ first_stage.usual_signs, self.cohort.cells
        before = np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0))
        shifts = _SHIFTS[before] + (_SHIFTS[1] - _SHIFTS[0]) * gap[before] / (gap[before] - gap[before + 1])
        if cells.overidentifying_df and len(shifts) > 1:
            precision = np.sqrt(np.bincount(cells.code) / relative.var())[:, None]
            misfit = np.linalg.lstsq(precision * cells.direct, precision * logs[before].T, rcond=None)[1]
            shifts = shifts[misfit <= misfit[np.abs(shifts).argmin()] + _WORSE_FIT] if len(misfit) else shifts
        roots = np.exp(np.average(fitted.log_ratio, weights=self.cohort.sampling.weight * overall) + shifts)
        plausible = np.abs(np.log(roots)) < np.log(_PLAUSIBLE)
        return tuple(map(float, roots[plausible] if plausible.any() else roots))
