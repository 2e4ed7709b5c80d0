"""The forest is scikit-survival's own."""

import inspect

import numpy as np
import pytest
from sksurv.ensemble import RandomSurvivalForest
from sksurv.tree import SurvivalTree
from sksurv.util import Surv

from pyidid.learners.quick_forest import QuickForest, _Tree


@pytest.mark.parametrize("weighted", [False, True])
def test_the_quick_forest_grows_the_same_trees_as_the_plain_one(weighted):
    rng = np.random.default_rng(0)
    features = rng.integers(16, size=(400, 5)).astype(np.float32)
    target = Surv.from_arrays(rng.random(400) < 0.7, np.ceil(rng.exponential(1 + features[:, 0])))
    weights = rng.uniform(0.5, 2, 400) if weighted else None
    settings = {"n_estimators": 6, "min_samples_leaf": 20, "max_features": 2, "max_samples": 300, "random_state": 7}
    quick, plain = (
        kind(**settings).fit(features, target, weights).predict_survival_function(features, return_array=True)
        for kind in (QuickForest, RandomSurvivalForest)
    )
    assert np.array_equal(quick, plain)
    assert len(np.unique(quick, axis=0)) > 50


def test_the_private_methods_that_are_overridden_are_still_there_and_still_called():
    assert {"append", "random_state"} <= set(inspect.signature(RandomSurvivalForest._make_estimator).parameters)
    assert callable(SurvivalTree._validate_params)
    features, target = np.arange(40.0)[:, None], Surv.from_arrays(np.ones(40, dtype=bool), np.arange(1.0, 41))
    forest = QuickForest(n_estimators=3, random_state=0).fit(features, target)
    assert all(type(tree) is _Tree and tree.generator is forest._generator for tree in forest.estimators_)


def weighted_curves(scale):
    """A fifth of the frail were sampled, and frailty is not a feature. Survival to 1 in the population is known."""
    rng = np.random.default_rng(0)
    group, frail = rng.integers(2, size=6000), rng.random(6000) < 1 / 6
    time = rng.exponential(1 / (np.where(frail, 3, 0.2) * (1 + group)))
    target = Surv.from_arrays(time < 1, np.ceil(np.minimum(time, 1.1) * 4))
    forest = QuickForest(n_estimators=30, min_samples_leaf=50, max_samples=4000, random_state=1)
    forest.fit(group[:, None], target, scale * np.where(frail, 5.0, 1.0))
    return forest.predict_survival_function([[0], [1]], return_array=True)[:, forest.unique_times_ == 4].ravel()


def test_weights_give_the_populations_survival_however_the_bootstrap_uses_them():
    """Before scikit-learn 1.9 they weight each tree's rows; from then on they weight the draw. CI runs both."""
    population = [(np.exp(-3 * rate) + np.exp(-0.2 * rate)) / 2 for rate in (1, 2)]
    assert weighted_curves(1) == pytest.approx(population, abs=0.025)  # Unweighted, they are 0.22 or more higher.
    assert weighted_curves(1000) == pytest.approx(weighted_curves(1), abs=1e-6)
