"""The column of the events' table that an endpoint reads: a cost, or the length of a stay."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data import columns
from pyidid.data.table import column, refuse_missing
from pyidid.errors import InputError, plural

_UNITS = ("hour", "day", "week", "month", "year")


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


def refuse_other_unit(name: str, lengths: Array, unit: str | None, t: float) -> None:
    """Stays in days beside follow-up in years would each fill the whole period, with no other sign."""
    own, used = (text.lower().removesuffix("s") for text in (name, unit or ""))
    usual = np.median(lengths[lengths > 0]) if lengths.any() else 0
    if (own in _UNITS and used in _UNITS and own != used) or usual > t:
        timed = f"in {unit}" if unit else f"counted to t = {t:g}"
        raise InputError(
            f"The stays in {name!r} typically last {usual:g}, but follow-up is {timed}. Give their lengths in the "
            "unit of follow-up, in a column named for it."
        )
