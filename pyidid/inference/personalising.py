"""Whether the rule beats giving everyone the same treatment. See docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis

#: A simple policy stops being a competitor only if its survival is shown, at this level, to break the constraint.
#: Dropping it on its estimate alone would crown the rule in half the cohorts where survival does not change at all.
DISMISSAL = 0.99


@dataclass(frozen=True)
class Simple:
    """One treatment for all."""

    arm: int
    #: The rule's held-out contrast with it, and whether that shows the rule to be better.
    contrast: Estimate
    beaten: bool
    #: Whether it meets the constraint as estimated, and why it is no competitor, if it is none.
    feasible: bool
    dismissed: str | None


@dataclass(frozen=True)
class Personalising:
    policies: list[Simple]
    helps: bool
    #: The competitor that comes closest to the rule.
    rival: Simple | None
    #: The best simple policy that is feasible and unbeaten.
    recommended: Simple | None


def personalising(analysis: Analysis) -> Personalising:
    problem, sense, policies = analysis.chooser.problem, analysis.question.sense, []
    for arm in (0, 1):
        decisions, dismissed = np.full(len(analysis.cohort), float(arm)), None
        if not problem.within_cap(decisions):
            dismissed = "breaks the cap on the share treated"
        elif analysis.contrast(problem.survival, decisions).interval(DISMISSAL)[1] < problem.least_survival:
            dismissed = "is shown to fail the constraint on survival"
        contrast = analysis.held_out.contrast(analysis.scores.events, decisions)
        beaten = max(sense * contrast.lower, sense * contrast.upper) < 0
        policies.append(Simple(arm, contrast, beaten, problem.feasible(decisions), dismissed))
    competitors = sorted(
        (each for each in policies if not each.dismissed),
        key=lambda each: (each.beaten, -sense * each.contrast.estimate),
    )
    varies = bool(np.ptp(analysis.decisions))
    return Personalising(
        policies,
        helps=varies and bool(competitors) and all(each.beaten for each in competitors),
        rival=next(iter(competitors), None),
        recommended=next((each for each in competitors if each.feasible and not each.beaten), None),
    )
