"""The scores that are smoothed together, because their effects tend to share a shape."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, pivots
from pyidid.data.cohort import Cohort
from pyidid.scores.assemble import Scores

_LEAST_RESIDUAL_VARIANCE = 1e-3


@dataclass(frozen=True)
class Signals:
    #: A column for each, the count's score first. No column at all if that score never varies.
    values: Array
    #: How much each subject's scores say, with mean 1.
    precision: Array


def signals(cohort: Cohort, scores: Scores) -> Signals:
    design, sampling = scores.design, cohort.sampling
    columns, precision = [scores.events, scores.survival], np.ones(len(cohort))
    if scores.method != "no_iv":
        precision, lost = design.precision / sampling.mean(design.precision), np.zeros(len(cohort))
        if cohort.follow_up and scores.t:
            # Time lost to death explains much of a count's noise, and needs no model beyond K.
            lost = cohort.follow_up.died * np.maximum(scores.t - cohort.follow_up.time, 0) / scores.uncensored
            lost -= sampling.mean(lost)
        columns.append(design.weight * lost)
        if (variance := sampling.mean(design.treatment_residual**2)) > _LEAST_RESIDUAL_VARIANCE:
            # These are confounded but less noisy. They lend only a shape, whose sign the instrument decides.
            columns += [design.treatment_residual * outcome / variance for outcome in (*scores.residuals, lost)]
    values = np.column_stack(columns)
    kept = pivots(np.cov(values.T)).tolist() if np.ptp(scores.events) else []
    return Signals(values[:, kept], precision)
