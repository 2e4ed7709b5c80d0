"""Each subject's follow-up, and count at each landmark."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.cohort.layout import Layout
from pyidid.data.histories import follow_up, outcome
from pyidid.data.histories.outcome import Events, OutcomeForm
from pyidid.data.histories.units import warn_of_mixed_units
from pyidid.data.reading import adam, columns
from pyidid.errors import InputError, listing, plural, warn


@dataclass
class Histories:
    counts: dict[float | None, Array]
    follow_up: FollowUp | None = None
    events: Events | None = None
    horizon: float | None = None
    notes: list[str] = field(default_factory=list)


def plain_outcome(frame: pd.DataFrame, form: OutcomeForm, layout: Layout) -> Histories:
    if form.kind != "count" or layout.t is not None or layout.horizon is not None:
        raise InputError(
            "time=None means a plain outcome: one numeric column, with no t, horizon or event times. "
            "Name the follow-up column with time=, or leave those out."
        )
    return Histories({None: columns.numbers(frame[form.columns[0]])})


def _asked_landmarks(t: Any, form: OutcomeForm, in_days: bool) -> list[float]:
    if t is None:
        return list(form.landmarks[-1:])
    several = isinstance(t, Sequence | np.ndarray | pd.Series) and not isinstance(t, str)
    landmarks = sorted({columns.one_time(value, "t", in_days) for value in (t if several else [t])})
    if not landmarks:
        raise InputError("t is an empty list. Give at least one landmark, or leave t out.")
    if form.kind == "count" and len(landmarks) > 1:
        raise InputError(
            f"{form.columns[0]!r} is one count, so it cannot give several landmarks. "
            "Give event times, or a cumulative column for each landmark."
        )
    for asked in landmarks if form.kind == "landmarks" else []:
        if asked not in form.landmarks:
            raise InputError(f"No column gives the count at t = {asked:g}. Choose t from {listing(form.landmarks)}.")
    return landmarks


def read_histories(
    frame: pd.DataFrame,
    form: OutcomeForm,
    events: Events | None,
    layout: Layout,
    ids: pd.Series,
    cells: Cells,
) -> Histories:
    raw_time, cell = frame[layout.time], cells.code
    in_days = columns.is_duration(raw_time)
    notes = ["Durations are counted in days."] if in_days else []
    landmarks = _asked_landmarks(layout.t, form, in_days)
    horizon = None if layout.horizon is None else columns.one_time(layout.horizon, "horizon", in_days)
    if form.kind == "lists":
        events = outcome.events_from_lists(frame[form.columns[0]], raw_time)
    time, event_time, moved = follow_up.merge_rounding(
        columns.times(raw_time),
        events.time if events else np.empty(0),
        [*landmarks, *form.landmarks, *([horizon] if horizon else [])],
    )
    if moved:
        notes.append(f"Treated as tied: {plural(moved, 'time')} that differed from another only by rounding.")
    died = follow_up.read_death(frame, layout.death)
    if layout.death in frame.columns and adam.is_censoring(str(layout.death)):
        notes.append(f"As in ADaM, {layout.death} = 0 is read as death, and any other value as censored.")
    alone = form.kind == "survival"
    if died.mean() > 0.5 and died[time == time.max()].sum() > 0.1 * len(time):
        did, where = ("had the event", "the event to Surv()") if alone else ("died", "death as death=")
        warn(
            f"{layout.death!r} says that {died.mean():.0%} {did}, many at the very end of follow-up. "
            f"If it marks completed follow-up, pass the column that marks {where}."
        )

    over_all_follow_up = not landmarks and not events and not alone
    if not landmarks and (events or alone):
        landmarks = [min(follow_up.well_supported_time(time, cell), horizon or np.inf)]
        notes.append(f"No t was given, so t = {landmarks[0]:g}, which a quarter of each cell reaches.")
    elif over_all_follow_up:
        landmarks = [float(time.max())]
        notes.append(f"No t was given, so {form.columns[0]} is counted over all follow-up, to t = {time.max():g}.")
    elif form.kind == "count" and time.max() > landmarks[0]:
        notes.append(f"{form.columns[0]} is taken as the count by t = {landmarks[0]:g}, not over all follow-up.")
    if horizon is not None and horizon < landmarks[-1]:
        raise InputError(f"horizon = {horizon:g} is before t = {landmarks[-1]:g}. Make it at least t.")
    warn_of_mixed_units(landmarks[-1], time, event_time)
    if not over_all_follow_up:
        follow_up.refuse_unreached(landmarks[-1], FollowUp(time, died), cells)

    if events:
        events = replace(events, time=event_time)
        outcome.refuse_late_events(events, time, ids, str(layout.time))
        notes += filter(None, [events.repeats()])
        counts = {t: events.count(t, len(frame)) for t in landmarks}
    elif alone:
        # There is no count, so whatever describes the outcome as it was seen describes the endpoint.
        counts = {t: died * np.maximum(t - time, 0) for t in landmarks}
    elif form.kind == "count":
        counts = {landmarks[0]: outcome.counts(frame[form.columns[0]])}
    else:
        counts = outcome.landmark_counts(frame, form, time, ids)
    return Histories({t: counts[t] for t in landmarks}, FollowUp(time, died), events, horizon, notes)
