"""`compare_rules`: three methods fitted to one cohort."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pyidid.api import idid
from pyidid.arrays import Array
from pyidid.data.cohort.design import read_factor
from pyidid.data.formula.parts import parse_formula
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.data.reading.table import AnyTable, in_memory
from pyidid.errors import IdidWarning, InputError
from pyidid.fit import analysis_of
from pyidid.report.tables.comparison import comparison_table, last_period
from pyidid.rules.reference import Behavioural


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
    if pd.api.types.is_list_like(arms := options.get("arms", ())) and np.size(arms) > 2:
        raise InputError(
            "compare_rules sets the paper's rules for two treatments side by side. For more, call idid(arms=); "
            "to see what the instrument changes, fit again without it in the formula."
        )
    data = in_memory(data)
    if "events" in options:
        options["events"] = in_memory(options["events"], MAX_EVENTS)
    period = parse_formula(formula, getattr(data, "columns", ())).period
    if period is None:
        raise InputError('compare_rules needs the whole formula, as in "N ~ age + cfi | Z | L".')

    def in_last_period(table: pd.DataFrame) -> Array:
        factor = read_factor(table[period], "period")
        return factor.codes == last_period(factor)

    if options.get("reference") is None:
        options["reference"] = Behavioural(subset=in_last_period)
    aipw = idid(formula, data, **options)
    options.pop("learners", None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IdidWarning)  # The first fit has raised them.
        simpler = [idid(formula, data, method=method, **options) for method in ("no_iv", "ipw1")]
    no_iv, ipw = map(analysis_of, simpler)
    return comparison_table(no_iv, ipw, analysis_of(aipw), in_last_period, options.get("policy"))
