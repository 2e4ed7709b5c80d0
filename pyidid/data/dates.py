"""Dates in the ways that people write them. Whether 01/02/2020 is in January is never guessed."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.columns import label, plain
from pyidid.data.table import is_missing
from pyidid.errors import InputError, listing, warn

_CLOCK = r"(?:[ T:,]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)? ?(?:[AaPp][Mm])?)?(?: ?(?:Z|UTC|[+-]\d{2}:?\d{2}))?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[A-Za-z]*\.?"
_YEAR = r"(?:\d{4}|\d{2})"
_EITHER_ORDER = rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})[-/.] ?({_YEAR})"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_NAMED_MONTH = rf"{_WEEKDAY}(?:{_DAY}[- /]?{_MONTH}[- /,]*{_YEAR}|{_MONTH}[- ]{_DAY},?[- ]{_YEAR})"
DATE = rf"(?:{_YEAR_FIRST}|{_NAMED_MONTH}|{_EITHER_ORDER}){_CLOCK}"
_COMPACT = r"(?:18|19|[2-9]\d)\d{6}"
#: Extracts write an end that has not come as 9999-12-31, 2999-12-31 or the like.
_OPEN_FROM = np.datetime64("2099-01-01")
_THIS_YEAR = datetime.date.today().year


def _texts(values: pd.Series) -> pd.Series:
    return pd.Series([label(value).strip() for value in values[~is_missing(values)].unique()], dtype=object)


def _proofs(values: pd.Series) -> dict[bool, bool]:
    """Each order that some date proves, as 25/01/2020 does the day first, and whether it is more than one odd cell."""
    if values.dtype.kind != "O":
        return {}
    parts = _texts(values).str.extract(f"^{_EITHER_ORDER}").dropna()
    counts = {dayfirst: int((parts[place].astype(int) > 12).sum()) for dayfirst, place in ((True, 0), (False, 2))}
    return {dayfirst: count > 1 or 2 * count >= len(parts) for dayfirst, count in counts.items() if count}


def day_orders(columns: Sequence[pd.Series], dayfirst: bool | None) -> list[bool | None]:
    """For each column, whether the day comes first: as given, as its own dates prove, or as the others' firmly do."""
    if dayfirst is not None:
        return [dayfirst] * len(columns)
    proofs = [_proofs(values) for values in columns]
    firm = {order for proof in proofs for order, solid in proof.items() if solid}
    settled = [set(own) if any(own.values()) else {*own, *firm} for own in proofs]
    return [orders.pop() if len(orders) == 1 else None for orders in settled]


def holds_dates(values: pd.Series) -> bool:
    """Whether a column is dates in any spelling, and not years or other numbers."""
    values = plain(values).dropna()
    if values.dtype.kind in "iuf":
        return bool(len(values) and values.between(10_000_101, 99_991_231).all())
    return values.dtype.kind == "M" or any(
        re.fullmatch(f"{DATE}|{_COMPACT}", text) for text in _texts(values.iloc[:1000])
    )


def dates(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Timestamps on the local clock, with no time zone, and NaT where the value is missing."""
    values = plain(values)
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None).dt.as_unit("us")
    codes, distinct = pd.factorize(values.mask(is_missing(values)))
    parsed = [_one_date(value, dayfirst, str(values.name)) for value in distinct]
    future = [
        value
        for value, date in zip(distinct, parsed)
        if _THIS_YEAR + 1 < date.year < 2069 and str(date.year) not in str(value)
    ]
    if future:
        warn(
            f"{values.name!r} holds {future[0]!r}, and two-digit years run from 1969 to 2068, so it is read as in the "
            "future. If it is a century earlier, write the years in full."
        )
    # Microseconds reach 9999-12-31, which nanoseconds do not.
    return pd.Series(np.array([*parsed, None], dtype="datetime64[us]")[codes], values.index, name=values.name)


def day_numbers(values: pd.Series, dayfirst: bool | None, may_be_open: bool = False) -> Array:
    """Days since 1970, with NaN where a date is missing, or is an open end such as 9999-12-31."""
    read = dates(values, dayfirst).to_numpy().astype("datetime64[D]")
    is_open = read >= _OPEN_FROM
    if is_open.any() and not may_be_open:
        raise InputError(
            f"{values.name!r} holds {read[is_open][0]}, which stands for no date. Correct or remove those rows."
        )
    return np.where(np.isnat(read) | is_open, np.nan, read.astype(np.int64))


def years(values: pd.Series) -> Array:
    """The years of a column of dates, which do not depend on whether the day or the month comes first."""
    days = day_numbers(values, bool(day_orders([values], None)[0]))
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970


def _full_year(year: str) -> int:
    return int(year) if len(year) == 4 else datetime.datetime.strptime(year, "%y").year


def _one_date(value: object, dayfirst: bool | None, name: str) -> datetime.datetime:
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).tz_localize(None).to_pydatetime(warn=False)
    text, order = label(value).strip(), ""
    if parts := re.fullmatch(rf"{_EITHER_ORDER}({_CLOCK})", text):
        if dayfirst is None and int(parts[1]) != int(parts[3]):
            raise InputError(
                f"{name!r} holds {text!r}, and the dates do not settle whether the day or the month comes first. "
                "Pass dayfirst=True or False."
            )
        day, month = (parts[1], parts[3]) if dayfirst else (parts[3], parts[1])
        text, order = (
            f"{_full_year(parts[4])}-{month}-{day}{parts[5]}",
            f" with the {'day' if dayfirst else 'month'} first",
        )
    elif parts := re.fullmatch(rf"({_NAMED_MONTH})({_CLOCK})", text):
        day, year = re.findall(r"\d+", parts[1])
        month = _MONTHS.index(re.findall(_MONTH, parts[1])[0][:3].lower()) + 1
        text = f"{_full_year(year)}-{month}-{day}{parts[2]}"
    elif re.fullmatch(_COMPACT, text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    with suppress(ValueError):
        if parts := re.fullmatch(rf"({_YEAR_FIRST})({_CLOCK})", text):
            year, month, day = map(int, re.findall(r"\d+", parts[1]))
            clock = parts[2].lstrip(" T:,")
            time = pd.Timestamp(f"2000-01-01 {clock}").time() if re.match(r"\d", clock) else datetime.time()
            return datetime.datetime.combine(datetime.date(year, month, day), time)
    raise InputError(f"{name!r} holds {listing([value])}, which is not a date{order}. Write dates like 2020-01-31.")
