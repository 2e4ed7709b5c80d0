"""Whose each event is, counting those of other people that an engine never sent."""

import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sources.source import Source
from pyidid.data.reading.ids import find_ids, match_ids
from pyidid.data.reading.table import complete_column
from pyidid.errors import InputError, plural


def events_of(ids: pd.Series, listed: pd.DataFrame, source: Source, drop: bool) -> tuple[Array, int]:
    """As `match_ids`, for the rows of `source` that came, and how many of all its rows are of other people."""
    whose = complete_column(listed, source.id, "id=")
    rows = find_ids(ids, whose) if source.remote else match_ids(ids, whose, drop)
    known = int((rows >= 0).sum())
    strangers = source.count() - known
    if strangers and not (drop and known):
        remedy = 'Pass outside="drop" or remove those events, or check' if known else "Check"
        raise InputError(
            f"The events table has {plural(strangers, 'event')} of unknown subjects. {remedy} that both tables spell "
            "ids alike, leading zeros included."
        )
    return rows, strangers
