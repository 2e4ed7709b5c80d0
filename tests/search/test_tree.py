import numpy as np
import pandas as pd
import pytest
from oracles import best_tree, feasible
from test_search import CONSTRAINTS, expected_gain

from pyidid import InputError, TreeSearch, idid, learn_policy, simulate


def small_problem(seed, n, levels):
    rng = np.random.default_rng(seed)
    count = rng.normal(size=n)
    return (
        rng.integers(levels, size=(n, len(levels))) * 1.0,
        count,
        0.6 * count + rng.normal(size=n),
        rng.integers(2, size=n) * 1.0,
    )


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=str)
@pytest.mark.parametrize(("depth", "min_leaf"), [(1, 1), (1, 8), (2, 1), (2, 5)])
def test_depths_one_and_two_match_brute_force(depth, min_leaf, constraint):
    for seed in range(6):
        points, count, survival, reference = small_problem(seed, 30, [6, 2, 4])
        search = TreeSearch(depth=depth, min_leaf=min_leaf)
        rule = learn_policy(points, count, survival, reference, search=search, **constraint)
        best = best_tree(points, count, survival, reference, depth, min_leaf, **constraint)
        assert rule.certified
        assert (count * rule.predict(points)).mean() == pytest.approx(
            expected_gain(best, count, survival, reference, constraint)
        )


@pytest.mark.parametrize("constraint", [*CONSTRAINTS, {"margin": -np.inf}], ids=str)
def test_depth_three_is_feasible_and_within_its_stated_gap(constraint):
    learned = 0
    for seed in range(6):
        problem = points, count, survival, reference = small_problem(seed, 24, [4, 2, 3])
        rule = learn_policy(*problem, search=TreeSearch(depth=3, min_leaf=2), **constraint)
        if rule.status == "learned":
            learned += 1
            decisions = rule.predict(points)
            value, best = (count * decisions).mean(), best_tree(*problem, 3, 2, **constraint)
            assert feasible(decisions, survival, reference, **constraint)
            assert best - 1e-9 <= value <= min(best + rule.gap, best_tree(*problem, 2, 2, **constraint)) + 1e-9
            assert rule.certified or constraint.get("margin") != -np.inf
    assert learned >= 2


def test_the_sentences_are_the_rule():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"frailty": rng.integers(10, 21, 900) / 100, "sex": rng.choice(["female", "male"], 900)})
    helped = (table.frailty > 0.15) & (table.sex == "male")
    rule = learn_policy(table, np.where(helped, -1, 1), search="tree")
    assert str(rule).splitlines() == [
        "frailty at most 0.15: no treatment",
        "frailty above 0.15 and sex is not male: no treatment",
        "frailty above 0.15 and sex is male: treatment",
    ]
    assert np.array_equal(rule.predict(table), helped)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "tree_wins"), [("corner", True), ("revised", False)])
def test_a_tree_wins_on_a_corner_and_loses_on_a_diagonal(design, tree_wins):
    cohort = simulate(design, 25_000, seed=1)
    line = idid(cohort.formula, cohort.data, learners="parametric")
    tree = line.relearn(search="tree")
    true_gain = cohort.truth().gain(tree)[0]
    assert (true_gain < cohort.truth().gain(line)[0]) == tree_wins
    assert abs(tree.gain.estimate - true_gain) < 3 * tree.gain.se


def test_a_tree_needs_no_terms():
    assert str(learn_policy(np.ones((5, 1)), -np.ones(5), search="tree")) == "everyone: treatment"


@pytest.mark.parametrize(
    "settings",
    [
        {"depth": 4},
        {"depth": 1.5},
        {"bins": 1},
        {"min_leaf": 0},
        {"min_leaf": 400},
        {"depth": 3, "bins": 500},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        learn_policy(np.arange(500.0), np.ones(500), search=TreeSearch(**settings))
