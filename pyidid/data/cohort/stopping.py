"""`stopped=`: a cohort whose follow-up ends where each person left the treatment that they started."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort, FollowUp
from pyidid.data.histories.follow_up import merge_rounding
from pyidid.data.histories.units import warn_of_tiny_times
from pyidid.data.reading import columns
from pyidid.data.reading.dates import holds_dates
from pyidid.data.reading.table import is_missing
from pyidid.errors import InputError, plural

_MEANING = "Give the time from baseline at which each person left their treatment, and a blank for those who never did."


def _stop_times(values: pd.Series, follow_up: pd.Series, ends: Array) -> Array:
    """Infinite for those who never stopped."""
    name, known, times = values.name, ~is_missing(values), np.full(len(values), np.inf)
    if not known.any():
        return times
    if holds_dates(values[known]):
        raise InputError(f"{name!r} holds dates. {_MEANING}")
    if columns.is_duration(values) != columns.is_duration(follow_up):
        raise InputError(
            f"Only one of {follow_up.name!r} and {name!r} holds durations, so their units may differ. "
            "Give both as durations, or both as numbers."
        )
    times[known] = columns.times(values[known])
    flags = np.isin(times[known], (0, 1)).all() and (times == 1).any()
    if flags and (ends.max() > 100 or (times == 0).any()):
        raise InputError(
            f"{name!r} holds only 0 and 1, so it seems to say whether people stopped, not when. {_MEANING}"
        )
    if known.all() and (times == 0).any() and not (times >= ends)[ends > 0].any():
        raise InputError(
            f"{name!r} has no blanks, and is 0 in {plural((times == 0).sum(), 'row')}. If 0 means never, make it blank."
        )
    warn_of_tiny_times(f"time in {name!r}", times[known], ends)
    return times


def reason_column(table: pd.DataFrame, name: str) -> str | None:
    """`stop_reason`, as `claims.time_on_drug` writes it, unless it belongs to other times than these."""
    if "stop_reason" not in table.columns:
        return None
    return (
        "stop_reason"
        if name == "stopped" or (is_missing(table["stop_reason"]) == is_missing(table[name])).all()
        else None
    )


def _end_means_never(stop: Array, whole: FollowUp, arm: Array, t: float) -> bool:
    """Whether the column repeats the end of follow-up for those who never stopped, as for most who reached t."""
    reached = whole.time >= t
    return bool((2 * np.bincount(arm, reached & (stop == whole.time)) > np.bincount(arm, reached)).any())


def on_treatment(cohort: Cohort, name: str, time_name: str) -> Cohort:
    """An event or a death at the very time of a stop counts as on treatment."""
    whole, landmarks = cohort.follow_up, [t for t in cohort.landmarks if t]
    assert whole is not None
    if cohort.events is None and cohort.endpoint.of_events:
        raise InputError(
            f"stopped= needs the time of each event, to tell those on treatment from later ones, but "
            f"{cohort.outcome_name!r} gives only counts. Pass events= or a column of lists of times."
        )
    stop = _stop_times(cohort.table[name], cohort.table[time_name], whole.time)
    given = np.isfinite(stop)
    anchors = np.r_[whole.time, cohort.events.time] if cohort.events else whole.time
    stop[given] = merge_rounding(anchors, stop[given], landmarks)[1]
    stopped, at_the_end, notes = stop < whole.time, (stop == whole.time) & ~whole.died, []
    never = _end_means_never(stop, whole, cohort.treatment.codes, landmarks[-1])
    stopped = stopped if never else stopped | at_the_end
    if count := (at_the_end & (stop < landmarks[-1])).sum():
        read = "as dropouts, since it does so for most who reach t too" if never else "as stopping"
        notes.append(
            f"{name!r} equals the end of follow-up for {plural(count, 'subject')} who left before t. They count {read}."
        )
    if late := (given & (stop > whole.time)).sum():
        notes.append(
            f"{name!r} is after the end of follow-up for {plural(late, 'subject')}, who count as not stopping."
        )
    if not (stopped & (stop < landmarks[-1])).any():
        notes.append(f"Nobody stopped before t = {landmarks[-1]:g}. If some did, check the unit of {name!r}.")
    time = np.minimum(stop, whole.time)
    if time.max() < landmarks[-1]:
        raise InputError(
            f"Nobody stays on their treatment to t = {landmarks[-1]:g}: the longest time is {time.max():g}. Choose an "
            f"earlier t, and check that {name!r} is in the unit of {time_name!r} and blank for those who never stopped."
        )
    events = cohort.events and cohort.events.take(cohort.events.time <= time[cohort.events.subject])
    # A Surv's count is the time after its event, which is not seen in those who stopped first.
    counts: dict[float | None, Array] = {
        t: events.count(t, len(cohort)) if events else count * ~stopped for t, count in cohort.counts.items() if t
    }
    return replace(
        cohort,
        follow_up=FollowUp(time, whole.died & ~stopped, stopped),
        events=events,
        counts=counts,
        notes=(*cohort.notes, *notes),
        as_started=cohort,
        stop_reason=reason_column(cohort.table, name),
    )
