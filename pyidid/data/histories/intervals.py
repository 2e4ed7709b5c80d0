"""R's counting-process rows, turned into a row per subject and a row per event."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.histories.follow_up import death_columns, read_death
from pyidid.data.reading import columns
from pyidid.data.reading.ids import complete_ids
from pyidid.data.reading.labels import Labels, positions, read_values, twin_hint
from pyidid.data.reading.table import as_frame, calling, complete_column, refuse_empty, refuse_overwriting
from pyidid.errors import InputError, listing, plural, warn

_MOST_NAMED = 8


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
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn start-stop rows, as R's `Surv(start, stop, status)` takes them, into `(data, events)`.

    Args:
        table: A row per interval. Each subject's intervals must run from 0 without gaps or overlaps.
        id: The subject's column.
        start: The column where each interval opens.
        stop: The column where each interval closes.
        status: The column that says what happened at `stop`.
        event: The status code of an event, or a list of codes.
        death: The status code of death, or a list. A code may be both, for a composite endpoint.
        died: A separate column that marks death, or a condition such as `"vital == 2"`. It may mark the last
            row of those who died, or all their rows.

    Returns:
        `data`, with each subject's first row and the new columns `X` and `delta`; and `events`, with the
        id and `time` of each event.
    """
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
    joins = np.isclose(opens, np.where(first, 0, np.roll(closes, 1)), rtol=1e-9, atol=0)
    for wrong, problem, remedy in (
        (closes < opens, f"{stop!r} is before {start!r}", "Are the columns swapped?"),
        (first & ~joins, f"The first {start!r} is not 0", "Count time from each subject's baseline."),
        (~joins, "There is a gap or overlap", "Each interval must start where the one before it stops."),
        (is_death & ~last, "Follow-up goes on after death", "Check the codes in death= or died=."),
    ):
        if wrong.any():
            example = frame[id].iloc[wrong.argmax()]
            raise InputError(f"{problem} in {plural(wrong.sum(), 'row')} ({id} {example}). {remedy}")

    data = frame[first].drop(columns=used_up).reset_index(drop=True)
    for name in set(marks) - set(used_up):
        data[name] = frame[name][last].reset_index(drop=True)
    _warn_of_changes(frame.drop(columns=[*used_up, *marks]), subject, first, deaths_read=bool(is_death.any()))
    data["X"], data["delta"] = closes[last], is_death[last].astype(int)
    return data, pd.DataFrame({id: frame[id][is_event].reset_index(drop=True), "time": closes[is_event]})


def _warn_of_changes(frame: pd.DataFrame, subject: Array, first: Array, deaths_read: bool) -> None:
    changing = []
    for name, values in frame.items():
        try:
            codes = read_values(values).codes
        except InputError:
            codes = pd.factorize(values.map(repr))[0]
        if count := len(np.unique(subject[~first & (codes != np.roll(codes, 1))])):
            changing.append(f"{name!r} for {plural(count, 'subject')}")
    if changing:
        more = f" and {len(changing) - _MOST_NAMED:,} more" if len(changing) > _MOST_NAMED else ""
        warn(
            "These change within a subject, and only the first row's value is kept: "
            f"{', '.join(changing[:_MOST_NAMED])}{more}."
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
