"""The column of the events' table that an endpoint reads: a cost, or the length of a stay."""

import re

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events
from pyidid.data.reading import columns
from pyidid.data.reading.table import column, refuse_missing
from pyidid.errors import InputError, plural, warn

_UNITS = ("hour", "day", "week", "month", "year")
#: As a share of t.
_LONG_STAY = 0.05


def read_marks(events: pd.DataFrame, name: str, follow_up: pd.Series | None) -> Array:
    """Lengths come with the follow-up column, whose unit they must share."""
    values = column(events, name, "endpoint=", "The events table needs it, with a number for each event.")
    refuse_missing(events, [name], "Fill it in for each event, with 0 where that is meant: no value is guessed.")
    if follow_up is not None and columns.is_duration(values):
        if not columns.is_duration(follow_up):
            raise InputError(
                f"{name!r} holds durations but {follow_up.name!r} does not, so their units may differ. Give {name!r} "
                "as numbers in the unit of follow-up."
            )
        values = pd.Series(values.dt.total_seconds() / 86_400, name=name)
    marks = columns.numbers(values)
    if (marks < 0).any():
        raise InputError(
            f"{name!r} is negative for {plural((marks < 0).sum(), 'event')}, such as {marks.min():g}. Correct them; "
            "a refund or a reversal belongs in the event that it undoes."
        )
    return marks


def check_unit(name: str, stays: Events, unit: str | None, t: float) -> None:
    """Stays in days beside follow-up in years would each fill the whole period, with no other sign."""
    lengths, used = stays.marks[stays.marks > 0], (unit or "").lower().removesuffix("s")
    named = {word.removesuffix("s") for word in re.findall("[a-z]+", name.lower())} & set(_UNITS)
    usual, timed = np.median(lengths) if len(lengths) else 0, f"in {unit}" if unit else f"counted to t = {t:g}"
    said = f"The stays in {name!r} typically last {usual:g}, but follow-up is {timed}."
    # Days that were put into weeks or years, as claims.follow_up does, are no longer whole numbers.
    whole = bool(len(lengths)) and not (lengths % 1).any()
    if (whole and named and used in _UNITS and used not in named) or usual > t:
        raise InputError(f"{said} Give their lengths in the unit of follow-up, in a column named for it.")
    if usual > _LONG_STAY * t and whole and (stays.time % 1).any() and used not in named:
        warn(f"{said} Are both in one unit? If so, name the column for it and give unit=.")
