"""The searches among several treatments, against trying every rule."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest

from pyidid import NativeSearch, TreeSearch
from pyidid.runtime import Runtime
from pyidid.sampling import Sampling
from pyidid.search.arms import arms_solver
from pyidid.search.problem import Constraint, Problem


def problem_of(rng, n, arms, margin):
    count, survival = rng.normal(size=(2, n, arms))
    reference, sampling = np.eye(arms)[rng.integers(arms, size=n)], Sampling.of(n, weights=rng.uniform(1, 3, n))
    return Problem(np.arange(n), count, survival, reference, sampling, Constraint(margin=margin))


def every_tree(matrix, arms, rows, depth, least):
    """Each one's arm for these rows, and −1 for the rest."""
    found = [np.where(rows, arm, -1) for arm in range(arms)]
    for values in matrix.T if depth else ():
        for cut in np.unique(values)[:-1]:
            sides = rows & (values <= cut), rows & (values > cut)
            if min(side.sum() for side in sides) >= least:
                found += [
                    np.maximum(*pair)
                    for pair in product(*(every_tree(matrix, arms, side, depth - 1, least) for side in sides))
                ]
    return found


def best_of(problem, rules):
    change, weight = np.eye(problem.arms)[np.array(rules)] - problem.reference, problem.sampling.weight
    gain, survival = ((change * each).sum(axis=2) @ weight / len(weight) for each in (problem.count, problem.survival))
    return np.where(survival >= problem.least_survival, gain, np.inf).min()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("arms", "depth", "margin"), [(3, 2, -np.inf), (3, 2, 0.2), (4, 2, 0), (6, 1, 0.1), (3, 2, 1)])
def test_a_tree_is_the_best_of_all(seed, arms, depth, margin):
    rng = np.random.default_rng(seed)
    matrix, problem = rng.integers(0, [3, 3], (40, 2)).astype(float), problem_of(rng, 40, arms, margin)
    found = arms_solver(TreeSearch(depth=depth, min_leaf=3), matrix)(problem, Runtime(), False)
    ours = best_of(problem, [found.model.decide(matrix)]) if found.model else np.inf
    assert (
        ours == pytest.approx(best_of(problem, every_tree(matrix, arms, np.ones(40, bool), depth, 3)))
        and found.certified
    )


@pytest.mark.parametrize("seed", range(3))
def test_scores_find_costs_that_are_linear_in_any_units(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(500, 3))
    cost, matrix = x @ rng.normal(size=(3, 4)) + rng.normal(size=4) / 2, x * [1, 100, 0.01] + [0, 2000, 0]
    problem = Problem(np.arange(500), cost, 0 * cost, np.eye(4)[np.zeros(500, int)], Sampling(500), Constraint())
    assert (
        arms_solver(NativeSearch(), matrix)(problem, Runtime(), False).model.decide(matrix) == cost.argmin(axis=1)
    ).all()


def on_one_term(seed, margin):
    """The gain of the scores that are found, and of the best rule of three stretches."""
    x, noisy = np.repeat(np.linspace(-1, 1, 12), 20), problem_of(np.random.default_rng(seed), 240, 3, margin)
    problem = replace(noisy, count=noisy.count + np.outer(x, [0, 2, -2]) + [-0.6, 0, 0])
    cuts = [(low, high) for low in range(13) for high in range(low, 13)]
    rules = [np.repeat(order, 20 * np.diff([0, *ends, 12])) for order in permutations(range(3)) for ends in cuts]
    chosen = arms_solver(NativeSearch(), x[:, None])(problem, Runtime(), False).model.decide(x[:, None])
    return best_of(problem, [chosen]), best_of(problem, rules)


def test_scores_of_one_term_are_the_best_three_stretches():
    ours, best = np.transpose([on_one_term(seed, -np.inf) for seed in range(10)])
    assert ours == pytest.approx(best, rel=0.02)


def test_under_a_constraint_on_noise_the_scores_always_keep_it_and_are_usually_the_best():
    """This search proves nothing, and says so."""
    ours, best = np.transpose([on_one_term(seed, 0) for seed in range(20)])
    assert np.isfinite(ours).all() and np.isclose(ours, best).mean() >= 0.75
