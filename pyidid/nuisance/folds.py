"""Random folds, balanced over strata and never splitting a cluster."""

from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.errors import InputError, check_integer, plural


def assign_folds(cohort: Cohort, count: Any, rng: np.random.Generator) -> Array:
    """Each subject's fold, stratified by cell and completion unless the user gave folds."""
    folds, sampling = cohort.given_folds, cohort.sampling
    if folds is None:
        if np.ndim(count):
            raise InputError("folds must be a number or a column's name. Put the labels in a column of the table.")
        check_integer("folds", count, 1, 1000)
        units, noun = sampling.units, "subject" if sampling.cluster is None else "cluster"
        if units < count:
            raise InputError(f"{count} folds cannot be made from {plural(units, noun)}. Ask for fewer folds.")
        strata = 2 * cohort.strata
        if sampling.cluster is None:
            horizon, follow_up = cohort.horizon(cohort.landmarks[-1]), cohort.follow_up
            # Every plain outcome is complete, so treatment takes that place and steadies δ_A in small cells.
            strata = strata + (follow_up.complete(horizon) if follow_up else cohort.treatment.codes)
        folds = sampling.deal(strata, int(count), rng)
    elif folds.max() >= 1000:
        raise InputError(f"The folds column has {folds.max() + 1:,} labels, past the limit of 1,000. Use about five.")
    elif sampling.cluster is not None and (pd.Series(folds).groupby(sampling.cluster).nunique() > 1).any():
        raise InputError("The folds column splits a cluster. Keep each cluster in one fold, or give a number of folds.")
    cells = cohort.cells
    # Where there are cells to spare they share their models, so a level of each factor is enough to fit on.
    parts = [(part.codes, [*map(part.describe, range(len(part.labels)))]) for part in cells.factors]
    for codes, names in parts if cells.spare else [(cells.code, cells.names)]:
        for k, name in enumerate(names):
            members = folds[codes == k]
            if folds.max() > 0 and members.min() == members.max():
                raise InputError(
                    f"Everyone with {name} ({plural(len(members), 'subject')}) is in one fold, so no model can be "
                    "fitted without them. Each such group needs subjects, and clusters, in at least two folds."
                )
    return folds


def split(folds: Array, k: int) -> tuple[Array, Array]:
    """Training and test rows. A single fold means no cross-fitting."""
    test = np.flatnonzero(folds == k)
    return (test if len(test) == len(folds) else np.flatnonzero(folds != k)), test
