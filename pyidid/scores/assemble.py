"""`Scores`: all that later stages need from the nuisance fits, for one landmark and method."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import CellMeans
from pyidid.nuisance.crossfit import CrossFit
from pyidid.scores import formulas
from pyidid.scores.formulas import FirstStage
from pyidid.scores.outcome import Outcome, PerTimeAlive

_LEAST_CALIBRATION = 0.25
#: Scores this small beside the outcome itself are rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class DesignScores:
    """What depends on no outcome, and so serves every landmark and method."""

    #: δ_A(W), kept from 0, and π of the subject's own cell.
    first_stage: Array
    joint_probability: Array
    #: Scores of δ_A, of 1/δ_A and of 1/|δ_A|.
    treatment_trend: Array
    inverse: Array
    inverse_size: Array
    #: 1/E[w² | W]: how much a score says, for an outcome of unit noise.
    precision: Array
    #: w, and A − μ_A.
    weight: Array
    treatment_residual: Array
    usual_signs: Array
    unused: Array | None


@dataclass(frozen=True)
class Scores:
    t: float | None
    method: str
    #: The outcome for each of the endpoint's tallies.
    parts: list[Outcome]
    survival: Outcome
    design: DesignScores
    #: K(X−), floored.
    uncensored: Array
    #: How many subjects each floor or clip touched.
    bounded: dict[str, int]
    sampling_weight: Array

    @cached_property
    def objective(self) -> Outcome:
        """What a rule should lower, while survival does not fall."""
        count, *lost = self.parts
        return PerTimeAlive.of(count, lost[0], self.t, self.sampling_weight) if lost and self.t else count


class Scorer:
    def __init__(self, fitted: CrossFit) -> None:
        cohort, nuisances, control = fitted.plan.cohort, fitted.nuisances(), fitted.plan.control
        self.fitted, self.cohort, self.nuisances, self.control = fitted, cohort, nuisances, control
        #: A chance that the design gives is never clipped.
        self.clip = control.probability_clip if cohort.propensity is None else 0.0
        uptake, treated = nuisances.uptake, cohort.treatment.codes
        first_stage = FirstStage(
            contrast=formulas.away_from_zero(
                uptake.contrast, control.first_stage_floor, np.sign(nuisances.sign[0]) or 1
            ),
            residual=treated - uptake.observed,
            cell_weight=nuisances.sign / nuisances.chance,
        )
        if cohort.cells.adaptive:
            # A contrast learned from noisy uptake promises more than it keeps, which would narrow the intervals.
            kept = 1 + cohort.sampling.mean(first_stage.weight * first_stage.residual)
            first_stage = replace(first_stage, calibration=max(kept, _LEAST_CALIBRATION))
        self.first_stage, inverse = first_stage, formulas.inverse_first_stage_score(first_stage)
        self.design = DesignScores(
            first_stage=first_stage.contrast,
            joint_probability=nuisances.chance,
            treatment_trend=formulas.trend_score(treated, uptake, first_stage.cell_weight),
            inverse=inverse,
            inverse_size=inverse * np.sign(first_stage.contrast),
            precision=first_stage.contrast**2 / nuisances.magnification,
            weight=first_stage.weight,
            treatment_residual=first_stage.residual,
            usual_signs=nuisances.usual_signs,
            unused=nuisances.unused,
        )

    def outcome(self, outcome: Array, means: CellMeans | None, method: str) -> Outcome:
        first_stage, treated, chance = self.first_stage, self.cohort.treatment.codes, self.nuisances.treated_chance
        if means is not None:
            score = formulas.wald_score(outcome, means, first_stage)
        else:
            means = CellMeans(np.array(self.cohort.sampling.mean(outcome)), np.array(0.0))
            score = formulas.weighted_score(outcome, first_stage)
        if method == "no_iv":
            assert self.nuisances.propensity is not None
            chance = np.clip(self.nuisances.propensity, self.clip, 1 - self.clip)
            score = formulas.no_instrument_score(outcome, treated, chance)
        if np.abs(score).max() < _ROUNDING * np.abs(outcome).max():
            score = np.zeros(len(score))
        return Outcome(
            score,
            outcome,
            formulas.trend_score(outcome, means, first_stage.cell_weight),
            formulas.unexplained(outcome, means, first_stage),
            formulas.untreated_score(outcome, score, formulas.modelled_effect(means, first_stage), treated, chance),
            outcome - means.observed,
        )

    def _at(self, t: float | None, method: str, position: int, constant: float | None) -> Outcome:
        if constant is not None:
            return Outcome.constant(constant, len(self.cohort))
        fitted, key = self.fitted, (t, method)
        return self.outcome(fitted.adjusted(key, position), fitted.outcome_means(key, position), method)

    def tally(self, t: float | None, method: str, position: int) -> Outcome:
        seen = self.cohort.total(self.fitted.plan.tallies[t][position])
        return self._at(t, method, position, None if np.ptp(seen) else float(seen[0]))

    def _bounded(self, t: float | None, method: str) -> dict[str, int]:
        nuisances, control, kind = self.nuisances, self.control, self.cohort.cells.kind
        clip, floor = self.clip, control.first_stage_floor
        chances = {"idid": "P(L) or P(Z)", "instrument": "P(Z)", "none": "P(A)"}[kind]
        touched = {f"{chances} clipped at {clip:g}": nuisances.clipped}
        if kind != "none":
            touched[f"first stage floored at ±{floor:g}"] = np.abs(nuisances.uptake.contrast) < floor
        if method == "no_iv":
            assert nuisances.propensity is not None
            touched = {f"P(A) clipped at {clip:g}": (nuisances.propensity < clip) | (nuisances.propensity > 1 - clip)}
        if self.cohort.propensity is not None:
            touched = {}
        if self.cohort.follow_up is not None:
            touched[f"K floored at {control.survival_floor:g}"] = nuisances.uncensored[t] < control.survival_floor
        bounded = {name: int(mask.sum()) for name, mask in touched.items()}
        if capped := nuisances.capped_forecasts[t, method]:
            bounded["event forecast capped at the largest seen"] = capped
        return bounded

    def scores(self, t: float | None, method: str) -> Scores:
        cohort = self.cohort
        survival = self._at(t, method, -1, None if cohort.deaths(t) else float(cohort.follow_up is not None))
        uncensored = np.maximum(self.nuisances.uncensored[t], self.control.survival_floor)
        parts = [self.tally(t, method, position) for position in range(len(cohort.tallies[t]))]
        return Scores(
            t, method, parts, survival, self.design, uncensored, self._bounded(t, method), cohort.sampling.weight
        )
