"""Tables as users bring them: each gives the clean table's result, or an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from conftest import assert_same_fit, quick
from sklearn.linear_model import LogisticRegression

from pyidid import Control, IdidWarning, InputError, Learners, from_intervals, idid


def lists_of(data, events):
    grouped = events.groupby("id").time.agg(list)
    return [grouped.get(subject, []) for subject in data.id]


def in_days(values):
    return pd.to_timedelta(values, unit="D")


def padded(ids):
    return ids.map("{:05d}".format)


# Each takes the clean tables and gives the arguments of a fit.
SAME = {
    "lists": lambda d, e: {"data": d.assign(N=lists_of(d, e))},
    "count": lambda d, e: {"data": d.assign(N=d.N_2)},
    "landmark columns": lambda d, e: {"data": d, "t": None},
    "events before a column": lambda d, e: {"data": d.assign(N=-1), "events": e},
    "unsorted events": lambda d, e: {"data": d, "events": e.sample(frac=1, random_state=0)},
    "labels": lambda d, e: {"data": d.assign(A=d.A.map({1: "GLP-1", 0: "metformin"})), "treated": "GLP-1"},
    "treatment 1/2": lambda d, e: {"data": d.assign(A=d.A + 1), "treated": 2},
    "booleans": lambda d, e: {"data": d.astype(dict.fromkeys(["A", "Z", "L", "delta"], bool))},
    "yes/no": lambda d, e: {"data": d.assign(A=d.A.map({1: "Yes", 0: "no "}), delta=d.delta.map({1: "Y", 0: "N"}))},
    "years": lambda d, e: {"data": d.assign(L=d.L + 2021, Z=d.Z.map({0: "low", 1: "high"}))},
    "status 1/2": lambda d, e: {"data": d.assign(status=d.delta + 1), "death": "status == 2"},
    "dotted status": lambda d, e: {
        "data": d.assign(**{"vital.status": d.delta * 3}),
        "death": "vital.status in [2, 3]",
    },
    "nullable": lambda d, e: {"data": d.convert_dtypes(), "events": e.convert_dtypes()},
    "arrow": lambda d, e: {"data": d.convert_dtypes(dtype_backend="pyarrow"), "events": e},
    "categorical": lambda d, e: {
        "data": d.astype({"A": pd.CategoricalDtype([1, 0, 2]), "Z": "category", "id": "category"}),
        "events": e,
    },
    "objects": lambda d, e: {"data": d.astype(object), "events": e.astype(object)},
    "polars": lambda d, e: {
        "data": pl.DataFrame(d.to_dict("list")),
        "events": pl.DataFrame(e.to_dict("list")),
    },
    "polars lists": lambda d, e: {"data": pl.DataFrame(d.assign(N=lists_of(d, e)).to_dict("list"))},
    "repeated index": lambda d, e: {"data": d.set_axis([7] * len(d)), "events": e.set_axis([0] * len(e))},
    "text ids": lambda d, e: {"data": d.assign(id=padded(d.id)), "events": e.assign(id=padded(e.id))},
    "ids of two types": lambda d, e: {"data": d.assign(id=d.id.astype(str)), "events": e},
    "timedeltas": lambda d, e: {
        "data": d.assign(X=in_days(d.X)),
        "events": e.assign(time=in_days(e.time)),
        "t": pd.Timedelta(days=2),
    },
    "unused gaps": lambda d, e: {"data": d.assign(note=None)},
}


@pytest.mark.parametrize("variant", SAME)
def test_same_result_as_the_clean_table(cohort, fit, variant):
    arguments = {"t": 2} | SAME[variant](cohort.data, cohort.events)
    other = quick(**arguments)
    assert_same_fit(other, fit)
    assert np.array_equal(other.predict(arguments["data"]), fit.predict(cohort.data))


def first(values, value):
    return values.astype(object).mask(values.index == values.index[0], value).infer_objects()


def with_event(events, subject, time):
    return pd.concat([events, pd.DataFrame({"id": [subject], "time": [time]})])


REFUSED = {
    "no column 'A' for the treatment.*treatment=": lambda d, e: {"data": d.drop(columns="A")},
    "no column 'X'.*time=None": lambda d, e: {"data": d.drop(columns="X")},
    "no column 'delta'.*death=": lambda d, e: {"data": d.drop(columns="delta")},
    "2 columns are named 'W1'": lambda d, e: {"data": pd.concat([d, d.W1], axis=1)},
    "1 in 'W1'.*missing=\"drop\"": lambda d, e: {"data": d.assign(W1=first(d.W1, np.nan))},
    "1 in 'status'": lambda d, e: {"data": d.assign(status=first(d.delta, np.nan)), "death": "status == 1"},
    "1 in 'Z'": lambda d, e: {"data": d.assign(Z=first(d.Z.astype(str), " "))},
    "'W1' must hold finite numbers": lambda d, e: {"data": d.assign(W1=first(d.W1, np.inf))},
    "numbers stored as text, beside '.'": lambda d, e: {"data": d.assign(W1=first(d.W1.astype(str), "."))},
    "'A' must have two levels unless arms= is given, but holds 3": lambda d, e: {"data": d.assign(A=first(d.A, 2))},
    "'A' must be binary, but holds 1": lambda d, e: {"data": d.assign(A=1)},
    "unclear which means treated. Pass treated='b'": lambda d, e: {"data": d.assign(A=d.A.map({0: "a", 1: "b"}))},
    "'c' is not a value of 'A'": lambda d, e: {"data": d, "treated": "c"},
    'holds 1 and 2, so it is unclear which means death. Pass death="delta == 2"': lambda d, e: {
        "data": d.assign(delta=d.delta + 1)
    },
    "cannot be evaluated": lambda d, e: {"data": d, "death": "delta =="},
    "Nobody has L = 1, Z = 1": lambda d, e: {"data": d[d.L + d.Z < 2]},
    "is in one fold": lambda d, e: {"data": d[(d.L + d.Z < 2) | (d.index == (d.L + d.Z).argmax())]},
    r"1 event falls after the end of follow-up \(id 5: event at 412": lambda d, e: {
        "data": d,
        "events": with_event(e, 5, 412),
    },
    "1 event of unknown subjects .id 9999": lambda d, e: {"data": d, "events": with_event(e, 9999, 1)},
    "leading zeros": lambda d, e: {"data": d.assign(id=padded(d.id)), "events": e},
    "no column 'time'": lambda d, e: {"data": d, "events": e.rename(columns={"time": "when"})},
    "'id' repeats for 1 subject": lambda d, e: {"data": pd.concat([d, d.head(1)])},
    "Nobody is followed to t = 400": lambda d, e: {"data": d, "events": e, "t": 400},
    "Nobody with L = 1, Z = 0 is followed": lambda d, e: {
        "data": d.assign(N=0, X=d.X.clip(upper=4 - 3 * d.L)),
        "t": 2,
    },
    "t must be a positive time": lambda d, e: {"data": d, "t": 0},
    "Choose t from 1 and 2": lambda d, e: {"data": d, "t": 1.5},
    "cannot give several landmarks": lambda d, e: {"data": d.assign(N=d.N_2), "t": [1, 2]},
    "negative time": lambda d, e: {"data": d.assign(X=first(d.X, -1))},
    "'N' is negative": lambda d, e: {"data": d.assign(N=first(d.N_2, -1))},
    "'N_2' is less than 'N_1'": lambda d, e: {"data": d.assign(N_2=d.N_2 - d.N_1)},
    "grows after follow-up ended": lambda d, e: {"data": d.assign(N_2=d.N_2 + 1)},
    "keep only survivors": lambda d, e: {"data": d.assign(N_2=d.N_2.where(d.X >= 2)), "missing": "drop"},
    "mixes lists of event times": lambda d, e: {"data": d.assign(N=[0, *lists_of(d, e)[1:]])},
    "units may differ": lambda d, e: {"data": d.assign(X=in_days(d.X)), "events": e},
    "holds dates": lambda d, e: {"data": d.assign(X=pd.Timestamp("2020-01-01"))},
    "needs the time of each event": lambda d, e: {"data": d, "method": "aipw2"},
    "horizon = 1 is before t = 2": lambda d, e: {"data": d, "control": Control(horizon=1)},
    "time=None means a plain outcome": lambda d, e: {"data": d, "time": None},
    "no survival to constrain": lambda d, e: {"data": d.assign(N=d.N_2), "time": None, "safety": 0.95},
    "no rows": lambda d, e: {"data": d.head(0)},
    "read_table": lambda d, e: {"data": "cohort.csv"},
    "method='dr' is not known": lambda d, e: {"data": d, "method": "dr"},
    "Give each estimator a role": lambda d, e: {"data": d, "learners": LogisticRegression()},
    "could not be fitted": lambda d, e: {
        "data": d,
        "learners": Learners(death=LogisticRegression(), rest="parametric"),
    },
    "turns cross-fitting off": lambda d, e: {"data": d, "folds": 1, "learners": "forest"},
    "folds must be a whole number": lambda d, e: {"data": d, "folds": 2.5},
    "splits a cluster": lambda d, e: {"data": d.assign(f=d.id % 2, c=d.id % 5), "folds": "f", "cluster": "c"},
    "seed must be": lambda d, e: {"data": d, "seed": -1},
    "n_jobs cannot be 0": lambda d, e: {"data": d, "n_jobs": 0},
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_with_the_cause(cohort, message):
    with pytest.raises(InputError, match=message):
        quick(**REFUSED[message](cohort.data, cohort.events))


def test_missing_rows_are_dropped_by_one_mask_and_counted(cohort):
    data = cohort.data.assign(current=(cohort.data.W1 > 0) * 1.0)
    gappy = data.assign(
        W1=data.W1.mask(data.id <= 5),
        X=data.X.mask(data.id.between(4, 8)),
        current=data.current.mask(data.id == 9),
    )
    dropped = quick(gappy, events=cohort.events, t=2, missing="drop", reference="current")
    assert_same_fit(dropped, quick(data[data.id > 9], reference="current"))
    assert "Dropped 9 of 800 rows" in str(dropped.summary())
    assert dropped.scores.index.equals(data.index[9:])
    assert dropped.evaluate(data.current.to_numpy()).gain.estimate == 0


def test_labels_reach_the_summary_the_plot_and_predict(cohort, fit):
    data = cohort.data.assign(drug=cohort.data.A.map({1: "GLP-1", 0: "metformin"}))
    labelled = quick(data, treatment="drug", treated="GLP-1")
    assert "\nGive GLP-1 when" in str(labelled.summary()) and "otherwise metformin" in str(labelled.summary())
    assert {"GLP-1", "metformin"} <= {text.get_text() for text in labelled.plot().legends[0].get_texts()}
    assert np.array_equal(labelled.predict(data, labels=True) == "GLP-1", fit.predict(data) == 1)


@pytest.mark.parametrize(
    "spoil",
    [lambda times: times * (1 + np.resize([-2e-16, 3e-16, 0], len(times))), np.float32],
    ids=["double", "single"],
)
def test_times_that_differ_by_rounding_are_tied(cohort, spoil):
    data = cohort.data.assign(X=np.ceil(cohort.data.X * 10) / 10)
    events = cohort.events.assign(time=np.ceil(cohort.events.time * 10) / 10)
    clean = quick(data, events=events, t=1.3, method="aipw2")
    spoiled = quick(
        data.assign(X=spoil(data.X)),
        events=events.assign(time=events.time * (1 + 3e-16)),
        t=1.3,
        method="aipw2",
    )
    assert_same_fit(clean, spoiled)
    assert "only by rounding" in str(spoiled.summary())


@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
def test_people_with_no_follow_up_are_kept(cohort, learners):
    gone = cohort.data.id <= 12
    data = cohort.data.assign(X=cohort.data.X.mask(gone, 0), N=cohort.data.N_2.mask(gone, 0))
    scores = quick(data, t=2, learners=learners).scores
    assert len(scores) == len(data) and np.isfinite(scores.to_numpy()).all()


def test_a_count_with_no_t_runs_over_all_follow_up(cohort):
    data = cohort.data.assign(N=list(map(len, lists_of(cohort.data, cohort.events))))
    assert_same_fit(quick(data), quick(cohort.data, events=cohort.events, t=4))


def test_two_spellings_of_a_category_are_noticed(cohort):
    with pytest.warns(IdidWarning, match="'Male' and 'male', which count as separate"):
        quick(cohort.data.assign(sex=np.resize(["male", "female", "Male"], 800)), "N ~ sex | Z | L")


def test_years_beside_days_are_noticed(cohort):
    in_days = cohort.data.assign(X=365 * cohort.data.X, N=cohort.data.N_2)
    with pytest.warns(IdidWarning, match="t = 2 is tiny"):
        quick(in_days, t=2)
    with pytest.warns(IdidWarning, match="The last event is at"):
        quick(in_days, events=cohort.events)


def test_completion_passed_as_death_is_noticed(cohort):
    with pytest.warns(IdidWarning, match="If it marks completed follow-up"):
        quick(cohort.data.assign(delta=(cohort.data.delta == 1) | (cohort.data.X == 4)))


def test_the_callers_tables_and_random_state_are_untouched(cohort):
    data, events = cohort.data.copy(deep=True), cohort.events.copy(deep=True)
    state = np.random.get_state()[1].copy(), np.random.get_state()[2]  # noqa: NPY002
    fit = idid(cohort.formula, data, events=events, t=2)
    assert data.equals(cohort.data) and events.equals(cohort.events)
    assert np.array_equal(np.random.get_state()[1], state[0]) and np.random.get_state()[2] == state[1]  # noqa: NPY002
    before = fit.relearn(policy="~ W1").gain
    data.loc[:, ["W1", "X"]] = 0.0
    assert fit.relearn(policy="~ W1").gain == before


INTERVALS = pd.DataFrame(
    [("b", 4, 9, 3, 60), ("a", 0, 2, 1, 50), ("c", 0, 0, 0, 70), ("b", 0, 4, 1, 59), ("a", 2, 7, 1, 51)],
    columns=["id", "start", "stop", "status", "age"],
)


def test_from_intervals():
    data, events = from_intervals(INTERVALS, event=[1, 3], death=3)
    assert data.to_dict("list") == {
        "id": ["b", "a", "c"],
        "age": [59, 50, 70],
        "X": [9, 7, 0],
        "delta": [1, 0, 0],
    }
    assert events.to_dict("list") == {"id": ["b", "b", "a", "a"], "time": [4, 9, 2, 7]}
    with pytest.warns(IdidWarning, match="3 and 0 are all read as censoring"):
        from_intervals(INTERVALS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [5, 0, 0, 0, 2]}, "a gap .* in 1 row .id b"),
        ({"start": [4, 1, 0, 0, 2]}, "first 'start' is not 0"),
        ({"stop": [3, 2, 0, 4, 7]}, "'stop' is before 'start'"),
        ({"status": [1, 3, 0, 1, 1]}, "goes on after death"),
        ({"X": 1}, "would be overwritten"),
    ],
)
def test_bad_intervals(change, message):
    with pytest.raises(InputError, match=message):
        from_intervals(INTERVALS.assign(**change), death=3)


@pytest.mark.parametrize(
    ("marks", "died"),
    [([1, 0, 0, 0, 0], "d"), ([1, 0, 0, 1, 0], "d"), (["x", "", "", "", ""], None), ([2, 1, 1, 1, 1], "d == 2")],
)
def test_a_separate_column_of_deaths(marks, died):
    rows = INTERVALS.assign(status=[0, 1, 0, 1, 1], d=marks)
    with pytest.warns(
        IdidWarning, match="'age' for 2 subjects" + (r"\. .*updates=\.$" if died else ", 'd' for 1 subject.*died=")
    ):
        data, events = from_intervals(rows, died=died)
    assert data.delta.tolist() == [int(bool(died)), 0, 0] and len(events) == 3
    with pytest.raises(InputError, match="goes on after death"):
        from_intervals(rows.assign(d=[0, 0, 0, 1, 0]), died="d")
