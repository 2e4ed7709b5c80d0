"""`safety=`: a rule is kept only if its held-out survival is shown to meet the margin. See docs/methods.md."""

from dataclasses import dataclass, replace

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.estimate import Estimate, critical_value
from pyidid.inference.effective_size import affected, expected_on_thinner_side, one_outcome_more
from pyidid.inference.value.held_out import HeldOut, hold_out
from pyidid.runtime import Runtime
from pyidid.scores.assemble import Scores
from pyidid.search.choose import Choice, Chooser
from pyidid.search.problem import Found, Problem

#: After a failed test the search is run again, with the tail of its own bound divided by each of these in turn.
_TIGHTENINGS = (10, 100)
#: Where the thinner side expects few deaths, so many are added to the variance: none at all would seem certain.
_FEW_DEATHS, _DEATHS_LENT = 20, 2


def assured(
    survival: Estimate,
    decisions: Array,
    problem: Problem,
    cohort: Cohort,
    scores: Scores,
    safety: float | None,
    one_sided: bool = False,
) -> bool:
    """Whether the change in survival under these decisions is shown to keep to the margin.

    A rule has met the search's two-sided bound already, so its held-out test is one-sided. One treatment for all is
    held to its whole interval, unless `one_sided` says that a rule has passed before it.
    """
    switched, margin = np.flatnonzero(decisions != problem.reference), problem.constraint.margin
    if safety is None or margin == -np.inf:
        return True
    if not scores.survival.score.any() or not len(switched):
        return margin <= 0
    variance, level = survival.se**2, 2 * safety - 1 if one_sided or np.ptp(decisions) else safety
    if expected_on_thinner_side(cohort, scores, switched, affected(cohort, scores.t, survival=True)) < _FEW_DEATHS:
        variance += _DEATHS_LENT * one_outcome_more(cohort, scores, switched) ** 2
    return bool(survival.estimate - critical_value(level, survival.df) * np.sqrt(variance) >= margin)


@dataclass(frozen=True)
class Tested:
    chooser: Chooser
    choice: Choice
    held_out: HeldOut
    #: Whether rules were found, and every one failed the test.
    unproved: bool = False


def tested_choice(
    chooser: Chooser, choice: Choice, safety: float, cohort: Cohort, scores: Scores, runtime: Runtime
) -> Tested:
    """Among all rules some pass the search's bound by luck, so the one chosen is tested on people it never saw."""
    first, searched = chooser, chooser.problem.constraint
    assert searched.safety is not None
    for step, factor in enumerate((1, *_TIGHTENINGS)):
        if step:
            tighter = replace(searched, safety=1 - (1 - searched.safety) / factor)
            chooser = replace(first, problem=replace(first.problem, constraint=tighter))
            if (choice := chooser(runtime)).status != "learned":
                break
        held_out = hold_out(chooser, choice, cohort.strata, runtime)
        survival = held_out.contrast(scores.survival)
        if choice.status != "learned" or assured(survival, choice.decisions, first.problem, cohort, scores, safety):
            return Tested(chooser, choice, held_out)
    kept = Choice(Found(None), "infeasible", first.problem.reference)
    return Tested(first, kept, hold_out(first, kept, cohort.strata, runtime), unproved=True)
