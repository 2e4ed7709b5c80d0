"""Events saved at each survival margin."""

from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import finite_values
from pyidid.errors import NO_SURVIVAL, InputError
from pyidid.inference.analysis import Analysis

_STEPS = 8
#: Rules that differ for no more than this share of people are one rule.
_ALIKE = 0.002


def _default_margins(analysis: Analysis, free: Analysis) -> list[float]:
    """From what the unconstrained rule does to survival to the most that any rule can promise, through 0."""
    problem = analysis.problem
    with analysis.runtime.stage("search"):
        safest = analysis.chooser.safest(analysis.runtime, problem).decisions
    loosest, strictest = (problem.survival_bound(decisions) for decisions in (free.decisions, safest))
    between = np.linspace(loosest, max(strictest, loosest), _STEPS + 1)[1:]
    return sorted({0.0, *np.clip(between, -1, 1).tolist()})


def _one_for_each_rule(at: Analysis, solved: list[Analysis]) -> Analysis:
    """An earlier row's analysis, if its rule is this one or does as well here, so that one rule shows one gain."""
    problem = at.problem
    for earlier in solved:
        if earlier.choice.status == at.choice.status == "learned" and problem.feasible(earlier.decisions):
            alike = (earlier.decisions != at.decisions).mean() <= _ALIKE
            constraint = at.question.constraint
            safe = constraint.safety is None or not earlier.learned.survival.failure(constraint)
            if safe and (alike or problem.gain(earlier.decisions) <= problem.gain(at.decisions)):
                return earlier
    solved.append(at)
    return at


def tradeoff_table(analysis: Analysis, margins: Any) -> pd.DataFrame:
    if not analysis.has_survival:
        raise InputError(f"{NO_SURVIVAL} to trade against. That takes a fit with follow-up and death.")
    chosen = None if margins is None else finite_values("margins", margins).tolist()
    free = analysis.with_constraint(margin=-np.inf)
    rows, solved = [], [analysis]
    for margin in [-np.inf, *(chosen or _default_margins(analysis, free))]:
        at = _one_for_each_rule(free if margin == -np.inf else analysis.with_constraint(margin=margin), solved)
        row = {"margin": margin, "status": at.choice.status, "share_treated": at.share_treated}
        for name, outcome, held_out in (
            ("gain", at.scores.objective, at.gain),
            ("survival_gain", at.scores.survival, at.survival_gain),
        ):
            row |= {name: held_out.estimate, f"{name}_lower": held_out.lower, f"{name}_upper": held_out.upper}
            row[f"{name}_in_sample"] = at.contrast(outcome, at.decisions).estimate
        rows.append(row)
    return pd.DataFrame(rows)
