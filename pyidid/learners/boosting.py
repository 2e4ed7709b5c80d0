"""Gradient-boosted trees on top of a linear fit, kept only where they beat it on rows that they never saw."""

from typing import Any

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.errors import InputError
from pyidid.learners.features.predictors import Predict, Predictors
from pyidid.learners.glm import BINOMIAL, GAUSSIAN, Family
from pyidid.learners.lack_of_fit import structured_columns
from pyidid.runtime import Runtime, checkpoint

LEAST_BOOSTED_ROWS = 250
_MOST_ROWS = 70_000
#: With so many rows, trees can take longer steps, and errors are small enough to show the bias of coarse bins.
_MANY_ROWS = 20_000
_HELD_BACK = 0.15
#: Standard errors by which the trees must beat the linear fit on the rows held back.
_EVIDENCE = 1.0
#: A line that explains this share of an outcome is seldom the whole story, so trees then need no evidence.
_MUCH_EXPLAINED = 0.3
_MOST_TREES = 1000
#: Trees are added so many at a time, until that explains less than this share of what is left.
_BATCH = 10
_LEAST_PROGRESS = 5e-4
_OBJECTIVES = {"gaussian": "l2", "binomial": "cross_entropy", "poisson": "poisson"}


def _lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        raise InputError(
            f"LightGBM cannot be loaded ({error!s:.80}). It needs OpenMP: run `brew install libomp` on macOS, or "
            '`apt install libgomp1` on Linux. learners="parametric" works without it.'
        ) from error
    return lightgbm


def _settings(x: Predictors, family: Family, seed: int) -> dict[str, Any]:
    settings = {
        "objective": _OBJECTIVES[family.name],
        "learning_rate": 0.15 if len(x) < _MANY_ROWS else 0.3,
        "num_leaves": 8,
        "min_data_in_leaf": max(10 if family is GAUSSIAN else 20, len(x) // 400),
        "lambda_l2": 5.0,
        "max_bin": 63 if len(x) < _MANY_ROWS else 255,
        "bin_construct_sample_cnt": 10_000,
        "metric": "none",
        "seed": seed % 2**31,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
    }
    if len(x.apart) > 1:
        covariates = range(len(x.flags), len(x.flags) + x.covariates.binned.shape[1])
        settings["interaction_constraints"] = [[*flags, *covariates] for flags in x.apart]
    return settings


def _held_back(x: Predictors, rng: np.random.Generator) -> Array:
    """Whole clusters, where there are any, since trees can learn to tell one cluster from another."""
    if x.cluster is None:
        return rng.permutation(len(x)) < _HELD_BACK * len(x)
    present, cluster = np.unique(x.cluster, return_inverse=True)
    return (rng.permutation(len(present)) < _HELD_BACK * len(present))[cluster]


def _evidence(gains: Array, cluster: Array | None) -> float:
    totals = gains if cluster is None else np.bincount(np.unique(cluster, return_inverse=True)[1], gains)
    return float(ratio(totals.sum(), np.sqrt(totals @ totals)))


def _shows_structure(x: Predictors, response: Array, mean: Array, family: Family, weight: Array) -> bool:
    residual = weight * (response - mean)
    variance = residual**2
    if family is not GAUSSIAN:
        # Squares alone would find structure in any stretch where a rare outcome happens not to occur.
        modelled = weight * (family.variance(mean) + 1e-12) * (weight if family is BINOMIAL else 1)
        variance = (variance + modelled * variance.sum() / modelled.sum()) / 2
    return len(structured_columns(x, residual, variance)) > 0


def _grow(
    x: Predictors, response: Array, linear: Array, family: Family, weight: Array, held: Array, seed: int
) -> tuple[Any, int, float]:
    """A booster, how many of its trees serve the rows held back, and by how many standard errors."""
    lightgbm, binned, settings = _lightgbm(), x.binned(), _settings(x, family, seed)
    training = {"label": response[~held], "weight": weight[~held], "init_score": linear[~held]}
    booster = lightgbm.Booster(settings, lightgbm.Dataset(binned[~held], params=settings, **training))
    binned, response, linear, weight = binned[held], response[held], linear[held], weight[held]
    first = best = weight * family.loss(response, linear)
    trees = 0
    # The longer boosting has paid, the longer it is given to pay again.
    while (grown := booster.current_iteration()) < _MOST_TREES and grown - trees <= trees // 4:
        checkpoint()
        if any(booster.update() for _ in range(_BATCH)) and booster.current_iteration() <= max(grown, 1):
            break
        linear = linear + booster.predict(binned, start_iteration=grown, raw_score=True, num_threads=1)
        loss, left = weight * family.loss(response, linear), weight * (response - family.mean(linear)) ** 2 / 2
        if (best - loss).mean() > _LEAST_PROGRESS * left.mean():
            best, trees = loss, booster.current_iteration()
    return booster.free_dataset(), trees, _evidence(first - best, x.of(held).cluster)


def boost(
    x: Predictors, response: Array, start: Predict, family: Family, weights: Array | None, runtime: Runtime
) -> Predict | None:
    """What trees add to the linear predictor `start`; None where they have nothing to add."""
    if len(x) < LEAST_BOOSTED_ROWS or not x.covariates.binned.shape[1]:
        return None
    rng, weight = runtime.rng("validation"), np.ones(len(x)) if weights is None else weights / weights.mean()
    if len(x) > _MOST_ROWS:
        rows = np.sort(rng.permutation(len(x))[:_MOST_ROWS])
        x, response, weight = x.of(rows), response[rows], weight[rows]
    linear, held = start(x), _held_back(x, rng)
    mean = family.mean(linear)
    if held.all() or not np.ptp(response[~held]) or np.abs(response - mean).max() <= 1e-9 * np.abs(response).max():
        return None
    # With clusters, a line can explain much by chance.
    rich = (
        family is GAUSSIAN and x.cluster is None and np.var(response - mean) < (1 - _MUCH_EXPLAINED) * np.var(response)
    )
    if not rich and not _shows_structure(x, response, mean, family, weight):
        return None
    scale = 1.0
    if family is GAUSSIAN:
        # Unit variance makes the trees free of the outcome's unit.
        scale = float(np.sqrt(np.mean(weight * (response - mean) ** 2))) or 1.0
        response, linear = (response - linear) / scale, np.zeros(len(x))
    booster, trees, evidence = _grow(x, response, linear, family, weight, held, runtime.seed)
    if not trees or (evidence <= _EVIDENCE and not rich):
        return None
    return lambda new: scale * booster.predict(new.binned(), num_iteration=trees, raw_score=True, num_threads=1)
