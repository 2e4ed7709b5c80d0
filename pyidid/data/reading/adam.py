"""The conventions of CDISC's ADaM, which its standard fixes and its tables do not state."""

import re

import pandas as pd

from pyidid.data.reading.table import is_missing, meant

SUBJECT = "USUBJID"
#: The study day on which an event starts, and that of any other record.
EVENT_DAYS = ("ASTDY", "ADY")
#: The level of a covariate's blanks. It is not "N", so that a rule knows that a new patient's blank is no gap.
UNFLAGGED = "not Y"


def subject_column(frame: pd.DataFrame, id: str) -> str:
    """The table's own name for `id`. The default stands for ADaM's too."""
    if not isinstance(id, str):
        return id
    return meant(id, frame.columns) or (meant(SUBJECT, frame.columns) if id == "id" else None) or id


def is_bare_flag(values: pd.Series) -> bool:
    """Whether it is "Y" or blank, where a blank means no. Beside an "N", a blank is unknown."""
    if not (blank := is_missing(values)).any():
        return False
    if blank.all():
        return str(values.name).upper().endswith(("FL", "FLAG"))
    return set(values[~blank].astype(str).str.strip().str.upper()) == {"Y"}


def with_no(values: pd.Series) -> pd.Series:
    return values.astype(object).mask(is_missing(values), "N") if is_bare_flag(values) else values


def as_covariate(values: pd.Series) -> pd.Series:
    """A bare flag, with its blanks as the first level."""
    named = values.astype(object).mask(is_missing(values), UNFLAGGED)
    return named.astype(pd.CategoricalDtype([UNFLAGGED, *named[named != UNFLAGGED].unique()]))


def is_censoring(name: str) -> bool:
    """CNSR is 0 for the event, and above 0 for each reason for censoring. A merge may have added to its name."""
    return bool(re.search(r"(?i)CNSR(?:[._]*(?:[xy]|\d))*$", name))
