"""One fold's models of an outcome's mean μ_R in each cell, and of a rate. The default learners' is in `effect`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyidid.arrays import Array
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.glm import GAUSSIAN, POISSON
from pyidid.nuisance.crossfit import Fold
from pyidid.nuisance.uptake import InTraining


def cell_means(response: Array, uptake: Array, in_training: Sequence[InTraining], fold: Fold) -> Array:
    """(test, C) μ_R. A linear model has the form that the assumptions imply, τ(W)·μ_A plus what may act directly."""
    cells = fold.cells

    def with_uptake(x: Predictors, values: Array) -> Predictors:
        return replace(x, uptake=values, flags_act=cells.has_periods) if cells.has_instrument else x

    x = fold.given(fold.train, *cells.flags(cells.code[fold.train]), interacted=True)
    predict = fold.regress("outcome", with_uptake(x, in_training[fold.k].uptake), response[fold.train], GAUSSIAN)
    each_cell = (fold.all_with(cells.flags(np.array(k)), interacted=True) for k in range(len(cells)))
    return np.column_stack([predict(with_uptake(x, uptake[fold.test, k])) for k, x in enumerate(each_cell)])


def own_rate(count: Array, exposure: Array, fold: Fold) -> Array:
    """(test,) ρ(W): the count for each unit of exposure, given the covariates alone."""
    rows = fold.train[exposure[fold.train] > 0]
    rate = count[rows] / exposure[rows]
    predict = fold.regress("count", fold.given(rows), rate, POISSON, exposure[rows])
    return predict(fold.given(fold.test)).clip(0, rate.max())
