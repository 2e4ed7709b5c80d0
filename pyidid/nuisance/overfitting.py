"""Whether unshrunk models have too many terms for the data."""

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import CellMeans
from pyidid.data.cohort.cohort import Cohort
from pyidid.nuisance.crossfit import make_plan
from pyidid.nuisance.design import design_fold
from pyidid.nuisance.settings import Control, Learners, resolve_learners
from pyidid.runtime import Runtime, single_threaded

#: The factor by which noise in the weights may raise a standard error.
MOST_INFLATION = 1.75
_ROWS_PER_COEFFICIENT = 4


def _unshrunk(learners: Learners | None, *roles: str) -> bool:
    return learners is None or any(getattr(learners, role) == "parametric" for role in roles)


def too_many_coefficients(cohort: Cohort, learners: Learners | None) -> bool:
    """For least squares of the outcome, which has slopes for the uptake, for each period and for each group."""
    coefficients = cohort.covariates.shape[1] * (1 + cohort.cells.direct.shape[1])
    return _unshrunk(learners, "outcome") and _ROWS_PER_COEFFICIENT * coefficients > len(cohort)


def _size(cohort: Cohort, rows: Array, chance: Array, uptake: Array, control: Control) -> float:
    """The sum of these rows' squared weights s/(π·δ_A)."""
    cell, signs, each = cohort.cells.code[rows], cohort.cells.signs(chance, uptake), np.arange(len(rows))
    first_stage = np.maximum(np.abs(CellMeans.of(uptake, cell, signs).contrast), control.first_stage_floor)
    return float(cohort.sampling.weight[rows] @ (signs[each, cell] / chance[each, cell] / first_stage) ** 2)


def weight_inflation(cohort: Cohort, learners: Learners | None, control: Control, folds: Array, weight: Array) -> float:
    """The root mean square of these weights over that of the default learners', or 1 where it cannot be large."""
    if not _unshrunk(learners, "instrument", "treatment") or not cohort.terms.names or cohort.propensity is not None:
        return 1.0
    cells, sampling, ours = cohort.cells, cohort.sampling, cohort.sampling.mean(weight**2)
    shares = np.bincount(cells.code, sampling.weight)[None] / len(cohort)
    uptake = sampling.means_by(cells.code, cohort.treatment.codes)[None]
    signs = cells.signs(shares, uptake)
    # Weights no larger than those with no covariates hold little noise, which spares most fits the second one.
    if ours * (signs * uptake).sum() ** 2 < MOST_INFLATION**2 * (signs**2 / shares).sum():
        return 1.0
    runtime, theirs = Runtime(n_jobs=1, progress=False), 0.0
    with single_threaded():
        plan = make_plan(cohort, ("ipw1",), resolve_learners("forest", "ipw1"), control, folds, runtime)
        for k in range(folds.max() + 1):
            fold = design_fold(plan, k, runtime.child("nuisance", k))
            theirs += _size(cohort, np.flatnonzero(folds == k), fold.chance, fold.uptake, control)
    return float(np.sqrt(ours * len(cohort) / theirs))
