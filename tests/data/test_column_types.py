"""However a column is stored or a date is spelt, every public function gives what it gives for the plain one."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import assert_same_fit, quick

from pyidid import InputError, claims, format_table, from_intervals, learn_policy, mean_count, placebo
from pyidid.data.reading import table as tables

DRUG = {"treatment": "drug", "treated": "metformin"}
DATES = ["index_date", "death_date", "enrolment_end", "date"]


def arrow(table):
    return pa.Table.from_pandas(table, preserve_index=False).to_pandas(types_mapper=pd.ArrowDtype)


def each_date(change):
    return lambda table: table.assign(**{name: change(table[name]) for name in DATES if name in table})


STORES = {"arrow": arrow, "nullable": pd.DataFrame.convert_dtypes, "polars": pl.from_pandas}
SPELLINGS = {
    "arrow dates": each_date(lambda dates: dates.astype("timestamp[us][pyarrow]").astype("date32[pyarrow]")),
    "date objects": each_date(lambda dates: dates.dt.date),
    "zoned": each_date(lambda dates: (dates + pd.Timedelta(hours=23)).dt.tz_localize("America/New_York")),
    "yyyymmdd": each_date(lambda dates: pd.to_numeric(dates.dt.strftime("%Y%m%d"))),
    **{
        style: each_date(lambda dates, style=style: dates.dt.strftime(style))
        for style in ("%Y%m%d", "%d/%m/%y", "%d%b%Y")
    },
}


def claims_steps(change):
    patients, admissions = claims.simulate_extract(4000)
    data, events = claims.follow_up(change(patients), change(admissions), unit="days")
    made = claims.provider_instrument(data, events, min_records=4, **DRUG)
    tables = (data.X, events.time, made.exclusions, claims.period_split(made.data, cluster="provider", **DRUG).table)
    return [
        format_table(table, "csv")
        for table in (*tables, claims.baseline_table(change(patients), ["age", "male"], by="drug"))
    ]


@pytest.mark.parametrize("kind", [*STORES, *SPELLINGS])
def test_the_claims_steps(kind):
    assert claims_steps((STORES | SPELLINGS)[kind]) == claims_steps(lambda table: table)


@pytest.mark.slow
@pytest.mark.parametrize("store", STORES.values(), ids=STORES)
def test_the_other_functions(cohort, store):
    rng, days = np.random.default_rng(0), lambda times: pd.to_timedelta(np.ceil(24 * times), unit="h")
    data = cohort.data.assign(
        site=rng.choice(["a", "b", "", None], 800, p=[0.5, 0.4, 0.05, 0.05]),
        band=pd.Categorical(rng.choice(["low", "high"], 800)),
        smoker=pd.Series(rng.choice([True, False, None], 800, p=[0.45, 0.5, 0.05])),
        X=days(cohort.data.X),
    )
    events = cohort.events.assign(time=days(cohort.events.time))
    options = {"formula": "N ~ W1 + site + band + smoker | Z | L", "t": 2, "missing": "drop"}
    assert_same_fit(quick(store(data), events=store(events), **options), quick(data, events=events, **options))
    lists = data.assign(N=[cohort.events.time[cohort.events.id == k].tolist() for k in data.id], X=cohort.data.X)
    assert_same_fit(quick(store(lists), **options), quick(lists, **options))
    rows = pd.DataFrame(
        {"id": [1, 1, 2], "start": [0, 5, 0], "stop": [5, 9, 3], "status": [1, 0, 1], "d": [False, True, False]}
    )
    for call in (
        lambda store: mean_count(store(data), store(events), by="band", times=[1, 2]),
        lambda store: from_intervals(store(rows), died="d")[0],
        lambda store: learn_policy(store(data[["W1", "band"]]), store(data)["W2"]).coef,
        lambda store: store(data[["site", "W1", "smoker"]]),
        lambda store: pd.Series(str(placebo(data=store(data), events=store(events), learners="parametric", **options))),
    ):
        assert format_table(call(store), "csv") == format_table(call(lambda table: table), "csv")


def test_decimals_from_a_database(cohort, fit):
    data = cohort.data.assign(W1=cohort.data.W1.map(lambda value: decimal.Decimal(f"{value:.15f}")))
    data["id"] = data.id.map(decimal.Decimal)
    for table in (data, arrow(data)):
        assert_same_fit(quick(table, events=cohort.events, t=2), fit)


@pytest.mark.parametrize("end", ["9999-12-31", 99991231, "31DEC9999", "12/31/2999", np.datetime64("9999-12-31")])
def test_an_open_end_is_no_end(end):
    people = pd.DataFrame({"id": [1], "index_date": ["2020-01-01"], "death_date": [end], "enrolment_end": [end]})
    none = pd.DataFrame({"id": [], "date": []})
    data, _ = claims.follow_up(people, none, unit="days", study_end=20201231)
    assert (data.X[0], data.delta[0]) == (365, 0)
    with pytest.raises(InputError, match="Pass study_end="):
        claims.follow_up(people, none, unit="days")
    with pytest.raises(InputError, match="stands for no date"):
        claims.follow_up(people.assign(index_date=end), none, unit="days")


@pytest.mark.parametrize("column", ["id", "provider"])
@pytest.mark.parametrize(("dtype", "start"), [(np.float64, 10**17), (np.float32, 10**9)])
def test_ids_that_lost_digits_are_refused(cohort, column, dtype, start):
    data = cohort.data.assign(provider=cohort.data.id % 50)
    with pytest.raises(InputError, match=f"'{column}' holds ids such as .* as text"):
        quick(data.assign(**{column: (start + data[column]).astype(dtype)}), cluster="provider")


@pytest.mark.parametrize(
    ("fitted", "new"),
    [(["01", "10"], [1, 10]), (["01", "10"], [1.0, 10.0]), ([1, 10], ["1", "10"]), (["FALSE", "TRUE"], [False, True])],
)
def test_a_code_typed_otherwise_in_predict_is_the_same_code(fitted, new):
    rule = learn_policy(pd.DataFrame({"site": pd.Categorical(fitted)}), [1, -1])
    assert rule.predict({"site": new}).tolist() == [0, 1]


def test_a_number_that_fits_two_codes_is_refused():
    rule = learn_policy(pd.DataFrame({"dx": pd.Categorical(["250.1", "250.10"])}), [1, -1])
    with pytest.raises(InputError, match="never saw"):
        rule.predict({"dx": [250.1]})


def test_a_table_past_the_limit_is_refused_before_it_is_converted(monkeypatch):
    monkeypatch.setattr(tables, "from_polars", None)
    for table in (pl.LazyFrame({"a": range(9)}), {"a": range(10**12)}):
        with pytest.raises(InputError, match="limit of 5"):
            tables.as_frame(table, most_rows=5)
