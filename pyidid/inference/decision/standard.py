"""The one test of survival, which every candidate policy must pass. See "The verdict" in docs/methods.md."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from pyidid.arrays import Array
from pyidid.decisions import per_person, switched
from pyidid.estimate import Estimate, with_interval
from pyidid.inference.effective_size import affected, expected_on_thinner_side, one_outcome_more
from pyidid.inference.value.held_out import HeldOut
from pyidid.scores.assemble import Scores
from pyidid.search.problem import ROUNDING, Constraint

#: Survival is likely below the margin; it lacks, as estimated, a rise that was asked for; or `safety=` is not met.
Failure = Literal["harms", "short", "not assured"]
#: The one-sided level at which survival counts as likely to be below the margin.
LIKELY = 0.10
#: A treatment or a rival is set aside for its survival only at this one-sided level, and not through noise.
BEYOND_NOISE = 0.005
#: Where the smaller side expects few deaths, so many are added to the variance: none at all would seem certain.
_FEW_DEATHS, _DEATHS_LENT = 20, 2


class Survival(NamedTuple):
    """A policy's change in survival against the reference, as it is tested."""

    #: Held out for a learned rule.
    change: Estimate
    in_sample: float
    #: What few deaths add to its variance where it must be shown to be safe.
    lent: float = 0.0

    @classmethod
    def of(cls, change: Estimate, switch: Array, scores: Scores) -> "Survival":
        """`switch` is the policy's decisions less the reference's."""
        cohort, rows, lent = scores.design.cohort, np.flatnonzero(switched(switch)), 0.0
        if len(rows) and scores.survival.score.any():
            dead = affected(cohort, scores.t, survival=True)
            if expected_on_thinner_side(cohort, scores, rows, dead, switch) < _FEW_DEATHS:
                lent = _DEATHS_LENT * one_outcome_more(cohort, scores, rows, switch) ** 2
        return cls(change, cohort.sampling.mean(per_person(scores.survival.score, switch)), lent)

    def failure(self, constraint: Constraint, risk: float = LIKELY) -> Failure | None:
        least = constraint.margin - ROUNDING
        if self.change.se and self.change.interval(1 - 2 * risk)[1] < least:
            return "harms"
        if least > 0 and self.in_sample < least:
            return "short"
        if constraint.safety is None:
            return None
        change = with_interval(
            self.change.estimate, np.sqrt(self.change.se**2 + self.lent), self.change.df, self.change.skew
        )
        return "not assured" if change.interval(2 * constraint.safety - 1)[0] < least else None


def deadly_arms(held_out: HeldOut, scores: Scores, constraint: Constraint) -> Iterator[int]:
    """Those of several treatments that are shown to kill, and that a rule gives without being shown to spare anyone.

    The rule's own survival would hide that, in the noise of the other treatments.
    """
    if held_out.reported.ndim == 1 or constraint.safety is not None:
        return
    sampling, survival = held_out.sampling, scores.survival.score
    for arm, share in enumerate(sampling.shares_of(held_out.reported * (1 - held_out.reference))):
        change = survival[:, arm] - per_person(survival, held_out.reference)
        effect = sampling.estimate(change)
        if share * effect.interval(1 - 2 * BEYOND_NOISE)[1] < min(constraint.margin, 0):
            chosen = held_out.estimate(lambda given: given[:, arm] * (change - effect.estimate))  # noqa: B023
            if chosen.interval(1 - 2 * LIKELY)[0] <= 0:
                yield arm
