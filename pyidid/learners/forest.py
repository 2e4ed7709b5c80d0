"""One survival model, by Cox regression, by a random survival forest, or by the user's estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pyidid.arrays import Array, quantile_points, ratio
from pyidid.censoring.curves import Curves, GridCurves, Step
from pyidid.censoring.risk_sets import RiskSets
from pyidid.errors import InputError
from pyidid.learners.cox import Cox, fit_cox
from pyidid.learners.estimators import fit_clone
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.lack_of_fit import structured_columns
from pyidid.learners.shrinkage import FREE, Prior
from pyidid.nuisance.settings import Control
from pyidid.runtime import Runtime, checkpoint

SurvivalModel = Callable[[Predictors], Curves]

KAPLAN_MEIER, COX = "Kaplan–Meier's curve", "Cox regression"
_LEAST_EXITS = 10
_RIDGE = 1.0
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


def survival_fallback(learner: Any, x: Predictors, sets: RiskSets) -> str | None:
    """The simpler model that stands in for the learner on these rows, if one does."""
    # With fewer exits than this, a regression gives wild weights.
    unshrunk = len(x.flags) if learner == "forest" else x.width
    if learner != "reference" and len(sets.exits) < max(_LEAST_EXITS, 2 * unshrunk):
        return KAPLAN_MEIER
    if learner != "forest":
        return None
    # A tree with no room for three leaves can split only near the median, if at all: it is all but Kaplan–Meier.
    pool = min(len(x), _MOST_FOREST_ROWS)
    distinct_rows = -pool * np.expm1(-_tree_rows(sets) / pool)
    return COX if distinct_rows < 3 * _leaf_size(sets) else None


def pooled_model(sets: RiskSets) -> SurvivalModel:
    """Kaplan–Meier: the same curve for everyone."""
    cox = fit_cox(np.empty((len(sets.order), 0)), sets)
    return lambda new: cox.curves(np.empty((len(new), 0)))


def fit_survival(learner: Any, x: Predictors, sets: RiskSets, control: Control, runtime: Runtime) -> SurvivalModel:
    simpler = survival_fallback(learner, x, sets)
    if simpler == KAPLAN_MEIER:
        return pooled_model(sets)
    if learner == "forest":
        ranked = x.ranked()
        kinds = np.where(np.arange(ranked.shape[1]) < len(x.flags), FREE, 0)
        cox = fit_cox(ranked, sets, prior=Prior(kinds, np.full(len(kinds), _RIDGE)), cluster=x.cluster)
        if simpler:
            return lambda new: cox.curves(new.ranked())
        return _fit_forest(x, cox, cox.linear(ranked), sets, control, runtime)
    if isinstance(learner, str):
        cox = fit_cox(x.linear(), sets, breslow=learner == "reference")
        return lambda new: cox.curves(new.linear())
    return _fit_estimator(learner, x, sets, control, runtime)


@dataclass(frozen=True)
class _Grid:
    """Exit times cut into cells with equal numbers of exits, as scikit-survival is given them."""

    cells: int
    target: Array
    position: Step

    @classmethod
    def of(cls, sets: RiskSets, most: int) -> "_Grid":
        exit_times = sets.jumps[sets.jump_of_exit]
        ends = quantile_points(exit_times, most)
        cell_of_jump = np.searchsorted(ends, sets.jumps)
        cell_of_exit = cell_of_jump[sets.jump_of_exit]
        # Whoever leaves another way is at risk in a cell if still there at its middle exit.
        sizes = np.bincount(cell_of_exit)
        middles = sets.exits[np.cumsum(sizes) - sizes + (sizes - 1) // 2]
        reached = np.searchsorted(middles, np.arange(len(sets.order)), side="right")
        reached[sets.exits] = cell_of_exit + 1
        target = np.zeros(len(reached), dtype=[("event", bool), ("time", float)])
        target["time"][sets.order] = reached + 1
        target["event"][sets.order[sets.exits]] = True
        pooled = sets.kaplan_meier()
        at_ends = np.r_[1.0, pooled[np.searchsorted(sets.jumps, ends)]]
        within = ratio(at_ends[cell_of_jump] - pooled, -np.diff(at_ends)[cell_of_jump])
        return cls(len(ends), target, Step(sets.jumps, np.r_[0.0, cell_of_jump + within]))

    def curves(self, model_times: Array, survival: Array) -> GridCurves:
        """From a model's curves at its own times. Before the first of those, survival is 1."""
        columns = np.searchsorted(model_times, np.arange(self.cells + 1) + 1, side="right")
        values = np.column_stack([np.ones(len(survival)), survival])[:, columns]
        values[:, 0] = 1
        return GridCurves(self.position, values)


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


def _fit_forest(
    x: Predictors, cox: Cox, risk: Array, sets: RiskSets, control: Control, runtime: Runtime
) -> SurvivalModel:
    # Cox's risk score is one more feature, so that trees need not rebuild a linear trend split by split.
    risk_cuts, telling = quantile_points(risk, _FOREST_BINS)[:-1], _telling_columns(x, cox, risk, sets)
    coarsen = np.minimum(_FOREST_BINS / (x.covariates.binned[:, telling].max(axis=0) + 1.0), 1)

    def features(new: Predictors) -> Array:
        binned, place = np.floor(new.bins()[:, telling] * coarsen), np.searchsorted(risk_cuts, cox.linear(new.ranked()))
        return np.ascontiguousarray(np.column_stack([*new.flags, binned, place]), dtype=np.float32)

    grid = _Grid.of(sets, min(control.grid, max(4, len(sets.exits) // 8)))
    order = runtime.rng("forest rows").permutation(len(x))
    forests = min(-(-len(x) // _MOST_FOREST_ROWS), control.trees)
    trees, curves = [], []
    for k, share in enumerate(np.array_split(np.arange(control.trees), forests)):
        checkpoint()
        rows = order.take(np.arange(min(len(x), _MOST_FOREST_ROWS)) + k * len(x) // forests, mode="wrap")
        if not grid.target["event"][rows].any():
            # scikit-survival refuses data with no exit.
            rows[0] = grid.target["event"].argmax()
        part = x.of(rows)
        forest = _grow(features(part), grid.target[rows], part.weights, sets, len(share), runtime.seed + k)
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


def _fit_estimator(estimator: Any, x: Predictors, sets: RiskSets, control: Control, runtime: Runtime) -> SurvivalModel:
    from sklearn.base import clone, is_classifier

    grid, raw = _Grid.of(sets, control.grid), x.raw()
    if is_classifier(estimator):  # In scikit-learn 1.7 one takes each pair of event and time as a class.
        raise InputError(f"{type(estimator).__name__} could not be fitted to survival times. Use scikit-survival's.")
    if "fit_baseline_model" in estimator.get_params():
        estimator = clone(estimator).set_params(fit_baseline_model=True)
    model = fit_clone(estimator, x, grid.target, runtime, x.weights)

    def predict(new: Predictors) -> Curves:
        functions = model.predict_survival_function(new.raw())
        return grid.curves(functions[0].x, np.array([function.a * function.y + function.b for function in functions]))

    try:
        predict(x.of(slice(1)))
    except (AttributeError, NotImplementedError, ValueError):
        # An estimator that only ranks risk, such as a survival SVM, gets its curves from Cox on that score.
        score = model.predict(raw)[:, None]
        spread = score.std() or 1.0
        cox = fit_cox(score / spread, sets, ridge=_RIDGE)
        return lambda new: cox.curves(model.predict(new.raw())[:, None] / spread)
    return predict
