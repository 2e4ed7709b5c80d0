"""From dispensings and enrolment to a cohort of new users."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.extracts import OPEN, Tables, as_dates, joined_spells, refuse_backwards, stacked
from pyidid.data import flow
from pyidid.data.days import read_days
from pyidid.data.ids import complete_ids, find_ids, subject_ids
from pyidid.data.labels import Labels, positions, read_values, twin_hint
from pyidid.data.table import column, complete_column, refuse_empty, refuse_overwriting
from pyidid.errors import InputError, check_integer, listing, plural, warn
from pyidid.report.results import Tabulated

Drugs = Sequence[Hashable] | Mapping[Hashable, Sequence[Hashable]]


@dataclass(frozen=True, repr=False, eq=False)
class NewUsers(Tabulated):
    """The result of `new_users`.

    Attributes:
        data: A row per new user, with `index_date`, `drug`, `enrolment_end` and the index fill's other columns.
            `enrolment_end` is blank where enrolment is open.
        exclusions: How many patients each step removed, and how many were left.
    """

    data: pd.DataFrame
    exclusions: pd.DataFrame

    def _shown(self) -> tuple[str, pd.DataFrame]:
        return f"{plural(len(self.data), 'new user')}.", self.exclusions


def _mind_twins(found: Labels, arm: Array) -> None:
    """Another spelling of a listed drug. Some systems of codes, such as Read's, do tell drugs apart by case."""
    twins = found.twins()
    twins = twins[pd.Series(arm[twins.index], twins.index).groupby(twins).transform("nunique") > 1]
    if len(twins):
        message = f"{found.name!r} holds {found.describe_twins(twins)}."
        message += " If they are one drug, list both in drugs= or spell them one way."
        if not twins.str.contains(r"\d[a-z]|[a-z]\d").all():
            raise InputError(message)
        warn(message)


def _arms(values: pd.Series, drugs: Drugs | None) -> tuple[Array, list]:
    """Each fill's arm, or −1 for another drug; and the arms' names."""
    found = read_values(values).sorted()
    levels = found.levels.tolist()
    if drugs is None:
        _mind_twins(found, np.arange(len(levels)))
        if len(levels) > 2:
            raise InputError(
                f"{values.name!r} holds {listing(levels)}. Name the two to compare with drugs=[first, second], or "
                "group them with drugs={name: [members], ...}."
            )
        return found.codes, levels
    if isinstance(drugs, str) or len(drugs) != 2:
        raise InputError("drugs must name two drugs in a list, or map two names to lists of their members.")
    groups = drugs if isinstance(drugs, Mapping) else {name: [name] for name in drugs}
    arm = np.full(len(levels), -1, dtype=np.int8)
    absent: list = []
    for k, (name, members) in enumerate(groups.items()):
        members = [members] if np.isscalar(members) else list(members)
        held = (places := positions(members, levels))[places >= 0]
        if not len(held) or (arm[held] >= 0).any():
            problem = "shares a member with the other drug" if len(held) else "has no fill"
            raise InputError(
                f"In drugs, {name!r} {problem}. {values.name!r} holds {listing(levels)}.{twin_hint(members, levels)}"
            )
        arm[held], absent = k, absent + [each for each, place in zip(members, places) if place < 0]
    _mind_twins(found, arm)
    if absent:
        hint = twin_hint(absent, found.levels[arm < 0].tolist()) or " Check the spelling in drugs."
        warn(f"No fill has {listing(absent)} in {values.name!r}.{hint}")
    return arm[found.codes], list(groups)


def _spell_at(index: Array, person: Array, start: Array, end: Array, gap: int) -> tuple[Array, Array]:
    """The first and last day of the unbroken enrolment that holds each index date; NaN where none does."""
    rows, ends = joined_spells(person, start, end, gap + 1)
    person, start = person[rows], start[rows]
    holds = (start <= index[person]) & (index[person] <= ends)
    first, last = np.full((2, len(index)), np.nan)
    first[person[holds]], last[person[holds]] = start[holds], ends[holds]
    return first, last


def _with_patients(data: pd.DataFrame, patients: pd.DataFrame, id: str) -> pd.DataFrame:
    """Those who have a row in `patients`, with its columns."""
    rows, others = find_ids(subject_ids(patients, id, required=True), data[id]), patients.drop(columns=id)
    refuse_overwriting(data, others.columns)
    return pd.concat(
        [data[rows >= 0].reset_index(drop=True), others.iloc[rows[rows >= 0]].reset_index(drop=True)], axis=1
    )


def _warn_of_ties(frame: pd.DataFrame, person: Array, id: str) -> None:
    """`frame` holds the index fills of those who were kept."""
    repeated = pd.Series(person).duplicated(keep=False).to_numpy()
    others = [name for name in frame.columns if frame[name].iloc[:100].map(np.ndim).sum() == 0 and name != id]
    differ = frame.loc[repeated, others].groupby(person[repeated]).nunique(dropna=False) > 1
    if differ.any(axis=None):
        warn(
            f"For {plural(differ.any(axis=1).sum(), 'patient')}, fills on the index date differ in "
            f"{listing(differ.columns[differ.any()])}. The first in the table is used; sort it to choose."
        )


def new_users(
    fills: Tables,
    enrolment: Tables,
    washout: int = 365,
    gap: int = 0,
    *,
    drugs: Drugs | None = None,
    patients: Tables | None = None,
    study_start: str | int | datetime.date | None = None,
    id: str = "id",
    date: str = "date",
    drug: str = "drug",
    start: str = "start",
    end: str = "end",
    dayfirst: bool | None = None,
) -> NewUsers:
    """Find who starts one of two drugs. The index date is a person's first fill of either.

    Args:
        fills: A row per dispensing, or a list of such tables, as for each year.
        enrolment: A row per spell of enrolment, or a list of tables. Both of a spell's days count as enrolled.
        washout: How many days of unbroken enrolment must come before the index date.
        gap: Enrolment counts as unbroken across this many uncovered days.
        drugs: Where the fills hold others too, the two drugs, or a mapping from two names to their members.
        patients: A row per person, with columns such as `death_date` to join to the result.
        study_start: The first day that the fills cover. Enrolment before it does not count, since a fill then
            would not be seen.
        id: The patient's column, in every table.
        date: The fills' date column.
        drug: The fills' drug column.
        start: The column of first days enrolled.
        end: The column of last days enrolled. It may be blank, or open like 9999-12-31.
        dayfirst: As in `follow_up`.
    """
    check_integer("washout", washout, 0, 36_500)
    check_integer("gap", gap, 0, 36_500)
    frame, spells = stacked(fills, "fills", id), stacked(enrolment, "enrolment", id)
    refuse_empty(frame)
    raw = {"fill": complete_column(frame, date, "date="), "start": complete_column(spells, start, "start=")}
    raw |= {"end": column(spells, end, "end=")}
    raw |= {} if study_start is None else {"study_start": pd.Series([study_start], name="study_start")}
    day, first, last, *covered = read_days(raw, dayfirst, ends=["end"], starts=["start", "study_start"]).values()
    last, enrolled = np.nan_to_num(last, nan=OPEN), complete_column(spells, id, "id=")
    refuse_backwards(enrolled, first, last, start, end)
    arm, names = _arms(complete_column(frame, drug, "drug="), drugs)
    frame = frame.drop(columns=[date, drug])
    refuse_overwriting(frame, ["index_date", "drug", "enrolment_end"])
    ids = complete_ids(frame, id, "id=").sorted()
    person, people, frame[id] = ids.codes, ids.levels, ids.column(frame[id])

    index, day = np.full(len(people), np.inf), np.where(arm >= 0, day, np.nan)
    np.fmin.at(index, person, day)
    at_index = np.flatnonzero(day == index[person])
    started = [np.bincount(person[at_index], arm[at_index] == k, len(people)) > 0 for k in (0, 1)]
    whose = find_ids(people.rename(id), enrolled)
    since, until = _spell_at(index, whose[whose >= 0], first[whose >= 0], last[whose >= 0], gap)
    steps = {"With a fill": np.ones(len(people), dtype=bool)}
    steps |= {} if drugs is None else {"No fill of either drug": np.isfinite(index)}
    steps |= {
        "Started both drugs on one day": ~(started[0] & started[1]),
        "Not enrolled on the index date": np.isfinite(since),
        f"Under {washout} days of unbroken enrolment before it": index - np.maximum(since, *covered or [since])
        >= washout,
    }
    remaining = np.logical_and.accumulate(list(steps.values()))
    left, at_index = dict(zip(steps, remaining.sum(axis=1))), at_index[remaining[-1][person[at_index]]]
    _warn_of_ties(frame.iloc[at_index], person[at_index], id)
    kept, position = np.unique(person[at_index], return_index=True)
    data = frame.iloc[at_index[position]].reset_index(drop=True)
    made = {"index_date": as_dates(index[kept]), "drug": pd.Series(names).to_numpy()[arm[at_index[position]]]}
    data = data.assign(**made, enrolment_end=as_dates(until[kept]))
    data = data[list(dict.fromkeys([id, "index_date", "drug", "enrolment_end", *data.columns]))]
    if patients is not None:
        data = _with_patients(data, stacked(patients, "patients", id), id)
        left["Not in the table of patients"] = len(data)
    counts = pd.Series(left)
    exclusions = pd.DataFrame({"patients_excluded": -counts.diff().fillna(0).astype(int), "patients_left": counts})
    if not len(data):
        warn(f"Nobody is left: the last to go were lost to {exclusions.index[counts.argmin()]!r}. See .exclusions.")
    data.attrs = {}
    return NewUsers(flow.record(data, flow.steps_of(exclusions)), exclusions)
