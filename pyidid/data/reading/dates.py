"""Dates in the ways that people write them. Whether 01/02/2020 is in January is never guessed."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.dtypes import label, plain
from pyidid.data.reading.table import is_missing
from pyidid.errors import InputError, listing, warn

_TIME = r"[ T:,]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)? ?(?:[AaPp][Mm])?(?:[+-]\d{2})?"
_CLOCK = rf"(?:{_TIME})?(?: ?(?:Z|UTC|[+-]\d{{2}}:?\d{{2}}))?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[A-Za-z]*\.?"
_YEAR = r"(?:\d{4}|\d{2})"
_EITHER_ORDER = rf"(\d{{1,2}})([-/.]) ?(\d{{1,2}})[-/.] ?({_YEAR})"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}"
_NAMED_MONTH = rf"{_WEEKDAY}(?:{_DAY}[- /]?{_MONTH}[- /,]*{_YEAR}|{_MONTH}[- ]{_DAY},?[- ]{_YEAR})"
DATE = rf"(?:{_YEAR_FIRST}|{_NAMED_MONTH}|{_EITHER_ORDER}){_CLOCK}"
_COMPACT = r"(?:1[789]|[2-9]\d)\d{6}"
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


@dataclass(frozen=True)
class Clock:
    """A column's timestamps. Microseconds reach 9999-12-31, which nanoseconds do not."""

    #: As its own clock shows each, and in UTC.
    shown: Array
    instant: Array
    #: Each row's place in `zones`, in which None is no zone.
    zone: Array
    zones: list[datetime.tzinfo | None]


def clocks(values: pd.Series, dayfirst: bool | None, needed: Array | None = None) -> Clock:
    """What is no date is refused in the rows that are `needed`, by default all, and is missing in the others."""
    values = plain(values)
    if values.dtype.kind == "M":
        timed = values.dt.as_unit("us")
        shown = timed.dt.tz_localize(None).to_numpy()
        instant = timed.dt.tz_convert(None).to_numpy() if timed.dt.tz else shown
        return Clock(shown, instant, np.broadcast_to(0, len(values)), [timed.dt.tz])
    codes, distinct = pd.factorize(values)
    spared = np.zeros(len(distinct), bool) if needed is None else ~np.isin(np.arange(len(distinct)), codes[needed])
    read = {}
    for k in np.flatnonzero(~is_missing(pd.Series(distinct, dtype=object))):
        with suppress(*[InputError] * bool(spared[k])):
            read[k] = _one_date(distinct[k], dayfirst, str(values.name))
    place = np.full(len(distinct) + 1, -1)
    place[list(read)] = np.arange(len(read))
    codes, distinct, parsed = place[codes], distinct[list(read)], list(read.values())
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
    shown = np.array([*(date.replace(tzinfo=None) for date in parsed), None], dtype="datetime64[us]")
    ahead = np.array([*(date.utcoffset() or 0 for date in parsed), 0], dtype="timedelta64[us]")
    zones = {str(date.tzinfo): date.tzinfo for date in parsed} or {"None": None}
    zone = np.array([*(list(zones).index(str(date.tzinfo)) for date in parsed), 0], dtype=np.int16)
    return Clock(shown[codes], (shown - ahead)[codes], zone[codes], list(zones.values()))


def dates(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Timestamps, with NaT where the value is missing. They keep their zone if they share one, else their clocks."""
    clock = clocks(values, dayfirst)
    read = pd.Series(clock.instant if len(clock.zones) == 1 else clock.shown, values.index, name=values.name)
    return (
        read.dt.tz_localize("UTC").dt.tz_convert(clock.zones[0]) if len(clock.zones) == 1 and clock.zones[0] else read
    )


def _full_year(year: str) -> int:
    return int(year) if len(year) == 4 else datetime.datetime.strptime(year, "%y").year


def _one_date(value: object, dayfirst: bool | None, name: str) -> datetime.datetime:
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).to_pydatetime(warn=False)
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
            time = pd.Timestamp(f"2000-01-01 {clock}").timetz() if re.match(r"\d", clock) else datetime.time()
            return datetime.datetime.combine(datetime.date(year, month, day), time)
    months = " For months of enrolment, pass monthly=True." if _first_of_month(value) is not value else ""
    raise InputError(
        f"{name!r} holds {listing([value])}, which is not a date{order}. Write dates like 2020-01-31.{months}"
    )


def _first_of_month(value: object) -> object:
    text = label(value).strip()
    if parts := re.fullmatch(r"(\d{4})(?:[-/M](\d\d?)|(\d\d))", text):
        return f"{parts[1]}-{parts[2] or parts[3]}-01"
    if parts := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return f"{parts[2]}-{parts[1]}-01"
    return f"01 {text}" if re.fullmatch(rf"{_MONTH}[- /]?\d{{4}}", text) else value


def months_as_dates(values: pd.Series) -> pd.Series:
    """With each month, such as 202001, 2020-01 or JAN2020, as its first day."""
    if (values := plain(values)).dtype.kind == "M":
        return values
    codes, distinct = pd.factorize(values)
    return pd.Series(
        np.array([*map(_first_of_month, distinct), None], dtype=object)[codes], values.index, name=values.name
    )
