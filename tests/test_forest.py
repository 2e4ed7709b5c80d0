"""The forest is scikit-survival's own."""

import numpy as np
import pytest
from sksurv.ensemble import RandomSurvivalForest
from sksurv.util import Surv

from pyidid.nuisance.forest import QuickForest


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
