"""Power and sample size, against closed forms and R."""

import numpy as np
import pandas as pd
import pytest
from conftest import from_r, quick
from scipy.stats import norm

from pyidid import IdidWarning, InputError, power, sample_size, simulate

FOUR = {"first_stage": 0.3, "sd": 2, "cells": [0.4, 0.3, 0.2, 0.1]}


def test_four_cells_by_the_closed_form():
    se = np.sqrt(4 * (1 / 0.4 + 1 / 0.3 + 1 / 0.2 + 1 / 0.1) / (20_000 * 0.09))
    assert power(-0.5, n=20_000, **FOUR) == pytest.approx(norm.cdf(0.5 / se - 1.959964), abs=1e-4)
    table = FOUR | {"first_stage": [[0.1, 0.3], [0.2, 0.7]], "cells": [[40, 30], [20, 10]]}
    assert power(0.5, 20_000, **table) == pytest.approx(power(-0.5, 20_000, **FOUR))
    assert power(0, 100, **FOUR) == pytest.approx(0.05)


def test_the_sample_size_is_the_least_with_that_power():
    study = FOUR | {"cluster_size": 30, "icc": 0.02, "dropout": 0.2, "switched": 0.5}
    n = sample_size(0.2, power=0.9, **study)
    assert power(0.2, n - 1, **study) < 0.9 <= power(0.2, n, **study)
    assert sample_size(0.2, dropout=0.5, **FOUR) == pytest.approx(2 * sample_size(0.2, **FOUR), abs=1)


@pytest.mark.r
def test_a_cluster_trial_is_rs_t_test_on_the_clusters_means():
    sd = np.sqrt(0.1 + 0.9 / 25)
    theirs = from_r(f"data.frame(p = power.t.test(30, 0.25, {sd}, strict = TRUE)$power)").p[0]
    ours = power(0.25, 1500, first_stage=1, cells=[1, 1], sd=1, cluster_size=25, icc=0.1)
    assert ours == pytest.approx(theirs, abs=0.001)


def test_a_pilot_is_scaled_by_the_root_of_n(fit):
    assert power(2.801585 * fit.effect.se / 2, 4 * len(fit.scores), pilot=fit) == pytest.approx(0.8, abs=1e-4)
    assert sample_size(2.801585 * fit.evaluate(1).gain.se, pilot=fit, rule=1) == pytest.approx(len(fit.scores), abs=1)


def test_a_weak_pilot_and_few_clusters_are_warned_of():
    data = simulate("null", 600).data
    with pytest.warns(IdidWarning, match="poor guide"):
        power(1, 1000, pilot=quick(data.assign(Z=data.id % 2)))
    with pytest.warns(IdidWarning, match="only about 5 clusters"):
        power(1, 1000, cluster_size=100, icc=0.1, **FOUR)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd": None}, "both first_stage= and sd="),
        ({"first_stage": 0}, "does not move treatment"),
        ({"first_stage": [[0.1, 0.2], [0.3, 0.4]]}, "does not move treatment"),
        ({"cells": [1, 0, 1, 1]}, "positive shares"),
        ({"cells": [1, 1, 1]}, "positive shares"),
        ({"icc": 0.1}, "Give both"),
        ({"dropout": 1}, "dropout must be"),
        ({"rule": 1}, "needs a pilot"),
        ({"pilot": "fit"}, "not both"),
        ({"effect": 0}, "No study"),
        ({"power": 80}, "power must be"),
        ({"ICC": 0.1}, "takes no ICC"),
    ],
)
def test_bad_plans_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        sample_size(**({"effect": 0.2} | FOUR | changes))


def test_four_shares_keep_their_periods_or_say_that_they_have_none():
    shares = pd.Series([0.2, 0.3, 0.5, 0.8], pd.MultiIndex.from_product([[0, 1], [0, 1]]))
    assert sample_size(-0.2, first_stage=shares, sd=1) == sample_size(-0.2, first_stage=0.2, sd=1)
    with pytest.warns(IdidWarning, match="four groups in one period"):
        sample_size(-0.2, first_stage=shares.tolist(), sd=1)
