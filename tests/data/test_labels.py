"""Which values are one, which may be, and in what order they come."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, quick, said

from pyidid import IdidWarning, InputError, claims, from_intervals, learn_policy, mean_count, placebo, simulate
from pyidid.data.cohort.design import read_factor
from pyidid.data.formula.conditions import condition
from pyidid.data.reading.labels import read_labels, read_values


def test_types_and_spaces_make_no_new_value_and_are_counted():
    values = pd.Series([17, "17", 17.0, " 17", "17.0", "a\xa0b", "a b", " ", None, "e\u0301", "\xe9"], name="k")
    with pytest.warns(IdidWarning, match="'k' was respelt in 6 rows"):
        found = read_values(values)
    assert found.codes.tolist() == [0, 0, 0, 0, 0, 1, 1, -1, -1, 2, 2] and found.levels.tolist() == [
        "17",
        "a b",
        "\xe9",
    ]


@pytest.mark.parametrize("values", [["250.0", "250", "250.1", "250.10"], ["A1  ", "B2  "], [2**60, 2**60 + 1]])
def test_what_is_written_one_way_stays_as_written(values):
    with warnings.catch_warnings(action="error"):
        assert read_values(pd.Series(values)).levels.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        "pre|post",
        "Before policy|During policy|After policy",
        "pre-2020|post-2020",
        "-2|9|10",
        "wave 9|wave 10",
        "Q4 2019|Q1 2020",
        "Dec-19|Jan-20|Feb-20",
        "April|August|December",
        "25/12/2019|01/02/2020",
        "<65|65-74|75+",
        "under 5|5 to 9|10 to 14|over 14",
        "low|medium|high|unknown",
        "stage IV|stage V|stage IX",
        "Nov-99|Dec-99|Jan-00",
        "Dec 1999|Jan 2000",
        "FY98|FY99|FY00|FY01",
        "FY 98/99|FY 99/00|FY 00/01",
        "FY99 Q4|FY00 Q1",
        "T-2|T-1",
        "t−10|t−2|t|t+1",
        "day-2|day-1|day0|day+1",
        "wave-1|wave-2|wave-10",
        "09.2019|12.2019|01.2020",
        "2019.09|2019.10|2019.11",
        "2019.25|2019.5|2019.75",
        "Q1|Q2|Q3|Q4",
        "01|02|03",
    ],
)
def test_natural_orders(text):
    labels = text.split("|")
    for values in (pd.Series(labels[::-1]), pd.Series(labels).astype("category")):
        found = read_labels(values)
        assert found.ordered and found.levels.tolist() == labels


@pytest.mark.parametrize(
    "text",
    [
        "autumn|spring",
        "Q1 20|Q4 19",
        "year-2|year-1",
        "2019.9|2019.10",
        "2019.9|2019.11|2020.1",
        "wave 1.9|wave 1.10",
        "Dec|Jan",
        "October|November|February",
        "Q4|Q1",
        "W52|W01",
        "99|00",
        "9912|0001",
        "122019|012020",
        "Q4 99|Q1 00",
        "98/99|99/00|00/01",
        "15-Jan|01-Feb",
        "Oct FY20|Jan FY20",
        "01/02/2020|02/01/2020",
        "1 y pre|2 y post",
        "6 months before|12 months before",
    ],
)
def test_no_order_is_made_up(text):
    assert not read_labels(pd.Series(text.split("|"))).ordered


def test_a_declared_order_comes_first():
    for declared in (
        pd.Categorical(["post", "pre"], ordered=True),
        pd.Categorical(["high", "low"], ["mid", "high", "low"]),
    ):
        assert read_labels(pd.Series(declared)).levels.tolist() == list(declared)


@pytest.mark.parametrize(
    "periods",
    [
        pd.Categorical(["wave 2", "wave 1"], ["wave 2", "wave 1"]),
        [2019.9, 2019.11],
        ["2019", "unknown"],
    ],
)
def test_periods_whose_order_is_in_doubt_have_none(periods):
    assert not read_factor(pd.Series(periods), "period").ordered


def test_the_last_period_is_known_or_asked_for(cohort):
    def gains(formula="N ~ W1 | Z | L", **changed):
        return claims.compare_rules(formula, cohort.data.assign(**changed), learners="parametric", n_jobs=1).gain

    period, clean = cohort.data.L, gains()
    assert np.allclose(gains(L=period.map({0: "pre", 1: "post"})), clean)
    assert np.allclose(gains(L=period.map({0: "Dec-99", 1: "Jan-00"})), clean)
    assert np.allclose(gains("N ~ W1 | Z | pre", pre=1 - period), clean)
    with pytest.raises(InputError, match="order of 'autumn' and 'spring' in 'L' cannot be told"):
        gains(L=period.map({0: "spring", 1: "autumn"}))


def test_periods_with_no_order_are_said_to_have_none(cohort):
    data = cohort.data.assign(L=np.array(["red", "blue", "green"])[cohort.data.id % 3])
    assert "shown out of order" in said(quick(data))
    with pytest.warns(IdidWarning, match="The p-value holds, but"):
        placebo("N ~ W1 | Z | L", data, learners="parametric")


def test_tables_follow_the_natural_order(cohort):
    order = ["low", "medium", "high"]
    data = cohort.data.assign(risk=np.array(order)[cohort.data.id % 3])
    assert quick(data).subgroups("risk").group.unique().tolist() == order
    assert mean_count(data, cohort.events, by="risk", times=[1]).risk.tolist() == order
    table = claims.baseline_table(data, ["risk"], by="risk")
    assert [name.split()[0] for name in table] == [name.split()[1] for name in table.index[1:]] == order


ROWS = pd.DataFrame(
    {"n": [1, 2, 10], "text": ["1", " 2", "10"], "risk": ["high", "low", "medium"], "b": [True, False, True]}
)
ROWS = ROWS.assign(
    grade=pd.Categorical(["c", "a", "b"], ["c", "b", "z", "a"], ordered=True), day=pd.to_datetime(ROWS.n, unit="D")
)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("text == 2", [0, 1, 0]),
        ("text != 1", [0, 1, 1]),
        ("2 < text", [0, 0, 1]),
        ("n == '10'", [0, 0, 1]),
        ("n == text", [1, 1, 1]),
        ("text not in [1, 10.0]", [0, 1, 0]),
        ("grade < 'z'", [1, 0, 1]),
        ("b == 'TRUE' & n > 1 | n == 2", [0, 1, 1]),
        ("1 < n <= 2 or not b", [0, 1, 0]),
        ("day >= '1970-01-03'", [0, 1, 1]),
        ("risk.str.startswith('l') | ~b", [0, 1, 0]),
    ],
)
def test_conditions_compare_what_a_label_stands_for(text, holds):
    assert condition(ROWS, text, "a test").tolist() == holds


@pytest.mark.parametrize(
    ("text", "message"),
    [("risk != 0", "none is a number"), ("risk == 'Low'", "only in case"), ("grade > 'q'", "no place")],
)
def test_a_comparison_that_cannot_have_been_meant_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        condition(ROWS, text, "a test")


@pytest.mark.parametrize("words", [("died", "survived"), ("dead", "censored"), ('it"s over', "well"), (1, 2)])
def test_advice_on_death_can_be_pasted(cohort, fit, words):
    data = cohort.data.assign(**{"vital status": cohort.data.delta.map(dict(zip((1, 0), words)))})
    with pytest.raises(InputError) as refusal:
        quick(data, death="vital status")
    offers = [ast.literal_eval(text) for text in re.findall(r'death=("(?:[^"\\]|\\.)*")', str(refusal.value))]
    assert len(offers) == 1 or "whichever marks death" in str(refusal.value)
    assert_same_fit(quick(data, death=offers[-1]), fit)


def test_death_none_means_that_nobody_died(cohort):
    living, options = cohort.data.assign(delta=0), {"events": cohort.events, "t": 2}
    assert_same_fit(quick(living.drop(columns="delta"), death=None, **options), quick(living, **options))
    assert mean_count(cohort.data, cohort.events, death=None).equals(mean_count(living, cohort.events))


@pytest.mark.parametrize("term", ["dx_gout", 'columns("dx_*")'])
def test_true_beside_0_is_a_flag(cohort, term):
    flag, formula = cohort.data.id % 5 == 0, f"N ~ W1 + {term} | Z | L"
    merged = pd.Series([True if each else 0 for each in flag], flag.index, dtype=object)
    assert_same_fit(
        quick(cohort.data.assign(dx_gout=merged), formula), quick(cohort.data.assign(dx_gout=flag), formula)
    )


@pytest.mark.slow
def test_51_states_are_an_instrument():
    data = simulate("confounded", 4000).data
    state = np.where(data.Z == 1, data.id % 25, 25 + data.id % 26)
    pooled, named = quick(data).effect, quick(data.assign(Z=[f"state {k}" for k in state])).effect
    assert abs(named.estimate - pooled.estimate) < 2 * pooled.se


@pytest.mark.parametrize(
    ("periods", "odd"),
    [
        ([201910, 201911, 201912, 202001], None),
        ([20193, 20194, 20201, 20202], None),
        ([20191101, 20191201, 20200101, 20200201], None),
        ([201910, 201911, 201912, 999999], "999999"),
        (["2019", "2020", "2021", "9999"], "9999"),
        (pd.to_datetime(["1900-01-01", "2019-01-01", "2020-01-01", "2021-01-01"]), "1900"),
    ],
)
def test_a_new_year_is_no_code_for_unknown(cohort, periods, odd):
    with warnings.catch_warnings(record=True, action="always") as heard:
        quick(cohort.data.assign(L=np.array(periods)[cohort.data.id % 4]))
    doubts = [str(each.message) for each in heard if "means unknown" in str(each.message)]
    assert [odd in text for text in doubts] == ([True] if odd else [])


def test_no_message_runs_to_screens(cohort):
    wide = pd.concat([cohort.data, pd.DataFrame(np.nan, cohort.data.index, [f"dx_{k}" for k in range(300)])], axis=1)
    for formula in ('N ~ columns("dx_*")', f"N ~ {'x' * 5000}", f"N ~ I({'W1 + ' * 100})"):
        with pytest.raises(InputError) as refusal:
            quick(wide, formula)
        assert len(str(refusal.value)) < 1000
    rows = pd.DataFrame({"id": 1, "start": [0, 1], "stop": [1, 2], "status": 1} | {f"v{k}": [0, 1] for k in range(300)})
    with pytest.warns(IdidWarning, match="'v7' for 1 subject and 292 more"):
        from_intervals(rows)


def test_a_new_row_names_its_twin():
    with pytest.raises(InputError, match="'North' and 'north' differ only in case"):
        learn_policy(pd.DataFrame({"site": ["north", "south"]}), [1, -1]).predict({"site": "North"})


def test_ids_that_case_tells_apart_still_work(cohort, fit):
    def respelt(table):
        return table.assign(id=[f"{'aA'[k % 2]}{k // 2}" for k in table.id])

    with pytest.warns(IdidWarning, match="differ only in case"):
        assert_same_fit(quick(respelt(cohort.data), events=respelt(cohort.events), t=2), fit)


def test_another_spelling_of_a_listed_drug():
    enrolment = pd.DataFrame({"id": [1, 2, 3], "start": "2015-01-01", "end": None})

    def users(found, drugs):
        fills = pd.DataFrame({"id": [1, 2, 3], "date": "2020-01-01", "drug": found})
        return claims.new_users(fills, enrolment, drugs=drugs).data.id.tolist()

    with pytest.raises(InputError, match="'OLD' and 'old'.*list both in drugs="):
        users(["old", "OLD", "new"], ["old", "new"])
    assert users(["old", "OLD", "new"], {"old": ["old", "OLD"], "new": "new"}) == [1, 2, 3]
    with pytest.warns(IdidWarning, match="'f41Z' and 'f41z'"):
        assert users(["f41z", "f41Z", "g2"], ["f41z", "g2"]) == [1, 3]
