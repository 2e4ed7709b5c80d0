"""Diagnoses before the index date, reversed fills and the lengths of stays: by hand, and against slow oracles."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import quick
from stores import in_files

from pyidid import IdidWarning, InputError, claims

COHORT = pd.DataFrame({"id": [3, 1, 2], "index_date": "2020-06-01"}, index=[7, 7, 5])
CODES = pd.DataFrame(
    [
        (1, "2020-05-31", "i50.9"),  # The day before.
        (1, "2020-05-31", "I509"),
        (1, "2020-06-01", "E11.9"),  # On the index date.
        (2, "2019-06-02", " E119"),  # 365 days before.
        (2, "2019-06-01", "I50"),  # 366.
        (2, "2020-01-01", "250.0"),
        (3, "2020-06-02", "I50.1"),  # After.
        (3, "2020-01-01", "250.1"),
        (9, "2020-01-01", "J45"),  # Not in the cohort.
    ],
    columns=["id", "date", "code"],
)


@pytest.fixture(params=["frame", "csv"])
def codes(request, tmp_path):
    return CODES if request.param == "frame" else in_files({"codes": CODES}, tmp_path, "csv")["codes"]


@pytest.mark.filterwarnings("error")
def test_groups_by_hand(codes):
    groups = {"heart": ["I50", "428"], "sugar": "e11.", "plain": ["250.0"], "any": 250, "asthma": "J45"}
    found = claims.history(COHORT, codes, groups=groups)
    assert found[list(groups)].to_numpy().tolist() == [[0, 0, 0, 1, 0], [1, 0, 0, 0, 0], [0, 1, 1, 1, 0]]
    pd.testing.assert_frame_equal(found[COHORT.columns], COHORT)
    assert claims.history(COHORT, codes, 366, groups).heart.tolist() == [0, 1, 1]


@pytest.mark.filterwarnings("error")
def test_sparse_flags_by_hand(codes):
    flags = claims.history(COHORT, codes).filter(like="dx_")
    assert all(kind == pd.SparseDtype(np.uint8, 0) for kind in flags.dtypes)
    expected = {"dx_2500": [0, 0, 1], "dx_2501": [1, 0, 0], "dx_E119": [0, 0, 1], "dx_I509": [0, 1, 0]}
    assert flags.to_dict("list") == expected
    short = claims.history(COHORT, codes, prefix="icd_", digits=3)
    assert short.columns[2:].tolist() == ["icd_250", "icd_E11", "icd_I50"] and short.icd_250.tolist() == [1, 0, 1]


def test_sparse_flags_feed_columns_as_dense_ones_do(cohort):
    rng, data = np.random.default_rng(0), cohort.data.assign(index_date="2020-06-01")
    codes = pd.DataFrame({"id": rng.choice(data.id, 3000), "date": "2020-01-01", "code": rng.choice([*"ABCDEF"], 3000)})
    dense = data.assign(**{f"dx_{code}": data.id.isin(rows.id) * 1 for code, rows in codes.groupby("code")})
    fits = [quick(table, 'N ~ W1 + columns("dx_*") | Z | L') for table in (claims.history(data, codes), dense)]
    assert fits[0].effect.estimate == pytest.approx(fits[1].effect.estimate)


def test_history_keeps_the_exclusions_for_the_report():
    fills, enrolment, _, _ = claims.simulate_dispensings(300)
    users = claims.new_users(fills, enrolment)
    assert claims.history(users.data, fills, code="drug").attrs == users.data.attrs != {}


@pytest.mark.parametrize(
    ("codes", "options", "message"),
    [
        (CODES.assign(code=250.1), {}, "lost their zeros"),
        (CODES.assign(code=389), {"groups": {"sepsis": "038"}}, "lost their leading zeros"),
        (CODES.assign(code=CODES.code.mask(CODES.id != 9)), {}, "in 'code'"),
        (CODES.assign(id="0" + CODES.id.astype(str)), {}, "leading zeros"),
        (CODES, {"groups": {"all": ["I50", "."]}}, "blank prefix"),
        (CODES, {"groups": {"none": []}}, "must be a code prefix"),
        (CODES, {"groups": ["I50"]}, "groups must map"),
        (CODES, {"groups": {"index_date": "I50"}}, "overwritten"),
        (CODES, {"groups": {"heart": "I50"}, "digits": 3}, "Leave it out"),
        (CODES, {"code": "dx"}, "no column 'dx' for code="),
        (CODES, {"lookback": 0}, "lookback must be"),
    ],
)
def test_bad_codes_are_refused(codes, options, message):
    with pytest.raises(InputError, match=message):
        claims.history(COHORT, codes, **options)


def test_flags_that_cannot_be_set_are_named(codes):
    with pytest.warns(IdidWarning, match="No code in 'code' is in the group 'kidney'"):
        claims.history(COHORT, codes, groups={"kidney": "N18", "heart": "I50"})
    with pytest.warns(IdidWarning, match="no code starts with 'I20-I25' and 'E11.x'"):
        claims.history(COHORT, codes, groups={"ill": ["I50", "I20-I25", "E11.x"]})
    with pytest.warns(IdidWarning, match="Nobody in the cohort is in codes"):
        claims.history(COHORT.assign(id=[*"xyz"]), codes, groups={"heart": "I50"})


def users_of(rows, people=1):
    fills = pd.DataFrame(rows, columns=["id", "date", "drug", "quantity", "provider"])
    fills["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(fills.date - 1, "D")
    enrolment = pd.DataFrame({"id": range(people), "start": "2015-01-01", "end": None})
    return claims.new_users(fills, enrolment, quantity="quantity")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(1, "A", -30), (1, "A", 30), (9, "B", 30)], (9, "B", 2)),
        ([(1, "A", 30), (4, "A", -30), (9, "A", 30)], (9, "A", 2)),  # Reversed some days later.
        ([(1, "A", 30), (5, "A", 30), (6, "A", -30)], (1, "A", 0)),  # The refill goes.
        ([(1, "A", 30), (1, "A", -10)], (1, "A", 0)),
        ([(1, "A", 30), (1, "A", -30), (1, "A", 30)], (1, "A", 2)),  # Billed again, under another provider.
        ([(1, "A", 30), (1, "B", 30), (2, "A", -30)], (1, "B", 1)),  # So not both on one day.
        ([(1, "A", 0.1), (2, "A", 0.2), (3, "A", -0.3), (9, "B", 0)], (9, "B", 3)),
    ],
)
def test_reversals_by_hand(rows, expected):
    (user,) = users_of([(0, *row, k) for k, row in enumerate(rows)]).data.itertuples()
    assert (user.index_date.day, user.drug, user.provider) == expected


def test_reversed_people_and_stray_reversals_are_counted():
    rows = [(0, 1, "A", 30, 0), (0, 1, "A", -30, 0), (1, 1, "A", -30, 0), (1, 2, "A", 30, 0)]
    with pytest.warns(IdidWarning, match="For 1 patient, 'quantity' takes back more"):
        users = users_of(rows, 2)
    assert users.exclusions.patients_excluded["Every fill of them was reversed"] == 1 and users.data.id.tolist() == [1]
    with pytest.raises(InputError, match="1 in 'quantity'"):
        users_of([(0, 1, "A", None, 0)])


@pytest.mark.parametrize("seed", range(3))
def test_reversals_against_a_stack_of_tablets(seed):
    rng = np.random.default_rng(seed)
    draws = rng.integers(80, size=500), rng.integers(1, 8, 500), rng.integers(2, size=500), rng.integers(1, 4, 500)
    rows = [(person, day, drug, size * rng.choice([1, 1, -1]), 0) for person, day, drug, size in zip(*draws)]
    stacks = {}
    for person, day, drug, amount, _ in sorted(rows, key=lambda row: (row[1], row[3] < 0)):
        stack = stacks.setdefault(person, ([], []))[drug]
        stack[:] = stack + [day] * amount if amount > 0 else stack[:amount]
    firsts = {person: [min(stack, default=99) for stack in pair] for person, pair in sorted(stacks.items())}
    expected = [(person, min(days), np.argmin(days)) for person, days in firsts.items() if days[0] != days[1]]
    data = users_of(rows, 80).data
    assert list(zip(data.id, data.index_date.dt.day, data.drug)) == expected


STAYS = pd.DataFrame(
    [(1, 1, 10), (1, 3, 5), (1, 11, 15), (1, 20, 20), (2, 2, 9), (9, 1, 2)], columns=["id", "admitted", "discharged"]
) + np.array([0, 20200600, 20200600])


@pytest.mark.parametrize(
    "among", [COHORT, pl.from_pandas(COHORT), [1, 2, 2], {"1", "2"}, np.array([1.0, 2.0]), COHORT.id, pl.Series([1, 2])]
)
def test_among_and_lengths_by_hand(among):
    with warnings.catch_warnings(action="error"):
        found = claims.episodes(STAYS, among=among, lengths=True)
    assert list(zip(found.id, found.date.dt.day, found.days)) == [(1, 1, 14), (1, 20, 0), (2, 2, 7)]


def test_an_among_that_matches_nobody_or_is_no_cohort_is_named():
    with pytest.warns(IdidWarning, match="Nobody in among has a stay"):
        assert claims.episodes(STAYS, among=["x"]).empty
    with pytest.raises(InputError, match="among must be"):
        claims.episodes(STAYS, among="cohort")


def test_lengths_are_in_the_unit_of_time_and_a_death_has_none():
    stays = claims.episodes(STAYS, among=COHORT, lengths=True)
    patients = COHORT.assign(death_date=[None, None, "2020-06-15"], enrolment_end="2020-12-31")
    with warnings.catch_warnings(action="error"):
        _, events = claims.follow_up(patients, [stays[:1], stays[1:]], unit="weeks", count_death=True)
    np.testing.assert_allclose(events[["time", "days"]], [[0, 2], [19 / 7, 0], [1 / 7, 1], [2, 0]])
    assert stays.days.tolist() == claims.follow_up(patients, stays, unit="days")[1].days.tolist() == [14, 0, 7]
    with pytest.warns(IdidWarning, match="'days' is left as it is, but 'time' is in weeks"):
        assert claims.follow_up(patients, stays.to_dict("list"), unit="weeks")[1].days.tolist() == [14, 0, 7]
