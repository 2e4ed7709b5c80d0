"""The comparison of rules in the paper's Table 3."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Factor
from pyidid.data.cohort.design import unknown_order
from pyidid.data.reading.columns import says_no_yes
from pyidid.errors import InputError
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.rules.line import Chance
from pyidid.rules.reference import Behavioural, behavioural_fit


def last_period(period: Factor) -> int:
    if not period.ordered:
        raise InputError(f"compare_rules needs to know the last period. {unknown_order(period)}")
    marks_earlier = says_no_yes(period.labels) and re.fullmatch(r"(?i)(is_)?(pre|before)([_. ].*|period)?", period.name)
    return 0 if marks_earlier else len(period.labels) - 1


def comparison_table(
    no_iv: Analysis, ipw: Analysis, judge: Analysis, in_last_period: Callable[[pd.DataFrame], Array], policy: str | None
) -> pd.DataFrame:
    """Current practice and each method's rule, all judged on the last one's scores."""
    cohort, names = judge.cohort, ["Intercept", *judge.question.terms.names]

    def row(share: float, coef: Any, gain: Estimate, own_gain: float = np.nan) -> list[float]:
        return [
            share,
            *pd.Series(coef, index=names, dtype=float),
            gain.estimate,
            gain.lower,
            gain.upper,
            own_gain,
        ]

    rows = {}
    for title, subset in (
        ("overall", None),
        (cohort.cells.period.describe(last_period(cohort.cells.period)), in_last_period),
    ):
        _, matrix, line, fitted = behavioural_fit(Behavioural(subset=subset, terms=policy), cohort)
        gain = judge.contrast(judge.scores.objective, Chance(line).decide(matrix))
        rows[f"Behavioural ({title})"] = row(
            np.average(cohort.treatment.codes[fitted], weights=cohort.sampling.weight[fitted]), line.coef, gain
        )
    for title, fit in {"Non-IV IPW": no_iv, "iDID IPW": ipw, "iDID AIPW": judge}.items():
        gain = fit.held_out.contrast(judge.scores.objective)
        kept = "" if fit.rule.status == "learned" else " (reference kept)"
        rows[title + kept] = row(fit.share_treated, fit.rule.coef, gain, fit.gain.estimate)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["share_treated", *names, "gain", "lower", "upper", "own_gain"]
    )
