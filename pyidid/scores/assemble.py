"""`Scores`: all that later stages need from the nuisance fits, for one landmark and method."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.nuisance.adjust import Outcomes
from pyidid.nuisance.crossfit import Nuisances
from pyidid.nuisance.settings import Control
from pyidid.scores import formulas
from pyidid.scores.formulas import CELL_SIGNS, CellMeans, FirstStage


@dataclass(frozen=True)
class Scores:
    t: float | None
    method: str
    #: Γ_N and Γ_Y.
    events: Array
    survival: Array
    first_stage: FirstStage
    #: Scores of δ_A, and of δ for each outcome.
    treatment_trend: Array
    outcome_trends: Outcomes
    #: K(X−), floored.
    uncensored: Array
    #: How many subjects each floor or clip touched.
    bounded: dict[str, int]

    @property
    def joint_probability(self) -> Array:
        return 1 / np.abs(self.first_stage.cell_weight)


def compute_scores(cohort: Cohort, nuisances: Nuisances, t: float | None, method: str, control: Control) -> Scores:
    cell, treated, clip = cohort.cell, cohort.treatment.codes, control.probability_clip
    chances = np.array([nuisances.period_chance, nuisances.instrument_chance])
    uptake = CellMeans.of(nuisances.treatment_means, cell)
    first_stage = FirstStage(
        contrast=formulas.away_from_zero(uptake.contrast, control.first_stage_floor, CELL_SIGNS[cell[0]]),
        residual=treated - uptake.observed,
        cell_weight=CELL_SIGNS[cell] / np.clip(chances, clip, 1 - clip).prod(axis=0),
    )
    outcomes, fitted = nuisances.adjusted[t, method], nuisances.outcome_means.get((t, method))
    if fitted is not None:
        means = [CellMeans.of(by_cell, cell) for by_cell in fitted]
        scores = [formulas.wald_score(outcome, mean, first_stage) for outcome, mean in zip(outcomes, means)]
    else:
        means = [CellMeans(np.array(outcome.mean()), np.array(0.0)) for outcome in outcomes]
        scores = [formulas.weighted_score(outcome, first_stage) for outcome in outcomes]

    def clipped(chance: Array) -> Array:
        return (chance < clip) | (chance > 1 - clip)

    floor = control.first_stage_floor
    touched = {
        f"P(L) or P(Z) clipped at {clip:g}": clipped(chances).any(axis=0),
        f"first stage floored at ±{floor:g}": np.abs(uptake.contrast) < floor,
    }
    if method == "no_iv":
        assert nuisances.propensity is not None
        propensity = np.clip(nuisances.propensity, clip, 1 - clip)
        scores = [formulas.no_instrument_score(outcome, treated, propensity) for outcome in outcomes]
        touched = {f"P(A) clipped at {clip:g}": clipped(nuisances.propensity)}
    if cohort.follow_up is not None:
        touched[f"K floored at {control.survival_floor:g}"] = nuisances.uncensored[t] < control.survival_floor
    bounded = {name: int(mask.sum()) for name, mask in touched.items()}
    if capped := nuisances.capped_forecasts[t, method]:
        bounded["event forecast capped at the largest seen"] = capped
    return Scores(
        t=t,
        method=method,
        events=scores[0],
        survival=scores[1],
        first_stage=first_stage,
        treatment_trend=formulas.trend_score(treated, uptake, first_stage.cell_weight),
        outcome_trends=Outcomes(
            *(formulas.trend_score(outcome, mean, first_stage.cell_weight) for outcome, mean in zip(outcomes, means))
        ),
        uncensored=np.maximum(nuisances.uncensored[t], control.survival_floor),
        bounded=bounded,
    )
