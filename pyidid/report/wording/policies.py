"""What the policies are called, and the test of survival that each must pass."""

import numpy as np

from pyidid.data.cohort.cohort import Cohort
from pyidid.data.reading.columns import says_no_yes
from pyidid.decisions import only_arm
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import simple_policies
from pyidid.inference.decision.standard import LIKELY


def for_all(cohort: Cohort, arm: int) -> str:
    names = cohort.arm_names
    if not says_no_yes(cohort.treatment.labels):
        return f"giving everyone {names[arm]}"
    who = "everyone" if arm else "no one"
    return f"treating {who}" if names[1] == "treatment" else f"giving {who} {names[1]}"


def shown_arms(cohort: Cohort) -> range:
    """The treatments whose shares are given. Of two, one says it all."""
    return range(cohort.cells.arms == 2, cohort.cells.arms)


def pair_name(cohort: Cohort) -> str:
    comparator, treatment = cohort.arm_names
    return f"{treatment} against {comparator}"


def candidate_name(cohort: Cohort, policy: str) -> str:
    if policy == "lottery":
        return (
            "giving each treatment to the same share at random"
            if cohort.many_arms
            else "treating the same share at random"
        )
    return "the rule" if policy == "rule" else for_all(cohort, simple_policies(cohort)[policy])


def policy_name(analysis: Analysis) -> str:
    """Of the policy that an analysis holds: its learned rule, or one that was put in that place."""
    if analysis.choice.status != "fixed":
        return "the rule"
    return "that rule" if (arm := only_arm(analysis.decisions)) is None else for_all(analysis.cohort, arm)


def reference_name(analysis: Analysis) -> str:
    if (arm := only_arm(analysis.question.reference_decisions)) is not None:
        return for_all(analysis.cohort, arm)
    if analysis.cohort.paired and analysis.question.reference.origin:
        return "giving everyone the one of these two that they would more likely be prescribed"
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
