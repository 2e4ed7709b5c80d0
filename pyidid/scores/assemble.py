"""`Scores`: all that later stages need from the nuisance fits, for one landmark and method."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array
from pyidid.designs.choose import design_of
from pyidid.designs.design import Design
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.overidentification import DesignTest
from pyidid.nuisance.nuisances import Nuisances
from pyidid.nuisance.settings import AUGMENTED
from pyidid.scores.outcome import Outcome, PerTimeAlive


@dataclass(frozen=True)
class Scores:
    t: float | None
    method: str
    #: The outcome for each of the endpoint's tallies.
    parts: list[Outcome]
    survival: Outcome
    design: Design
    first_stage: FirstStage
    #: (n,) K(X−), floored.
    uncensored: Array
    #: How many subjects each floor or clip touched.
    bounded: dict[str, int]

    @cached_property
    def objective(self) -> Outcome:
        """What a rule should lower, while survival does not fall."""
        count, *lost = self.parts
        weight = self.design.cohort.sampling.weight
        return PerTimeAlive.of(count, lost[0], self.t, weight) if lost and self.t else count

    @cached_property
    def design_test(self) -> DesignTest | None:
        cohort, outcomes = self.design.cohort, (self.objective, self.survival)
        residuals = [outcome.unexplained for outcome in outcomes]
        if self.method not in AUGMENTED:
            # These methods have no model of the outcome, so the average effect is taken out here.
            treated = cohort.treatment.codes - cohort.sampling.mean(cohort.treatment.codes)
            residuals = [each.unexplained - cohort.sampling.mean(each.score) * treated for each in outcomes]
        return self.design.test(self.first_stage, residuals, self.t)


class Scorer:
    """One method's scores, from the nuisances."""

    def __init__(self, nuisances: Nuisances, method: str) -> None:
        self.nuisances, self.method, self.cohort = nuisances, method, nuisances.plan.cohort
        self.design = design_of(self.cohort, method)
        self.first_stage = self.design.first_stage(nuisances)

    def outcome(self, adjusted: Array) -> Outcome:
        """Of any (n,) outcome that is already adjusted for censoring."""
        model = self.nuisances.model_of(adjusted) if self.method in AUGMENTED else None
        return self.design.outcome(self.nuisances, self.first_stage, adjusted, model)

    def _at(self, t: float | None, position: int, constant: float | None) -> Outcome:
        if constant is not None:
            return Outcome.constant(constant, len(self.cohort))
        nuisances, target = self.nuisances, (t, self.method)
        adjusted = nuisances.adjusted[target].values[:, position].copy()
        model = nuisances.tally_model(target, position) if self.method in AUGMENTED else None
        return self.design.outcome(nuisances, self.first_stage, adjusted, model)

    def tally(self, t: float | None, position: int) -> Outcome:
        seen = self.cohort.total(self.nuisances.plan.tallies[t][position])
        return self._at(t, position, None if np.ptp(seen) else float(seen[0]))

    def scores(self, t: float | None) -> Scores:
        cohort, floor = self.cohort, self.nuisances.plan.control.survival_floor
        survival = self._at(t, -1, None if cohort.deaths(t) else float(cohort.follow_up is not None))
        parts = [self.tally(t, position) for position in range(len(cohort.tallies[t]))]
        adjusted = self.nuisances.adjusted[t, self.method]
        touched = self.design.bounded(self.nuisances, self.first_stage)
        if cohort.follow_up is not None:
            touched[f"K floored at {floor:g}"] = adjusted.uncensored < floor
        if adjusted.capped.any():
            touched["event forecast capped at the largest seen"] = adjusted.capped.max(axis=1)
        bounded = {name: int(mask.sum()) for name, mask in touched.items()}
        uncensored = np.maximum(adjusted.uncensored, floor)
        return Scores(t, self.method, parts, survival, self.design, self.first_stage, uncensored, bounded)


class DesignScores:
    """What release 0.2.0 pickled in the place of a `FirstStage`."""
