"""The default learners on covariates like users': many, skewed, rare and idle."""

import numpy as np
import pandas as pd
import pytest
from conftest import concerns, quick, said
from scipy.special import expit
from scipy.stats import norm
from sklearn.dummy import DummyClassifier, DummyRegressor
from sksurv.tree import SurvivalTree

from pyidid import Learners, idid, simulate
from pyidid.learners.features.predictors import Covariates, Predictors
from pyidid.learners.features.ranks import Ranks
from pyidid.learners.glm import GAUSSIAN
from pyidid.learners.linear import fit_linear

EFFECT_ONLY = {"policy": "~ 1", "reference": 0, "n_jobs": 1}
PLAIN = {"time": None, **EFFECT_ONLY}


def awkward(n, count, rng):
    """Skewed, rare, counted and mostly zero columns that share a factor."""
    normal = 0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, count))
    shapes = (lambda z: np.exp(1.5 * z), lambda z: 1.0 * (z > 2.3), lambda z: np.floor(np.exp(z)), lambda z: z.clip(1))
    return pd.DataFrame({f"V{k}": shapes[k % 4](z) for k, z in enumerate(normal.T)})


def test_normal_scores_are_the_mean_of_a_normal_in_each_bin():
    ranks, binned = Ranks.of(np.array([[5.0], [5], [5], [1e9]]))
    cut = norm.ppf(0.75)
    np.testing.assert_allclose(ranks.scores(binned)[2:, 0], [-norm.pdf(cut) / 0.75, norm.pdf(cut) / 0.25])
    assert ranks.bins(np.array([[-1e300], [1e300]])).ravel().tolist() == [0, 1]


def test_a_few_real_slopes_are_kept_and_many_idle_ones_are_not():
    rng = np.random.default_rng(0)
    w = rng.normal(size=(1000, 60))
    truth, x = w[:, 0] - 0.5 * w[:, 1], Predictors(Covariates.of(w, with_bins=True), np.arange(1000))
    error = np.mean((fit_linear(x, truth + rng.normal(size=1000), GAUSSIAN, None)(x) - truth) ** 2)
    # Least squares has 61/1000, and 3/1000 if it is told which two matter.
    assert error < 0.015


@pytest.mark.slow
def test_idle_covariates_cost_little():
    simulation = simulate("confounded", 3000, seed=0)
    extra = awkward(3000, 30, np.random.default_rng(0))
    few = idid(simulation.formula, simulation.data, **EFFECT_ONLY)
    many = idid(f"N ~ W1 + W2 + {' + '.join(extra)} | Z | L", simulation.data.join(extra), **EFFECT_ONLY)
    assert many.effect.se < 1.1 * few.effect.se and many.survival_effect.se < 1.1 * few.survival_effect.se
    assert not many.diagnostics.bounded.any() and not many.diagnostics.warnings


def test_the_clusters_own_covariates_do_not_give_the_instrument_away():
    rng = np.random.default_rng(0)
    providers = awkward(40, 12, rng).assign(provider=range(40), Z=rng.permutation(40) % 2)
    data = providers.loc[np.repeat(range(40), 60)].reset_index(drop=True)
    data = data.assign(A=rng.random(2400) < 0.2 + 0.6 * data.Z, Y=rng.normal(size=2400))
    formulas = ("Y ~ 1 | Z", f"Y ~ {' + '.join(f'V{k}' for k in range(12))} | Z")
    plain, adjusted = (idid(formula, data, cluster="provider", **PLAIN) for formula in formulas)
    assert adjusted.effect.se < 1.25 * plain.effect.se and not adjusted.diagnostics.bounded.any()


def test_idle_covariates_of_the_sites_cost_a_cluster_randomised_trial_little():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sites = pd.DataFrame(rng.normal(size=(30, 3)), columns=["U", "V", "Y"]).assign(A=np.arange(30) % 2)
        data = sites.loc[np.repeat(range(30), 60)].reset_index(names="site")
        data["Y"] += rng.normal(size=1800)
        adjusted, plain = (idid(terms, data, cluster="site", **PLAIN).effect for terms in ("Y ~ U + V", "Y ~ 1"))
        ratios.append(adjusted.se / plain.se)
    # Thirty sites are sometimes unbalanced by chance, and that is adjusted for.
    assert np.median(ratios) < 1.1 and max(ratios) < 2


@pytest.mark.parametrize("spread", [16, 700], ids=["weights", "dates"])
def test_the_gap_between_two_like_columns_is_adjusted_for(spread):
    rng = np.random.default_rng(0)
    before, change = spread * 5 * np.exp(0.2 * rng.normal(size=3000)), rng.normal(size=3000)
    data = pd.DataFrame({"before": before, "now": before + change, "A": rng.random(3000) < expit(change)})
    data.loc[0, "before"] = 1e9
    effect = idid("Y ~ before + now", data.assign(Y=data.A + change + rng.normal(size=3000)), **PLAIN).effect
    assert abs(effect.estimate - 1) < 3 * effect.se < 0.16


def test_an_outcome_that_is_linear_in_a_long_tail_is_followed():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"cost": np.exp(1.5 * rng.normal(size=2000)), "A": np.arange(2000) % 2})
    effect = idid("Y ~ cost", data.assign(Y=data.A + data.cost + rng.normal(size=2000)), **PLAIN).effect
    # With the true model it is 2/√2000 = 0.045.
    assert effect.se < 0.06


def test_a_rare_flag_costs_a_small_trial_nothing():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A": np.arange(200) % 2, "Y": rng.poisson(1, 200), "flag": np.isin(range(200), [0, 2, 3])})
    data.loc[3, "Y"] = 5
    adjusted, plain = (idid(formula, data, **PLAIN).effect for formula in ("Y ~ flag", "Y ~ 1"))
    assert adjusted.se < 1.05 * plain.se and adjusted.estimate == pytest.approx(plain.estimate, abs=0.2 * plain.se)


@pytest.fixture(scope="module")
def smoothed():
    data = simulate("confounded", 2000, seed=1).data
    return data, idid("N ~ W1 + W2 | Z | L", data, smooth=True, **EFFECT_ONLY)


@pytest.mark.parametrize(
    ("change", "tolerance"),
    [(lambda w: np.exp(3 * w), 0.02), (lambda w: np.exp(-w), 0.15), (lambda w: w.mask(w.index == 7, 1e9), 0.15)],
    ids=["rising", "falling", "one wild value"],
)
def test_only_the_order_of_a_covariate_matters(smoothed, change, tolerance):
    data, fit = smoothed
    other = data.assign(W1=change(data.W1))
    changed = idid("N ~ W1 + W2 | Z | L", other, smooth=True, **EFFECT_ONLY)
    assert changed.effect.estimate == pytest.approx(fit.effect.estimate, abs=tolerance * fit.effect.se)
    assert np.abs(changed.predict_effect(other) - fit.predict_effect(data)).mean() < tolerance * fit.effect.se


def test_a_patient_beyond_the_data_gets_the_effect_at_its_edge(smoothed):
    data, fit = smoothed
    beyond, edge = (fit.predict_effect(data.head(3).assign(W1=value)) for value in (1e6, data.W1.max()))
    np.testing.assert_array_equal(beyond, edge)


def test_outcome_models_and_predictions_follow_steps_and_products():
    rng = np.random.default_rng(0)
    data = awkward(4000, 12, rng).assign(Z=rng.integers(2, size=4000), L=rng.integers(2, size=4000))
    hidden, effect = rng.choice([-1, 1], 4000), np.where((data.V0 > 1) & (data.V2 < 2), 4, -1)
    data["A"] = rng.random(4000) < expit(1.5 * (2 * data.Z - 1) * (2 * data.L - 1) + hidden)
    data["Y"] = 6 * ((data.V4 > 1) ^ (data.V0 > 1)) + np.log(data.V8) + data.A * effect + hidden + data.L
    adjusted, plain = (
        idid(f"Y ~ {terms} | Z | L", data, **PLAIN) for terms in (" + ".join(f"V{k}" for k in range(12)), "1")
    )
    assert adjusted.effect.se < 0.45 * plain.effect.se
    assert abs(adjusted.effect.estimate - effect.mean()) < 3 * adjusted.effect.se
    assert np.sqrt(np.mean((adjusted.predict_effect(data) - effect) ** 2)) < 0.35 * effect.std()


def test_a_small_trial_keeps_the_events_of_its_dropouts():
    cohort = simulate("dropout", 120, seed=0)
    options = {"events": cohort.events, "t": 3, **EFFECT_ONLY}
    aipw, aipw2 = (idid("N ~ W1", cohort.data.head(90), outside="drop", method=m, **options) for m in ("aipw", "aipw2"))
    assert aipw.effect == aipw2.effect
    assert "the events seen before dropout were kept" in said(aipw) and "recommend method" not in said(aipw)


class World:
    """Everything depends on W, the first stage too. A hidden sickness brings treatment and raises the count."""

    def __init__(self, n=100_000):
        rng = np.random.default_rng(0)
        w, hidden = rng.integers(2, size=(2, n))
        z, period = rng.random((2, n)) < [0.25 + 0.5 * w, 0.3 + 0.4 * w]
        treated = rng.random(n) < 0.02 + 0.2 * hidden + (0.1 + 0.65 * w) * (z & period)
        rate = 0.5 + 2 * hidden + 3 * w * period + 2 * w * z + treated * (4 * w - 0.3)
        followed = np.minimum(rng.exponential(1 / (0.05 + 0.8 * w * treated + 0.4 * w)), 1)
        columns = {"W": w, "Z": z, "L": period, "A": treated, "X": followed, "delta": 0}
        self.data, self.effect = pd.DataFrame(columns).assign(N=rng.poisson(rate * followed)), 4 * w.mean() - 0.3

    def error(self, *wrong):
        """In standard errors, with the models of these roles blind to W."""
        blind = {"instrument": DummyClassifier(), "treatment": DummyClassifier(), "outcome": DummyRegressor()}
        blind |= {"count": DummyRegressor(), "censoring": SurvivalTree(min_samples_leaf=10**6)}
        learners = Learners(**{role: blind[role] for role in wrong}, rest="forest")
        effect = quick(self.data, "N ~ W | Z | L", t=1, learners=learners, **EFFECT_ONLY).effect
        return abs(effect.estimate - self.effect) / effect.se


@pytest.fixture(scope="module")
def world():
    return World()


@pytest.mark.slow
@pytest.mark.parametrize("history", ["censoring", "count"])
@pytest.mark.parametrize("design", ["outcome", "treatment", "instrument"], ids=["M1, M2", "M3, M4", "M5, M6"])
def test_the_default_learners_make_up_for_the_wrong_ones(world, design, history):
    assert world.error(design, history) < 3


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [("outcome", "instrument"), ("outcome", "treatment"), ("censoring", "count")])
def test_that_world_does_mislead_outside_the_six_models(world, wrong):
    assert world.error(*wrong) > 4


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["parametric", "reference"])
def test_unshrunk_models_with_too_many_terms_point_to_the_default(learners):
    simulation, extra = simulate("confounded", 1200, seed=0), awkward(1200, 40, np.random.default_rng(0))
    formula, data = f"N ~ W1 + W2 + {' + '.join(extra)} | Z | L", simulation.data.join(extra)
    assert not idid(simulation.formula, data, learners=learners, **EFFECT_ONLY).diagnostics.doubts
    crowded = idid(formula, data, learners=learners, **EFFECT_ONLY)
    assert concerns(crowded)["noisy_weights"]["inflation"] > 1.75
    default = idid(formula, data, **EFFECT_ONLY)
    assert not default.diagnostics.doubts and default.effect.se < crowded.effect.se / 1.75


def test_too_many_terms_for_least_squares_are_doubted_though_the_weights_are_known():
    rng = np.random.default_rng(0)
    data = awkward(100, 20, rng).assign(A=np.arange(100) % 2, Y=rng.normal(size=100))
    fit = quick(data, f"Y ~ {' + '.join(data.columns[:20])}", propensity=0.5, **PLAIN)
    assert concerns(fit)["too_many_terms"] == {"terms": 20, "subjects": 100}
