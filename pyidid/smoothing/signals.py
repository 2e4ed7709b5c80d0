"""The scores that are smoothed together, because their effects tend to share a shape."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, pivots
from pyidid.data.cohort.cohort import Cohort
from pyidid.scores.assemble import Scores

_LEAST_RESIDUAL_VARIANCE = 1e-3


@dataclass(frozen=True)
class Signals:
    #: (n, signals) with the score that is to be smoothed first. No column at all if that score never varies.
    values: Array
    #: How much each subject's scores say, with mean 1.
    precision: Array


def signals(cohort: Cohort, scores: Scores, of_survival: bool = False) -> Signals:
    first_stage, sampling, objective = scores.first_stage, cohort.sampling, scores.objective
    columns, precision = [objective.score, scores.survival.score], np.ones(len(cohort))
    if scores.design.uses_cells:
        residuals = [objective.residual, scores.survival.residual]
        precision, lost = first_stage.precision / sampling.mean(first_stage.precision), np.zeros(len(cohort))
        if cohort.follow_up and scores.t:
            # Time lost to death explains much of a count's noise, and needs no model beyond K.
            lost = cohort.follow_up.died * np.maximum(scores.t - cohort.follow_up.time, 0) / scores.uncensored
            lost -= sampling.mean(lost)
        columns.append(first_stage.weight * lost)
        if (variance := sampling.mean(first_stage.treatment_residual**2)) > _LEAST_RESIDUAL_VARIANCE:
            # These are confounded but less noisy. They lend only a shape, whose sign the instrument decides.
            columns += [first_stage.treatment_residual * outcome / variance for outcome in (*residuals, lost)]
    if of_survival:
        columns[:2] = columns[1::-1]
    values = np.column_stack(columns)
    kept = pivots(np.cov(values.T)).tolist() if np.ptp(values[:, 0]) else []
    return Signals(values[:, kept], precision)
