"""F measures the first stage that the scores divide by."""

import numpy as np
import pandas as pd
import pytest
from conftest import concerns, quick, said
from scipy.special import expit

from pyidid import Control

PLAIN = {"time": None, "policy": "~ 1", "reference": 0}
both_learners = pytest.mark.parametrize("learners", ["parametric", "forest"])


@pytest.mark.slow
@pytest.mark.parametrize("timed", [False, True], ids=["plain", "the treated drop out"])
def test_an_idle_instrument_with_many_cells_has_the_f_of_noise(timed):
    strengths = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.integers(5, size=(2000, 2)), columns=["Z", "L"]).assign(A=rng.integers(2, size=2000))
        lost = (data.A == 1) & (rng.random(2000) < 0.85)
        data = data.assign(N=rng.poisson(1, 2000), X=np.where(lost, rng.random(2000), 1), delta=0)
        options = PLAIN | {"time": "X", "t": 1} if timed else PLAIN
        strengths.append(quick(data, "N ~ 1 | Z | L", **options).diagnostics.f_statistic)
    # The square of a positive part of noise has a mean near 1.
    assert np.mean(strengths) < 2.5


@both_learners
def test_a_covariates_own_trend_in_uptake_is_no_first_stage(learners):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"W": rng.normal(size=3000), "L": rng.integers(2, size=3000), "Y": rng.normal(size=3000)})
    data["Z"] = rng.random(3000) < expit(1.2 * data.W)
    data["A"] = rng.random(3000) < expit(1.5 * data.W * (2 * data.L - 1))
    found = quick(data, "Y ~ W | Z | L", learners=learners, **PLAIN).diagnostics
    assert found.f_statistic < 10 and found.concerns[0].code == "weak_first_stage"


@both_learners
def test_a_first_stage_of_either_sign_is_strong(learners):
    rng = np.random.default_rng(0)
    data, hidden = pd.DataFrame(rng.integers(2, size=(2000, 3)), columns=["sex", "Z", "L"]), rng.normal(size=2000)
    data["A"] = (2 * data - 1).prod(axis=1) + hidden > 0
    fit = quick(data.assign(Y=hidden - data.A), "Y ~ sex | Z | L", learners=learners, **PLAIN)
    assert fit.diagnostics.f_statistic > 1000 and not fit.diagnostics.warnings
    assert abs(fit.effect.estimate + 1) < 3 * fit.effect.se < 0.25
    # 2·(2Φ(1) − 1) = 1.37.
    assert "its sign differs between people; its size is 1.3" in said(fit)


def rare_drug(n=40_000):
    """Use rises from 1% to 4% in one cell. Counts of each kind of person are exact, and the drug adds 2."""
    cell, place = np.arange(n) % 4, np.arange(n) // 4
    treated = place % 100 < np.where(cell == 3, 4, 1)
    return pd.DataFrame({"Z": cell % 2, "L": cell // 2, "A": treated, "Y": 2 * treated + place // 100 % 2 + 0.1 * cell})


@pytest.mark.parametrize("learners", ["parametric", "auto"])
def test_a_small_first_stage_that_is_well_measured_is_divided_by_as_it_is(learners):
    fit = quick(rare_drug(), "Y ~ 1 | Z | L", learners=learners, trends="additive", **PLAIN)
    wald_se = np.sqrt(4 * 0.25 / 10_000) / 0.03
    assert (fit.effect.estimate, fit.effect.se) == pytest.approx((2, wald_se), rel=0.03) and not concerns(fit)


def test_a_floor_that_was_asked_for_stays_and_its_bias_is_serious():
    fit = quick(rare_drug(), "Y ~ 1 | Z | L", control=Control(first_stage_floor=0.05), **PLAIN)
    assert fit.effect.estimate == pytest.approx(2 * 0.03 / 0.05, rel=0.03)
    assert concerns(fit)["first_stage_under_floor"]["size"] == pytest.approx(0.03, rel=0.01) and fit.diagnostics.doubts


def test_the_clip_gives_way_to_a_treatment_that_few_get():
    data = pd.DataFrame({"A": np.arange(40_000) < 200, "Y": np.arange(40_000) % 2})
    fit = quick(data, "Y ~ 1", **PLAIN)
    assert fit.effect.se == pytest.approx(np.sqrt(0.25 / 200 + 0.25 / 39_800), rel=0.02) and not concerns(fit)


@pytest.mark.slow
@pytest.mark.r
def test_r_lets_the_floor_and_the_clip_give_way_too():
    data = rare_drug(20_000).assign(W=np.random.default_rng(0).normal(size=20_000))
    for formula in ("Y ~ W | Z | L", "Y ~ W"):
        assert quick(data, formula, **PLAIN).cross_check(None).difference.abs().max() < 1e-5


@pytest.mark.parametrize("drift", [0, 0.4])
def test_an_instrument_of_providers_needs_their_clusters_where_they_differ(drift):
    rng = np.random.default_rng(0)
    provider, period = rng.integers(200, size=8000), rng.integers(2, size=8000)
    data = pd.DataFrame({"gp": provider.astype(str), "Z": provider % 2, "L": period, "visits": [[1.0]] * 8000})
    data["A"] = rng.random(8000) < 0.2 + 0.5 * data.Z * period
    data["Y"] = drift * rng.normal(size=200)[provider] * period + rng.normal(size=8000)
    plain, clustered = (quick(data, "Y ~ 1 | Z | L", cluster=cluster, **PLAIN) for cluster in (None, "gp"))
    assert not concerns(clustered) and set(concerns(plain)) == ({"unnamed_clusters"} if drift else set())
    assert (clustered.effect.se > 1.15 * plain.effect.se) == bool(drift)
