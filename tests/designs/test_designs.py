"""A trial, and a plain instrument."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from pyidid import InputError, placebo, simulate


def cohort_with(n, hidden, seed=0):
    """The effect is W − 1. W confounds, and so does U if it is `hidden`."""
    rng = np.random.default_rng(seed)
    w, u, noise = rng.normal(size=(3, n))
    z = rng.random(n) < expit(0.5 * w)
    a = rng.random(n) < expit(0.4 * w + hidden * (3 * z - 1.5 + u))
    return pd.DataFrame({"Y": (w - 1) * a + 2 * w + u + noise, "W": w, "Z": z, "A": a.astype(int)})


def test_with_no_instrument_the_score_is_the_usual_doubly_robust_one():
    data = cohort_with(500, hidden=0).assign(fold=np.arange(500) % 2)
    expected = np.empty(500)
    for k in (0, 1):
        train, test = data[data.fold != k], data[data.fold == k]
        e = LogisticRegression(C=np.inf, tol=1e-12).fit(train[["W"]], train.A).predict_proba(test[["W"]])[:, 1]
        m0, m1 = (LinearRegression().fit(arm[["W"]], arm.Y).predict(test[["W"]]) for _, arm in train.groupby("A"))
        expected[test.index] = m1 - m0 + test.A * (test.Y - m1) / e - (1 - test.A) * (test.Y - m0) / (1 - e)
    np.testing.assert_allclose(quick(data, "Y ~ W", time=None, folds="fold").scores.N, expected, atol=1e-5)


def test_a_plain_instrument_with_no_covariates_is_walds_ratio():
    data = cohort_with(2000, hidden=1)
    fit, shifts = quick(data, "Y ~ 1 | Z", time=None, folds=1), data.groupby("Z").mean().diff().iloc[1]
    assert fit.effect.estimate == pytest.approx(shifts.Y / shifts.A)
    arms = data.groupby("Z").A
    assert fit.diagnostics.f_statistic == pytest.approx(shifts.A**2 / (arms.var(ddof=0) / arms.size()).sum())


@pytest.mark.parametrize("learners", ["parametric", "forest", "reference"])
def test_the_instrument_removes_the_confounding_that_a_forgotten_bar_leaves(learners):
    data = cohort_with(20_000, hidden=1)
    right, wrong = (quick(data, formula, time=None, learners=learners) for formula in ("Y ~ W | Z", "Y ~ W"))
    assert abs(right.effect.estimate + 1) < 3 * right.effect.se and wrong.effect.lower > -0.7
    assert (right.predict(data) == (data.W < 1)).mean() > 0.93
    assert "a plain instrument, Z" in str(right.summary()) and "Design: no instrument" in str(wrong.summary())
    assert "nothing unmeasured confounds" in said(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["N ~ W1 + W2", "N ~ W1 + W2 | Z"])
def test_everything_on_a_fit_works_in_each_design(formula, tmp_path):
    data = simulate("lethal", 3000, seed=1).data.query("L == 1")
    fit = quick(data, formula, safety=0.95)
    assert fit.rule.status == "learned" and fit.survival_gain.interval(0.9)[0] >= 0
    assert fit.relearn(search="tree").rule.certified
    assert len(fit.tradeoff([0]).table) == 2 and fit.stability(3).resamples == 3 and fit.robust_interval().bounded
    assert len(fit.sensitivity().tipping) == 4 and "Balance" in repr(fit.diagnostics)
    fit.report(tmp_path / "report.html")
    assert "It assumes that" in (tmp_path / "report.html").read_text()


def test_with_no_instrument_gamma_is_the_bias_in_the_effect():
    fit = quick(cohort_with(20_000, hidden=0), "Y ~ 1", time=None, reference=0)
    assert fit.sensitivity(0.25).table.estimate[0] == pytest.approx(fit.gain.estimate - 0.25)


def test_a_placebo_with_no_instrument_compares_the_arms():
    data = cohort_with(3000, hidden=0)
    assert placebo("Y ~ W", data, time=None).trend == quick(data, "Y ~ W", time=None, learners="forest").effect
    with pytest.raises(InputError, match="Name their column"):
        placebo("Y ~ W", data, time=None, treatment=None)


@pytest.mark.r
@pytest.mark.parametrize("method", ["aipw", "aipw2", "ipw1", "ipw2", "no_iv"])
@pytest.mark.parametrize("formula", ["N ~ W1 + W2", "N ~ W1 + W2 | Z", "N ~ 1"])
def test_r_recomputes_each_design(cohort, formula, method):
    fit = quick(
        cohort.data[cohort.data.L == 1],
        formula,
        events=cohort.events.merge(cohort.data.query("L == 1").id),
        t=2,
        method=method,
    )
    assert fit.cross_check(search=None).difference.abs().max() < 1e-6


def test_a_placebo_says_what_it_compares():
    data = cohort_with(3000, hidden=0)
    data = data.assign(A=np.where(data.A, "new", "old"))
    options = {"time": None, "learners": "parametric"}
    arms = str(placebo("Y ~ W", data, **options))
    assert "the treatments differ in the outcome." in arms and "trend" not in arms
    new, old = (placebo("Y ~ W | Z", data, treated=drug, **options) for drug in ("new", "old"))
    assert new.first_stage.estimate == pytest.approx(-old.first_stage.estimate)
    assert "Treatment difference, in the share given new:" in str(new)
