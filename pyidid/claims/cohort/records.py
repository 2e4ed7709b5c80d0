"""The dated records of a cohort's people, such as their deaths."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import as_dates
from pyidid.claims.sources.source import Source
from pyidid.claims.sources.witnesses import counted_in_part
from pyidid.data.reading.ids import find_ids, read_ids
from pyidid.data.reading.table import complete_column, is_missing, refuse_missing
from pyidid.errors import listing, plural, warn

#: Records, and the name of their column of dates.
Dated = tuple[Source, str]


def days_of(ids: pd.Series, source: Source, roles: Mapping[str, str], calendar: Calendar) -> pd.DataFrame:
    """These people's distinct records: each one's `row` in `ids`, and a column of days for each of the roles."""
    frame = source.among(ids, ordered=False)
    rows = find_ids(ids, complete_column(frame, source.id, "id="))
    if "death" in roles.values():  # A blank may be a death of unknown date, or someone alive.
        remedy = "Give each death its date, and remove the rows of the living."
        refuse_missing(frame[rows >= 0], [calendar.name("death")], remedy)
    with counted_in_part(quiet=True):  # Finding the users has raised the calendar's warnings.
        days = calendar.read(**dict.fromkeys(roles.values(), (frame, rows >= 0)))
    return pd.DataFrame({"row": rows, **{name: days[role] for name, role in roles.items()}})[
        rows >= 0
    ].drop_duplicates()


def _warn_of_strangers(deaths: Source, enrolment: Source) -> None:
    """A cohort may have no death, but those who died were enrolled."""
    listed = deaths.ids()
    with counted_in_part(quiet=True):
        ids = read_ids(listed[~is_missing(listed)]).sorted().levels.rename(deaths.id)
        matched = not len(ids) or enrolment.holds_any(ids)
    if not matched:
        warn(
            f"Nobody in the table of deaths, such as {listing(ids[:1])}, is in the enrolment, so everyone counts as "
            f"alive. Check that both spell {deaths.id!r} alike."
        )


def with_deaths(
    data: pd.DataFrame, deaths: Dated, enrolment: Source, calendar: Calendar, left: dict[str, int]
) -> pd.DataFrame:
    """Those alive on the index date, with `death_date`, which is blank for anyone not among the deaths."""
    source, name = deaths
    found = days_of(data[source.id], source, {"day": "death"}, calendar)
    if len(data) and not len(found):
        _warn_of_strangers(source, enrolment)
    found = found.dropna()
    if several := (np.bincount(found["row"]) > 1).sum():
        warn(f"{name!r} has several dates for {plural(several, 'patient')}. The latest is used.")
    # OHDSI's convention allows one date a person, and offers the latest where a source has several.
    latest = pd.Series(as_dates(found["day"].to_numpy())).groupby(found["row"].to_numpy()).max()
    data = data.assign(death_date=latest.reindex(range(len(data))).to_numpy())
    data = data[~(data["death_date"] < data["index_date"])].reset_index(drop=True)
    left["Died before the index date"] = len(data)
    return data
