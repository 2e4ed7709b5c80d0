"""Endpoints other than the count: by hand, by identities, against R's mets, and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, quick, real, said
from random_studies import ENDPOINTS, draw_study

from pyidid import Control, DaysLost, IdidWarning, InputError, Weighted, from_intervals, idid, read_table, simulate
from pyidid.cli import main

FORMS = [("aipw", "forest"), ("aipw", "reference"), ("aipw2", "parametric"), ("ipw1", None), ("ipw2", None)]


@pytest.fixture(scope="module")
def study():
    cohort = simulate("dropout", 700, seed=2)
    rng, count = np.random.default_rng(0), len(cohort.events)
    events = cohort.events.assign(cost=rng.lognormal(7, 1, count), stay=rng.exponential(0.1, count), one=1, none=0)
    return cohort.data, events


def fitted(study, endpoint, **options):
    return quick(study[0], events=study[1], endpoint=endpoint, **{"t": 2, "reference": 0, **options})


@pytest.mark.parametrize(
    ("endpoint", "treated", "untreated"),
    [
        ("area", (9 + 8 + 1) / 2, (7 + 4) / 2),
        ("time_lost", 0, 3 / 2),
        ("rate", 3 / 20, 2 / 17),
        (Weighted("cost", death=100), (10 + 20 + 40) / 2, (1 + 2 + 100) / 2),
        (Weighted(None, death=2), 3 / 2, (2 + 2) / 2),
        # [1, 5) holds [2, 3), and [9, 14) stops at t. [3, 5) and [6, 7) come before three days dead.
        (DaysLost(), (4 + 1) / 2, (2 + 1 + 3) / 2),
    ],
)
def test_four_people_by_hand(endpoint, treated, untreated):
    data = pd.DataFrame({"id": [1, 2, 3, 4], "A": [1, 1, 0, 0], "X": [12, 10, 7, 10], "delta": [0, 1, 1, 0]})
    events = pd.DataFrame(
        {
            "id": [1, 1, 1, 2, 3, 3],
            "time": [2, 1, 11, 9, 3, 6],
            "cost": [20, 10, 999, 40, 1, 2],
            "days": [1, 4, 1, 5, 2, 8],
        }
    )
    fit = quick(data, "N ~ 1", events=events, t=10, folds=1, endpoint=endpoint, reference=0)
    levels = fit.values().query("term != 'survival'").set_index("rule").estimate
    assert (levels["everyone"], levels["no one"], fit.effect.estimate) == pytest.approx(
        (treated, untreated, treated - untreated), abs=1e-9
    )


def test_days_lost_by_a_calendar():
    rng, n = np.random.default_rng(1), 200
    data = pd.DataFrame({"id": range(n), "A": np.arange(n) % 2, "X": rng.integers(1, 60, n), "delta": 1})
    who = rng.integers(n, size=900)
    events = pd.DataFrame({"id": who, "time": rng.integers(data.X[who] + 1), "days": rng.integers(15, size=900)})
    lost = np.arange(40) >= data.X.to_numpy()[:, None]
    for row in events.itertuples():
        lost[row.id, row.time : row.time + row.days] = True
    fit = quick(data, "N ~ 1", events=events, t=40, folds=1, method="aipw2", endpoint=DaysLost(), reference=0)
    assert fit.effect.estimate == pytest.approx(np.diff(data.assign(lost=lost.sum(axis=1)).groupby("A").lost.mean())[0])


@pytest.mark.parametrize("method", ["ipw2", "aipw2"])
def test_stays_that_censoring_cuts_short_count_in_full(method):
    rng, n = np.random.default_rng(0), 8000
    data = pd.DataFrame({"id": range(n), "A": np.arange(n) % 2, "X": rng.exponential(1, n), "delta": 0})
    events = pd.DataFrame({"id": data.id, "time": 0.1, "length": 0.8}).loc[(data.A == 1) & (data.X > 0.1)]
    fit = quick(data, "N ~ 1", events=events, t=1, method=method, endpoint=DaysLost("length"), reference=0)
    assert fit.effect.estimate == pytest.approx(0.8, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "learners"), FORMS)
def test_identities(study, method, learners):
    options = {"method": method, "learners": learners, "policy": "~ W1"}
    assert_same_fit(fitted(study, Weighted("one"), **options), fitted(study, "count", **options))
    assert_same_fit(fitted(study, DaysLost("none"), **options), fitted(study, "time_lost", **options))
    rate, count = (fitted(study, endpoint, death=None, **options) for endpoint in ("rate", "count"))
    np.testing.assert_allclose(2 * rate.tidy().iloc[:5, 1:], count.tidy().iloc[:5, 1:], atol=1e-7)


def test_a_costs_currency_changes_nothing(study):
    dollars = fitted(study, Weighted(death=5000), learners="forest", policy="~ 1")
    table = study[0], study[1].assign(cost=study[1].cost / 1e6)
    millions = fitted(table, Weighted(death=0.005), learners="forest", policy="~ 1")
    assert 1e6 * millions.effect.estimate == pytest.approx(dollars.effect.estimate, rel=1e-4)


@pytest.mark.parametrize(
    ("endpoint", "arms", "errors", "tolerance"),
    [
        ("time_lost", (2 - 1.859, 2 - 1.924), (0.0211, 0.0150), 0.008),
        ("rate", (0.8457, 0.7555), (0.0526, 0.0543), 0.02),
        ("area", (1.6463, 1.5268), None, 0.03),
    ],
)
def test_hf_action_has_the_answers_of_mets(endpoint, arms, errors, tolerance):
    data, events = from_intervals(read_table(real("hfactioncpx12.rda")), start="entry", stop="time", event=1, death=2)
    fit = idid("N ~ 1", data, events=events, treatment="trt", t=2, reference=0, method="aipw2", endpoint=endpoint)
    assert fit.effect.estimate == pytest.approx(arms[1] - arms[0], abs=tolerance)
    assert errors is None or fit.effect.se == pytest.approx(np.hypot(*errors), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("endpoint", "method"), [*zip(ENDPOINTS, ["aipw", "aipw2"] * 3)])
def test_closed_forms_under_confounding_and_censoring_where_treatment_kills(endpoint, method):
    fixed = {"outcome": "recurrent", "effect": "harmful", "harm": 3, "censoring": "heavy", "method": method}
    fixed |= {"strength": "strong", "covariates": "normal", "clusters": "none", "weights": False, "n": 40_000}
    study = draw_study(1, design="iDID", endpoint=endpoint, **fixed)
    fit = quick(study.data, study.formula, policy="~ 1", **study.options | {"learners": "parametric"})
    mean = {"T0": 1, "T": 0} | study.truth.mean().to_dict()
    untreated, treated = mean["N0"] / mean["T0"], (mean["N0"] + mean["N"]) / (mean["T0"] + mean["T"])
    level = next(fit.values().query("rule == 'no one'").itertuples())
    assert (
        abs(fit.effect.estimate - (treated - untreated))
        < 3 * fit.effect.se
        < 0.1 * untreated + abs(treated - untreated)
    )
    assert abs(level.estimate - untreated) < 3 * level.se


def test_the_rule_has_the_least_rate_of_all_cuts_and_groups_have_their_own_rates():
    rng, n = np.random.default_rng(3), 600
    data = pd.DataFrame({"A": np.arange(n) % 2, "W": np.arange(n) // 2 % 12, "X": 2.0})
    data["X"] = np.minimum(rng.exponential(1 / (0.1 + data.A * data.W / 3)), 2)
    data = data.assign(delta=data.X < 2, N=rng.poisson(data.X * (6 - data.W / 2.2 - data.A)), group=data.W > 5)

    def fit(endpoint):
        return quick(data, "N ~ C(W)", t=2, folds=1, reference=0, policy="~ W", endpoint=endpoint)

    means = data.groupby(["A", "W"])[["N", "X"]].mean()

    def rate(treated, among=range(12)):
        chosen = means.loc[[(int(treated(w)), w) for w in among]]
        return chosen.N.sum() / chosen.X.sum()

    rated = fit("rate").relearn(margin=-np.inf)
    cuts = [rate(lambda w, cut=cut, side=side: (w < cut) == side) for cut in range(13) for side in (True, False)]
    assert rated.gain_in_sample.estimate == pytest.approx(min(cuts) - rate(lambda w: False), abs=1e-6)
    assert (rated.predict(data) != fit("count").relearn(margin=-np.inf).predict(data)).any()
    halves = [rate(lambda w: True, among) - rate(lambda w: False, among) for among in (range(6), range(6, 12))]
    assert rated.subgroups("group").query("term == 'effect'").estimate.tolist() == pytest.approx(halves, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("endpoint", "options", "words"),
    [
        ("area", {"search": "points", "cluster": "site"}, "event-years a person"),
        ("time_lost", {"search": "tree", "weights": "w"}, "years lost to death a person"),
        ("rate", {"smooth": True, "weights": "w", "control": Control(repeats=2)}, "stays a year alive"),
        (Weighted(death=900), {"method": "no_iv"}, "dollars (a death adds 900) a person"),
        (DaysLost("stay"), {"smooth": True, "t": [1, 2]}, "years lost to stays or death a person"),
    ],
)
def test_the_summary_and_the_report_are_in_the_endpoints_words(study, endpoint, options, words, tmp_path):
    data = study[0].assign(site=study[0].id % 40, w=1 + study[0].id % 3)
    labels = {"N": "stays"} | ({"cost": "dollars"} if isinstance(endpoint, Weighted) else {})
    fit = fitted((data, study[1]), endpoint, labels=labels, unit="years", **options).relearn(margin=-np.inf)
    assert words in said(fit) and "stays a person" not in said(fit) and "people switched" not in said(fit)
    levels = fit.values().query("term != 'survival'").set_index("rule").estimate
    assert levels["learned"] - levels["reference"] == pytest.approx(fit.gain.estimate)
    if endpoint == "rate":
        assert "the trend in the count of stays and the time alive" in said(fit)
        fit.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text()
        assert "to reduce the rate of stays while alive" in page and "Stays per year alive (95% CI)" in page


@pytest.mark.parametrize(
    ("change", "endpoint", "message"),
    [
        ({"cost": lambda rows: rows.cost.mask(rows.index == 3)}, Weighted(), "'cost'.*no value is guessed"),
        ({"cost": lambda rows: rows.cost - 500}, Weighted(), "'cost' is negative"),
        ({"stay": lambda rows: -rows.stay}, DaysLost("stay"), "'stay' is negative"),
        ({"cost": "$12"}, Weighted(), "'cost' must hold finite numbers"),
        ({"days": lambda rows: 365 * rows.stay}, DaysLost(), "typically last .* unit of follow-up"),
        ({"days": pd.Timedelta(days=1)}, DaysLost(), "'days' holds durations but 'X' does not"),
        ({}, DaysLost(), "'days'.*events table needs it"),
        ({}, "days_lost", "endpoint must be 'count'.*DaysLost"),
    ],
)
def test_bad_marks_are_refused(study, change, endpoint, message):
    with pytest.raises(InputError, match=message):
        fitted((study[0], study[1].assign(**change)), endpoint)


def test_stays_in_days_beside_years_do_not_pass_in_silence(study):
    table = study[0], study[1].assign(los_days=1 + study[1].index % 2)
    with pytest.raises(InputError, match="follow-up is in years"):
        fitted(table, DaysLost("los_days"), unit="years")
    with pytest.warns(IdidWarning, match="Are both in one unit"):
        fitted(table, DaysLost("los_days"), policy="~ 1")


def test_what_an_endpoint_cannot_have_is_refused(study):
    data, rate = study[0], fitted(study, "rate", policy="~ 1")
    for call, message in {
        lambda: quick(data, endpoint="area"): "time of each event",
        lambda: quick(data, endpoint=Weighted()): "Pass that table as events=",
        lambda: quick(data, "N_2 ~ 1", time=None, endpoint="rate"): "plain outcome is its own endpoint",
        lambda: Weighted(death=-1): "as a benefit",
        lambda: rate.effect_curve("W1"): "ratio of two means",
        rate.robust_interval: "ratio of two means",
        lambda: rate.cross_check(None): "only the mean count",
    }.items():
        with pytest.raises(InputError, match=message):
            call()


def test_the_command_line(study, tmp_path, capsys):
    for name, table in zip(("data", "events"), study):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    words = ["fit", str(tmp_path / "data.csv"), "N ~ W1 + W2 | Z | L", "--events", str(tmp_path / "events.csv")]
    words += ["--t", "2", "--reference", "0", "--learners", "parametric", "--weight-by", "cost", "--death-weight", "50"]
    assert main([*words, "--endpoint", "weighted"]) == 0
    assert " ".join(capsys.readouterr().out.split()) == said(fitted(study, Weighted("cost", 50)))
    assert main(words) == 1 and "is for --endpoint weighted" in capsys.readouterr().err
