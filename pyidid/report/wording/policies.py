"""What the policies are called, and the test of survival that each must pass."""

import numpy as np

from pyidid.data.cohort.cohort import Cohort
from pyidid.data.reading.columns import says_no_yes
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.standard import LIKELY


def for_all(cohort: Cohort, arm: int) -> str:
    names = cohort.arm_names
    if not says_no_yes(cohort.arms):
        return f"giving everyone {names[arm]}"
    who = "everyone" if arm else "no one"
    return f"treating {who}" if names[1] == "treatment" else f"giving {who} {names[1]}"


def policy_name(analysis: Analysis) -> str:
    """Of the policy that an analysis holds: its learned rule, or one that was put in that place."""
    if analysis.choice.status != "fixed":
        return "the rule"
    return (
        "that rule"
        if np.ptp(analysis.decisions) or analysis.decisions[0] % 1
        else for_all(analysis.cohort, int(analysis.decisions[0]))
    )


def reference_name(analysis: Analysis) -> str:
    decisions = analysis.question.reference_decisions
    if not np.ptp(decisions) and decisions[0] in (0, 1):
        return for_all(analysis.cohort, int(decisions[0]))
    return "current practice" if analysis.question.reference.origin else "the reference rule"


def survival_test(analysis: Analysis) -> str:
    constraint = analysis.question.constraint
    if constraint.margin == -np.inf:
        return "No limit was set on a fall in survival."
    size = f"{abs(100 * constraint.margin):.3g} points"
    if constraint.safety is not None:
        kept = f"rises by {size}" if constraint.margin > 0 else f"falls by no more than {size}"
        test = f"a one-sided test at {100 * (1 - constraint.safety):.3g}%"
        return (
            f"A policy is ruled out unless {test} shows that survival {kept if constraint.margin else 'does not fall'}."
        )
    test = f"a one-sided test at {LIKELY:.0%} finds"
    if constraint.margin > 0:
        return f"A policy is ruled out if its estimated survival rises by under {size}, or if {test} the rise smaller."
    return f"A policy is ruled out if {test} its survival {f'over {size} lower' if constraint.margin else 'lower'}."
