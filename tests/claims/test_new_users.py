"""From fills, enrolment and claim lines to a cohort: by hand, and against day-by-day oracles."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, quick, said

from pyidid import IdidWarning, InputError, claims

FILLS = pd.DataFrame(
    [
        ("01", "2020-09-01", "B", "y"),  # A switch, listed before the first fill.
        ("01", "2020-06-01", "A", "x"),
        ("02", "2020-06-01", "A", "x"),  # Both on one day.
        ("02", "2020-06-01", "B", "x"),
        ("03", "2020-06-01", "B", "y"),  # Enrolled for exactly 365 days, with an open end.
        ("04", "2020-06-01", "B", "y"),  # For 364.
        ("05", "2020-06-01", "A", "z"),  # Ten days are uncovered.
        ("06", "2020-06-01", "A", "z"),  # Never enrolled.
    ],
    columns=["id", "date", "drug", "prescriber"],
)
ENROLMENT = pd.DataFrame(
    [
        ("01", "2020-01-01", "2020-12-31"),
        ("01", "2019-01-01", "2019-12-31"),
        ("01", "2021-03-01", "2021-12-31"),
        ("02", "2015-01-01", "2021-12-31"),
        ("03", "2019-06-02", "9999-12-31"),
        ("04", "2019-06-03", "2021-12-31"),
        ("05", "2015-01-01", "2019-12-31"),
        ("05", "2020-01-11", "2020-08-31"),
        ("99", "2015-01-01", "2021-12-31"),
    ],
    columns=["id", "start", "end"],
)


def rows(table):
    return table.astype(object).where(table.notna(), "").map(lambda value: str(value)[:10]).to_numpy().tolist()


def test_new_users_by_hand():
    users = claims.new_users(FILLS, ENROLMENT)
    assert users.data.columns.tolist() == ["id", "index_date", "drug", "enrolment_end", "prescriber"]
    assert rows(users.data) == [["01", "2020-06-01", "A", "2020-12-31", "x"], ["03", "2020-06-01", "B", "", "y"]]
    assert users.exclusions.to_numpy().tolist() == [[0, 6], [1, 5], [1, 4], [2, 2]]
    assert [len(claims.new_users(FILLS, ENROLMENT, gap=gap).data) for gap in (9, 10)] == [2, 3]
    assert [len(claims.new_users(FILLS, ENROLMENT, study_start=day).data) for day in (20190602, 20190603)] == [2, 0]


def test_yearly_tables_other_names_and_groups_of_drugs():
    fills = FILLS.assign(drug=["b1", "a2", "a1", "b1", "b1", "b1", "a1", "other"])
    fills = fills.rename(columns={"id": "bene", "date": "served", "drug": "name"})
    parts = [fills[:3].assign(served=pd.to_datetime(fills.served)), fills[3:].assign(served=20200601), fills[:0]]
    enrolment = ENROLMENT.set_axis(["bene", "from", "to"], axis=1)
    people = pd.DataFrame({"bene": ["03", "77"], "age": [70, 80]})
    names = {"id": "bene", "date": "served", "drug": "name", "start": "from", "end": "to"}
    users = claims.new_users(
        parts, [enrolment[:1], enrolment[1:]], drugs={"A": ["a1", "a2"], "B": "b1"}, patients=people, **names
    )
    assert rows(users.data) == [["03", "2020-06-01", "B", "", "y", "70"]]
    assert users.exclusions.patients_excluded.tolist() == [0, 1, 1, 0, 2, 1]


def test_two_prescribers_on_the_index_date_are_reported():
    with pytest.warns(IdidWarning, match="For 1 patient, fills on the index date differ in 'prescriber'"):
        claims.new_users(pd.concat([FILLS, FILLS[1:2].assign(prescriber="w")]), ENROLMENT)


@pytest.mark.parametrize(
    ("fills", "enrolment", "options", "message"),
    [
        (FILLS.assign(drug=list("ABCABCAB")), ENROLMENT, {}, "Name the two"),
        (FILLS, ENROLMENT, {"drugs": ["A", "b"]}, "'b' has no fill"),
        (FILLS, ENROLMENT.assign(id=ENROLMENT.id.astype(int)), {}, "leading zeros"),
        (FILLS, ENROLMENT.assign(id=ENROLMENT.id.str[1:]), {}, "leading zeros"),
        ([FILLS, FILLS.assign(id=FILLS.id.astype(int))], ENROLMENT, {}, "leading zeros"),
        (FILLS, ENROLMENT.assign(end="2016-01-01"), {}, "'end' is before 'start'"),
        (FILLS.assign(date=FILLS.date.mask(FILLS.id == "03")), ENROLMENT, {}, "1 in 'date'"),
        (FILLS.assign(index_date=1), ENROLMENT, {}, "overwritten"),
        (FILLS, ENROLMENT, {"washout": -1}, "washout must be"),
    ],
)
def test_bad_extracts_are_refused(fills, enrolment, options, message):
    with pytest.raises(InputError, match=message):
        claims.new_users(fills, enrolment, **options)


def dated(table, *names):
    return table.assign(**{name: pd.Timestamp("1969-12-01") + pd.to_timedelta(table[name], "D") for name in names})


def runs(days, reach):
    """Lists of days, each no more than `reach` after the one before."""
    found = []
    for day in sorted(days):
        found += [[]] if not found or day - found[-1][-1] > reach else []
        found[-1].append(day)
    return found


def spells(rng, count, longest):
    first = rng.integers(80, size=count)
    return pd.DataFrame(
        {"id": rng.integers(60, size=count), "a": first, "b": first + rng.integers(longest, size=count)}
    )


@pytest.mark.parametrize("seed", range(12))
def test_new_users_against_a_day_by_day_oracle(seed):
    rng, washout, gap = np.random.default_rng(seed), 3 * seed, seed % 4
    enrolment = spells(rng, 240, 40)
    fills = pd.DataFrame(
        {"id": rng.integers(65, size=150), "date": rng.integers(4, 12, 150) * 8, "drug": rng.integers(2, size=150)}
    )
    expected = []
    for person, mine in fills.groupby("id"):
        index = mine.date.min()
        drugs = set(mine.drug[mine.date == index])
        days = {day for spell in enrolment[enrolment.id == person].itertuples() for day in range(spell.a, spell.b + 1)}
        for run in runs(days, gap + 1):
            if len(drugs) == 1 and run[0] <= index - washout and index <= run[-1]:
                expected.append((person, index, *drugs, run[-1]))
    expected = pd.DataFrame(expected, columns=["id", "index_date", "drug", "enrolment_end"])
    found = claims.new_users(dated(fills, "date"), dated(enrolment, "a", "b"), washout, gap, start="a", end="b")
    assert len(expected) and rows(found.data) == rows(dated(expected, "index_date", "enrolment_end"))


@pytest.mark.parametrize("gap", [1, 2, 7])
@pytest.mark.parametrize("seed", range(3))
def test_episodes_against_a_day_by_day_oracle(seed, gap):
    stays = spells(np.random.default_rng(seed), 400, 12)
    expected = [
        (person, run[0])
        for person, mine in stays.groupby("id")
        for run in runs({day for stay in mine.itertuples() for day in range(stay.a, stay.b + 1)}, gap)
    ]
    found = claims.episodes(dated(stays, "a", "b"), gap, admitted="a", discharged="b")
    assert rows(found) == rows(dated(pd.DataFrame(expected, columns=["id", "date"]), "date"))


def test_episodes_by_hand():
    days = [(1, 20), (1, 20), (3, 5), (21, 22), (24, 25)]  # Billed twice, nested, a transfer, and a new stay.
    stays = pd.DataFrame(
        [("01", 20200700 + first, 20200700 + last) for first, last in days], columns=["id", "admitted", "discharged"]
    )
    assert [claims.episodes(stays, gap).date.dt.day.tolist() for gap in (0, 1, 2)] == [[1, 21, 24], [1, 24], [1]]
    assert claims.episodes(stays[:0]).empty


def test_a_composite_counts_death_and_other_peoples_claims_are_counted_out():
    patients = claims.new_users(FILLS, ENROLMENT).data.assign(death_date=["2020-06-11", None])
    stays = pd.DataFrame({"id": ["01", "03", "99"], "date": [20200604, 20200602, 20200603]})
    options = {"unit": "days", "study_end": "2020-12-31", "count_death": True}
    with pytest.raises(InputError, match='outside="drop"'):
        claims.follow_up(patients, stays, **options)
    with pytest.warns(IdidWarning, match="1 event of people who are not among"):
        _, events = claims.follow_up(patients, [stays[:1], stays[1:]], outside="drop", **options)
    assert events[["id", "time", "is_death"]].to_numpy().tolist() == [
        ["01", 3, False],
        ["03", 1, False],
        ["01", 10, True],
    ]


def test_a_fit_of_part_of_the_cohort_takes_everyones_events_when_told_to(cohort):
    part = cohort.data[:700]
    own, everyones = cohort.events[cohort.events.id <= 700], quick(part, events=cohort.events, t=2, outside="drop")
    assert_same_fit(quick(part, events=own, t=2), everyones)
    assert f"Left out {len(cohort.events) - len(own)} events" in said(everyones)


def test_the_simulated_dispensings_give_back_the_extract():
    fills, enrolment, stays, patients = claims.simulate_dispensings(3000)
    people, admissions = claims.simulate_extract(3000)
    data = claims.new_users(fills, enrolment, patients=patients).data
    assert 2600 < len(data) < 2850 and rows(data[people.columns]) == rows(people[people.id.isin(data.id)])
    assert 0.9 * len(admissions) < len(claims.episodes(stays)) <= len(admissions) < len(stays)
