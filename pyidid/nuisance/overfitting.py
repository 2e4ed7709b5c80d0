"""Whether unshrunk models have too many terms for the data."""

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.nuisance.cell_models import CELL_JOBS, CellModels
from pyidid.nuisance.crossfit import CrossFit
from pyidid.nuisance.plan import Plan
from pyidid.nuisance.recipe import AUTO, Recipe
from pyidid.nuisance.settings import Control
from pyidid.runtime import Runtime, single_threaded

#: The factor by which noise in the weights may raise a standard error.
MOST_INFLATION = 1.75
_ROWS_PER_COEFFICIENT = 4


def too_many_coefficients(cohort: Cohort, learners: Recipe) -> bool:
    """For least squares of the outcome, which has slopes for the uptake, for each period and for each group."""
    coefficients = cohort.covariates.shape[1] * (cohort.cells.arms - 1 + cohort.cells.direct.shape[1])
    return learners["outcome"].parametric and _ROWS_PER_COEFFICIENT * coefficients > len(cohort)


def weight_inflation(
    cohort: Cohort, learners: Recipe, control: Control, folds: Array, weight: Array, floor: float
) -> float:
    """The root mean square of these weights over that of the default learners', or 1 where it cannot be large."""
    unshrunk = learners["instrument"].parametric or learners["treatment"].parametric
    if not unshrunk or not cohort.terms.names or cohort.propensity is not None or cohort.cells.arms > 2:
        return 1.0
    cells, sampling, ours = cohort.cells, cohort.sampling, cohort.sampling.mean(weight**2)
    shares = np.bincount(cells.code, sampling.weight)[None] / len(cohort)
    uptake = sampling.means_by(cells.code, cohort.treatment.codes)[None]
    signs = cells.signs(shares, uptake)
    # Weights no larger than those with no covariates hold little noise, which spares most fits the second one.
    if ours * (signs * uptake).sum() ** 2 < MOST_INFLATION**2 * (signs**2 / shares).sum():
        return 1.0
    runtime = Runtime(n_jobs=1, progress=False)
    with single_threaded():
        cross_fit = CrossFit(Plan.of(cohort, ("ipw1",), AUTO, control, folds, runtime), runtime)
        propensity, shrunk_uptake = cross_fit.run("Default learners", *CELL_JOBS)
    models = CellModels(cells, *propensity, *shrunk_uptake)
    first_stage = np.maximum(np.abs(models.contrast(models.uptake)), floor)
    return float(np.sqrt(ours / sampling.mean((models.own(models.signs / models.propensity) / first_stage) ** 2)))
