"""`updates=`: covariates that are measured again during follow-up."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.formula.syntax import quoted
from pyidid.data.formula.terms import Terms
from pyidid.data.histories.units import warn_of_tiny_times
from pyidid.data.reading import columns
from pyidid.data.reading.dtypes import plain
from pyidid.data.reading.ids import match_ids
from pyidid.data.reading.labels import read_values
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.data.reading.table import as_frame, column, is_missing, meant, refuse_missing
from pyidid.errors import InputError, plural

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Updates:
    """The values in force from each time on, sorted by subject and time. Every subject's first row is at time 0."""

    subject: Array
    time: Array
    #: A column for each term, with an indicator for any that some have yet to have measured.
    values: Array
    #: The user's columns.
    names: tuple[str, ...]


def _times(values: pd.Series, follow_up: pd.Series) -> Array:
    """Unlike other times, these may be before baseline."""
    if len(values) and columns.is_duration(values) != columns.is_duration(follow_up):
        raise InputError(
            f"Only one of {follow_up.name!r} and the updates' times holds durations, so their units may differ. "
            "Give both as durations, or both as numbers."
        )
    if columns.is_duration(values):
        return (plain(values) / pd.Timedelta(days=1)).to_numpy(dtype=float)
    return columns.numbers(values)


def _joined(baseline: pd.Series | None, later: pd.Series, n: int) -> pd.Series:
    """Each subject's value in the table of subjects, or a blank, and then the updates."""
    parts = [
        part.astype(float) if part.dtype.kind in "biuf" else plain(part)
        for part in (baseline, later)
        if part is not None
    ]
    if len(parts) == 2 and (parts[0].dtype.kind == "f") != (parts[1].dtype.kind == "f"):
        parts = [part.astype(object) for part in parts]
    joined = pd.concat(parts, ignore_index=True).rename(later.name)
    return joined if baseline is not None else joined.reindex(range(-n, len(later))).reset_index(drop=True)


def _refuse_conflicts(values: pd.Series, known: Array, moment: Array, whose: pd.Series) -> None:
    """`moment` numbers the distinct pairs of subject and time."""
    rows = np.flatnonzero(known)
    if not (again := np.flatnonzero(np.diff(moment[rows]) == 0)).size:
        return
    first, second = read_values(values.iloc[np.r_[rows[again], rows[again + 1]]]).codes.reshape(2, -1)
    if (differs := first != second).any():
        raise InputError(
            f"{values.name!r} in updates has two values at one time in {plural(differs.sum(), 'case')} "
            f"({whose.name} {whose.iloc[rows[again][differs][0]]}). Keep one value for each subject and time."
        )


def _changes(values: pd.Series) -> Array:
    known = values.fillna(np.inf).to_numpy() if values.dtype.kind == "f" else read_values(values).codes
    return known != np.roll(known, 1)


def _covariates(frame: pd.DataFrame, keys: tuple[str, str], roles: Mapping[str, str]) -> list[str]:
    if not (names := [name for name in frame.columns if name not in keys]):
        raise InputError(f"updates holds only {keys[0]!r} and {keys[1]!r}. Add a column for each covariate measured.")
    for name in names:
        if name in roles:
            raise InputError(
                f"{name!r} is {roles[name]}, so it cannot be in updates. Leave it out; a change of treatment is given "
                "by stopped=."
            )
        if is_missing(frame[name]).all():
            raise InputError(f"{name!r} in updates has no value in any row. Fill it in, or leave it out.")
    return names


def read_updates(
    table: TableLike,
    subjects: pd.DataFrame,
    listed_ids: pd.Series,
    kept: Array,
    follow_up: pd.Series,
    roles: Mapping[str, str],
    outside: str,
) -> tuple[Updates | None, list[str]]:
    """`subjects` and `follow_up` have the rows that were `kept` of those listed. A blank leaves a value as it was."""
    frame, n = as_frame(table, "updates", MAX_EVENTS), len(subjects)
    if not len(frame):
        return None, ["updates has no rows, so no covariate changes."]
    id_name, time_name = (meant(name, frame.columns) or name for name in (str(listed_ids.name), "time"))
    remedy = f"updates needs a row for each measurement, with {id_name!r}, 'time' and the covariates."
    whose = column(frame, id_name, "the subject of each update", remedy)
    when = column(frame, time_name, "the time of each update", remedy)
    refuse_missing(frame, [id_name, time_name], "Each row of updates needs its subject and its time.")
    names = _covariates(frame, (id_name, time_name), roles)
    rows, time = match_ids(listed_ids, whose, drop=outside == "drop", noun="update"), _times(when, follow_up)
    notes = (
        [f"Left out {plural(count, 'update')} of people who are not in the table."]
        if (count := (rows < 0).sum())
        else []
    )
    ours, subject = (rows >= 0) & kept[rows], (np.cumsum(kept) - 1)[rows]
    late = ours & (time > columns.times(follow_up)[subject] * (1 + 1e-9))
    if late.sum() > _NEARLY_ALL * (ours & (time > 0)).sum():
        raise InputError(
            f"{plural(late.sum(), 'update')}, which is nearly all, come after the end of follow-up. Give their "
            f"{time_name!r} in the unit of {follow_up.name!r}, counted from each subject's baseline."
        )
    warn_of_tiny_times("update", time[ours], columns.times(follow_up))
    if late.any():
        notes.append(f"Not used: {plural(late.sum(), 'update')} from after the end of follow-up.")

    # The table of subjects holds the values at baseline, which yield only to an update at time 0 itself.
    used = np.r_[:n, n + np.flatnonzero(ours & ~late)]
    subject, time = np.r_[:n, subject][used], np.r_[np.full(n, -np.finfo(float).tiny), time][used]
    by_subject = np.argsort(subject, kind="stable")
    in_order = ((np.diff(time[by_subject]) >= 0) | (np.diff(subject[by_subject]) > 0)).all()
    order = by_subject if in_order else np.lexsort((time, subject))
    used, subject, time = used[order], subject[order], time[order]
    first, place = np.diff(subject, prepend=-1) > 0, np.arange(len(used))
    moment = np.cumsum(first | (np.diff(time, prepend=0) != 0))
    time = np.maximum(time, 0)
    in_force = np.roll(first, -1) | (np.diff(time, append=0) != 0)
    carried, ids = {}, listed_ids[kept].iloc[subject]
    for name in names:
        own = meant(name, subjects.columns)
        values = _joined(subjects[own] if own and own not in roles else None, frame[name], n).iloc[used]
        _refuse_conflicts(values, known := ~is_missing(values), moment, ids)
        latest = np.maximum.accumulate(np.where(known | first, place, 0))
        carried[name] = values.iloc[latest[in_force]].reset_index(drop=True)
    whole, subject, time = pd.DataFrame(carried), subject[in_force], time[in_force]
    # A row that repeats the values before it says nothing.
    changes = (time == 0) | np.any([_changes(values) for _, values in whole.items()], axis=0)
    whole = whole[changes]
    matrix = Terms.read(" + ".join(map(quoted, names)), whole, indicate=True).fit(whole)[1]
    return Updates(subject[changes], time[changes], matrix, tuple(names)), notes
