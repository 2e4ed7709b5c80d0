"""The forms of the outcome, and the event histories that come out of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import get_args

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike, records_of
from pyidid.data.cohort.layout import Outside
from pyidid.data.formula.parts import ModelFormula
from pyidid.data.reading import adam, columns
from pyidid.data.reading.ids import match_ids
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.data.reading.table import as_frame, column, meant, refuse_missing, refuse_too_long
from pyidid.errors import InputError, check_choice, listing, plural

_LISTS = (list, tuple, np.ndarray)


@dataclass(frozen=True)
class Events:
    """Every event's subject (a row of the cohort) and time, sorted by subject and then time."""

    subject: Array
    time: Array
    #: A number for each event, such as its cost. None counts each as 1.
    mark: Array | None = None

    @classmethod
    def ordered(cls, subject: Array, time: Array, mark: Array | None = None) -> "Events":
        step, events = np.diff(subject), cls(subject, time, mark)
        unordered = ((step < 0) | ((step == 0) & (np.diff(time) < 0))).any()
        return events.take(np.lexsort((time, subject))) if unordered else events

    def take(self, rows: Array | slice) -> "Events":
        return Events(self.subject[rows], self.time[rows], None if self.mark is None else self.mark[rows])

    @property
    def marks(self) -> Array:
        return np.ones(len(self.time)) if self.mark is None else self.mark

    def repeats(self) -> str | None:
        """A sentence on the events that repeat their subject and time, if any do."""
        count = int(((np.diff(self.subject) == 0) & (np.diff(self.time) == 0)).sum())
        # Two costs on one day are usual, and two stays that overlap count once.
        if not count or self.mark is not None:
            return None
        return (
            f"{plural(count, 'event')} repeat{'s' if count == 1 else ''} an earlier one's subject and time, and each "
            "is counted. If they are further lines of one stay, remove them with drop_duplicates."
        )

    def count(self, t: float, n: int) -> Array:
        return np.bincount(self.subject[self.time <= t], minlength=n).astype(float)

    def of(self, kept: Array) -> "Events":
        """The events of the subjects in a mask, numbered as those subjects are among themselves."""
        mine = self.take(kept[self.subject])
        return replace(mine, subject=(np.cumsum(kept) - 1)[mine.subject])

    def among(self, rows: Array) -> "Events":
        """The events of these subjects, numbered by their places in `rows`."""
        places, whose = records_of(self.subject, rows)
        return replace(self.take(places), subject=whose)


@dataclass(frozen=True)
class OutcomeForm:
    """Where the outcome is: "table", "lists", "count", "landmarks", or "survival" for a `Surv`."""

    kind: str
    columns: tuple[str, ...] = ()
    landmarks: tuple[float, ...] = ()


def find_outcome(frame: pd.DataFrame, parts: ModelFormula, has_events_table: bool) -> OutcomeForm:
    name = parts.outcome
    if parts.surv:
        return OutcomeForm("survival", (name,))
    if has_events_table:
        return OutcomeForm("table")
    if name not in frame.columns:
        pattern = re.compile(re.escape(name) + r"_(\d+(?:\.\d+)?)")
        stems = sorted((float(match[1]), match[0]) for match in map(pattern.fullmatch, frame.columns) if match)
        if stems:
            landmarks, names = zip(*stems)
            if len(set(landmarks)) < len(landmarks):
                raise InputError(f"Two of {listing(names)} name the same landmark. Remove one.")
            return OutcomeForm("landmarks", names, landmarks)
    remedy = (
        f"Give a column of counts or of event times, columns like {name}_1, or a table as events=. For survival "
        "alone, write Surv(time, status) left of '~'."
    )
    name = meant(name, frame.columns) or name
    values = column(frame, name, "the outcome", remedy).dropna()
    listed = values.dtype.kind == "O" and any(isinstance(value, _LISTS) for value in values)
    return OutcomeForm("lists" if listed else "count", (name,))


def event_times(values: pd.Series, follow_up: pd.Series) -> Array:
    if len(values) and columns.is_duration(values) != columns.is_duration(follow_up):
        raise InputError(
            f"Only one of {follow_up.name!r} and the event times holds durations, so their units may differ. "
            "Give both as durations, or both as numbers."
        )
    return columns.times(values)


def read_events(table: TableLike, ids: pd.Series, outside: str) -> tuple[pd.DataFrame, Array, list[str]]:
    """The rows of the events' table that are kept, each one's subject, and a note on any that were left out."""
    check_choice("outside", outside, get_args(Outside))
    frame = as_frame(table, "events", MAX_EVENTS)
    id_name = meant(str(ids.name), frame.columns) or str(ids.name)
    time_name = next(filter(None, (meant(name, frame.columns) for name in ("time", *adam.EVENT_DAYS))), "time")
    remedy = f"The events table needs a row per event, with columns {id_name!r} and 'time' (or ADaM's 'ASTDY')."
    subjects = column(frame, id_name, "the subject of each event", remedy)
    frame = frame.assign(time=column(frame, time_name, "the time of each event", remedy))
    refuse_missing(frame, [id_name, time_name], "Each row of events is one event; leave out subjects who have none.")
    rows = match_ids(ids, subjects, drop=outside == "drop")
    if (rows >= 0).all():
        return frame, rows, []
    note = f"Left out {plural((rows < 0).sum(), 'event')} of people who are not in the table."
    return frame[rows >= 0], rows[rows >= 0], [note]


def events_from_table(
    table: TableLike,
    ids: pd.Series,
    follow_up: pd.Series,
    outside: str,
    marks: Callable[[pd.DataFrame], Array] | None = None,
) -> tuple[Events, list[str]]:
    frame, subjects, notes = read_events(table, ids, outside)
    return Events.ordered(subjects, event_times(frame["time"], follow_up), marks(frame) if marks else None), notes


def events_from_lists(values: pd.Series, follow_up: pd.Series) -> Events:
    for value in values:
        if not isinstance(value, _LISTS):
            raise InputError(
                f"{values.name!r} mixes lists of event times with {listing([value])}. Give [] for no events."
            )
    refuse_too_long(sum(map(len, values)), f"{values.name!r}, as a table of events,", MAX_EVENTS)
    flat = pd.Series([time for history in values for time in history], name=values.name)
    if flat.isna().any():
        raise InputError(
            f"{values.name!r} has {plural(flat.isna().sum(), 'missing event time')}. Fill in or remove them."
        )
    subject = np.repeat(np.arange(len(values)), [len(history) for history in values])
    return Events.ordered(subject, event_times(flat, follow_up))


def refuse_late_events(events: Events, time: Array, ids: pd.Series, time_name: str) -> None:
    late = np.flatnonzero(events.time > time[events.subject])
    if len(late):
        row = events.subject[late[0]]
        raise InputError(
            f"{plural(len(late), 'event')} fall{'s' if len(late) == 1 else ''} after the end of follow-up ({ids.name} "
            f"{ids.iloc[row]}: event at {events.time[late[0]]:.10g}, {time_name} = {time[row]:.10g}). "
            "Are both in the same unit? If so, remove those events or extend the follow-up."
        )


def counts(values: pd.Series) -> Array:
    parsed = columns.numbers(values)
    if (parsed < 0).any():
        raise InputError(
            f"The count {values.name!r} is negative in {plural((parsed < 0).sum(), 'row')}. "
            "Correct them, or pass time=None for a plain outcome."
        )
    return parsed


def landmark_counts(frame: pd.DataFrame, form: OutcomeForm, time: Array, ids: pd.Series) -> dict[float, Array]:
    found = {t: counts(column(frame, name, "the outcome")) for t, name in zip(form.landmarks, form.columns)}
    for (earlier, before), (later, after) in pairwise(zip(form.landmarks, form.columns)):
        step = found[later] - found[earlier]
        for wrong, problem, remedy in (
            (step < 0, "is less than", "Landmark counts are cumulative: carry each total forward."),
            (
                (step > 0) & (time <= earlier),
                "grows after follow-up ended from",
                "Are both in the same unit?",
            ),
        ):
            if wrong.any():
                raise InputError(
                    f"{after!r} {problem} {before!r} for {plural(wrong.sum(), 'subject')} "
                    f"({ids.name} {ids.iloc[wrong.argmax()]}). {remedy}"
                )
    return found
