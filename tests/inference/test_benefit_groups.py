"""`benefit_groups`: against closed forms, and where the predictions mean nothing."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said

from pyidid import InputError

PLAIN = {"time": None, "policy": "~ 1", "reference": 0, "propensity": 0.5}


def trial(seed, slope, n=2000):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=["U", "V", "W"]).assign(A=rng.integers(2, size=n))
    return data.assign(Y=data.V + data.A * (slope * data.U - 1) + rng.normal(size=n))


@pytest.mark.parametrize("learners", ["forest", "parametric"])
@pytest.mark.parametrize("maximize", [False, True])
def test_the_groups_have_the_effects_of_the_quartiles(learners, maximize):
    table = quick(trial(0, 4), "Y ~ U + V + W", learners=learners, maximize=maximize, **PLAIN).benefit_groups()
    truth = (4 * np.array([-0.75, -0.25, 0.25, 0.75]) - 1)[:: -1 if maximize else 1]
    assert list(table)[:8] == ["group", "n", "predicted", "term", "estimate", "se", "lower", "upper"]
    assert table.group.tolist() == [1, 2, 3, 4] and table.n.tolist() == [500] * 4
    assert (np.abs(table.estimate - truth) < 3 * table.se).all() and table.se.max() < 0.14
    np.testing.assert_allclose(table.predicted, truth, atol=0.3)


@pytest.mark.slow
def test_with_one_effect_for_all_no_order_is_found_and_the_intervals_hold():
    tables = pd.concat(quick(trial(seed, 0, 600), "Y ~ U + V + W", **PLAIN).benefit_groups() for seed in range(40))
    assert ((tables.lower < -1) & (tables.upper > -1)).mean() >= 0.93
    gaps = tables.estimate[tables.group == 4].to_numpy() - tables.estimate[tables.group == 1].to_numpy()
    assert abs(gaps.mean()) < 3 * gaps.std() / np.sqrt(40)


def test_the_groups_average_to_the_effects(fit):
    table = fit.benefit_groups(k=2)
    means = (table.estimate * table.n / 800).groupby(table.term).sum()
    assert means.tolist() == pytest.approx([fit.effect.estimate, fit.survival_effect.estimate])
    assert "never saw its people" in said(table) and len(table.plot().axes) == 2
    assert table.equals(fit.benefit_groups(k=2))


def test_weights_make_the_groups_equal_in_the_population():
    data = trial(0, 4).assign(w=lambda d: np.where(d.U > 0, 3, 1))
    table = quick(data, "Y ~ U", weights="w", **PLAIN).benefit_groups()
    np.testing.assert_allclose(table.n, [1000, 333, 333, 333], rtol=0.12)


def test_groups_too_small_to_judge_say_so():
    table = quick(trial(0, 1, 100), "Y ~ U", **PLAIN).benefit_groups(k=5)
    assert table.estimate.isna().all() and set(table.note) == {"too few subjects"}
    table.plot()


def test_refusals(fit):
    with pytest.raises(InputError, match="k must be a whole number from 2"):
        fit.benefit_groups(1)
    with pytest.raises(InputError, match="no covariates"):
        quick(trial(0, 1), "Y ~ 1", **PLAIN).benefit_groups()
