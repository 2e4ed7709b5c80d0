"""From dispensings and enrolment to a cohort of new users."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.cohort.drugs import Contents, Drugs, Others, check_drugs, contents
from pyidid.claims.cohort.enrolment import enrolled
from pyidid.claims.cohort.fills import Fills
from pyidid.claims.cohort.records import with_deaths
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import Tables, as_dates, as_days, stacked
from pyidid.claims.sources.source import Source, loose_keys
from pyidid.claims.sources.witnesses import counted_in_part, warning_once
from pyidid.data.cohort import flow
from pyidid.data.reading.ages import warn_of_impossible_ages
from pyidid.data.reading.columns import numbers
from pyidid.data.reading.ids import complete_ids, find_ids, subject_ids
from pyidid.data.reading.table import complete_column, refuse_empty, refuse_overwriting
from pyidid.errors import InputError, check_flag, check_integer, listing, plural, warn
from pyidid.report.results import Tabulated

NOT_AMONG_PATIENTS = "Not in the table of patients"


@dataclass(frozen=True, repr=False, eq=False)
class NewUsers(Tabulated):
    """The result of `new_users`.

    Attributes:
        data: A row per new user, with `index_date`, `drug`, `enrolment_end` and the index fill's other columns.
            `enrolment_end` is blank where enrolment is open.
        exclusions: How many patients each step removed, and how many were left.
        took_others: How many of the new users have a row of some other drug in the washout or on the index date.
            It is None where `others=` was given.
    """

    data: pd.DataFrame
    exclusions: pd.DataFrame
    took_others: int | None = None

    def _shown(self) -> tuple[str, pd.DataFrame]:
        words = f"{plural(len(self.data), 'new user')}."
        if self.took_others:
            words += (
                f" Of them, {self.took_others:,} had some other drug in the washout or on the index date. To leave out "
                "those who switched from a drug for the same condition, name it in others=."
            )
        return words, self.exclusions


def _with_patients(data: pd.DataFrame, patients: pd.DataFrame, id: str) -> pd.DataFrame:
    """Those who have a row in `patients`, with its columns."""
    patients = patients[find_ids(data[id], complete_column(patients, id, "id=")) >= 0]
    rows, others = find_ids(subject_ids(patients, id, required=True), data[id]), patients.drop(columns=id)
    refuse_overwriting(data, others.columns)
    joined = pd.concat(
        [data[rows >= 0].reset_index(drop=True), others.iloc[rows[rows >= 0]].reset_index(drop=True)], axis=1
    )
    if joined["drug"].nunique() == 1 and (data["drug"] != joined["drug"][0]).sum() > 1:
        raise InputError(
            f"Of {plural(len(data), 'new user')}, the table of patients holds only users of "
            f"{listing(joined['drug'][:1])}. Give it a row for everyone."
        )
    return joined


def _warn_of_ties(frame: pd.DataFrame, person: Array, id: str, choice: str) -> None:
    """`frame` holds the index fills of those who were kept."""
    repeated = np.bincount(person)[person] > 1
    others = [name for name in frame.columns if frame[name].iloc[:100].map(np.ndim).sum() == 0 and name != id]
    differ = frame.loc[repeated, others].groupby(person[repeated]).nunique(dropna=False) > 1
    if differ.any(axis=None):
        warn(
            f"For {plural(differ.any(axis=1).sum(), 'patient')}, fills on the index date differ in "
            f"{listing(differ.columns[differ.any()])}. {choice}"
        )


@dataclass(frozen=True)
class Design:
    """Who counts as a new user, and the columns that tell. All but `contents` and `choice` are as in `new_users`."""

    #: From a column of drugs, what each row holds.
    contents: Callable[[pd.Series], Contents]
    #: Whether the fills may hold other drugs.
    other_drugs: bool
    washout: int
    gap: int = 0
    study_start: str | int | datetime.date | None = None
    id: str = "id"
    date: str = "date"
    drug: str = "drug"
    quantity: str | None = None
    start: str = "start"
    end: str = "end"
    dayfirst: bool | None = None
    monthly: bool = False
    #: Puts first the index fill that is to be used where there are several, and says how.
    prefer: Callable[[pd.DataFrame], pd.DataFrame] = lambda fills: fills
    choice: str = "The first in the table is used; sort it to choose."


def _candidate_fills(fills: Fills, design: Design) -> pd.DataFrame:
    """The rows that can be an index fill, or can reverse one."""
    if not fills.source.remote:
        return fills.source.whole()
    listed = fills.only(fills.held.compared > 0)
    first = listed.earliest(fills.calendar.plan("fill"))
    if design.quantity is None:
        return first
    # After a reversal any fill may be the first that stands, so those people's fills come whole.
    fills.source.refuse_unsound_ids()
    reversing = listed.where(design.quantity, lambda values: numbers(values) < 0).ids()
    with counted_in_part(quiet=True):
        theirs, keys = listed.among(reversing), loose_keys(reversing)
        parts = [first[~loose_keys(first[design.id]).isin(keys)], theirs[loose_keys(theirs[design.id]).isin(keys)]]
        return stacked(parts, "fills", design.id)


def opened(
    fill_tables: Tables, spell_tables: Tables, design: Design, **other_dates: tuple[Source, str]
) -> tuple[Fills, Source]:
    """The fills and the enrolment, which share a calendar with any other dates of the study."""
    roles = [(design.date, "date="), (design.drug, "drug=")]
    roles += [] if design.quantity is None else [(design.quantity, "quantity=")]
    fills = Source(fill_tables, "fills", design.id, roles, others=True)
    spans = [(design.start, "start="), (design.end, "end=")]
    enrolment = Source(spell_tables, "enrolment", design.id, spans, others=False)
    refuse_empty(pd.DataFrame(index=range(fills.count())))
    dated: dict = {"fill": (fills, design.date), "start": (enrolment, design.start), "end": (enrolment, design.end)}
    dated |= {} if design.study_start is None else {"study_start": pd.Series([design.study_start], name="study_start")}
    months = ["start", "end"] * design.monthly
    calendar = Calendar(dated | other_dates, design.dayfirst, ["end", "death"], ["start", "study_start"], months)
    return Fills(fills, calendar, design.drug, design.quantity, design.contents), enrolment


def find_users(
    fills: Fills, enrolment: Source, patients: Tables | None, design: Design
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rules of the cohort. Gives the new users, and how many people were left after each step."""
    id, date, drug, washout = design.id, design.date, design.drug, design.washout
    frame, everyone = design.prefer(_candidate_fills(fills, design)), None
    if fills.source.remote:
        everyone, frame[id] = fills.source.people(frame)
    ids = complete_ids(frame, id, "id=").sorted()
    person, people, frame[id] = ids.codes, ids.levels.rename(id), ids.column(frame[id])
    bits, names = fills.contents(frame).compared, fills.held.names
    days, listed = fills.calendar.read(fill=(frame, bits > 0)), np.bincount(person, bits > 0) > 0
    day = days["fill"]
    counts = fills.not_reversed(frame, bits > 0, person, day)
    frame = frame.drop(columns=[date, drug])
    refuse_overwriting(frame, ["index_date", "drug", "enrolment_end"])

    index, day = np.full(len(people), np.inf), np.where(counts, day, np.nan)
    np.fmin.at(index, person, day)
    at_index = np.flatnonzero(day == index[person])
    started = np.zeros(len(people), dtype=bits.dtype)
    np.bitwise_or.at(started, person[at_index], bits[at_index])
    since, until = enrolled(ids, index, listed, enrolment, fills.calendar, design.gap, design.monthly)
    seen_for = index - np.maximum(since, days.get("study_start", since))
    steps = {"With a fill": np.ones(len(people), dtype=bool)}
    any_drug, several = ("either drug", "both drugs") if len(names) <= 2 else ("any of the drugs", "two or more drugs")
    steps |= {f"No fill of {any_drug}": listed} if design.other_drugs else {}
    steps |= {} if design.quantity is None else {"Every fill of them was reversed": np.isfinite(index)}
    steps |= {
        f"Started {several} on one day": started & (started - 1) == 0,
        "Not enrolled on the index date": np.isfinite(since),
        f"Under {washout} days of unbroken enrolment before it": seen_for >= washout,
    }
    if fills.held.other.any():
        asked, clear = np.logical_and.reduce(list(steps.values())), np.ones(len(people), dtype=bool)
        clear[asked] = ~fills.took_others(people[asked], index[asked] - washout, index[asked])
        steps["Filled one of the other drugs in the washout or on the index date"] = clear
    remaining = np.logical_and.accumulate(list(steps.values()))
    left, at_index = dict(zip(steps, remaining.sum(axis=1))), at_index[remaining[-1][person[at_index]]]
    left["With a fill"] = everyone or len(people)
    _warn_of_ties(frame.iloc[at_index], person[at_index], id, design.choice)
    kept, position = np.unique(person[at_index], return_index=True)
    data = frame.iloc[at_index[position]].reset_index(drop=True)
    arm = np.searchsorted(1 << np.arange(len(names)), started[kept])
    made = {"index_date": as_dates(index[kept]), "drug": pd.Series(names).to_numpy()[arm]}
    data = data.assign(**made, enrolment_end=as_dates(until[kept]))
    data = data[list(dict.fromkeys([id, "index_date", "drug", "enrolment_end", *data.columns]))]
    if patients is not None:
        data = _with_patients(data, Source(patients, "patients", id, [], others=True).among(data[id]), id)
        left[NOT_AMONG_PATIENTS] = len(data)
    return data, left


def with_exclusions(data: pd.DataFrame, left: dict[str, int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cohort, which carries its exclusions to the report, and their table."""
    counts = pd.Series(left)
    exclusions = pd.DataFrame({"patients_excluded": -counts.diff().fillna(0).astype(int), "patients_left": counts})
    if not len(data):
        warn(f"Nobody is left: the last to go were lost to {exclusions.index[counts.argmin()]!r}. See .exclusions.")
    data.attrs = {}
    return flow.record(data, flow.steps_of(exclusions)), exclusions


def new_users(
    fills: Tables,
    enrolment: Tables,
    washout: int = 365,
    gap: int = 0,
    *,
    drugs: Drugs | None = None,
    others: Others = None,
    patients: Tables | None = None,
    deaths: Tables | None = None,
    study_start: str | int | datetime.date | None = None,
    id: str = "id",
    date: str = "date",
    drug: str = "drug",
    quantity: str | None = None,
    start: str = "start",
    end: str = "end",
    monthly: bool = False,
    death: str = "death_date",
    dayfirst: bool | None = None,
) -> NewUsers:
    """Find who starts one of two or more drugs. The index date is a person's first fill of any of them.

    Args:
        fills: A row per dispensing, or a list of such tables, as for each year. Any table may be from `connect`.
        enrolment: A row per spell of enrolment, or a list of tables. Both of a spell's days count as enrolled.
        washout: How many days of unbroken enrolment must come before the index date.
        gap: Enrolment counts as unbroken across this many uncovered days.
        drugs: Where the fills hold more than two, the drugs to compare, or a mapping from their names to their members.
        others: Further drugs, as the fills write them. Anyone who filled one in the washout or on the index date is
            left out. Without it, those who had any other drug then are kept and counted.
        patients: A row per person, with columns such as `death_date` to join to the result. Anyone without one is
            left out.
        deaths: A row per death, where those have a table of their own. The result gets `death_date`, which is blank
            for the living, and anyone who died before the index date is left out.
        study_start: The first day that the fills cover. Enrolment before it does not count, since a fill then
            would not be seen.
        id: The patient's column, in every table.
        date: The fills' date column.
        drug: The fills' drug column.
        quantity: A column of the fills whose negative rows are reversals. Each takes its amount off the person's
            latest fills with the same code, on that day or before. A fill with nothing left does not count.
        start: The column of first days enrolled.
        end: The column of last days enrolled. It may be blank, or open like 9999-12-31.
        monthly: Whether `start` and `end` stand for whole months, written as 202001, 2020-01 or any day in them. For
            a row per month enrolled, name that column as both.
        death: The deaths' date column.
        dayfirst: As in `follow_up`.
    """
    check_integer("washout", washout, 0, 36_500)
    check_integer("gap", gap, 0, 36_500)
    check_flag("monthly", monthly)
    check_drugs(drugs, others)
    names: dict = {"id": id, "date": date, "drug": drug, "quantity": quantity, "start": start, "end": end}
    design = Design(
        lambda values: contents(values, drugs, others),
        drugs is not None or others is not None,
        washout,
        gap,
        study_start,
        dayfirst=dayfirst,
        monthly=monthly,
        **names,
    )
    dated = {} if deaths is None else {"death": (Source(deaths, "deaths", id, [(death, "death=")], False), death)}
    filled, spells = opened(fills, enrolment, design, **dated)
    data, left = warning_once(lambda: find_users(filled, spells, patients, design))
    if dated:
        refuse_overwriting(data, ["death_date"])
        data = with_deaths(data, dated["death"], spells, filled.calendar, left)
    warn_of_impossible_ages(data, data.columns)
    index = as_days(data["index_date"])
    took = int(filled.took_unlisted(data[id], index - washout, index).sum()) if others is None else None
    return NewUsers(*with_exclusions(data, left), took)
