"""Codes equal themselves, labels are ordered only where the order is known, and R's ids match their numbers."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, assert_same_fit, quick

from pyidid import IdidWarning, InputError, claims, from_intervals, learn_policy, load
from pyidid.data.formula.conditions import condition
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.ids import match_ids
from pyidid.data.reading.labels import read_values

CODES = [["250.0", "250.00", "250"], ["250.0", "401.9"], ["250.0", "401.0"], ["250", "250.0", "V10"], ["1E5", "100000"]]


def holds(text, **columns):
    """The rows where it holds, which must be the same as a condition, as a term, and for each new row alone."""
    frame = pd.DataFrame(columns)
    with warnings.catch_warnings(action="error"):
        terms, matrix = Terms.read(f"I({text})", frame).fit(frame)
        plain = frame.astype(object)
        alone = [terms.matrix(plain.iloc[[k]])[0, 0] for k in range(len(frame))]
        assert condition(frame, text, "a test").tolist() == matrix[:, 0].tolist() == alone
    return alone


@pytest.mark.slow
@pytest.mark.parametrize("codes", CODES)
def test_a_code_equals_itself_and_no_other(codes):
    for code in codes:
        for text in (f"dx == '{code}'", f"np.isin(dx, ['{code}', 'Z99'])", f"not dx != '{code}'"):
            assert holds(text, dx=codes) == [each == code for each in codes]


def test_codes_stay_apart_at_every_entry_point(cohort, fit):
    data = cohort.data.assign(dx=np.array(CODES[0])[cohort.data.id % 3])
    coded = quick(data, "N ~ W1 + C(dx) | Z | L")
    assert coded.subgroups("dx").groupby("group").n.first().to_dict() == data.dx.value_counts().to_dict()
    cause = data.assign(cause=np.where(data.delta == 1, "250.0", np.array(["250", "250.00"])[data.id % 2]))
    assert_same_fit(quick(cause, death="cause == '250.0'", events=cohort.events, t=2), fit)
    rows = pd.DataFrame({"id": [1, 2, 3], "start": 0, "stop": [4, 5, 6], "status": CODES[0]})
    assert from_intervals(rows, event="250.0", death="250")[1].time.tolist() == [4]


def test_codes_that_may_be_one_number_are_named():
    with pytest.warns(IdidWarning, match="'250' and '250.0', which count as separate but differ only in a closing .0"):
        assert len(read_values(pd.Series(["250", "250.0"])).warn_of_twins().levels) == 2
    for one, other in (("81.0", "81"), ("dead", "Dead")):
        with pytest.warns(IdidWarning, match="name both in the condition"):
            assert condition(pd.DataFrame({"x": [one, other]}), f"x == '{one}'", "a test").tolist() == [True, False]
    with pytest.raises(InputError, match="250 may mean"):
        condition(pd.DataFrame({"dx": CODES[0]}), "dx == 250", "a test")
    with pytest.raises(InputError, match="never saw"):
        learn_policy(pd.DataFrame({"dx": pd.Categorical(["250", "401"])}), [1, -1]).predict({"dx": "250.0"})
    assert holds("x in ['dead', 'Dead']", x=["dead", "well"]) == [1, 0]


def test_rules_on_codes_saved_by_the_release_decide_the_same(tmp_path):
    """Release 0.1.0 wrote these rules and their decisions, for a simulated cohort. They are never regenerated."""
    for saved in json.loads((ROOT / "tests" / "fixtures" / "saved" / "codes-v1.json").read_text()):
        (tmp_path / "rule.json").write_text(json.dumps(saved["rule"]))
        rule, people = load(tmp_path / "rule.json"), pd.DataFrame(saved["people"])
        assert [rule.predict(row)[0] for _, row in people.iterrows()] == saved["decisions"]
        assert rule.predict(people).tolist() == saved["decisions"]


@pytest.mark.parametrize(
    ("text", "values", "wanted"),
    [
        ("x >= 'high'", pd.Categorical(["low", "very high", "high"], ["low", "high", "very high"], True), [0, 1, 1]),
        ("x > 'apple'", pd.Categorical(["apple", "pear"], ordered=True), [0, 1]),
        ("x > 2", pd.Categorical([1, 2, 3], [3, 2, 1], True), [1, 0, 0]),
        ("x > 2.5", pd.Categorical([1, 2, 3], ordered=True), [0, 0, 1]),
        ("x > 2", pd.Categorical(["1", "2", "3"], ["3", "2", "1"]), [0, 0, 1]),
        ("x >= '9'", ["2", "9", "10"], [0, 1, 1]),
        ("'E10' <= x < 'E12'", ["E119", "E11", "E14", "I21", "C50.9"], [1, 1, 0, 0, 0]),
        ("'390' <= x < '460'", ["250.0", "4019", "V10", "E800", "410.71"], [0, 1, 0, 0, 1]),
        ("x >= 'B'", ["A", "B", "C"], [0, 1, 1]),
        ("x >= '2020Q1'", ["2019Q4", "2020Q2"], [0, 1]),
        ("x >= '2020-02'", ["2020-01-31", "2020-02-01"], [0, 1]),
        ("x < '25/01/2020'", ["13/12/2019", "01/02/2020"], [1, 0]),
    ],
)
def test_labels_compare_in_an_order_that_is_known(text, values, wanted):
    assert holds(text, x=values) == wanted


@pytest.mark.parametrize(
    ("bound", "values"),
    [
        ("high", ["low", "high", "very high", "unknown"]),
        ("medium", ["low", "medium", "high"]),
        ("mild", ["mild", "severe", "unknown"]),
        ("high", pd.Categorical(["low", "high", "top"], ["top", "low", "high"])),
        ("M", ["L", "M", "H"]),
        ("T2", ["T1", "T2", "T10"]),
        ("390", ["25000", "4019"]),
        ("2019.9", ["2019.8", "2019.10"]),
    ],
)
def test_an_order_is_never_guessed(bound, values):
    frame = pd.DataFrame({"risk": values})
    with pytest.raises(InputError, match="in 'risk' .* in doubt. Make the column an ordered categorical"):
        condition(frame, f"risk >= '{bound}'", "a test")
    with pytest.raises(InputError, match="in 'risk' .* in doubt. Make the column an ordered categorical"):
        Terms.read(f"I(risk >= '{bound}')", frame).fit(frame)


def test_two_columns_of_labels_compare_as_one_does():
    assert holds("a < b", a=["9", "10"], b=["10", "9"]) == [1, 0]
    assert holds("a < b", a=["low", "high"], b=pd.Categorical(["high", "low"], ["low", "high"], True)) == [1, 0]
    with pytest.raises(InputError, match="in doubt"):
        condition(pd.DataFrame({"a": ["low", "high"], "b": ["high", "low"]}), "a < b", "a test")


def test_a_saved_rule_keeps_the_declared_order(cohort, tmp_path):
    grade = pd.Categorical.from_codes(cohort.data.id % 3, ["top", "high", "bottom"], ordered=True)
    data = cohort.data.assign(grade=grade, flag=grade >= "high")
    ordered, flagged = (quick(data, f"N ~ W1 + {term} | Z | L", reference=0) for term in ("I(grade >= 'high')", "flag"))
    ordered.save(tmp_path / "rule.json")
    assert np.array_equal(load(tmp_path / "rule.json").predict(data.astype({"grade": str})), flagged.predict(data))


@pytest.mark.parametrize("male", [[True, False, False], [1, 0, 0], [1.0, 0.0, 0.0]])
def test_not_and_or_take_flags_of_any_type(male):
    assert holds("~male", male=male) == [0, 1, 1]
    assert holds("(age > 1) & ~male", male=male, age=[2, 2, 0]) == [0, 1, 0]
    with pytest.raises(InputError, match="need true or false"):
        holds("~age", age=[2, 2, 0])


@pytest.mark.parametrize("term", ["male", "C(male)", "I(~male)"])
def test_a_logical_column_may_come_back_as_text(term):
    frame = pd.DataFrame({"male": [True, False, True]})
    terms, matrix = Terms.read(term, frame).fit(frame)
    assert np.array_equal(terms.matrix({"male": ["TRUE", "FALSE", "True"]}), matrix)


def as_r_writes(ids):
    return ids.map(lambda id: min(str(id), np.format_float_scientific(id, trim="-"), key=len))


@pytest.mark.filterwarnings("ignore:.*was respelt")
def test_ids_that_r_wrote_with_an_exponent_match(cohort, fit):
    data, events = (table.assign(id=table.id * 50_000) for table in (cohort.data, cohort.events))
    assert {"1e+05", "1.2e+07", "150000"} <= set(as_r_writes(data.id))
    assert_same_fit(quick(data.assign(id=as_r_writes(data.id)), events=events, t=2, outside="drop"), fit)
    assert_same_fit(quick(data, events=events.assign(id=as_r_writes(events.id)), t=2, outside="drop"), fit)
    fills = pd.DataFrame({"id": ["1e+05", "100001"], "date": "2020-01-01", "drug": ["old", "new"]})
    enrolment = pd.DataFrame({"id": [100000, 100001], "start": "2015-01-01", "end": None})
    assert len(claims.new_users(fills, enrolment).data) == 2


@pytest.mark.filterwarnings("ignore:.*was respelt")
@pytest.mark.parametrize(
    ("subjects", "wanted", "rows"),
    [
        ([7, 100000], ["1E5", "7", "1e5"], [-1, 0, -1]),
        (["P7", "P100000"], ["P1e+05"], [1]),
        (["1.0", "1.5"], [1.5, 1.0], [1, 0]),
        (["101", "102"], ["102.0", "101"], [1, 0]),
    ],
)
def test_which_ids_are_the_same(subjects, wanted, rows):
    assert match_ids(pd.Series(subjects, name="id"), pd.Series(wanted, name="id"), drop=True).tolist() == rows


@pytest.mark.parametrize("rounded", ["1.23457E+11", "1.23457e+06", "1.23456789012346e+17"])
def test_events_of_a_rounded_id_are_never_dropped(rounded):
    with pytest.raises(InputError, match="'id' holds .* may have lost digits"):
        match_ids(pd.Series([7, 1234567], name="id"), pd.Series(["7", rounded], name="id"), drop=True)
