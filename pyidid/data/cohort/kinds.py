"""A table of events of several kinds, read against a cohort that is already fitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import TableLike
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.histories import follow_up, outcome
from pyidid.data.histories.outcome import Events
from pyidid.data.reading import columns
from pyidid.data.reading.table import calling, complete_column, meant
from pyidid.errors import InputError, warn

_MOST_KINDS = 500


def _kinds(values: pd.Series) -> tuple[np.ndarray, list]:
    """A declared category that has no event is a kind too."""
    codes, names = columns.distinct(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        names += values.cat.categories.difference(values.unique(), sort=False).tolist()
    if not 0 < len(names) <= _MOST_KINDS:
        raise InputError(f"{values.name!r} has {len(names):,} kinds of event. Give from 1 to {_MOST_KINDS}.")
    return codes, names


def events_by_kind(
    cohort: Cohort, time_name: str | None, table: TableLike, by: str, outside: str
) -> dict[object, Events]:
    if cohort.follow_up is None or time_name is None:
        raise InputError("Other events are counted over follow-up, which this fit lacks. Fit each plain outcome alone.")
    whole = cohort.as_started.follow_up if cohort.as_started else None
    ends, ids = (whole or cohort.follow_up).time, cohort.listed_ids
    if not cohort.has_survival:
        raise InputError(
            f"This fit's follow-up stops at {cohort.ending}, so it cannot count other events. Fit each alone."
        )
    if ids.name not in cohort.table.columns:
        raise InputError("The fitted table has no column of ids to match these events by. Fit again with id=.")
    frame, subjects, notes = outcome.read_events(table, ids, outside)
    time_name = meant(time_name, cohort.table.columns) or time_name
    kind, names = _kinds(complete_column(calling(frame, by), by, "by="))
    landmarks = [t for t in cohort.landmarks if t]
    merged, times, _ = follow_up.merge_rounding(
        ends, outcome.event_times(frame["time"], cohort.table[time_name]), landmarks
    )
    events = Events.ordered(subjects, times, kind).of(cohort.kept)
    outcome.refuse_late_events(events, merged, cohort.ids, time_name)
    events = replace(events, time=np.minimum(events.time, ends[events.subject]))
    events = events.take(events.time <= cohort.follow_up.time[events.subject])
    order = np.argsort(events.marks, kind="stable")
    found = {}
    for name, rows in zip(names, np.split(order, np.searchsorted(events.marks[order], np.arange(1, len(names))))):
        found[name] = Events(events.subject[rows], events.time[rows])
    repeats = [f"Of {name!r}, {note}" for name, own in found.items() if (note := own.repeats())]
    for note in (*notes, *repeats[:1]):
        warn(note)
    return found
