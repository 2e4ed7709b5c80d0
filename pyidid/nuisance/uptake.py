"""One fold's model of the uptake μ_A in each cell. See "Nuisances" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.learners.glm import BINOMIAL, RIDGE, group_intercepts
from pyidid.nuisance.crossfit import Fold


@dataclass(frozen=True)
class InTraining:
    #: (train,) μ_A of a fold's training rows, in their own cells.
    uptake: Array


def _shares(fold: Fold, cell: Array, treated: Array) -> Array:
    """The share of each cell's rows that are treated. One with no training rows gets the overall share."""
    weight, count = fold.cohort.sampling.weight[fold.train], len(fold.cells)
    sizes, given = np.bincount(cell, minlength=count), np.bincount(cell, treated, count)
    return np.where(sizes > 0, given / np.maximum(sizes, 1), np.average(treated, weights=weight))


def _separate(fold: Fold, cell: Array, treated: Array) -> tuple[Array, Array]:
    means, own = np.empty((len(fold.test), len(fold.cells))), np.empty(len(fold.train))
    for k in range(len(fold.cells)):
        x = fold.given(fold.train[cell == k])
        predict = fold.regress("treatment", x, treated[cell == k], BINOMIAL)
        means[:, k], own[cell == k] = predict(fold.given(fold.test)), predict(x)
    return means, own


def _pooled(fold: Fold, cell: Array, treated: Array) -> tuple[Array, Array]:
    """One model for two or four cells, each with its own level, and its own slopes where the data ask for them."""
    cells, share = fold.cells, _shares(fold, cell, treated)
    # A cell where all or none are treated needs no model.
    if (settled := np.isin(share, (0, 1))).all():
        return np.tile(share, (len(fold.test), 1)), share[cell]
    flags = cells.flags(np.arange(len(cells)))
    flags += (np.logical_xor(*flags),) if len(flags) == 2 else ()
    x = fold.given(fold.train, *(flag[cell] for flag in flags), interacted=True)
    predict = fold.regress("treatment", x, treated, BINOMIAL)
    means = np.column_stack([predict(fold.all_with(each, interacted=True)) for each in zip(*flags)])
    # The default outcome models have no use for the training rows' own uptake.
    own = share[cell] if fold.plan.learners["outcome"].shrinks else predict(x)
    return np.where(settled, share, means), np.where(settled[cell], share[cell], own)


def _by_log_odds(fold: Fold, cell: Array, treated: Array) -> tuple[Array, Array]:
    """One model for many cells, in which a cell is known by its adjusted log odds of treatment."""
    weight, share = fold.cohort.sampling.weight[fold.train], _shares(fold, cell, treated)
    means, own = np.tile(share, (len(fold.test), 1)), share[cell]
    mixed = (share > 0) & (share < 1) & (np.bincount(cell, minlength=len(share)) > 0)
    if mixed.any():
        rows, group = mixed[cell], (np.cumsum(mixed) - 1)[cell[mixed[cell]]]
        learner, alone = fold.plan.learners["treatment"], fold.given(fold.train[rows])
        features = alone.ranked() if learner.shrinks else alone.linear()
        odds = group_intercepts(features, group, treated[rows], weight[rows], 0 if learner.parametric else RIDGE)
        x = fold.given(fold.train[rows], odds[group], interacted=True)
        predict = fold.regress("treatment", x, treated[rows], BINOMIAL)
        own[rows] = predict(x)
        for k, value in zip(np.flatnonzero(mixed), odds):
            means[:, k] = predict(fold.all_with((value,), interacted=True))
    return means, own


def cell_uptake(fold: Fold) -> tuple[Array, InTraining]:
    """μ_A of the test rows in every cell, as (test, C), and of the training rows in their own."""
    few_cells = _pooled if fold.plan.learners["treatment"].shrinks else _separate
    model = _by_log_odds if fold.cells.overidentifying_df else few_cells
    means, own = model(fold, fold.cells.code[fold.train], fold.cohort.treatment.codes[fold.train])
    return means, InTraining(own)


def arm_uptake(fold: Fold) -> Array:
    """(test, C, K) each treatment's chance in every cell. Each is modelled against the rest, so none is special."""
    cells, treatment = fold.cells, fold.cohort.treatment
    if not cells.has_instrument:
        own = np.zeros((len(cells), cells.arms))
        own[cells.code, treatment.codes] = 1
        return np.tile(own, (len(fold.test), 1, 1))
    cell, given = cells.code[fold.train], treatment.codes[fold.train]
    chances = np.stack([_by_log_odds(fold, cell, given == arm)[0] for arm in range(cells.arms)], axis=2) + 1e-300
    return chances / chances.sum(axis=2, keepdims=True)
