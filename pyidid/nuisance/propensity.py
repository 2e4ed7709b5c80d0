"""One fold's model of each cell's propensity π. See "Nuisances" in docs/methods.md."""

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Factor
from pyidid.learners.glm import BINOMIAL
from pyidid.nuisance.crossfit import Fold


def _of_levels(fold: Fold, factor: Factor, held: Array, within_period: bool) -> tuple[Array, Array]:
    """P(level | W) as (test, rows of `held`, levels), and where a clip was reached, as (test, rows of `held`).

    Each level is modelled against the rest, and two levels need only one model.
    """
    cells, train, test = fold.cells, fold.train, fold.test
    role = "instrument" if cells.has_instrument else "treatment"
    products = fold.plan.learners[role].shrinks
    options, chances = held.sum(axis=1, keepdims=True), np.ones((len(test), *held.shape))
    for level in factor.as_met[1:] if len(factor.labels) <= 2 else factor.as_met:
        contested = held[:, level] & (options[:, 0] > 1)
        rows = train[contested[cells.period.codes[train]]] if within_period else train
        if not len(rows):
            continue
        flags = cells.period_flags(cells.code[rows]) if within_period else ()
        x = fold.given(rows, *flags, interacted=products)
        predict = fold.regress(role, x, factor.codes[rows] == level, BINOMIAL)
        for period in np.flatnonzero(contested):
            flags = cells.period_flags((cells.period_of == period).argmax()) if within_period else ()
            chances[:, period, level] = predict(fold.all_with(flags, products))
            if len(factor.labels) == 2:
                chances[:, period, 1 - level] = 1 - chances[:, period, level]
    chances = np.maximum(chances, 1e-300) * held
    chances /= chances.sum(axis=2, keepdims=True)
    least = fold.plan.clip * 2 / len(factor.labels)
    return np.clip(chances, least, 1 - least * (options - 1)), np.asarray(((chances < least) & held).any(axis=2))


def cell_propensity(fold: Fold) -> tuple[Array, Array]:
    """π = P(L | W)·P(Z | L, W) as (test, C), and whom its clip touched, as (test,)."""
    cells, test, known = fold.cells, fold.test, fold.cohort.propensity
    if known is not None:
        return np.column_stack([1 - known[test], known[test]]) if known.ndim == 1 else known[test], np.zeros(
            len(test), dtype=bool
        )
    period, low_period = _of_levels(fold, cells.period, np.ones((1, len(cells.held)), dtype=bool), within_period=False)
    group, low_group = _of_levels(fold, cells.group, cells.held, within_period=True)
    clipped = low_period[:, 0] | low_group[np.arange(len(test)), cells.period.codes[test]]
    return period[:, 0, cells.period_of] * group[:, cells.period_of, cells.group_of], clipped


def treatment_propensity(fold: Fold) -> Array:
    """P(A = 1 | W) as (test,), with no regard to the cells."""
    treated = fold.cohort.treatment.codes[fold.train]
    return fold.regress("treatment", fold.given(fold.train), treated, BINOMIAL)(fold.given(fold.test))
