"""Slow, plain re-implementations that share no code with the package."""

from itertools import combinations, product
from statistics import NormalDist

import numpy as np
from scipy.optimize import linprog


def feasible(decisions, survival, reference, safety=None, margin=0.0, max_share=1.0):
    change = survival * (decisions - reference)
    bound = change.mean()
    if safety:
        bound -= NormalDist().inv_cdf((1 + safety) / 2) * change.std(ddof=1) / np.sqrt(len(change))
    return bound >= margin - 1e-10 and decisions.mean() <= max_share + 1e-10


def separable(points, decisions):
    signed = np.column_stack([np.ones(len(points)), points]) * np.where(decisions, -1, 1)[:, None]
    return linprog(np.zeros(signed.shape[1]), signed, -np.ones(len(points)), bounds=(None, None)).status == 0


def best_line(points, count, survival, reference, **constraint):
    """The least mean(count·d) over every feasible labelling that a hyperplane can make; inf if there is none."""
    labellings = np.array(list(product([0, 1], repeat=len(points))))
    for decisions in labellings[np.argsort(labellings @ count)]:
        if feasible(decisions, survival, reference, **constraint) and separable(points, decisions):
            return (count * decisions).mean()
    return np.inf


def lines_in_general_position(points):
    """Every labelling by a line, for two covariates with no three points in line."""
    for i, j in combinations(range(len(points)), 2):
        along = points[j] - points[i]
        side = (points - points[i]) @ [-along[1], along[0]] > 0
        for flip, first, second in product([False, True], repeat=3):
            decisions = side ^ flip
            decisions[[i, j]] = first, second
            yield decisions.astype(float)


def all_trees(points, rows, depth, min_leaf):
    """The distinct sets of people among `rows` that a tree can treat, each as a bit mask."""
    found = {0, sum(1 << int(i) for i in rows)}
    for values in points.T if depth else []:
        for cut in np.unique(values[rows])[:-1]:
            low, high = rows[values[rows] <= cut], rows[values[rows] > cut]
            if min(len(low), len(high)) >= min_leaf:
                sides = [all_trees(points, side, depth - 1, min_leaf) for side in (low, high)]
                found |= {a | b for a, b in product(*sides)}
    return found


def best_tree(points, count, survival, reference, depth, min_leaf, **constraint):
    n = len(points)
    masks = np.array(list(all_trees(points, np.arange(n), depth, min_leaf)))
    labellings = masks[:, None] >> np.arange(n) & 1
    for decisions in labellings[np.argsort(labellings @ count)]:
        if feasible(decisions, survival, reference, **constraint):
            return (count * decisions).mean()
    return np.inf


def ghosh_lin(time, died, event_times, t):
    """Σ over event times s ≤ t of S(s−) × events at s / people followed at s. It never uses a censoring curve."""
    total, alive = 0.0, 1.0
    for s in sorted({*time, *event_times}):
        if s <= t:
            followed = (time >= s).sum()
            total += alive * (event_times == s).sum() / followed
            alive *= 1 - ((time == s) & died).sum() / followed
    return total
