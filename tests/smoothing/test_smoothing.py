"""`smooth=True`: against a plain Gaussian process, the truth, and invariances."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from pyidid import InputError, idid, run_study, simulate
from pyidid.smoothing import posterior
from pyidid.smoothing.features import Features
from pyidid.smoothing.signals import Signals
from pyidid.smoothing.smoother import Smoother

pytestmark = pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
QUICK = {"learners": "parametric", "n_jobs": 1}
COHORT = simulate("providers", 3000, 5)


def test_with_k_held_at_its_prior_it_is_the_textbook_gaussian_process(monkeypatch):
    monkeypatch.setattr(posterior, "_STEPS", 0)
    rng = np.random.default_rng(0)
    features, y, covariance = rng.normal(size=(12, 3)), rng.normal(size=(12, 2)), np.array([[2, 0.6], [0.6, 1]])
    noise = posterior.Noise.of(covariance, 12)
    evidence, coef = posterior.fit_models([features.T @ features, np.eye(5)], [features.T @ y, np.ones((5, 2))], noise)
    root = np.linalg.cholesky(covariance)
    signal, errors = np.kron(features @ features.T, root @ noise.prior @ root.T), np.kron(np.eye(12), covariance)
    with_effect, without = (multivariate_normal(cov=cov).logpdf(y.ravel()) for cov in (signal + errors, errors))
    assert evidence[0] == pytest.approx(with_effect - without, rel=1e-4)
    assert features @ coef[0] == pytest.approx((signal @ np.linalg.solve(signal + errors, y.ravel()))[::2], rel=1e-4)


def smoother_of(w, y):
    expand = Features(w, np.random.default_rng(0))
    return Smoother(expand(w), Signals(y[:, None], np.ones(len(y))), np.ones(len(y)), expand)


def test_a_held_out_effect_does_not_depend_on_the_held_out_scores():
    rng = np.random.default_rng(1)
    w = rng.normal(size=(600, 3))
    y, training = w[:, 0] + rng.normal(size=600), np.arange(480)
    spoiled = np.r_[y[:480], 100 * rng.normal(size=120)]
    assert smoother_of(w, spoiled).effects(training) == pytest.approx(smoother_of(w, y).effects(training), abs=1e-4)


def test_a_sharp_edge_stays_where_it_is():
    rng = np.random.default_rng(2)
    w = rng.normal(size=(5000, 2))
    effect = np.where(w[:, 0] - w[:, 1] > 0.4, -0.5, 2)
    found = smoother_of(w, effect + 3 * rng.normal(size=5000)).effects(np.arange(5000))
    assert np.mean((found < 0) == (effect < 0)) > 0.93


def test_only_the_search_is_smoothed():
    raw = idid(COHORT.formula, COHORT.data, **QUICK)
    smoothed, relearned = idid(COHORT.formula, COHORT.data, smooth=True, **QUICK), raw.relearn(smooth=True)
    assert smoothed.scores.equals(raw.scores)
    assert smoothed.tidy().equals(relearned.tidy())
    assert relearned.relearn(smooth=False).tidy().equals(raw.tidy())
    assert smoothed.gain_in_sample == raw.evaluate(smoothed).gain
    assert raw.evaluate(smoothed).survival_gain.estimate >= 0
    assert "smoothed scores" in str(smoothed.summary())
    assert "smoothed scores" not in str(raw.summary())


def test_the_predicted_effect_follows_the_true_one_for_new_patients():
    simulation = simulate("idle", 8000, 1)
    fit, truth = idid(simulation.formula, simulation.data, policy="~ W1", **QUICK), simulation.truth()
    predicted = fit.predict_effect(truth.population[:2000])
    assert np.mean((predicted - truth.effects.N[:2000]) ** 2) < 0.15 * truth.effects.N.var()
    assert fit.predict_effect(truth.population[7:8]) == pytest.approx(predicted[7:8], abs=1e-5)
    with pytest.raises(InputError, match="W2"):
        fit.predict_effect(truth.population[["W1"]])


def test_units_and_the_scale_of_weights_change_nothing():
    data, options = COHORT.data.assign(w=1 + COHORT.data.id % 3), {"time": None, "weights": "w", "smooth": True}
    other = data.assign(N_2=-10 * data.N_2, W1=50 + 9 * data.W1, w=7 * data.w)
    first = idid("N_2 ~ W1 + W2 | Z | L", data, **options, **QUICK)
    second = idid("N_2 ~ W1 + W2 | Z | L", other, maximize=True, **options, **QUICK)
    assert second.predict_effect(other) == pytest.approx(-10 * first.predict_effect(data), abs=1e-3)
    assert np.mean(second.predict(other) == first.predict(data)) > 0.999


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("N ~ W1 + W2", {}),
        ("N ~ W1 + W2 | Z | L", {"search": "tree", "cluster": "provider"}),
        ("N ~ W1 + W2 | Z | L", {"method": "ipw1"}),
        ("N ~ W1 + W2 | Z | L", {"method": "no_iv"}),
        ("N ~ I(W1 > 0) | Z | L", {}),
        ("N ~ 1 | Z | L", {"policy": "~ W1"}),
    ],
)
def test_every_kind_of_fit_can_be_smoothed(formula, options):
    fit = idid(formula, COHORT.data, smooth=True, **options, **QUICK)
    assert COHORT.truth().gain(fit)[0] < -0.1
    assert fit.stability(5).decisions.mean() > 0.75


@pytest.mark.parametrize(
    ("formula", "changes"),
    [("N ~ 1 | Z | L", {}), (COHORT.formula, {"N_1": 0, "N_2": 0}), (COHORT.formula, {"delta": 0})],
    ids=["no covariates", "no events", "no deaths"],
)
def test_degenerate_cohorts_give_a_finite_effect_near_the_average(formula, changes):
    fit = idid(formula, COHORT.data.assign(**changes), smooth=True, **QUICK)
    assert abs(fit.predict_effect(COHORT.data).mean() - fit.effect.estimate) <= 2 * fit.effect.se


@pytest.mark.slow
def test_smoothing_lowers_regret():
    raw, smoothed = (
        run_study(["paper", "providers"], replications=8, held_out=False, smooth=smooth, **QUICK).results.regret.mean()
        for smooth in (False, True)
    )
    assert smoothed < 0.8 * raw
