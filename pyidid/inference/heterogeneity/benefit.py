"""Groups by held-out predicted benefit, each with its estimated effects. See docs/methods.md."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.errors import InputError, check_integer
from pyidid.estimate import with_interval
from pyidid.inference.analysis import Analysis
from pyidid.inference.heterogeneity.subgroups import NO_NUMBER, mean_terms, obstacles
from pyidid.inference.value.held_out import FOLDS

_MOST_GROUPS = 20
READING = (
    "Group 1 was predicted to benefit most, by models that never saw its people. The predictions mean something if "
    "the estimated effects follow them."
)


def _ranked_groups(harm: Array, weight: Array, ties: Array, count: int) -> Array:
    """Groups of equal weight, from the least predicted harm to the most."""
    order = np.lexsort((ties, harm))
    group = np.empty(len(order), dtype=int)
    group[order] = count * (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
    return group


def benefit_groups(analysis: Analysis, count: int) -> tuple[Array, Array, Array]:
    """Each subject's held-out prediction and group, and their group by a model of everyone."""
    sampling, runtime, sense = analysis.cohort.sampling, analysis.runtime, analysis.question.sense
    rng = runtime.rng("benefit groups")
    folds, ties = sampling.deal(analysis.cohort.strata, FOLDS, rng), rng.random(sampling.n)
    tests = [folds == k for k in range(folds.max() + 1)]
    with runtime.stage("smoothing"):
        training = [*(np.flatnonzero(~test) for test in tests), np.arange(sampling.n)]
        *apart, whole = runtime.run([partial(analysis.predictor.learned_from, rows) for rows in training], "Benefit")
    predicted, group = np.empty(sampling.n), np.empty(sampling.n, dtype=int)
    for test, effects in zip(tests, apart):
        # Ranked within the fold: between folds, a prediction is high just where the fold's own scores are low.
        predicted[test] = effects[test]
        group[test] = _ranked_groups(sense * effects[test], sampling.weight[test], ties[test], count)
    return predicted, group, _ranked_groups(sense * whole, sampling.weight, ties, count)


def benefit_table(analysis: Analysis, count: int) -> tuple[pd.DataFrame, Array]:
    """The table, and each subject's group."""
    cohort, sampling = analysis.cohort, analysis.cohort.sampling
    check_integer("k", count, 2, _MOST_GROUPS)
    if not analysis.smoother.expand.covariates:
        raise InputError("The formula has no covariates to predict benefit from. Add some.")
    predicted, group, in_sample = benefit_groups(analysis, count)
    table = []
    for k in range(count):
        if not len(rows := np.flatnonzero(group == k)):
            raise InputError(f"{len(cohort):,} people, as they are weighted, cannot fill {count} groups. Lower k.")
        found, own = obstacles(analysis, rows), sampling.take(rows)
        for term, outcome in analysis.outcomes().items():
            estimate = NO_NUMBER
            if not found[term]:
                # Each fold's groups were chosen by the other folds' noise, which makes the folds' means dependent.
                stand_in = in_sample == k if (in_sample == k).any() else group == k
                gap = mean_terms(analysis, outcome, group == k) - mean_terms(analysis, outcome, stand_in)
                scores = outcome.effect(rows)[rows]
                se = np.hypot(own.standard_error(scores), sampling.standard_error(gap))
                estimate = with_interval(own.mean(scores), se, own.df, outcome.group_skew(own, rows))
            row = {"group": k + 1, "n": len(rows), "predicted": own.mean(predicted[rows]), "term": term}
            table.append(row | asdict(estimate) | {"note": found[term]})
    return pd.DataFrame(table), group
