"""From a database in OHDSI's OMOP model to a table ready for `idid`. The rules are those of the other steps."""

import datetime
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.claims.cohort.drugs import MOST_DRUGS, Contents, no_bits
from pyidid.claims.cohort.records import Dated, days_of, with_deaths
from pyidid.claims.cohort.supplies import LONGEST_SUPPLY, Refilling
from pyidid.claims.cohort.timing import timed
from pyidid.claims.cohort.users import Design, find_users, opened, with_exclusions
from pyidid.claims.omop import concepts
from pyidid.claims.omop.concepts import DOMAINS, VISIT_END, Families, columns_of, read_concepts
from pyidid.claims.omop.exposures import with_omop_stops
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import as_dates, joined_spells, refuse_backwards
from pyidid.claims.sources.source import Source
from pyidid.claims.sources.witnesses import warning_once
from pyidid.claims.sql.database import Database
from pyidid.claims.sql.table import Table
from pyidid.data.reading.ages import OLDEST
from pyidid.data.reading.columns import numbers
from pyidid.data.reading.dtypes import label, plain
from pyidid.data.reading.table import is_missing
from pyidid.errors import InputError, check_integer, plural, warn
from pyidid.report.results import Tabulated

_FEMALE, _MALE = 8532, 8507
_START, _END = "observation_period_start_date", "observation_period_end_date"
_VISITS = DOMAINS["Visit"][0]
_COLUMNS = ["id", "index_date", "drug", "age", "female", "provider", "X", "delta"]


@dataclass(frozen=True, repr=False, eq=False)
class OmopCohort(Tabulated):
    """The result of `from_omop`. Times are in days.

    Attributes:
        data: A row per new user: `id`, `index_date`, `drug`, `age`, `female`, `provider`, `X` and `delta`. With
            `grace=` it has `stopped` and `stop_reason` too.
        events: A row per day with an event during follow-up: `id` and `time`.
        exclusions: How many patients each step removed, and how many were left.
    """

    data: pd.DataFrame
    events: pd.DataFrame
    exclusions: pd.DataFrame

    def _shown(self) -> tuple[str, pd.DataFrame]:
        counts = plural(len(self.events), "event"), plural(self.data["delta"].sum(), "death")
        return f"{plural(len(self.data), 'new user')}, with {' and '.join(counts)}.", self.exclusions


def _known_prescriber_first(fills: pd.DataFrame) -> pd.DataFrame:
    """Many databases write an unknown provider as 0, which would make one cluster of all those patients."""
    provider = fills["provider"]
    unknown = is_missing(provider) | provider.isin([each for each in provider.unique() if label(each).strip() == "0"])
    if unknown.any():
        exact = provider.dtype.kind not in "iu" or provider.max() < 2**53
        fills = fills.assign(provider=(provider if exact else provider.astype(object)).mask(unknown))
    numbers = pd.to_numeric(fills["provider"], errors="coerce")
    by_size = numbers.isna().equals(fills["provider"].isna())
    return fills.sort_values("provider", kind="stable", ignore_index=True, key=lambda ids: numbers if by_size else ids)


def _design(
    fills: Table, drugs: Mapping[Hashable, list[int]], others: list[int], known: Families, washout: int
) -> Design:
    name, product, date = DOMAINS["Drug"]
    groups = [concepts.members(known, listed) for listed in drugs.values()]
    compared = np.concatenate(groups)
    # A class in others may hold a drug that is compared, and then stands for its other members.
    named = {concept for listed in drugs.values() for concept in listed}
    further = [np.setdiff1d(known[each], compared) if named & set(known[each]) else known[each] for each in others]
    groups += [np.concatenate(further)] if others else []
    held = concepts.holding(fills, product, np.concatenate(groups))[1]
    for k, (drug, listed) in enumerate(drugs.items()):
        concepts.name_unmatched(known, listed, held, f"drugs[{drug!r}]", name)
        if np.isin(np.intersect1d(groups[k], held), np.concatenate(groups[:k] + groups[k + 1 : len(drugs)])).all():
            rest = "the other drug" if len(drugs) == 2 else "another drug"
            raise InputError(f"Every record of {drug!r} is also of {rest}. Give concepts that tell them apart.")
    concepts.name_unmatched(known, others, held, "others", name)

    def contents(values: pd.Series) -> Contents:
        found, bits = read_concepts(values), no_bits(len(values), len(drugs))
        for k, members in enumerate(groups):
            bits[np.isin(found, members)] |= 1 << k
        return Contents(bits, list(drugs))

    return Design(
        contents,
        other_drugs=True,
        washout=washout,
        date=date,
        drug=product,
        start=_START,
        end=_END,
        prefer=_known_prescriber_first,
        choice="The known provider with the lowest id is used.",
    )


def _dated(table: Table, *dates: str) -> Dated:
    return Source(table, table.name, "id", [(date, "the OMOP model") for date in dates], others=False), dates[0]


def _deaths(db: Database) -> Dated:
    if "death" not in db or not concepts.has_columns(table := db["death"], ["person_id", "death_date"]):
        raise InputError(
            "There is no table 'death' with the columns 'person_id' and 'death_date', so it is unknown who died. If "
            "no death was recorded, add an empty table or view with those columns."
        )
    return _dated(columns_of(table, id="person_id", death_date="death_date"), "death_date")


def _outcomes(db: Database, listed: list[int], known: Families, as_stays: bool) -> dict[str, Dated]:
    """The records of the outcome, in each table that has some. Stays need the visits' ends too."""
    wanted, held, found = concepts.members(known, listed), np.empty(0), {}
    places = [DOMAINS[domain] for domain in concepts.domains_of(db, wanted)]
    for name, concept, date in places:
        dates = [date, *[VISIT_END] * (as_stays and name == _VISITS)]
        table = columns_of(db[name], id="person_id", concept=concept, **dict(zip(dates, dates)))
        table, here = concepts.holding(table, "concept", wanted)
        if len(here):
            held, found[name] = np.r_[held, here], _dated(table, *dates)
    searched = " or ".join(name for name, *_ in places) or "a table of events"
    concepts.name_unmatched(known, listed, held, "events", searched)
    if as_stays and _VISITS not in found:
        raise InputError("gap merges visits into episodes, but no concept in events is a visit's. Leave gap out.")
    return found | ({VISIT_END: (found[_VISITS][0], VISIT_END)} if as_stays else {})


def _events(ids: pd.Series, outcomes: Mapping[str, Dated], calendar: Calendar, gap: int | None) -> pd.DataFrame:
    """The distinct days on which these people have a record, or start an episode."""
    parts = []
    for role, (source, start) in outcomes.items():
        if role == _VISITS and gap is not None:
            row, day, end = days_of(ids, source, {"day": role, "end": VISIT_END}, calendar).to_numpy().T
            refuse_backwards(ids.iloc[row.astype(int)], day, end, start, VISIT_END)
            firsts = joined_spells(row, day, end, gap)[0]
            parts.append(pd.DataFrame({"row": row[firsts].astype(int), "day": day[firsts]}))
        elif role != VISIT_END:
            parts.append(days_of(ids, source, {"day": role}, calendar))
    found = pd.concat(parts).drop_duplicates().sort_values(["row", "day"])
    return pd.DataFrame(
        {"id": ids.iloc[found["row"]].reset_index(drop=True), "date": as_dates(found["day"].to_numpy())}
    )


def _with_age_and_sex(data: pd.DataFrame) -> pd.DataFrame:
    born, sex = plain(data["born"]).rename("year_of_birth"), read_concepts(data["sex"].rename("gender_concept_id"))
    year, known = np.full(len(data), np.nan), ~is_missing(born)
    year[known] = numbers(born[known])
    age = data["index_date"].dt.year - year
    age = age.where(age.between(0, OLDEST))
    female = pd.Series(sex, data.index).map({_FEMALE: 1.0, _MALE: 0.0})
    for name, values, cause in (
        ("age", age, f"have no year_of_birth, or one that gives an age below 0 or above {OLDEST}"),
        ("female", female, f"have a gender_concept_id other than {_FEMALE} and {_MALE}"),
    ):
        if blank := values.isna().sum():
            warn(f"{name!r} is blank for {plural(blank, 'patient')}, who {cause}. See missing= in idid.")
        data = data.assign(**{name: values if blank else values.astype(np.int64)})
    return data


def from_omop(
    db: Database,
    drugs: Mapping[Hashable, int | Collection[int]],
    events: int | Collection[int],
    washout: int = 365,
    *,
    study_end: str | int | datetime.date | None = None,
    gap: int | None = None,
    others: int | Collection[int] | None = None,
    grace: int | None = None,
    stockpile: bool = True,
    assume_supply: int | None = None,
    max_supply: int = LONGEST_SUPPLY,
) -> OmopCohort:
    """The new users of two or more drugs and their events, from a database in version 5.3 or 5.4 of the OMOP model.

    Each concept stands for itself and its descendants in `concept_ancestor`. The index date is a person's first
    exposure to any of them, and a product with two counts as starting both. Follow-up ends at death, or with the
    observation period that holds the index date. `age` is the index year less the year of birth. `provider` is the
    prescriber of the index exposure, and is blank where that is unknown or 0.

    Args:
        db: The result of `connect`.
        drugs: A mapping from the drugs' names to the concept ids of each, such as its ingredient's.
        events: The concept ids of the outcome, in any domain with dated records, such as conditions or visits.
            Records of one person on one day are one event, and one on the index date counts.
        washout: How many days of unbroken observation must come before the index date.
        study_end: As in `follow_up`.
        gap: With a number, the visits among the events are merged as by `episodes`, so that a transfer is no new stay.
        others: The concept ids of further drugs, as in `new_users`. With `grace`, one of them also ends the time on
            the drug.
        grace: With a number, the result has `stopped` and `stop_reason`, as from `time_on_drug`. Where `days_supply`
            is blank or 0, the supply runs to `drug_exposure_end_date` if that is after the start.
        stockpile: As in `time_on_drug`.
        assume_supply: As in `time_on_drug`.
        max_supply: As in `time_on_drug`.
    """
    if not isinstance(db, Database):
        raise InputError(f"db must be the result of claims.connect, not {type(db).__name__}.")
    if not isinstance(drugs, Mapping) or not 2 <= len(drugs) <= MOST_DRUGS:
        raise InputError(
            f"drugs must map two names, or up to {MOST_DRUGS}, to concept ids, as in "
            '{"celecoxib": 1118084, "diclofenac": 1124300}.'
        )
    check_integer("washout", washout, 0, 36_500)
    check_integer("gap", 0 if gap is None else gap, 0, 36_500)
    rule = None if grace is None else Refilling(grace, stockpile, assume_supply, max_supply)
    if rule is None and (stockpile, assume_supply, max_supply) != (True, None, LONGEST_SUPPLY):
        raise InputError("stockpile, assume_supply and max_supply are for the time on the drug. Give grace= too.")
    compared = {name: concepts.concept_ids(listed, f"drugs[{name!r}]") for name, listed in drugs.items()}
    outcome = concepts.concept_ids(events, "events")
    further = [] if others is None else concepts.concept_ids(others, "others")
    known = concepts.families(
        db, [*outcome, *further, *(concept for listed in compared.values() for concept in listed)]
    )

    _, product, date = DOMAINS["Drug"]
    exposures = columns_of(
        db["drug_exposure"], id="person_id", provider="provider_id", **{date: date, product: product}
    )
    periods = columns_of(db["observation_period"], id="person_id", **{_START: _START, _END: _END})
    person = columns_of(db["person"], id="person_id", born="year_of_birth", sex="gender_concept_id")
    design, deaths = _design(exposures, compared, further, known, washout), _deaths(db)
    outcomes = _outcomes(db, outcome, known, as_stays=gap is not None)
    fills, enrolment = opened(exposures, periods, design, death=deaths, **outcomes)
    calendar = fills.calendar

    data, left = warning_once(lambda: find_users(fills, enrolment, person, design))
    data = with_deaths(data.rename(columns={"enrolment_end": _END}), deaths, enrolment, calendar, left)
    if study_end is not None:
        dated = {"index": data["index_date"], "end": pd.Series([study_end], name="study_end")}
        index, last = Calendar(dated, None, ends=["end"]).read().values()
        data = data[~(index > last)]
        left["Started after the end of the study"] = len(data)
    data, exclusions = with_exclusions(_with_age_and_sex(data.reset_index(drop=True)), left)
    listed = _events(data["id"], outcomes, calendar, gap)
    data, listed = timed(data, listed, end=_END, study_end=study_end, outside="expected")
    data = data[_COLUMNS] if rule is None else with_omop_stops(data[_COLUMNS], db["drug_exposure"], fills, rule)
    return OmopCohort(data, listed[["id", "time"]], exclusions)
