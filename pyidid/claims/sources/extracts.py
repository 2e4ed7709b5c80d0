"""What the steps on raw extracts share: stacking yearly tables, and joining spells of days."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.reading.ids import read_ids
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.data.reading.table import AnyTable, as_frame, column, refuse_too_long
from pyidid.errors import InputError, listing, warn

#: One table, or several with the same columns, such as one for each year.
Tables: TypeAlias = AnyTable | Sequence[AnyTable]
#: Later than any date, in days since 1970.
OPEN = 4_000_000


def _joinable(frame: pd.DataFrame) -> pd.DataFrame:
    """Beside nanoseconds, another table's 9999-12-31 would overflow."""
    return frame.assign(**{name: values.dt.as_unit("us") for name, values in frame.items() if values.dtype.kind == "M"})


def stacked(tables: Sequence[TableLike], name: str, id: str) -> pd.DataFrame:
    if not tables:
        raise InputError(f"{name} is an empty list. Give at least one table.")
    frames = [as_frame(table, name, MAX_EVENTS) for table in tables]
    refuse_too_long(sum(map(len, frames)), name, MAX_EVENTS)
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    ids = read_ids(*(column(frame, id, "id=") for frame in frames))
    everywhere = set.intersection(*(set(frame.columns) for frame in frames))
    if partial := sorted({name for frame in frames for name in frame.columns} - everywhere):
        warn(f"Only some of the tables in {name} have {listing(partial)}, so the other rows are blank there.")
    return pd.concat(
        [_joinable(frame.assign(**{id: ids.column(frame[id], k)})) for k, frame in enumerate(frames)], ignore_index=True
    )


def joined_spells(person: Array, start: Array, end: Array, reach: int) -> tuple[Array, Array]:
    """Join spells that start at most `reach` days after an earlier one ends.

    Returns:
        The row with which each joined spell starts, by person and time, and the day on which it ends.
    """
    # Each person gets a stretch of one long calendar, so that one running maximum serves everyone.
    offset = person.astype(np.int64) * 4 * OPEN
    order = np.argsort(offset + start.astype(np.int64), kind="stable")
    offset = offset[order]
    latest = np.maximum.accumulate(offset + end[order].astype(np.int64))
    opens = np.r_[True, (offset + start[order].astype(np.int64))[1:] > latest[:-1] + reach][: len(order)]
    return order[opens], (latest - offset)[np.roll(opens, -1)]


def as_dates(days: Array) -> Array:
    """Days since 1970 as dates. An open end is blank."""
    dates = days.astype(np.int64).astype("datetime64[D]").astype("datetime64[us]")
    return np.where(days >= OPEN, np.datetime64("NaT", "us"), dates)


def as_days(dates: pd.Series) -> Array:
    """What `as_dates` made, with no blank, as days since 1970 again."""
    return dates.to_numpy().astype("datetime64[D]").astype(float)


def refuse_backwards(ids: pd.Series, start: Array, end: Array, start_name: str, end_name: str) -> None:
    if (wrong := end < start).any():
        raise InputError(
            f"{end_name!r} is before {start_name!r} in {wrong.sum():,} of {len(wrong):,} rows ({ids.name} "
            f"{ids.iloc[wrong.argmax()]}). Correct or remove those rows."
        )
