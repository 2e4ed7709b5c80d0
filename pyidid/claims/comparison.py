"""The comparison of rules in the paper's Table 3."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyidid.api import idid
from pyidid.arrays import Array
from pyidid.claims.table import AnyTable, Table, in_memory
from pyidid.data.cohort.cells import Factor
from pyidid.data.cohort.design import read_factor, unknown_order
from pyidid.data.formula.parts import parse_formula
from pyidid.data.reading.columns import says_no_yes
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.errors import IdidWarning, InputError
from pyidid.estimate import Estimate
from pyidid.fit import analysis_of
from pyidid.rules.line import Chance
from pyidid.rules.reference import Behavioural, behavioural_fit


def _last(period: Factor) -> int:
    if not period.ordered:
        raise InputError(f"compare_rules needs to know the last period. {unknown_order(period)}")
    marks_earlier = says_no_yes(period.labels) and re.fullmatch(r"(?i)(is_)?(pre|before)([_. ].*|period)?", period.name)
    return 0 if marks_earlier else len(period.labels) - 1


def compare_rules(formula: str, data: AnyTable, **options: Any) -> pd.DataFrame:
    """Current practice and three learned rules, side by side, as in the paper's Table 3.

    The behavioural rows give logistic coefficients and the observed share treated; the others give rules of
    unit length. `gain` judges every rule on the same AIPW scores, held out. `own_gain` is what each method's
    own scores claim, which for the non-IV rule is confounded.

    Args:
        formula: As in `idid`.
        data: As in `idid`.
        **options: Any of `idid`'s but `method`. `learners` applies to AIPW alone. The default `reference` is
            the behavioural rule of the last period.
    """
    if "method" in options:
        raise InputError("compare_rules fits every method itself. Leave method= out.")
    data = in_memory(data)
    if isinstance(options.get("events"), Table):
        options["events"] = in_memory(options["events"], MAX_EVENTS)
    period = parse_formula(formula, getattr(data, "columns", ())).period
    if period is None:
        raise InputError('compare_rules needs the whole formula, as in "N ~ age + cfi | Z | L".')

    def in_last_period(table: pd.DataFrame) -> Array:
        factor = read_factor(table[period], "period")
        return factor.codes == _last(factor)

    if options.get("reference") is None:
        options["reference"] = Behavioural(subset=in_last_period)
    aipw = idid(formula, data, **options)
    options.pop("learners", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdidWarning)  # The first fit has raised them.
        simpler = [idid(formula, data, method=method, **options) for method in ("no_iv", "ipw1")]
    judge = analysis_of(aipw)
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
        (cohort.cells.period.describe(_last(cohort.cells.period)), in_last_period),
    ):
        _, matrix, line, fitted = behavioural_fit(Behavioural(subset=subset, terms=options.get("policy")), cohort)
        gain = judge.contrast(judge.scores.objective, Chance(line).decide(matrix))
        rows[f"Behavioural ({title})"] = row(
            np.average(cohort.treatment.codes[fitted], weights=cohort.sampling.weight[fitted]), line.coef, gain
        )
    for title, fit in zip(("Non-IV IPW", "iDID IPW", "iDID AIPW"), (*simpler, aipw)):
        gain = analysis_of(fit).held_out.contrast(judge.scores.objective)
        kept = "" if fit.rule.status == "learned" else " (reference kept)"
        rows[title + kept] = row(analysis_of(fit).share_treated, fit.coef, gain, fit.gain.estimate)
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["share_treated", *names, "gain", "lower", "upper", "own_gain"]
    )
