"""Sensitivity, the placebo test and the Anderson–Rubin interval."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick
from scipy import stats

from pyidid import InputError, placebo, simulate


def plain_cohort(n, seed, first_stage=0.0, effect=1.0, violation=0.0):
    rng = np.random.default_rng(seed)
    z, period = rng.integers(2, size=(2, n))
    w, u = rng.normal(size=(2, n))
    a = rng.random(n) < 0.3 + first_stage * z * period + 0.25 * np.sign(u)
    outcome = effect * a + 2 * u + w + z + period + violation * z * period + rng.normal(size=n)
    return pd.DataFrame({"Y": outcome, "W": w, "Z": z, "L": period, "A": a})


@pytest.mark.slow
@pytest.mark.parametrize("gamma", ["constant", "worst case"])
def test_sensitivity_undoes_a_planted_violation(gamma):
    simulation = simulate("revised", 30_000, seed=1)
    data = simulation.data.assign(N=simulation.data.N_4)
    helped = data.W1 - data.W2 < 0.5
    # The worst case flatters the rule: fewer events where it treats, and more where it does not.
    shift = -0.8 if gamma == "constant" else np.where(helped, -0.8, 0.8)
    options = {
        "time": None,
        "reference": 0 if gamma == "constant" else lambda table: table.W1 - table.W2 >= 0.5,
    }
    clean = quick(data, **options)
    fit = quick(data.assign(N=data.N + shift * data.L * data.Z), **options)
    honest = clean.evaluate(fit).gain.estimate
    assert fit.gain.estimate < honest - 5 * fit.gain.se
    table = fit.sensitivity([-0.8, 0]).table.set_index(["scenario", "gamma"]).loc[gamma]
    assert table.loc[0, ["estimate", "se"]].tolist() == pytest.approx([fit.gain.estimate, fit.gain.se])
    assert table.estimate[-0.8 if gamma == "constant" else 0.8] == pytest.approx(honest, abs=fit.gain.se)


def test_tipping_points_are_where_the_conclusion_changes(lethal):
    fit = lethal[1].relearn(reference=0, margin=-1)
    for row in fit.sensitivity().tipping.itertuples():
        gammas = [row.interval_reaches_zero, row.estimate_reaches_zero]
        table = (
            fit.sensitivity(gammas, survival_gamma=gammas)
            .table.set_index(["outcome", "scenario", "gamma"])
            .sort_index()
        )
        at = table.loc[row.outcome, row.scenario]
        if (row.outcome, row.scenario) == ("survival", "worst case"):
            assert gammas == [0, 0] and at.upper[0] < 0
        else:
            assert (at.upper[gammas[0]], at.estimate[gammas[1]]) == pytest.approx((0, 0), abs=1e-6)


def test_sensitivity_refuses_bad_settings(cohort, fit):
    with pytest.raises(InputError, match="gamma must be"):
        fit.sensitivity([np.nan])
    with pytest.raises(InputError, match="uses no instrument"):
        quick(cohort.data, method="no_iv").sensitivity()


@pytest.mark.slow
def test_the_placebo_holds_its_level_and_finds_a_violation():
    def p_values(count, **options):
        cohorts = (plain_cohort(600, seed, **options) for seed in range(count))
        return np.array(
            [placebo("Y ~ W | Z | L", data, time=None, learners="parametric", n_jobs=1).p_value for data in cohorts]
        )

    valid = p_values(150)
    assert (valid < 0.05).mean() <= 0.1 and stats.kstest(valid, "uniform").pvalue > 0.01
    assert (p_values(20, violation=1.6) < 0.05).mean() >= 0.9


def test_the_placebo_on_censored_counts_and_before_a_drug_exists():
    data = simulate("null", 4000, seed=1).data
    control = placebo("N ~ W1 + W2 | Z | L", data)
    assert min(control.p_value, control.survival_p_value) > 0.01 and control.first_stage.lower > 1
    planted = placebo("N ~ W1 + W2 | Z | L", data.assign(N=data.N_2 + data.L * data.Z, A="metformin"), t=2)
    assert planted.trend.lower < 1 < planted.trend.upper and "fails" in str(planted) and planted.first_stage is None


@pytest.mark.slow
def test_the_robust_interval_covers_with_a_weak_instrument():
    fits = [
        quick(plain_cohort(600, seed, first_stage=0.075), "Y ~ W | Z | L", time=None, policy="~ 1")
        for seed in range(120)
    ]
    intervals = [fit.robust_interval() for fit in fits]
    assert 1 < np.mean([fit.diagnostics.f_statistic for fit in fits]) < 3
    assert np.mean([1.0 in interval for interval in intervals]) >= 0.9
    assert {(interval.bounded, len(interval.pieces)) for interval in intervals} == {
        (True, 1),
        (False, 1),
        (False, 2),
    }


def test_the_robust_interval_is_the_usual_one_with_a_strong_instrument():
    fit = quick(plain_cohort(40_000, 0, first_stage=0.4), "Y ~ W | Z | L", time=None, policy="~ 1")
    assert fit.robust_interval().pieces[0] == pytest.approx(
        (fit.effect.lower, fit.effect.upper), abs=0.2 * fit.effect.se
    )
    with pytest.raises(InputError, match="no survival"):
        fit.robust_interval(survival=True)
