"""F measures the first stage that the scores divide by."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from scipy.special import expit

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
