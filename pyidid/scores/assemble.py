"""`Scores`: all that later stages need from the nuisance fits, for one landmark and method."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.decisions import of_arms, per_person
from pyidid.designs.arms import TwoOfSeveral
from pyidid.designs.arms_stage import ArmsFirstStage
from pyidid.designs.design import Design
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.overidentification import DesignTest
from pyidid.nuisance.cell_models import OutcomeModel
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
    #: What the objective's scores divide by, and the plain uptake's. They differ only where trends multiply.
    first_stage: FirstStage
    uptake: FirstStage
    #: (n,) K(X−), floored.
    uncensored: Array
    #: How many subjects each floor or clip touched.
    bounded: dict[str, int]
    #: For two of several treatments, the scores of them all.
    whole: "Scores | None" = None

    def along(self, contrast: Array, cohort: Cohort) -> "Scores":
        """Of one (K,) contrast of several treatments, as if it were a treatment of its own."""
        assert isinstance(self.first_stage, ArmsFirstStage)
        stage, parts = self.first_stage.along(contrast, cohort), [part.along(contrast) for part in self.parts]
        own = (parts, self.survival.along(contrast), TwoOfSeveral(cohort), stage, stage)
        return Scores(self.t, self.method, *own, self.uncensored, self.bounded, self)

    @cached_property
    def objective(self) -> Outcome:
        """What a rule should lower, while survival does not fall."""
        count, *lost = self.parts
        weight = self.design.cohort.sampling.weight
        return PerTimeAlive.of(count, lost[0], self.t, weight) if lost and self.t else count

    @property
    def solved(self) -> bool:
        return all(part.solved for part in self.parts)

    @cached_property
    def design_test(self) -> DesignTest | None:
        if self.whole:
            return self.whole.design_test
        cohort, outcomes = self.design.cohort, (self.objective, self.survival)
        residuals = [outcome.unexplained for outcome in outcomes]
        if self.method not in AUGMENTED and not self.design.multiplies:
            # These methods have no model of the outcome, so the average effect is taken out here.
            treated = of_arms(cohort.treatment.codes, cohort.cells.arms)
            treated, mean = treated - cohort.sampling.shares_of(treated), cohort.sampling.shares_of
            residuals = [each.unexplained - per_person(treated, mean(each.score)) for each in outcomes]
        return self.design.test(self.first_stage, residuals, self.t)


class Scorer:
    """One method's scores under one design, from the nuisances."""

    def __init__(self, nuisances: Nuisances, method: str, design: Design) -> None:
        self.nuisances, self.method, self.design, self.cohort = nuisances, method, design, nuisances.plan.cohort

    @cached_property
    def first_stage(self) -> FirstStage:
        return self.design.first_stage(self.nuisances)

    def _if_augmented(self, fit: Callable[..., OutcomeModel], *arguments: object) -> Callable[[], OutcomeModel | None]:
        return lambda: fit(*arguments) if self.method in AUGMENTED else None

    def outcome(self, adjusted: Array) -> Outcome:
        """Of any (n,) outcome that is already adjusted for censoring."""
        model = self._if_augmented(self.nuisances.model_of, adjusted)
        return self.design.outcome(self.nuisances, self.first_stage, adjusted, model)

    def _at(self, t: float | None, position: int, constant: float | None) -> Outcome:
        """Of one of the tallies, or at -1 of survival."""
        if constant is not None:
            return Outcome.constant(constant, len(self.cohort), len(self.cohort.arms))
        nuisances, target = self.nuisances, (t, self.method)
        adjusted = nuisances.adjusted[target].values[:, position].copy()
        score = self.design.survival if position < 0 else self.design.outcome
        return score(nuisances, self.first_stage, adjusted, self._if_augmented(nuisances.tally_model, target, position))

    def tally(self, t: float | None, position: int) -> Outcome:
        seen = self.cohort.total(self.nuisances.plan.tallies[t][position])
        return self._at(t, position, None if np.ptp(seen) else float(seen[0]))

    def scores(self, t: float | None) -> Scores:
        cohort, floor = self.cohort, self.nuisances.plan.control.survival_floor
        survival = self._at(t, -1, None if cohort.deaths(t) else float(cohort.follow_up is not None))
        parts = [self.tally(t, position) for position in range(len(cohort.tallies[t]))]
        own = parts[0].on_ratio_scale.first_stage if parts[0].on_ratio_scale else self.first_stage
        adjusted, touched = self.nuisances.adjusted[t, self.method], self.design.bounded(self.nuisances, own)
        if cohort.follow_up is not None:
            touched[f"K floored at {floor:g}"] = adjusted.uncensored < floor
        if adjusted.capped.any():
            touched["event forecast capped at the largest seen"] = adjusted.capped.max(axis=1)
        bounded = {name: int(mask.sum()) for name, mask in touched.items()}
        uncensored = np.maximum(adjusted.uncensored, floor)
        return Scores(t, self.method, parts, survival, self.design, own, self.first_stage, uncensored, bounded)


class DesignScores:
    """What release 0.2.0 pickled in the place of a `FirstStage`."""
