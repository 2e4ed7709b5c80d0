"""Dates in the ways that people write them. Whether 01/02/2020 is in January is never guessed."""

import datetime
import re
from collections.abc import Iterable

import pandas as pd

from pyidid.data.columns import label, plain
from pyidid.data.table import is_missing
from pyidid.errors import InputError, listing

_CLOCK = r"(?:[ T:,]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)? ?(?:[AaPp][Mm])?)?(?: ?(?:Z|UTC|[+-]\d{2}:?\d{2}))?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*\.?"
_YEAR = r"(?:\d{4}|\d{2})"
_EITHER_ORDER = rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})[-/.] ?({_YEAR})"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_NAMED_MONTH = rf"{_WEEKDAY}(?:{_DAY}[- /]?{_MONTH}[- /,]*{_YEAR}|{_MONTH}[- ]{_DAY},?[- ]{_YEAR})"
DATE = rf"(?:{_YEAR_FIRST}|{_NAMED_MONTH}|{_EITHER_ORDER}){_CLOCK}"


def _texts(values: pd.Series) -> pd.Series:
    return pd.Series([label(value).strip() for value in values[~is_missing(values)].unique()], dtype=object)


def day_comes_first(columns: Iterable[pd.Series]) -> bool | None:
    """The order that some date in these columns proves, such as 25/01/2020; None if none does, or they disagree."""
    found = set()
    for values in columns:
        if values.dtype.kind == "O":
            parts = _texts(values).str.extract(f"^{_EITHER_ORDER}").dropna()
            found |= {True} if (parts[0].astype(int) > 12).any() else set()
            found |= {False} if (parts[2].astype(int) > 12).any() else set()
    return found.pop() if len(found) == 1 else None


def dates(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Timestamps with no time zone, and NaT where the value is missing."""
    values = plain(values)
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None)
    parsed = {value: _one_date(value, dayfirst, str(values.name)) for value in values[~is_missing(values)].unique()}
    return pd.to_datetime(values.astype(object).map(parsed))


def _one_date(value: object, dayfirst: bool | None, name: str) -> pd.Timestamp:
    if isinstance(value, datetime.date):
        return pd.Timestamp(value).tz_localize(None)
    text = label(value).strip()
    # SAS joins the time on with a colon.
    spelled = re.sub(r"(?<=[A-Za-z]\d{4}):", " ", text)
    if parts := re.match(_EITHER_ORDER, text):
        if dayfirst is None and int(parts[1]) != int(parts[3]):
            raise InputError(
                f"{name!r} holds {text!r}, and the dates do not settle whether the day or the month comes first. "
                "Pass dayfirst=True or False."
            )
        day, month = (parts[1], parts[3]) if dayfirst else (parts[3], parts[1])
        year = parts[4] if len(parts[4]) == 4 else datetime.datetime.strptime(parts[4], "%y").year
        spelled = f"{year}-{month:0>2}-{day:0>2}{text[parts.end() :]}"
    try:
        if re.fullmatch(rf"{DATE}|(19|20)\d{{6}}", text) and not (parts and int(month) > 12):
            return pd.Timestamp(spelled).tz_localize(None)
    except ValueError:
        pass
    order = f" with the {'day' if dayfirst else 'month'} first" if parts else ""
    raise InputError(f"{name!r} holds {listing([value])}, which is not a date{order}. Write dates like 2020-01-31.")
