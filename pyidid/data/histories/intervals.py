"""R's counting-process rows, turned into a row per subject, a row per event and a row per change of covariates."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.histories.follow_up import death_columns, read_death
from pyidid.data.reading import columns
from pyidid.data.reading.ids import complete_ids
from pyidid.data.reading.labels import Labels, positions, read_values, twin_hint
from pyidid.data.reading.table import (
    as_frame,
    calling,
    column,
    complete_column,
    meant,
    refuse_empty,
    refuse_overwriting,
)
from pyidid.errors import InputError, check_choice, listing, plural, warn

Gaps: TypeAlias = Literal["error", "not_at_risk", "censor"]
#: In the `attrs` of the subjects' table: what was done about gaps, which a fit repeats among its notes.
_GAPS_NOTE = "gaps_in_follow_up"
_MOST_NAMED = 8
_LATE_ENTRY = (
    "Late entry cannot be analysed: the events before it were not seen, and only those who lived to enter are in the "
    "table. Count time from each subject's baseline, the start of treatment, or leave out those who entered late."
)
_WHICH_GAP = (
    'Pass gaps="not_at_risk" if no event could happen then, as during a stay, or gaps="censor" if the subject was not '
    "observed, which ends follow-up at the first gap."
)


def from_intervals(
    table: TableLike,
    *,
    id: str = "id",
    start: str = "start",
    stop: str = "stop",
    status: str = "status",
    event: object = 1,
    death: object = None,
    died: str | None = None,
    updates: Sequence[str] | bool | None = None,
    gaps: Gaps = "error",
) -> tuple[pd.DataFrame, ...]:
    """Turn start-stop rows, as R's `Surv(start, stop, status)` takes them, into `(data, events)`.

    Args:
        table: A row per interval. Each subject's intervals must start at 0, and must not overlap.
        id: The subject's column.
        start: The column where each interval opens.
        stop: The column where each interval closes.
        status: The column that says what happened at `stop`.
        event: The status code of an event, or a list of codes. None if there is only death.
        death: The status code of death, or a list. A code may be both, for a composite endpoint.
        died: A separate column that marks death, or a condition such as `"vital == 2"`. It may mark the last
            row of those who died, or all their rows.
        updates: The columns whose later values are wanted, or True for all that change. They come as a third table.
        gaps: What the time between two rows is: an `"error"`; `"not_at_risk"`, when the subject was alive and could
            have no event; or unobserved, so that `"censor"` ends follow-up at the first gap.

    Returns:
        `data`, with each subject's first row and the new columns `X` and `delta`; and `events`, with the
        id and `time` of each event. With `updates`, a third table has the id, `time` and those columns, in a row
        for each time that one of them changed. Its values hold until the subject's next row.
    """
    check_choice("gaps", gaps, get_args(Gaps))
    frame = calling(as_frame(table, "table"), id, start, stop, status, died).reset_index(drop=True)
    ids = complete_ids(frame, id, "id=")
    subject, frame[id] = ids.codes, ids.column(frame[id])
    opens = columns.times(complete_column(frame, start, "start="))
    closes = columns.times(complete_column(frame, stop, "stop="))
    codes = read_values(complete_column(frame, status, "status=")).warn_of_twins()
    refuse_empty(frame)
    marks = death_columns(frame, died, "died") if died is not None else ()
    used_up = [start, stop, status, *([died] if died in marks else [])]
    refuse_overwriting(frame, [name for name in ("X", "delta") if name not in used_up])

    is_event, is_death = _has_code(codes, event, "event"), _has_code(codes, death, "death")
    if died is not None:
        marked = read_death(frame, died, "died")
        throughout = (np.bincount(subject, marked) == np.bincount(subject))[subject]
        is_death = is_death | (marked & ~throughout)
    others = codes.levels[pd.unique(codes.codes[~is_event & ~is_death])] if died is None else []
    if len(others) > 1:
        warn(f"{status!r} codes {listing(others)} are all read as censoring. If one is death, name it in death=.")
    order = np.lexsort((is_death, closes, opens, subject))
    frame, subject, opens, closes = frame.iloc[order], subject[order], opens[order], closes[order]
    is_event, is_death = is_event[order], is_death[order]
    first = np.diff(subject, prepend=-1) != 0
    last = np.roll(first, -1)
    if died is not None:
        is_death = is_death | (last & throughout[order])
    reached = np.where(first, 0, np.roll(closes, 1))
    apart = ~np.isclose(opens, reached, rtol=1e-9, atol=0)
    for wrong, problem, remedy in (
        (closes < opens, f"{stop!r} is before {start!r}", "Are the columns swapped?"),
        (first & apart, f"The first {start!r} is not 0", _LATE_ENTRY),
        (apart & (opens < reached), "There is an overlap", "No interval may start before the one before it stops."),
        (is_death & ~last, "Follow-up goes on after death", "Check the codes in death= or died=."),
        (apart & (gaps == "error"), "There is a gap after the interval before", _WHICH_GAP),
    ):
        if wrong.any():
            example = frame[id].iloc[wrong.argmax()]
            raise InputError(f"{problem} in {plural(wrong.sum(), 'row')} ({id} {example}). {remedy}")

    deaths_read, note = bool(is_death.any()), ""
    with_gaps = plural(len(np.unique(subject[apart])), "subject")
    if apart.any() and gaps == "censor":
        cut = np.cumsum(apart) > np.cumsum(apart)[first][np.cumsum(first) - 1]
        note = (
            f"Follow-up was censored at the first gap for {with_gaps}. That cut off {plural(cut.sum(), 'row')}, with "
            f"{plural(is_event[cut].sum(), 'event')} and {plural(is_death[cut].sum(), 'death')}."
        )
        frame, subject, opens, closes = frame[~cut], subject[~cut], opens[~cut], closes[~cut]
        is_event, is_death, first = is_event[~cut], is_death[~cut], first[~cut]
        last = np.roll(first, -1)
    elif apart.any():
        note = (
            f"Follow-up runs on through {plural(apart.sum(), 'gap')} in {with_gaps}, of total length "
            f"{(opens - reached)[apart].sum():,.6g}. They count as time alive, with no events."
        )

    data = frame[first].drop(columns=used_up).reset_index(drop=True)
    for name in set(marks) - set(used_up):
        data[name] = frame[name][last].reset_index(drop=True)
    data["X"], data["delta"] = closes[last], is_death[last].astype(int)
    if note:
        data.attrs[_GAPS_NOTE] = note
        warn(note)
    events = pd.DataFrame({id: frame[id][is_event].reset_index(drop=True), "time": closes[is_event]})

    covariates = frame.drop(columns=[id, *used_up, *marks])
    changing = {
        str(name): count
        for name, values in covariates.items()
        if (count := len(np.unique(subject[~first & _differs(values)])))
    }
    handed_on = _updated_columns(updates, frame, covariates, list(changing))
    _warn_of_changes({name: count for name, count in changing.items() if name not in handed_on}, deaths_read)
    if updates is True and handed_on and not deaths_read:
        warn(f"No death was read: if one of {listing(handed_on)} marks death, pass it as died=.")
    if updates is None or updates is False:
        return data, events
    return data, events, _changes(frame[[id, *handed_on]], opens, first)


def gaps_note(data: pd.DataFrame) -> list[str]:
    note = data.attrs.get(_GAPS_NOTE)
    return [f"From the start-stop rows: {note}"] if isinstance(note, str) else []


def _differs(values: pd.Series) -> Array:
    """Whether each row's value is other than the row before's. Two missing values are the same."""
    try:
        codes = read_values(values).codes
    except InputError:
        codes = pd.factorize(values.map(repr))[0]
    return codes != np.roll(codes, 1)


def _updated_columns(updates: Any, frame: pd.DataFrame, covariates: pd.DataFrame, changing: list[str]) -> list[str]:
    if updates is None or updates is False:
        return []
    asked = changing if updates is True else [updates] if isinstance(updates, str) else updates
    if not pd.api.types.is_list_like(asked) or not all(isinstance(name, str) for name in asked):
        raise InputError(f"updates must list columns, or be True for all that change, not {updates!r:.60}.")
    names = list(dict.fromkeys(meant(name, frame.columns) or name for name in asked))
    for name in names:
        column(frame, name, "updates=")
        if name not in covariates.columns:
            raise InputError(f"{name!r} says whose row it is, when, or how it ended. Leave it out of updates=.")
        if name == "time":
            raise InputError(
                "The column 'time' would clash with the time of each update. Rename it, or list the others in updates=."
            )
    return names


def _changes(frame: pd.DataFrame, opens: Array, first: Array) -> pd.DataFrame:
    """The later rows, of a table with the id first, in which some value is new."""
    # A row of no length is at once replaced by the next, so its values never hold.
    holds = first | np.roll(first, -1) | (opens != np.roll(opens, -1))
    frame, opens, first = frame[holds], opens[holds], first[holds]
    new = ~first & np.any([_differs(values) for _, values in frame.items()], axis=0)
    table = frame[new].reset_index(drop=True)
    table.insert(1, "time", opens[new])
    return table


def _warn_of_changes(subjects: dict[str, int], deaths_read: bool) -> None:
    if changing := [f"{name!r} for {plural(count, 'subject')}" for name, count in subjects.items()]:
        more = f" and {len(changing) - _MOST_NAMED:,} more" if len(changing) > _MOST_NAMED else ""
        warn(
            "These change within a subject, and only the first row's value is kept: "
            f"{', '.join(changing[:_MOST_NAMED])}{more}. To keep the later values, name them in updates=."
            + ("" if deaths_read else " No death was read: if one of them marks death, pass it as died=.")
        )


def _has_code(status: Labels, codes: object, name: str) -> Array:
    wanted = list(codes) if isinstance(codes, list | tuple | set | np.ndarray) else [] if codes is None else [codes]
    levels = status.levels.tolist()
    places = positions(wanted, levels)
    if hint := twin_hint(wanted, levels):
        raise InputError(f"No row has that {name}= in {status.name!r}.{hint}")
    if wanted and (places < 0).all():
        warn(f"No row has {name}={codes!r}: {status.name!r} holds {listing(levels)}.")
    return np.isin(status.codes, places)
