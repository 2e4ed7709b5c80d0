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
    #: Columns that estimate one effect, the first by the instrument and the second by comparing the treated.
    twins: list[tuple[int, int]]


def signals(cohort: Cohort, scores: Scores) -> Signals:
    design, sampling, twins = scores.design, cohort.sampling, []
    columns, precision = [scores.events, scores.survival], np.ones(len(cohort))
    if scores.method != "no_iv":
        precision, lost = design.precision / sampling.mean(design.precision), np.zeros(len(cohort))
        if cohort.follow_up and scores.t:
            # Time lost to death explains much of a count's noise, and needs no model beyond K.
            lost = cohort.follow_up.died * np.maximum(scores.t - cohort.follow_up.time, 0) / scores.uncensored
            lost -= sampling.mean(lost)
        columns.append(design.weight * lost)
        if (variance := sampling.mean(design.treatment_residual**2)) > _LEAST_RESIDUAL_VARIANCE:
            # These are confounded, but far less noisy. The data decide how far they are followed.
            columns += [design.treatment_residual * outcome / variance for outcome in (*scores.residuals, lost)]
            twins = [(0, 3), (1, 4), (2, 5)]
    values = np.column_stack(columns)
    kept = pivots(np.cov(values.T)).tolist() if np.ptp(scores.events) else []
    twins = [(kept.index(first), kept.index(second)) for first, second in twins if {first, second} <= set(kept)]
    return Signals(values[:, kept], precision, twins)
