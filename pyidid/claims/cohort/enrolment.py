"""The unbroken enrolment that holds each person's index date."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import OPEN, joined_spells, refuse_backwards
from pyidid.claims.sources.source import Source
from pyidid.data.reading.ids import find_ids
from pyidid.data.reading.labels import Labels
from pyidid.data.reading.table import complete_column
from pyidid.errors import warn

#: An engine sends the spells of this many people at a time, so that memory need not hold everyone's.
_BLOCK = 1_000_000


def _whole_months(first: Array, last: Array) -> tuple[Array, Array]:
    """From the first day of one's month to the last day of the other's."""
    opens, closes = (days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]") for days in (first, last))
    return opens.astype("datetime64[D]").astype(float), (closes + 1).astype("datetime64[D]").astype(float) - 1


def _spell_at(index: Array, person: Array, start: Array, end: Array, gap: int) -> tuple[Array, Array]:
    rows, ends = joined_spells(person, start, end, gap + 1)
    person, start = person[rows], start[rows]
    holds = (start <= index[person]) & (index[person] <= ends)
    first, last = np.full((2, len(index)), np.nan)
    first[person[holds]], last[person[holds]] = start[holds], ends[holds]
    return first, last


def _spells(
    people: pd.Series, needed: Array, enrolment: Source, calendar: Calendar, monthly: bool
) -> tuple[Array, Array, Array]:
    """Whose each spell is, and its first and last day."""
    spells = enrolment.among(people, ordered=False)
    whose = find_ids(people, complete_column(spells, enrolment.id, "id="))
    theirs = np.append(needed, False)[whose]
    days = calendar.read(start=(spells, theirs), end=(spells, theirs))
    first, last = days["start"][theirs], np.nan_to_num(days["end"][theirs], nan=OPEN)
    if monthly:
        first, last = _whole_months(first, last)
    refuse_backwards(spells[enrolment.id][theirs], first, last, calendar.name("start"), calendar.name("end"))
    return whose[theirs], first, last


def enrolled(
    ids: Labels, index: Array, needed: Array, enrolment: Source, calendar: Calendar, gap: int, monthly: bool
) -> tuple[Array, Array]:
    """Its first and last day, or NaN where there is none. Only the spells of the `needed` people are read."""
    people = ids.levels.rename(enrolment.id)
    # Ids that differ only in case must be read side by side to be told apart.
    size = _BLOCK if enrolment.remote and not len(ids.twins()) else max(len(people), 1)
    since, until = np.full((2, len(people)), np.nan)
    count, longest = 0, 0.0
    for block in (slice(k, k + size) for k in range(0, len(people), size)):
        whose, first, last = _spells(people[block], needed[block], enrolment, calendar, monthly)
        since[block], until[block] = _spell_at(index[block], whose, first, last, gap)
        count, longest = count + len(first), (last - first).max(initial=longest)
    if count > 1 and not longest:
        warn("Every spell of enrolment lasts one day. If each stands for a month, pass monthly=True.")
    return since, until
