"""`Surv(time, status)` as the outcome, against sums by hand and R's restricted means."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, from_r, quick, real, said

from pyidid import IdidWarning, InputError, cli, idid, placebo, read_table
from pyidid.claims import compare_rules

FORMULA = "Surv(X, delta) ~ W1 + W2 | Z | L"


@pytest.fixture(scope="module")
def data(cohort):
    kept = cohort.data[["id", "W1", "W2", "Z", "L", "A", "X", "delta"]]
    fate = np.where(kept.delta, "dead", "alive")
    return kept.assign(status=kept.delta + 1, dead=kept.delta == 1, CNSR=1 - kept.delta, fate=fate)


@pytest.fixture(scope="module")
def with_a_dummy(data):
    return quick(data.assign(N=0), t=2, endpoint="time_lost")


@pytest.fixture(scope="module")
def wards():
    """A simulated trial whose drug halves the stay of the young and doubles that of the old."""
    rng, n = np.random.default_rng(0), 1500
    old, treated = rng.integers(2, size=(2, n))
    stay, left = rng.exponential(14 * 2.0 ** (treated * (2 * old - 1))), rng.exponential(150, n).clip(max=40)
    return pd.DataFrame({"old": old, "A": treated, "days": np.minimum(stay, left), "home": stay <= left})


def everything_shown(fit, folder):
    fit.report(folder / "report.html")
    page = re.sub(
        r'<style>.*?</style>|Kundu R.*?approach|src="[^"]*"', "", (folder / "report.html").read_text(), flags=re.S
    )
    figures = [fit.plot(kind) for kind in ("curves", "landmarks", "gain", "benefit_groups")]
    drawn = [text.get_text() for figure in figures for text in figure.findobj(lambda each: hasattr(each, "get_text"))]
    return " ".join([said(fit), page, *drawn, str(fit.values()), str(fit.sensitivity())])


@pytest.mark.parametrize(
    "outcome",
    [
        "Surv(X, delta)",
        "Surv(x, DEAD)",
        "survival::Surv(X, status == 2)",
        "Surv(event=fate in ['dead', 'gone'], time=`X`)",
        "Surv(X, 1 - CNSR)",
        "Surv(X, ~CNSR)",
    ],
)
def test_it_is_the_time_lost_however_it_is_written(data, with_a_dummy, outcome):
    assert_same_fit(quick(data, f"{outcome} ~ W1 + W2 | Z | L", t=2), with_a_dummy)


def test_1_and_2_are_read_as_in_r_and_never_in_silence(data, with_a_dummy):
    with pytest.warns(IdidWarning, match=r"2 is read as the event .* Surv\(X, status == 2\)"):
        fit = quick(data, "Surv(X, status) ~ W1 + W2 | Z | L", t=2)
    assert_same_fit(fit, with_a_dummy)
    assert "ends in death where status is 2" in said(fit)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("Surv(X, fate)", {}, r"unclear which is the event.*Surv\(X, fate == 'dead'\)"),
        ("Surv(X, CNSR)", {}, r"Surv\(X, CNSR == 0\)"),
        ("Surv(X)", {}, "just a time and a status"),
        ("Surv(W2, X, delta)", {}, "from_intervals"),
        ("Surv(X / 2, delta)", {}, "single column"),
        ("Surv(X, X > 1)", {}, "a column of its own"),
        ("Surv(X, dleta)", {}, "dleta"),
        ("Surv(X, delta)", {"time": None}, "leave time= out"),
        ("Surv(X, delta)", {"death": "dead"}, "leave death= out"),
        ("Surv(X, delta)", {"endpoint": "rate"}, "leave endpoint= out"),
        ("Surv(X, delta)", {"events": pd.DataFrame({"id": [1], "time": [0.1]})}, "leave events= out"),
        ("Surv(X, delta)", {"maximize": True, "safety": 0.95}, "no survival to constrain"),
        ("Surv(X, delta)", {"policy": "~ delta"}, "delta"),
        ("N", {"endpoint": "time_lost"}, r"Surv\(time, status\)"),
    ],
)
def test_refusals(data, outcome, options, message):
    with pytest.raises(InputError, match=message):
        quick(data, f"{outcome} ~ W1", t=2, **options)


@pytest.mark.parametrize("good", [False, True])
def test_by_hand(good):
    """By day 10, 8 + 4 + 0 + 0 days follow the untreated's events, and 9 + 7 + 5 + 0 the treated's."""
    rows = pd.DataFrame({"A": [0] * 4 + [1] * 4, "days": [2, 6, 12, 12, 1, 3, 5, 12], "seen": [1, 1, 1, 0, 1, 1, 1, 0]})
    fit = quick(pd.concat([rows] * 20, ignore_index=True), "Surv(days, seen) ~ 1", t=10, folds=1, maximize=good)
    assert fit.effect.estimate == pytest.approx((21 - 12) / 4)
    assert fit.diagnostics.cells.mean_outcome.tolist() == [3, 5.25]
    assert fit.predict(rows).tolist() == [good] * 8
    assert fit.survival_effect is None if good else fit.survival_effect.estimate == pytest.approx(-0.25)


def test_no_output_speaks_of_a_count(data, tmp_path):
    shown = everything_shown(quick(data, FORMULA, t=[1, 2], unit="years"), tmp_path)
    assert "years lost to death" in shown and not re.findall(
        r"(?i).{0,30}\b(?:events|counts?|with any)\b(?!<).{0,30}", shown
    )


def test_a_label_names_the_event(data, tmp_path):
    shown = everything_shown(quick(data, FORMULA, t=2, unit="years", labels={"delta": "relapse"}), tmp_path)
    assert "years lost to relapse" in shown and "Free of relapse" in shown and "Alive" not in shown
    assert "Event-free survival is" in shown and "Survival is" not in shown


@pytest.mark.parametrize("learners", ["parametric", pytest.param("auto", marks=pytest.mark.slow)])
def test_a_good_event_is_hastened_and_nothing_speaks_of_death(wards, learners, tmp_path):
    options = {"unit": "days", "labels": {"home": "discharge"}, "propensity": 0.5, "learners": learners}
    fit = quick(wards, "Surv(days, home) ~ old", t=28, maximize=True, **options)
    assert fit.verdict.choice == "rule" and (fit.predict(wards) == 1 - wards.old).all()
    # Half gain the fall in an exponential's restricted mean.
    truth = (14 * (1 - np.exp(-2)) - 7 * (1 - np.exp(-4))) / 2
    assert abs(fit.gain.estimate - truth) < 2.5 * fit.gain.se and fit.survival_gain is None
    shown = everything_shown(fit, tmp_path)
    assert "more days after discharge" in shown and "to hasten discharge" in shown and "when old is 0;" in shown
    shown = re.sub(
        r"survival forests|scikit-survival|survival_floor|Death, stopping and dropout.*?died were entered", "", shown
    )
    assert not re.findall(r"(?i).{0,30}\b(?:deaths?|died?|surviv\w*|alive|lost to|events)\b.{0,30}", shown)
    with pytest.raises(InputError, match="no survival"):
        fit.tradeoff()
    with pytest.raises(InputError, match="stops at discharge"):
        fit.outcomes(pd.DataFrame({"id": [1], "time": [1], "kind": ["a"]}), by="kind")


def test_placebo_and_compare_rules(data):
    options = {"t": 2, "learners": "parametric", "n_jobs": 1}
    theirs = placebo("N ~ W1 + W2 | Z | L", data.assign(N=0), endpoint="time_lost", **options)
    assert placebo(FORMULA, data, **options).trend == theirs.trend
    assert "survival" not in str(compare_rules(FORMULA, data, maximize=True, **options)).lower()


def test_other_outcomes_find_the_time_in_surv(cohort, data):
    fit, events = quick(data.rename(columns={"X": "years"}), "Surv(years, delta) ~ W1", t=2), cohort.events
    alone = quick(data, "N ~ W1", events=events, t=2)
    assert fit.outcomes(events.assign(kind="a"), by="kind").estimate[0] == pytest.approx(alone.effect.estimate)


def test_the_command_line(wards, tmp_path, capsys):
    wards.to_csv(tmp_path / "wards.csv", index=False)
    flags = ["--maximize", "--learners", "parametric", "--n-jobs", "1", "--unit", "days", "--label", "home=discharge"]
    assert cli.main(["fit", str(tmp_path / "wards.csv"), "Surv(days, home) ~ old", *flags]) == 0
    printed = said(capsys.readouterr().out)
    assert "more days after discharge" in printed and "which a quarter of each cell reaches" in printed


@pytest.mark.r
@pytest.mark.parametrize("learners", ["parametric", pytest.param("auto", marks=pytest.mark.slow)])
def test_actg175_has_survfits_restricted_means(learners):
    """Hammer et al. (1996), two arms at a time."""
    trial = read_table(path := real("ACTG175.txt"))
    curves = f"survival::survfit(survival::Surv(days, cens) ~ arms, read.table('{path}', header = TRUE))"
    means, errors = from_r(f"summary({curves}, rmean = 900)$table[, c('rmean', 'se(rmean)')]").to_numpy().T
    for pair in map(list, combinations(range(4), 2)):
        options = {"treatment": "arms", "treated": pair[1], "t": 900, "learners": learners, "n_jobs": 1}
        fit = idid("Surv(days, cens) ~ 1", trial[trial.arms.isin(pair)], **options)
        lost = fit.values().query("term == 'time_lost'").set_index("rule").estimate[["no one", "everyone"]]
        np.testing.assert_allclose(900 - lost, means[pair], atol=1)
        assert fit.effect.estimate == pytest.approx(-np.diff(means[pair])[0], abs=1)
        assert fit.effect.se == pytest.approx(np.hypot(*errors[pair]), rel=0.03)
