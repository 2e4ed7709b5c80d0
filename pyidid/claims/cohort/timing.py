"""Follow-up and event times, from dates."""

import datetime
from itertools import pairwise
from typing import Literal

import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.cohort.stays import LENGTHS
from pyidid.claims.cohort.users import NOT_AMONG_PATIENTS
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.events import events_of
from pyidid.claims.sources.extracts import Tables, as_dates
from pyidid.claims.sources.source import Source
from pyidid.data.cohort import flow
from pyidid.data.histories.outcome import Events
from pyidid.data.reading.columns import times
from pyidid.data.reading.days import in_future
from pyidid.data.reading.ids import subject_ids
from pyidid.data.reading.table import (
    AnyTable,
    as_frame,
    calling,
    column,
    complete_column,
    in_memory,
    refuse_overwriting,
)
from pyidid.errors import InputError, check_choice, check_flag, plural, warn

DAYS = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
Unit = Literal["days", "weeks", "months", "years"]
#: In a cohort's `attrs`, marks its `stopped` as that of `time_on_drug`, and still in days.
STOPS = "stopped_in_days"
_TOO_MANY_FOR_CHANCE = 20


def follow_up(
    patients: AnyTable,
    events: Tables,
    *,
    unit: Unit,
    index: str = "index_date",
    death: str | None = "death_date",
    end: str | None = "enrolment_end",
    study_end: str | int | datetime.date | None = None,
    date: str = "date",
    id: str = "id",
    outside: Literal["error", "drop"] = "error",
    count_death: bool = False,
    dayfirst: bool | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn dates into `(data, events)` for `idid`.

    Follow-up runs from the index date to the first of death, the end of enrolment and the end of the study.
    A death or an event on its last day counts, as does an event on the index date. Times of day are ignored.

    Args:
        patients: A row per patient.
        events: A row per event, with the id and a date, or a list of such tables.
        unit: `"days"`, `"weeks"`, `"months"` or `"years"`. A year is 365.25 days, and a month a twelfth of that.
        index: The column of baseline dates.
        death: The column of death dates, blank for the living; or None if nobody died.
        end: The column of last dates enrolled, or None. It may be blank, or open like 9999-12-31, where death
            or `study_end` applies.
        study_end: The last date that the extract covers.
        date: The events table's date column.
        id: The patient's column, in both tables.
        outside: `"error"`, or `"drop"` to leave out, and count, events outside follow-up or of other people.
        count_death: Whether a death is also an event, for a composite outcome. Its row has `is_death` true.
        dayfirst: Whether 01/02/2020 is in February, where the dates themselves do not settle it.

    Returns:
        `data`, which is `patients` with the columns `X` and `delta`; and `events`, with a column `time`.
        The lengths that `episodes` put in `days` are then in `unit`, as `time` is. So is the `stopped` of
        `time_on_drug`, which becomes blank where it is after the end of follow-up.
    """
    check_choice("unit", unit, DAYS)
    check_choice("outside", outside, ("error", "drop"))
    check_flag("count_death", count_death)
    data = calling(as_frame(in_memory(patients), "patients"), id, index, death, end)
    return timed(data, events, unit, index, death, end, study_end, date, id, outside, count_death, dayfirst)


def _in_unit(listed: pd.DataFrame, unit: str) -> tuple[pd.DataFrame, bool]:
    """The events with their lengths in the unit of time, and whether they have lengths."""
    has_lengths = bool(listed.attrs.pop(LENGTHS, False)) and "days" in listed.columns
    if unit == "days" or "days" not in listed.columns:
        return listed, has_lengths
    if not has_lengths:
        warn(f"The events' column 'days' is left as it is, but 'time' is in {unit}. If it is a length, convert it.")
        return listed, False
    return listed.assign(days=listed["days"] / DAYS[unit]), True


def stops_in_unit(data: pd.DataFrame, unit: str) -> pd.DataFrame:
    """The cohort with its stops in the unit of X, and none after it."""
    marked = data.attrs.pop(STOPS, False)
    if "stopped" not in data.columns:
        return data
    if not marked:
        if unit != "days":
            warn(f"The column 'stopped' is left as it is, but 'X' is in {unit}. If it is in days, convert it.")
        return data
    stopped = data["stopped"] / DAYS[unit]
    seen = stopped <= times(data["X"])
    reasons = {name: data[name].where(seen) for name in ["stop_reason"] if name in data.columns}
    return data.assign(stopped=stopped.where(seen), **reasons)


def _running_stays(listed: pd.DataFrame, since: Array, early: Array) -> str:
    """Such a stay is no new event, but its later days are days lost."""
    if not listed.attrs.get(LENGTHS) or "days" not in listed.columns:
        return ""
    if not (later := (since + listed["days"].to_numpy())[early].clip(0)).any():
        return ""
    return (
        f" That includes {plural(int((later > 0).sum()), 'stay')} with {later.sum():,.0f} days after the index date, "
        "which DaysLost will miss. Exclude those people, or merge only the stays that start on or after that date."
    )


def _mind_only_the_dead(data: pd.DataFrame, death: pd.Series) -> None:
    """As after a join to a table of deaths, which has no row for the living."""
    if not len(data) or death.isna().mean() > 0.1:
        return
    share = f"{death.count():,} of" if death.hasnans else "All"
    found = f"{share} {plural(len(data), 'patient')} have a date of death"
    remedy = "Give a table that lists only the dead to new_users as deaths=, or join it with how='left'."
    steps = pairwise(flow.recorded(data))
    joined = any(why == NOT_AMONG_PATIENTS and left < before for (_, before), (why, left) in steps)
    if joined and not death.hasnans:
        raise InputError(f"{found}, and the other new users were not in the table of patients. {remedy}")
    if len(data) >= _TOO_MANY_FOR_CHANCE and (joined or not death.hasnans):
        warn(f"{found}, so the living may have been lost. {remedy}")


def timed(
    data: pd.DataFrame,
    events: Tables,
    unit: str = "days",
    index: str = "index_date",
    death: str | None = "death_date",
    end: str | None = "enrolment_end",
    study_end: str | int | datetime.date | None = None,
    date: str = "date",
    id: str = "id",
    outside: Literal["error", "drop", "expected"] = "error",
    count_death: bool = False,
    dayfirst: bool | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rules of follow-up. Events outside it are `"expected"` where they are a patient's whole record."""
    source = Source(events, "events", id, [(date, "date=")], others=True)
    refuse_overwriting(data, ("X", "delta"))
    ids = subject_ids(data, id, required=True)
    listed = source.among(ids)
    refuse_overwriting(listed, () if date == "time" else ("time",))
    refuse_overwriting(listed, ["is_death"] * count_death)
    raw = {"index": complete_column(data, index, "index=")}
    no_deaths = "Name the column of death dates with death=, or pass death=None if nobody died."
    raw |= {"death": pd.Series(pd.NaT, data.index) if death is None else column(data, death, "death=", no_deaths)}
    raw |= {} if end is None else {"end": column(data, end, "end=")}
    raw |= {} if study_end is None else {"study_end": pd.Series([study_end] * len(data), name="study_end")}
    calendar = Calendar({**raw, "event": (source, date)}, dayfirst, ("death", "end", "study_end"))
    rows, strangers = events_of(ids, listed, source, drop=outside != "error")
    days = {role: pd.Series(values) for role, values in calendar.read(event=(listed, rows >= 0)).items()}
    _mind_only_the_dead(data, days["death"])

    def refuse(wrong: pd.Series, problem: str, remedy: str) -> None:
        if wrong.any():
            raise InputError(
                f"{problem} for {plural(wrong.sum(), 'patient')} ({id} {ids.iloc[wrong.argmax()]}). {remedy}"
            )

    endings = pd.DataFrame({role: days[role] for role in ("death", "end", "study_end") if role in days})
    for role, ending in endings.items():
        refuse(ending < days["index"], f"{raw[role].name!r} is before {index!r}", "Correct or remove those rows.")
    last = endings.min(axis=1)
    refuse(last.isna(), "Follow-up has no end", "Pass study_end=, the last date that the extract covers.")
    died = days["death"] == last
    if (ahead := in_future(last.to_numpy(), days["index"].to_numpy())).any():
        warn(
            f"Follow-up ends after today for {plural(ahead.sum(), 'patient')} ({id} {ids.iloc[ahead.argmax()]}), with "
            f"{plural(died[ahead].sum(), 'death')}. Correct those dates, or pass as study_end= the last date that the "
            "extract covers."
        )
    if "end" in days and (late := ((days["death"] > last) & (days["end"] == last)).sum()):
        warn(f"{plural(late, 'death')} came after {end!r}; those patients are censored when enrolment ends.")
    length = (last - days["index"]).to_numpy()

    since = days["event"].to_numpy() - days["index"].to_numpy()[rows]
    known = rows >= 0
    early, late = known & (since < 0), known & (since > length[rows])
    inside = known & ~early & ~late
    if strangers:
        warn(f"Left out {plural(strangers, 'event')} of people who are not among the patients.")
    if outside != "expected" and (early.any() or late.any()):
        found = f"{plural(early.sum(), 'event')} before the index date and {late.sum():,} after the end of follow-up"
        if outside == "error":
            raise InputError(
                f'There are {found} ({id} {ids.iloc[rows[inside.argmin()]]}). Pass outside="drop" to leave them out.'
            )
        warn(f"Left out {found}.{_running_stays(listed, since, early)}")
    if repeats := Events.ordered(rows[inside], since[inside]).repeats():
        warn(repeats)
    data = data.assign(X=length / DAYS[unit], delta=died.to_numpy(dtype=int))
    data.attrs["unit"] = unit
    data = stops_in_unit(data, unit)
    listed, has_lengths = _in_unit(listed.assign(time=since / DAYS[unit])[inside].reset_index(drop=True), unit)
    if count_death:
        deaths = {
            id: ids[died.to_numpy()].to_numpy(),
            date: as_dates(last[died].to_numpy()),
            "time": length[died] / DAYS[unit],
            **({"days": 0} if has_lengths else {}),
        }
        # The dates and ids are rewritten so that the two kinds of row agree.
        alike = {id: ids.to_numpy()[rows[inside]]} | (
            {} if date == "time" else {date: as_dates(days["event"].to_numpy()[inside])}
        )
        parts = [listed.assign(**alike, is_death=False), pd.DataFrame(deaths).assign(is_death=True)]
        listed = pd.concat(parts, ignore_index=True)
    return data, listed
