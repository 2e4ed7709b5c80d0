"""Cohorts that cannot answer the question, or only just: the fit must say so, in words that fit its numbers."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, concerns, quick, said
from sksurv.linear_model import IPCRidge

from pyidid import Control, IdidWarning, InputError, Learners, placebo, simulate

METHODS = ["aipw", "aipw2", "ipw1", "ipw2", "no_iv"]


def followed(n, censoring, death_rate=0.1):
    """Treatment takes 1 from the event rate, so β(t) = −(1 − exp(−0.1·t))/0.1."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(n, 2)), columns=["Z", "L"]).assign(id=range(n), W=rng.normal(size=n))
    data["A"] = (rng.random(n) < 0.2 + 0.6 * (data.Z == data.L)).astype(int)
    death, lost = rng.exponential(1 / death_rate, n), censoring(data, rng)
    data = data.assign(X=np.minimum(death, lost), delta=death <= lost)
    data["N"] = rng.poisson((3 - data.A) * data.X)
    who = np.repeat(data.id, data.N).to_numpy()
    return data, pd.DataFrame({"id": who, "time": rng.random(len(who)) * data.X.to_numpy()[who]})


def fit_of(data, **options):
    return quick(data, "N ~ W | Z | L", **{"policy": "~ 1", "reference": 0} | options)


def test_a_horizon_that_one_cell_never_reaches():
    data, events = followed(8000, lambda d, rng: rng.uniform(1, 2, len(d)) + 3 * (1 - d.L))
    right = fit_of(data, events=events, t=1)
    assert right.effect.lower < -0.952 < right.effect.upper and not right.diagnostics.warnings
    late = fit_of(data, events=events, t=1, control=Control(horizon=3))
    assert concerns(late)["nobody_followed"]["group"].startswith("L = 1")
    assert "The data show" not in said(late)
    assert not fit_of(data, events=events, t=1, method="ipw2", control=Control(horizon=3)).diagnostics.warnings
    with pytest.warns(IdidWarning, match="followed to horizon = 3"):
        placebo("N ~ W | Z | L", data, events=events, t=1, learners="parametric", control=Control(horizon=3))


def test_a_new_drug_whose_users_never_reach_t():
    data, events = followed(2000, lambda d, rng: rng.uniform(1, 2, len(d)) + 3 * (1 - d.A))
    fit = fit_of(data, events=events, t=[1, 3])
    assert concerns(fit)["nobody_followed"]["group"].endswith("A = 1")
    assert not fit.at(1).diagnostics.warnings


@pytest.mark.parametrize(("t", "code"), [(None, "nobody_followed"), (1, "counted_past_t")])
def test_a_count_over_staggered_follow_up_is_called_biased(t, code):
    data, _ = followed(3000, lambda d, rng: rng.uniform(1, 4, len(d)))
    assert code in concerns(fit := fit_of(data, t=t))
    assert "Give event times" in said(fit) and "Consider an earlier t" not in said(fit)


def test_a_count_that_does_stop_at_t_passes():
    data, events = followed(20_000, lambda d, rng: rng.uniform(1, 4, len(d)))
    by_t = np.bincount(events.id[events.time <= 1], minlength=len(data))
    assert not fit_of(data.assign(N=by_t), t=1).diagnostics.warnings


def test_a_forest_too_small_to_split_gives_way_to_cox():
    data, events = followed(1000, lambda d, rng: np.minimum(rng.exponential(12 * np.exp(-1.5 * d.W)), 1))
    forest, cox = (fit_of(data, events=events, t=1, learners=learners) for learners in ("forest", "parametric"))
    truth = np.exp(-data.X / 12 * np.exp(1.5 * data.W))
    errors = [np.abs(fit._analysis.scores.uncensored - truth).mean() for fit in (forest, cox)]
    assert errors[0] < 1.1 * errors[1] < 0.02
    assert "Cox regression for censoring, death" in said(forest) and "fell back" not in said(cox)
    assert "a plain mean for treatment" in said(fit_of(data.head(40), t=1))


@pytest.mark.parametrize("method", METHODS)
def test_with_no_deaths_survival_constrains_nothing(method):
    data, events = followed(600, lambda d, rng: np.minimum(rng.exponential(2, len(d)), 1), death_rate=1e-12)
    fit = quick(data, "N ~ W | Z | L", events=events, t=1, method=method, reference=0)
    assert not fit.scores.Y.any() and "Nobody died by then" in said(fit)
    assert fit.relearn(safety=0.95).gain == fit.relearn(margin=-np.inf).gain == fit.gain


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outcome", ["no events", "constant"])
def test_an_outcome_that_never_varies_gives_no_rule(cohort, outcome, method):
    options = {"events": cohort.events.head(0), "t": 2} if outcome == "no events" else {"time": None}
    fit = quick(cohort.data.assign(N=0.7), method=method, **options)
    assert "constant_outcome" in concerns(fit) and not fit.scores.N.any() and fit.rule.status != "learned"


def test_an_outcome_that_the_covariates_determine_has_no_effect(cohort):
    assert not quick(cohort.data.assign(N=3 * cohort.data.W1), time=None).scores.N.any()


@pytest.mark.parametrize("method", METHODS)
def test_with_no_censoring_the_count_is_a_plain_outcome(method):
    data, events = followed(600, lambda d, rng: np.ones(len(d)))
    data["fold"] = data.id % 5
    timed, plain = (
        fit_of(data, method=method, folds="fold", **options) for options in ({"events": events, "t": 1}, {"time": None})
    )
    np.testing.assert_allclose(timed.scores.N, plain.scores.N, atol=1e-9)


def test_a_handful_of_deaths_or_events_is_pointed_out():
    data, events = followed(600, lambda d, rng: np.ones(len(d)), death_rate=0.005)
    assert concerns(fit_of(data, events=events, t=1))["few_deaths"] == {"deaths": data.delta.sum()}
    assert concerns(fit_of(data, events=events.head(9), t=1))["few_outcomes"] == {"subjects": events.id[:9].nunique()}


def test_a_proved_fall_in_survival_is_called_one(lethal):
    free = lethal[1].relearn(margin=-np.inf)
    assert free.survival_gain.upper < 0 and "which is a fall" in said(free) and "still possible" not in said(free)


def test_no_gain_is_declared_on_a_weak_instrument():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(2000, 3)), columns=["Z", "L", "A"]).assign(W=rng.normal(size=2000))
    fits = [fit_of(data.assign(N=sign * data.Z * data.L + data.W), time=None) for sign in (-9, 9)]
    assert all("No conclusion follows" in said(fit) or fit.rule.status != "learned" for fit in fits)
    assert any("No conclusion follows" in said(fit) for fit in fits)


def test_the_placebos_verdict_heeds_survival():
    data = simulate("null", 3000, seed=1).data.assign(N=np.resize([0, 1], 3000))
    doomed = (data.L * data.Z == 1) & (data.id % 3 == 0)
    test = placebo("N ~ 1 | Z | L", data.assign(X=data.X.mask(doomed, 1), delta=data.delta.mask(doomed, 1)), t=2)
    assert test.survival_p_value < 0.05 < test.p_value and "differ in survival's trend" in str(test)


def test_an_estimator_that_stops_with_an_assertion_is_refused_plainly(cohort):
    with pytest.raises(InputError, match="IPCRidge could not be fitted"):
        quick(cohort.data, learners=Learners(censoring=IPCRidge(), rest="parametric"))


def test_repeated_events_are_counted_and_shown(cohort, fit):
    twice = quick(cohort.data, events=pd.concat([cohort.events] * 2), t=2)
    assert f"{len(cohort.events):,} events repeat" in said(twice) and "repeat" not in said(fit)
    assert_same_fit(twice, quick(cohort.data.assign(N=2 * cohort.data.N_2), t=2))


def test_a_handful_on_one_treatment_gives_no_conclusion(cohort):
    fit = quick(cohort.data.assign(A=cohort.data.id < 9), "N ~ W1")
    assert concerns(fit)["small_arm"] == {"subjects": 8}
