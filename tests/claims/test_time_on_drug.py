"""Time on the first drug: by hand, and against a patient who takes one tablet a day."""

import warnings

import numpy as np
import pandas as pd
import pytest
from stores import ON_A_SERVER, POSTGRES, SPARK, stored
from test_engines import by_number, respelt
from test_omop import DRUGS, TINY, table

from pyidid import IdidWarning, InputError, claims

START = pd.Timestamp("2020-01-01")
GROUPS = {"drugs": {"a": [11, 12], "b": [21], "c": [31]}, "others": [41]}


def one_person(*fills, followed=400, **options):
    cohort = table("id index_date drug death_date", (1, 0, "a", followed))
    fills = table("id date drug days_supply", *((1, *fill) for fill in fills), (2, 0, "b", 30))
    found = claims.time_on_drug(cohort, fills, **{"grace": 15, "drugs": ["a", "b"]} | options)
    return tuple(found[["stopped", "stop_reason"]].dropna().to_numpy().ravel())


def test_by_hand():
    early = (0, "a", 30), (10, "a", 30)
    assert one_person(*early) == (75, "discontinued")
    assert one_person(*early, stockpile=False) == (55, "discontinued")
    assert one_person(*early, (75, "a", 10)) == (100, "discontinued")
    assert one_person(*early, (76, "a", 10), (80, "b", 30)) == (75, "discontinued")
    assert one_person(*early, (20, "b", None), (76, "a", 30)) == (20, "switched")
    assert one_person(*early, (20, "b", 30), (75, "a", 30)) == (20, "added on")
    assert one_person(*early, (20, "x", 30)) == (75, "discontinued")
    assert one_person(*early, (20, "x", 30), others="x") == (20, "switched")
    assert one_person(*early, followed=75) == (75, "discontinued") and one_person(*early, followed=74) == ()
    assert one_person(*early, (12, "a", -30), quantity="days_supply") == (45, "discontinued")
    with pytest.warns(IdidWarning, match="1 fill came on the same day"):
        assert one_person(*early, (10, "a", 20)) == (75, "discontinued")


def histories(seed, people=150):
    """Simulated. Drug 51 is none of those listed."""
    rng = np.random.default_rng(seed)
    index, first = START + pd.to_timedelta(rng.integers(40, size=people), "D"), rng.choice([11, 12, 21, 31], people)
    cohort = pd.DataFrame({"id": range(people), "index_date": index, "drug": np.array(list("_abc"))[first // 10]})
    cohort["end"] = index + pd.to_timedelta(rng.integers(70, size=people), "D")
    who = rng.integers(people, size=7 * people)
    drug = np.where(rng.random(len(who)) < 0.7, first[who], rng.choice([11, 12, 21, 31, 41, 51], len(who)))
    later = {"id": who, "date": index[who] + pd.to_timedelta(rng.integers(-5, 70, len(who)), "D"), "drug": drug}
    fills = pd.concat([pd.DataFrame({"id": range(people), "date": index, "drug": first}), pd.DataFrame(later)])
    fills["days_supply"] = rng.choice([1, 7, 10, 30], len(fills))
    return cohort.rename(columns={"end": "enrolment_end"}), fills.sample(frac=1, random_state=seed, ignore_index=True)


def day_by_day(patient, fills, grace, stockpile):
    own = GROUPS["drugs"][patient.drug]
    rows = [((row.date - patient.index_date).days, row.drug, row.days_supply) for row in fills.itertuples()]
    tablets, days_without, second = 0, 0, None
    for today in range((patient.enrolment_end - patient.index_date).days + 1):
        if second is None and any(day == today and drug not in (*own, 51) for day, drug, _ in rows):
            second = today
        if got := max((supply for day, drug, supply in rows if day == today and drug in own), default=0):
            if second is not None:
                return second, "added on"
            tablets, days_without = tablets + got if stockpile else max(tablets, got), 0
        tablets, days_without = (tablets - 1, 0) if tablets else (0, days_without + 1)
        if days_without > grace:
            return (today, "discontinued") if second is None else (second, "switched")
    return (-1, "") if second is None else (second, "switched")


def answers(data):
    return list(zip(data.stopped.fillna(-1), data.stop_reason.fillna("")))


@pytest.mark.parametrize(("seed", "grace", "stockpile"), [(0, 0, True), (1, 0, False), (2, 5, True), (3, 9, False)])
def test_against_a_tablet_a_day(seed, grace, stockpile):
    cohort, fills = histories(seed)
    before = cohort.copy(), fills.copy()
    found = claims.time_on_drug(cohort, fills, grace=grace, stockpile=stockpile, **GROUPS)
    assert answers(found) == [
        day_by_day(row, fills[fills.id == row.id], grace, stockpile) for row in cohort.itertuples()
    ]
    assert found.stop_reason.nunique(dropna=False) == 4
    assert cohort.equals(before[0]) and fills.equals(before[1]) and not cohort.attrs


def test_no_fill_after_the_stop_moves_it():
    cohort, fills = histories(4)
    stopped = claims.time_on_drug(cohort, fills, grace=5, **GROUPS).stopped
    day = (fills.date - cohort.index_date.to_numpy()[fills.id]).dt.days
    past = fills[~(day > stopped.to_numpy()[fills.id])]
    assert len(past) < 0.8 * len(fills) and claims.time_on_drug(cohort, past, grace=5, **GROUPS).stopped.equals(stopped)


@pytest.mark.parametrize(
    ("engine", "seed"),
    [
        ("parquet", 2),
        ("csv", 4),
        ("duckdb", 6),
        *(pytest.param(e, 7, marks=ON_A_SERVER) for e in ("postgres", "spark")),
    ],
)
def test_an_engine_gives_what_frames_give(engine, seed, request):
    cohort, fills = histories(seed)
    fills["days_supply"] = fills.days_supply.mask(fills.index % 50 == 0)
    db, options = stored(engine, respelt({"fills": fills}, seed), request), {"grace": 5, "assume_supply": 9, **GROUPS}
    found = claims.time_on_drug(cohort[::-1], db["fills"], **options)
    assert answers(by_number(found)) == answers(claims.time_on_drug(cohort, fills, **options))


def test_stops_share_the_unit_and_the_end_of_follow_up_in_either_order():
    cohort, fills = histories(5)
    events = cohort[["id"]].assign(date=cohort.index_date)

    def timed(data, unit="years"):
        return claims.follow_up(data, events, unit=unit, death=None, study_end="2020-02-15")[0]

    def stopping(data, **options):
        return claims.time_on_drug(data, fills, grace=5, **GROUPS, **options)

    in_days, after = stopping(timed(cohort, "days")), stopping(timed(cohort))
    assert answers(after) == answers(in_days.assign(stopped=in_days.stopped / 365.25))
    first = timed(stopping(cohort))
    assert first.stopped.equals(after.stopped) and first.stop_reason.isna().equals(after.stopped.isna())
    assert in_days.stopped.count() < stopping(cohort).stopped.count() and (after.stopped == after.X).any()
    bare, early = timed(cohort), stopping(cohort)
    bare.attrs, early.attrs = {}, {}
    assert answers(stopping(bare, unit="years")) == answers(after)
    with pytest.warns(IdidWarning, match="'X' is taken to be in days"):
        stopping(bare)
    with pytest.warns(IdidWarning, match="'stopped' is left as it is"):
        timed(early)
    with pytest.raises(InputError, match="is in years, not days"):
        stopping(timed(cohort), unit="days")


@pytest.mark.parametrize(("supply", "words"), [(None, "blank"), (0, "0"), (999, "above 366")])
def test_a_bad_supply_is_refused_or_replaced_and_counted(supply, words):
    fills = (0, "a", 30), (10, "a", supply)
    with pytest.raises(InputError, match=f"'days_supply' is {words} in 1 fill.*assume_supply="):
        one_person(*fills)
    with pytest.warns(IdidWarning, match=f"{words} in 1 fill.*last 7 days"):
        assert one_person(*fills, assume_supply=7) == (52, "discontinued")
    assert one_person(*fills, followed=9) == ()


@pytest.mark.parametrize(
    ("fills", "options", "message"),
    [
        ([(0, "a", 30), (3, "a", -30)], {"assume_supply": 30}, "negative.*quantity="),
        ([(0, "a", "a month")], {}, "'days_supply' must hold finite numbers"),
        ([(1, "a", 30)], {}, "no fill of their own drug on the index date for 1 patient"),
        ([(0, "a1", 30)], {"drugs": None}, "Give drugs= as"),
        ([(0, "a1", 30)], {"drugs": ["a1", "b"]}, "Give drugs= as"),
        ([(0, "a", 30)], {"supply": "days"}, "no column 'days' for supply="),
        ([(0, "a", 30)], {"grace": -1}, "grace"),
        ([(0, "a", 30)], {"followed": -1}, "'death_date' is before"),
    ],
)
def test_refusals(fills, options, message):
    with pytest.raises(InputError, match=message):
        one_person(*fills, **options)


def test_what_is_left_open_is_told():
    with pytest.warns(IdidWarning, match="Fills of 'b' count as neither"):
        one_person((0, "a", 30), drugs=None)
    with pytest.warns(IdidWarning, match="Fills of 'a XR' count as neither"):
        one_person((0, "a", 30), (30, "a XR", 30), drugs=None, others="b")
    assert one_person((0, "a", 30), drugs=np.array(["a", "b"])) == (45, "discontinued")
    with pytest.warns(IdidWarning, match="no end for 1 patient"):
        claims.time_on_drug(table("id index_date drug", (1, 0, "a")), table("id date drug days_supply", (1, 0, "a", 9)))


@pytest.mark.parametrize("engine", ["parquet", "csv", POSTGRES, SPARK])
def test_omop_by_hand(engine, request):
    exposures = table(
        "person_id drug_concept_id drug_exposure_start_date drug_exposure_end_date days_supply",
        *((1, 101, 0, 0, 60), (1, 150, 50, 50, 30)),  # A tablet of both drugs.
        *((2, 200, 10, 39, None), (2, 200, 20, 20, 30)),  # The first lasts 30 days, by its end.
        *((3, 100, 0, 0, 90), (3, 999, 40, 40, 0)),
        (4, 100, 0, 0, 0),
    )
    db = stored(engine, TINY | {"drug_exposure": exposures.assign(provider_id=1)}, request)
    with pytest.raises(InputError, match="'days_supply' is 0 in 1 fill"):
        claims.from_omop(db, DRUGS, 300, grace=15)
    with warnings.catch_warnings(record=True, action="always") as heard:
        data = claims.from_omop(db, DRUGS, 300, grace=15, others=999, assume_supply=390, max_supply=400).data
    assert answers(data) == [(50, "added on"), (75, "discontinued"), (40, "switched"), (-1, "")]
    assert any("1 exposure, for which 'drug_exposure_end_date'" in str(each.message) for each in heard)
