"""Errors and degrees of freedom, against the matrices that define them."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from pyidid import Estimate, InputError
from pyidid.estimate import with_interval
from pyidid.sampling import Sampling


def test_unequal_clusters_get_jackknife_errors_and_effective_degrees_of_freedom():
    rng, size = np.random.default_rng(1), 1 / np.arange(1, 13)
    cluster = np.r_[np.arange(12), rng.choice(12, 150, p=size / size.sum())]
    n, values = len(cluster), rng.normal(size=12)[cluster] + rng.normal(size=len(cluster))
    annihilator, columns = np.eye(n) - 1 / n, []
    for members in cluster == np.arange(12)[:, None]:
        roots, vectors = np.linalg.eigh(annihilator[np.ix_(members, members)])
        columns.append(annihilator[:, members] @ (vectors / np.sqrt(roots) @ vectors.T).sum(axis=1))
    roots = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    moves = np.array([values[cluster != k].mean() for k in range(12)]) - values.mean()
    found = Sampling.of(n, cluster).estimate(values)
    assert found.se == pytest.approx(np.sqrt(moves @ moves * 11 / 12))
    assert found.df == pytest.approx(roots.sum() ** 2 / (roots @ roots)) and found.df < 9


def test_equal_clusters_give_the_t_test_of_their_means():
    values, cluster = np.random.default_rng(0).normal(0.2, size=80), np.arange(80) % 8
    found, test = Sampling.of(80, cluster).estimate(values), stats.ttest_1samp(values.reshape(10, 8).mean(axis=0), 0)
    assert (found.df, found.p_value) == pytest.approx((7, test.pvalue))
    assert found.interval(0.8) == pytest.approx(tuple(test.confidence_interval(0.8)))
    assert found.interval() == pytest.approx((found.lower, found.upper))


def test_independent_subjects_give_a_normal_test():
    found = Estimate(1.0, 0.5, *stats.norm.interval(0.95, 1, 0.5))
    assert (found.p_value, *found.interval(0.9)) == pytest.approx((0.04550026, *stats.norm.interval(0.9, 1, 0.5)))
    assert Estimate(0, 0, 0, 0).p_value == 1
    with pytest.raises(InputError, match="level must be"):
        found.interval(95)


def test_a_ratio_is_tested_against_1_and_keeps_its_degrees_of_freedom():
    found = Estimate(2.0, 0.3, *np.exp(stats.t.interval(0.95, 7, np.log(2), 0.3)), df=7, scale="ratio")
    assert found.interval(0.8) == pytest.approx(np.exp(stats.t.interval(0.8, 7, np.log(2), 0.3)))
    assert (found.df, found.p_value) == pytest.approx((7, 2 * stats.t.sf(np.log(2) / 0.3, 7)))
    assert list(vars(found)) == list(asdict(found)) == ["estimate", "se", "lower", "upper"]
    assert pickle.loads(pickle.dumps(found)).scale == "ratio"


@pytest.mark.parametrize("events", [0, 3, 12])
def test_towards_the_long_tail_a_rare_count_gets_the_score_interval(events):
    """For a Poisson count k its upper end is k + z²/2 + z·√(k + z²/4)."""
    z, skew = stats.norm.isf(0.025), Sampling(200).skew(np.ones(200), tail=1)
    found = with_interval(events / 200, np.sqrt(events) / 200, np.inf, skew)
    assert 200 * found.upper == pytest.approx(events + z**2 / 2 + z * np.sqrt(events + z**2 / 4))
    assert 200 * found.lower == pytest.approx(events - z * np.sqrt(events))
    assert with_interval(-found.upper + found.estimate, found.se, np.inf, skew).p_value == pytest.approx(0.05)


def test_four_numbers_give_back_the_degrees_of_freedom_and_the_skew():
    found = with_interval(1, 0.5, 9, -0.3)
    assert Estimate(*vars(found).values()).interval(0.8) == pytest.approx(found.interval(0.8))


def test_equal_arms_or_many_people_leave_the_interval_symmetric():
    assert Sampling(100).skew(np.tile([2.0, -2.0], 50), tail=40) == 0
    assert with_interval(0, 1, np.inf, skew=0.19).upper == pytest.approx(stats.norm.isf(0.025))
