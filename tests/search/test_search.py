"""The native search against brute force."""

import numpy as np
import pandas as pd
import pytest
from oracles import best_line, feasible, lines_in_general_position
from scipy.optimize import minimize

from pyidid import InputError, NativeSearch, learn_policy

KINDS = {
    "continuous": lambda rng, n, p: rng.normal(size=(n, p)),
    "ties": lambda rng, n, p: rng.integers(3, size=(n, p)) * 0.1,
    "binary": lambda rng, n, p: np.column_stack([rng.integers(2, size=n), rng.normal(size=(n, p - 1))]),
    "raw units": lambda rng, n, p: rng.normal(size=(n, p)).round(1) * [10, 0.04, 1e5][:p] + [71, 0.13, 1e6][:p],
}
CONSTRAINTS = [{}, {"safety": 0.6}, {"margin": 0.1}, {"max_share": 0.4}]


def expected_gain(best, count, survival, reference, constraint):
    """What the recommended rule should score, the reference being the fall-back."""
    own = (count * reference).mean()
    if best == np.inf:
        return own
    return min(best, own) if feasible(reference, survival, reference, **constraint) else best


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=str)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [1, 2, 3])
def test_matches_brute_force(p, kind, constraint):
    for seed in range(6):
        rng, n = np.random.default_rng([seed, p]), 9
        points = KINDS[kind](rng, n, p)
        count, survival = rng.normal(size=(2, n)) if seed % 2 else rng.integers(-2, 3, size=(2, n)).astype(float)
        reference = rng.integers(2, size=n).astype(float)
        rule = learn_policy(points, count, survival, reference, n_jobs=1, **constraint)
        decisions = rule.predict(points)
        best = best_line(points, count, survival, reference, **constraint)
        assert (count * decisions).mean() == pytest.approx(expected_gain(best, count, survival, reference, constraint))
        assert (rule.status == "infeasible") == (best == np.inf)
        assert rule.status != "learned" or feasible(decisions, survival, reference, **constraint)
        assert rule.certified


@pytest.mark.parametrize("constraint", CONSTRAINTS, ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_two_covariates_match_every_line_through_two_points(seed, constraint):
    rng, n = np.random.default_rng(seed), 70
    points = rng.standard_t(2, size=(n, 2))
    count = rng.normal(size=n)
    survival, reference = 0.7 * count + rng.normal(size=n), rng.random(n)
    options = np.array(list(lines_in_general_position(points)))
    ranked = options[np.argsort(options @ count)]
    best = next(((count * d).mean() for d in ranked if feasible(d, survival, reference, **constraint)), np.inf)
    rule = learn_policy(points, count, survival, reference, **constraint)
    assert rule.certified
    assert (count * rule.predict(points)).mean() == pytest.approx(
        expected_gain(best, count, survival, reference, constraint)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_certified_at_5000_and_never_beaten_by_the_walks(kind):
    rng, n = np.random.default_rng(1), 5000
    points = KINDS[kind](rng, n, 2)
    count = rng.normal(size=n)
    survival = count + rng.normal(size=n)
    exact, walked = (learn_policy(points, count, survival, 0, search=NativeSearch(certify=c)) for c in (None, False))
    assert exact.certified and walked.certified == (kind == "ties")
    assert count @ exact.predict(points) <= count @ walked.predict(points) + 1e-9


def test_the_walks_nearly_always_reach_the_certified_optimum():
    reached = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        problem = points, count, _ = rng.normal(size=(300, 2)), *rng.normal(size=(2, 300))
        exact, walked = (learn_policy(*problem, search=NativeSearch(certify=c), n_jobs=1) for c in (True, False))
        reached.append(count @ walked.predict(points) <= count @ exact.predict(points) + 1e-9)
    assert np.mean(reached) >= 0.9


def test_nearly_repeated_points_are_still_certified():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.normal(size=(12, 2)), 10, axis=0) + 1e-6 * rng.normal(size=(120, 2))
    count = rng.normal(size=120)
    rule = learn_policy(points, count)
    assert rule.certified
    assert count @ rule.predict(points) == pytest.approx(min(count @ d for d in lines_in_general_position(points)))


def test_redundant_columns_change_nothing_and_get_no_weight():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    count, survival = rng.normal(size=(2, 300))
    padded = table.assign(constant=7.0, total=table.a + 2 * table.b)
    rule = learn_policy(padded, count, survival, 0)
    assert rule.certified and not rule.coef[["constant", "total"]].any()
    assert np.array_equal(rule.predict(padded), learn_policy(table, count, survival, 0).predict(table))


@pytest.mark.parametrize(("n", "p"), [(2000, 6), (30_000, 2), (30_000, 4)])
def test_finds_a_planted_rule(n, p):
    rng = np.random.default_rng(3)
    points = rng.normal(size=(n, p))
    index = 0.3 + points @ rng.normal(size=p)
    rule = learn_policy(points, -index)
    assert (rule.predict(points) == (index > 0)).mean() > 0.998
    assert np.linalg.norm(rule.coef) == pytest.approx(1)


def test_a_threshold_falls_midway_and_ignores_people_with_no_score():
    rule = learn_policy(pd.DataFrame({"age": [50, 60, 61, 80, 90]}), [1, 1, 0, -1, -1])
    assert str(rule) == "Give treatment when age > 70; otherwise no treatment."


def test_the_clearance_is_the_widest_for_its_decisions():
    rng = np.random.default_rng(4)
    points = rng.normal(size=(60, 2))
    points -= points.mean(axis=0)
    points = points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / 60)).T
    side = np.sign(0.2 + points @ [1, -1])
    signed = np.column_stack([np.ones(60), points]) * side[:, None]
    widest = minimize(lambda w: w @ w, [20, 100, -100], constraints={"type": "ineq", "fun": lambda w: signed @ w - 1}).x
    assert learn_policy(points, -side).coef.to_numpy() == pytest.approx(widest / np.linalg.norm(widest), abs=1e-4)


def test_the_reference_is_kept_when_nothing_is_feasible_or_better():
    points, zigzag = np.arange(4.0), np.array([1, 0, 1, 0])
    helps = 2.0 * zigzag - 1
    assert learn_policy(points, -np.ones(4), helps, zigzag).status == "infeasible"
    rule = learn_policy(points, -helps, None, zigzag)
    assert rule.status == "no_better" and rule.coef is None
    assert np.array_equal(rule.predict(points), zigzag)
    with pytest.raises(InputError, match="given as an array"):
        rule.predict(points[::-1].copy())


def test_the_seed_fixes_the_rule_on_any_number_of_cores():
    rng = np.random.default_rng(5)
    points, scores = rng.normal(size=(800, 5)), rng.normal(size=(2, 800))
    one, two = (learn_policy(points, *scores, 0, seed=9, n_jobs=n_jobs).coef for n_jobs in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count_scores": [1, 2]}, "one score for each of the 3 rows"),
        ({"count_scores": [1, np.nan, 2]}, "finite"),
        ({"reference": [0, 2, 1]}, "probabilities"),
        ({"reference": 2}, "not a rule"),
        ({"search": "genetic"}, "Choose one of"),
        ({"safety": 95}, "safety must be"),
        ({"max_share": 1.5}, "max_share must be"),
        ({"margin": "none"}, "margin must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        learn_policy(np.arange(3.0), **{"count_scores": [1, -1, 1], **arguments})
