"""The scan that decides whether boosting is tried."""

import numpy as np
import pytest

from pyidid.learners.auto import Auto
from pyidid.learners.features.predictors import Covariates, Predictors
from pyidid.learners.glm import BINOMIAL
from pyidid.learners.lack_of_fit import structured_columns
from pyidid.runtime import Runtime


def passes(seed, signal, n=2000):
    rng = np.random.default_rng(seed)
    w, flag = rng.normal(size=(n, 3)), rng.integers(2, size=n)
    residual = signal(w, flag) + rng.normal(size=n) * np.exp(w[:, 2] / 2)
    residual -= residual.mean()
    return (
        len(
            structured_columns(
                Predictors(Covariates.of(w, with_bins=True), np.arange(n), (flag,)), residual, residual**2
            )
        )
        > 0
    )


def test_noise_of_unequal_variance_is_seldom_boosted():
    assert np.mean([passes(seed, lambda w, flag: 0) for seed in range(100)]) < 0.2


@pytest.mark.parametrize(
    "signal",
    [
        lambda w, flag: 0.3 * w[:, 0] ** 2,
        lambda w, flag: 0.3 * np.sign(w[:, 0] * w[:, 1]),
        lambda w, flag: 0.6 * (flag - 0.5) * np.sign(w[:, 1]),
    ],
    ids=["curve", "pair with no main effect", "flag by covariate"],
)
def test_structure_is_found(signal):
    assert all(passes(seed, signal) for seed in range(10))


def test_the_stack_learns_what_no_line_can():
    rng = np.random.default_rng(0)
    w = rng.normal(size=(8000, 2))
    chance = 0.2 + 0.6 * (np.abs(w[:, 0]) > 0.7)
    x = Predictors(Covariates.of(w, with_bins=True), np.arange(8000))
    predicted = Auto().fit(x, rng.random(8000) < chance, BINOMIAL, Runtime()).predict(x)
    assert np.abs(predicted - chance).mean() < 0.06
