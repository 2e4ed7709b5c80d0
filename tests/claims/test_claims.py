import numpy as np
import pandas as pd
import pytest
from conftest import quick

from pyidid import Behavioural, IdidWarning, InputError, claims

PATIENTS = pd.DataFrame(
    [
        ("01", "2020-01-01", "2020-01-11", "2020-01-11"),
        ("02", "2020-02-27", None, "2020-03-02"),
        ("03", "2020-06-01", "2020-09-01", "2020-06-21"),
        ("04", "2020-12-24", None, None),
    ],
    columns=["id", "index_date", "death_date", "enrolment_end"],
)
ADMISSIONS = pd.DataFrame({"id": ["02", "01", "01"], "date": ["2020-03-01 14:30", "2020-01-11", "2020-01-01"]})
DRUG = {"treatment": "drug", "treated": "metformin"}


def test_follow_up_by_hand():
    with pytest.warns(IdidWarning, match="1 death came after 'enrolment_end'"):
        data, events = claims.follow_up(PATIENTS, ADMISSIONS, unit="weeks", study_end="2020-12-31")
    assert (7 * data.X).tolist() == pytest.approx([10, 4, 20, 7]) and data.delta.tolist() == [1, 0, 0, 0]
    assert (7 * events.time).tolist() == pytest.approx([3, 10, 0])


def test_events_outside_follow_up_are_refused_or_counted():
    stray = pd.concat([ADMISSIONS, pd.DataFrame({"id": ["02", "02"], "date": ["2019-01-01", "2021-01-01"]})])
    with pytest.raises(InputError, match="1 event before the index date and 1 after"):
        claims.follow_up(PATIENTS.head(2), stray, unit="days")
    with pytest.warns(IdidWarning, match="Left out 1 event before"):
        assert len(claims.follow_up(PATIENTS.head(2), stray, unit="days", outside="drop")[1]) == 3


def test_the_order_of_day_and_month_is_not_guessed():
    people = pd.DataFrame(
        {"id": [1], "index_date": ["01/02/2020"], "death_date": [None], "enrolment_end": ["03/02/2020"]}
    )
    none = pd.DataFrame({"id": [], "date": []})
    with pytest.raises(InputError, match="dayfirst="):
        claims.follow_up(people, none, unit="days")
    assert [claims.follow_up(people, none, unit="days", dayfirst=first)[0].X[0] for first in (True, False)] == [2, 60]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "no end for 1 patient .id 04"),
        ({"death_date": "2020-01-02"}, "before 'index_date'"),
        ({"index_date": 43831}, "not a date"),
        ({"X": 1}, "overwritten"),
    ],
)
def test_bad_dates(change, message):
    with pytest.raises(InputError, match=message):
        claims.follow_up(PATIENTS.assign(**change), ADMISSIONS, unit="days")


def test_the_instrument_by_hand():
    given = {
        ("p", 2016): [1, 1],
        ("p", 2019): [1],
        ("p", 2023): [0, 1],
        ("q", 2016): [0, 1],
        ("q", 2020): [0, 1],
    }
    given |= {("q", 2023): [1, 1], ("r", 2016): [1], ("r", 2019): [1], ("r", 2023): [0, 0], ("s", 2015): [1]}
    table = pd.DataFrame(
        [(*key, a) for key, values in given.items() for a in values], columns=["provider", "year", "A"]
    )
    table["id"] = table.index
    made = claims.provider_instrument(table, pd.DataFrame({"id": [0, 2]}), year="year", first=2016, min_records=2)
    assert made.providers.change[["p", "q"]].tolist() == [-0.5, 0.5]
    assert made.data[["provider", "Z"]].to_numpy().tolist() == [["p", 0], ["q", 1], ["q", 1]]
    assert made.exclusions.to_numpy().tolist() == [[0, 0, 16, 4], [1, 1, 15, 3], [4, 1, 11, 2], [8, 0, 3, 2]]
    assert made.events.id.tolist() == [2]
    with pytest.raises(InputError, match="Lower min_records"):
        claims.provider_instrument(table, year="year", first=2016)


def test_the_baseline_table_by_hand():
    table = pd.DataFrame(
        {"drug": list("aabbb"), "age": [60, 70, 50, None, 54], "male": [1, 0, 1, 1, 0], "site": list("xyxxx")}
    )
    made = claims.baseline_table(table, {"age": "Age", "male": "Male", "site": "Site"}, by="drug")
    assert made.columns.tolist() == ["a (40.0%)", "b (60.0%)"]
    assert made.T.to_dict("list") == {
        "Count": ["2", "3"],
        "Age, mean (SD)": ["65.0 (7.1)", "52.0 (2.8)"],
        "Age: missing": ["0", "1"],
        "Male": ["50.0%", "66.7%"],
        "Site: x": ["50.0%", "100.0%"],
        "Site: y": ["50.0%", "0.0%"],
    }


@pytest.mark.slow
def test_from_the_extract_to_the_comparison_of_rules():
    data, events = claims.follow_up(*claims.simulate_extract(25_000), unit="days")
    instrument = claims.provider_instrument(data, events, cut=-0.15, **DRUG)
    split = claims.period_split(instrument.data, covariates="~ age + cfi", cluster="provider", **DRUG)
    assert split.best == 2022 and "flatters F" in str(split)
    assert split.plot()._repr_png_() and instrument.plot()._repr_png_()

    cohort = instrument.data.assign(L=(instrument.data.index_date.dt.year >= 2022) + 2021)
    options = {"events": instrument.events, "t": 365, "cluster": "provider", "learners": "parametric", **DRUG}
    table = claims.compare_rules("N ~ age + cfi | Z | L", cohort, **options)
    fit = quick(cohort, "N ~ age + cfi | Z | L", reference=Behavioural(subset="L == 2022"), **options)
    assert split.table.F[2022] == pytest.approx(fit.diagnostics.f_statistic)
    assert table.index.tolist() == [
        "Behavioural (overall)",
        "Behavioural (L = 2022)",
        "Non-IV IPW",
        "iDID IPW",
        "iDID AIPW",
    ]
    assert table.share_treated.iloc[1] == (cohort.drug[cohort.L == 2022] == "metformin").mean()
    np.testing.assert_allclose(
        table.loc["iDID AIPW", ["Intercept", "age", "cfi", "gain"]], [*fit.coef, fit.gain.estimate]
    )
