"""Three or more drugs, and further ones that the washout must be free of."""

import numpy as np
import pandas as pd
import pytest
from conftest import said
from stores import POSTGRES, SPARK, stored
from test_engines import extract, respelt
from test_omop import TINY, table

from pyidid import InputError, claims

FILLS = table(
    "id date drug quantity",
    *((1, 0, "a", 1), (1, -31, "x", 1)),  # The day before the washout.
    *((2, 0, "b", 1), (2, -30, "x", 1)),  # Its first day.
    *((3, 0, "c", 1), (3, 5, "a", 1), (3, 1, "x", 1)),
    *((4, 0, "a", 1), (4, 0, "c", 1)),
    *((5, 0, "c", 1), (5, 0, "x", 1)),
    *((6, 0, "b", 1), (6, -9, "x", 1), (6, -8, "x", -1)),
    *((7, 0, "a", 1), (7, -9, "statin", 1)),
    (8, 0, "x", 1),
)
ENROLMENT = pd.DataFrame({"id": range(9), "start": "2018-01-01", "end": "2021-01-01"})


def test_three_drugs_and_a_washout_by_hand():
    users = claims.new_users(FILLS, ENROLMENT, 30, drugs=["c", "a", "b"])
    assert dict(zip(users.data.id, users.data.drug)) == {1: "a", 2: "b", 3: "c", 5: "c", 6: "b", 7: "a"}
    assert users.exclusions.patients_excluded["Started two or more drugs on one day"] == 1
    assert users.took_others == 4 and said(users).startswith("6 new users. Of them, 4 had some other drug")
    for quantity, kept in ((None, [1, 3, 7]), ("quantity", [1, 3, 6, 7])):
        users = claims.new_users(FILLS, ENROLMENT, 30, drugs=["c", "a", "b"], others="x", quantity=quantity)
        assert users.data.id.tolist() == kept and users.exclusions.patients_excluded.iloc[-1] == 6 - len(kept)
    assert claims.new_users(FILLS, ENROLMENT, 30, others=["c", "x", "statin"]).data.id.tolist() == [1]


def test_a_bad_date_of_another_drug_matters_only_where_it_is_washed_out():
    fills = FILLS.assign(date=FILLS.date.mask(FILLS.drug == "statin"))
    assert claims.new_users(fills, ENROLMENT, 30, drugs=["a", "b", "c"]).took_others == 3
    with pytest.raises(InputError, match=r"missing.*'date'"):
        claims.new_users(fills, ENROLMENT, 30, drugs=["a", "b", "c"], others=["statin"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drugs": ["a", "b", "a"]}, "twice"),
        ({"drugs": ["a"]}, "must name two"),
        ({"drugs": ["a", "b"], "others": ["b"]}, "others= shares a member"),
        ({"drugs": ["a", "b"], "others": ["X"]}, "others= has no fill.*case"),
        ({"drugs": ["a", "b"], "others": []}, "at least one"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        claims.new_users(FILLS, ENROLMENT, **options)


@pytest.mark.parametrize(("engine", "seed"), [("parquet", 2), ("csv", 4), ("duckdb", 6), ("duckdb", 0)])
def test_those_who_took_another_drug_are_those_that_a_join_finds(engine, seed, request):
    clean = {name: extract(seed, 150)[name] for name in ("fills", "enrolment")}
    drugs, tables = [4101, 4102, 4103], respelt(clean, seed)
    pairs = claims.new_users(**clean, washout=9, drugs=drugs).data.merge(clean["fills"], on="id")
    before = (pairs.index_date - pairs.date).dt.days
    took = set(pairs.id[before.between(0, 9) & (pairs.drug_y > 4103)])
    assert len(took) > 5
    for db in (tables, stored(engine, tables, request)):
        for fills in (db["fills"], [db["fills"], tables["fills"][:20]]):
            assert claims.new_users(fills, db["enrolment"], 9, drugs=drugs).took_others == len(took)
            washed = claims.new_users(fills, db["enrolment"], 9, drugs=drugs, others=[4104, 4105]).data
            assert set(washed.id.astype(str).str.strip().astype(float)) == set(pairs.id) - took


@pytest.mark.parametrize("engine", [POSTGRES, SPARK])
def test_the_washout_on_a_server(engine, request):
    db = stored(engine, {"fills": FILLS, "enrolment": ENROLMENT}, request)
    tables, drugs = (db["fills"], db["enrolment"], 30), ["a", "b", "c"]
    assert claims.new_users(*tables, drugs=drugs).took_others == 4
    assert claims.new_users(*tables, drugs=drugs, others="x").data.id.tolist() == [1, 3, 7]


def test_omop_with_three_drugs_and_others(request):
    more = table(" ".join(TINY["drug_exposure"]), (2, 888, -355, 7), (1, 888, -366, 7))
    # 900 is a class that holds A and 888.
    classes = table(" ".join(TINY["concept_ancestor"]), (900, 100), (900, 101), (900, 150), (900, 888))
    added = {"drug_exposure": more, "concept_ancestor": classes}
    db = stored("duckdb", TINY | {name: pd.concat([TINY[name], rows]) for name, rows in added.items()}, request)
    drugs = {"A": 100, "B": 200, "C": 999}
    data = claims.from_omop(db, drugs, 300).data
    assert dict(zip(data.id, data.drug)) == {1: "A", 2: "B", 3: "A", 7: "C"}
    for others in (888, [900]):
        assert np.array_equal(claims.from_omop(db, drugs, 300, others=others).data.id, [1, 3, 7])
