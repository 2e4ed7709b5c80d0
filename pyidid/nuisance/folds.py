"""Random folds, balanced over strata and never splitting a cluster."""

from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import Cohort
from pyidid.errors import InputError, check_integer, plural

#: How far balancing the folds may raise the t of a learned first stage.
_MOST_LEAK = 0.2


def _leak(cohort: Cohort, balanced: Array) -> float:
    """What balancing the folds on a column adds to the t of a first stage that is truly nothing.

    A balanced test fold repeats its training folds' chance share treated in every cell, so a contrast learned there is
    in part judged in sample. The gain is the squared correlation with treatment, times the root of the extra cells.
    """
    cell = cohort.cells.code
    ours, treated = (
        values - (np.bincount(cell, values) / np.bincount(cell))[cell] for values in (balanced, cohort.treatment.codes)
    )
    return (
        float(ratio((ours @ treated) ** 2, (ours @ ours) * (treated @ treated))) * cohort.cells.overidentifying_df**0.5
    )


def _strata(cohort: Cohort) -> Array:
    if cohort.sampling.cluster is not None or (cohort.cells.arms > 2 and cohort.cells.has_instrument):
        return cohort.strata
    horizon, follow_up = cohort.horizon(cohort.landmarks[-1]), cohort.follow_up
    # Every plain outcome is complete, so treatment takes that place and steadies δ_A in small cells.
    balanced = follow_up.complete(horizon) if follow_up else cohort.treatment.codes
    return cohort.strata if _leak(cohort, balanced) > _MOST_LEAK else 2 * cohort.strata + balanced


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
        folds = sampling.deal(_strata(cohort), int(count), rng)
    elif folds.max() >= 1000:
        raise InputError(f"The folds column has {folds.max() + 1:,} labels, past the limit of 1,000. Use about five.")
    elif sampling.cluster is not None and (pd.Series(folds).groupby(sampling.cluster).nunique() > 1).any():
        raise InputError("The folds column splits a cluster. Keep each cluster in one fold, or give a number of folds.")
    cells = cohort.cells
    # In an overidentified design cells share their models, so a level of each factor is enough to fit on.
    parts = [(part.codes, [*map(part.describe, range(len(part.labels)))]) for part in cells.factors]
    for codes, names in parts if cells.overidentifying_df else [(cells.code, cells.names)]:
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
