"""The random survival forest of the default learners, grown on top of a Cox model."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pyidid.arrays import Array, quantile_points
from pyidid.censoring.curves import Curves, GridCurves
from pyidid.censoring.risk_sets import RiskSets
from pyidid.learners.cox import Cox
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.lack_of_fit import structured_columns
from pyidid.learners.learner import Resolution, SurvivalModel
from pyidid.learners.time_grid import TimeGrid
from pyidid.runtime import Runtime, checkpoint

_FOREST_BINS = 16
_ROWS_PER_TREE = (8_000, 20_000)
#: Each tree takes time for every row that its forest was given, so a large cohort is shared among several forests.
_MOST_FOREST_ROWS = 40_000
_EXITS_PER_LEAF = 50
_FEATURES_TRIED = 3
#: The share of its slope that shrinkage must keep for the forest to be given a covariate.
_TELLING = 0.5


def _leaf_size(sets: RiskSets) -> float:
    return max(_EXITS_PER_LEAF * len(sets.order) / len(sets.exits), 0.7 * np.sqrt(_tree_rows(sets)))


def _tree_rows(sets: RiskSets) -> int:
    """Enough for ten leaves, within limits."""
    wanted = 10 * _EXITS_PER_LEAF * len(sets.order) // len(sets.exits)
    return min(len(sets.order), max(wanted, _ROWS_PER_TREE[0]), _ROWS_PER_TREE[1])


def has_room(sets: RiskSets) -> bool:
    """A tree with no room for three leaves can split only near the median, if at all: it is all but Kaplan–Meier."""
    if len(sets.exits) == len(sets.order) and len(sets.jumps) == 1:
        return False
    pool = min(len(sets.order), _MOST_FOREST_ROWS)
    return -pool * np.expm1(-_tree_rows(sets) / pool) >= 3 * _leaf_size(sets)


def _grow(features: Array, target: Array, weights: Array | None, sets: RiskSets, trees: int, seed: int) -> Any:
    from sklearn import config_context

    from pyidid.learners.quick_forest import QuickForest

    forest = QuickForest(
        n_estimators=trees,
        min_samples_leaf=int(_leaf_size(sets)),
        max_features=min(features.shape[1], max(_FEATURES_TRIED, int(np.sqrt(features.shape[1])))),
        max_samples=_tree_rows(sets),
        n_jobs=1,
        random_state=seed,
    )
    with config_context(skip_parameter_validation=True, assume_finite=True):
        return forest.fit(features, target, weights)


def _telling_columns(x: Predictors, cox: Cox, risk: Array, sets: RiskSets) -> Array:
    """The covariates that Cox's model keeps, or along which it fits badly. Trees would split on the rest by chance."""
    assert cox.kept is not None
    left, exposure = np.zeros(len(x)), np.empty(len(x))
    left[sets.order[sets.exits]] = 1
    jumps_seen = np.searchsorted(sets.start, np.arange(len(x)), side="right")
    total = np.cumsum((sets.weight * np.exp(risk[sets.order]))[::-1])[::-1][sets.start]
    exposure[sets.order] = np.r_[0, np.cumsum(sets.leaving / total)][jumps_seen] * np.exp(risk[sets.order])
    weight = 1 if x.weights is None else x.weights
    misfit = structured_columns(x, weight * (left - exposure), weight**2 * (left + exposure) / 2)
    return np.union1d(np.flatnonzero(cox.kept[len(x.flags) :] > _TELLING), misfit)


def fit_forest(
    x: Predictors, cox: Cox, risk: Array, sets: RiskSets, resolution: Resolution, runtime: Runtime
) -> SurvivalModel:
    # Cox's risk score is one more feature, so that trees need not rebuild a linear trend split by split.
    risk_cuts, telling = quantile_points(risk, _FOREST_BINS)[:-1], _telling_columns(x, cox, risk, sets)
    coarsen = np.minimum(_FOREST_BINS / (x.covariates.binned[:, telling].max(axis=0) + 1.0), 1)

    def features(new: Predictors) -> Array:
        binned, place = np.floor(new.bins()[:, telling] * coarsen), np.searchsorted(risk_cuts, cox.linear(new.ranked()))
        return np.ascontiguousarray(np.column_stack([*new.flags, binned, place]), dtype=np.float32)

    grid = TimeGrid.of(sets, min(resolution.steps, max(4, len(sets.exits) // 8)))
    # scikit-survival lays its curves out another way if all times are equal, so those who never leave get a later one.
    target = grid.target.copy()
    target["time"] += ~target["event"] & (target["time"] > grid.cells)
    order = runtime.rng("forest rows").permutation(len(x))
    forests = min(-(-len(x) // _MOST_FOREST_ROWS), resolution.trees)
    trees, curves = [], []
    for k, share in enumerate(np.array_split(np.arange(resolution.trees), forests)):
        checkpoint()
        rows = order.take(np.arange(min(len(x), _MOST_FOREST_ROWS)) + k * len(x) // forests, mode="wrap")
        if not target["event"][rows].any():
            # scikit-survival refuses data with no exit.
            rows[0] = target["event"].argmax()
        part = x.of(rows)
        forest = _grow(features(part), target[rows], part.weights, sets, len(share), runtime.seed + k)
        grown = [estimator.tree_ for estimator in forest.estimators_]
        trees += grown
        curves.append(grid.curves(forest.unique_times_, np.concatenate([tree.value[:, :, 1] for tree in grown])).values)
    node_curves = np.concatenate(curves)
    offsets = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])

    def predict(new: Predictors) -> Curves:
        # One sparse product averages the leaves, where the forest's own predict copies a matrix for each tree.
        binned = features(new)
        leaves = (np.column_stack([tree.apply(binned) for tree in trees]) + offsets).ravel()
        membership = csr_array(
            (np.full(len(leaves), 1 / len(trees)), leaves, np.arange(len(new) + 1) * len(trees)),
            shape=(len(new), len(node_curves)),
        )
        return GridCurves(grid.position, membership @ node_curves)

    return predict
