"""Random folds, balanced over strata and never splitting a cluster."""

from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.errors import InputError, check_integer, plural


def deal(strata: Array, count: int, rng: np.random.Generator, cluster: Array | None = None) -> Array:
    """Deal shuffled subjects, or whole clusters, round the folds one stratum at a time."""
    # Numbered by first appearance, so that relabelling Z or L moves nobody.
    strata = pd.factorize(strata)[0].astype(np.int8)
    if cluster is not None:
        kinds = int(strata.max()) + 1
        members = np.bincount(cluster * kinds + strata, minlength=(cluster.max() + 1) * kinds).reshape(-1, kinds)
        return deal(members.argmax(axis=1), count, rng)[cluster]
    shuffled = rng.permutation(len(strata))
    folds = np.empty(len(strata), dtype=np.int32)
    folds[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(strata)) % count
    return folds


def assign_folds(cohort: Cohort, count: Any, rng: np.random.Generator) -> Array:
    """Each subject's fold, stratified by period, instrument and completion unless the user gave folds."""
    folds = cohort.given_folds
    if folds is None:
        if np.ndim(count):
            raise InputError("folds must be a number or a column's name. Put the labels in a column of the table.")
        check_integer("folds", count, 1, 1000)
        units, noun = (len(cohort), "subject") if cohort.cluster is None else (cohort.cluster.max() + 1, "cluster")
        if units < count:
            raise InputError(f"{count} folds cannot be made from {plural(units, noun)}. Ask for fewer folds.")
        strata = 2 * cohort.cell
        if cohort.cluster is None:
            horizon, follow_up = cohort.horizon(cohort.landmarks[-1]), cohort.follow_up
            # Every plain outcome is complete, so treatment takes that place and steadies δ_A in small cells.
            strata = strata + (follow_up.complete(horizon) if follow_up else cohort.treatment.codes)
        folds = deal(strata, int(count), rng, cohort.cluster)
    elif folds.max() >= 1000:
        raise InputError(f"The folds column has {folds.max() + 1:,} labels, past the limit of 1,000. Use about five.")
    elif cohort.cluster is not None and (pd.Series(folds).groupby(cohort.cluster).nunique() > 1).any():
        raise InputError("The folds column splits a cluster. Keep each cluster in one fold, or give a number of folds.")
    for k, name in enumerate(cohort.cell_names):
        members = folds[cohort.cell == k]
        if folds.max() > 0 and members.min() == members.max():
            raise InputError(
                f"Everyone with {name} ({plural(len(members), 'subject')}) is in one fold, so no model can be "
                "fitted without them. Each cell needs subjects, and clusters, in at least two folds."
            )
    return folds


def split(folds: Array, k: int) -> tuple[Array, Array]:
    """Training and test rows. A single fold means no cross-fitting."""
    test = np.flatnonzero(folds == k)
    return (test if len(test) == len(folds) else np.flatnonzero(folds != k)), test
