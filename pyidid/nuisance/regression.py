"""One regression, by a GLM, by a stack of that GLM and gradient boosting, or by the user's estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.utils.validation import has_fit_parameter

from pyidid.arrays import Array, blocks
from pyidid.errors import InputError
from pyidid.nuisance.glm import BINOMIAL, GAUSSIAN, Family, Glm, fit_glm, too_thin
from pyidid.nuisance.predictors import Predictors
from pyidid.runtime import Runtime, checkpoint

Predict = Callable[[Predictors], Array]

_LEAST_BOOSTED_ROWS = 250
_MOST_BOOSTED_ROWS = 100_000
_VALIDATION_SHARE = 0.3
#: Standard errors by which boosting must beat the GLM on the validation rows to get any weight.
_EVIDENCE = 1.5
_STACK_WEIGHTS = (0.25, 0.5, 0.75, 1.0)
_RIDGE = 0.25
_BLOCK = 65_536


def fit_regression(
    learner: Any,
    x: Predictors,
    response: Array,
    family: Family,
    runtime: Runtime,
    weights: Array | None = None,
) -> Predict:
    response = response.astype(float)
    if isinstance(learner, str) or too_thin(response, family) or not x.of(slice(1)).raw().size:
        stacked = learner == "forest"
        glm = fit_glm(x.linear(), response, family, weights, ridge=_RIDGE if stacked else 0)
        correction = _boost(glm, x, response, weights, runtime) if stacked else None

        def predict(new: Predictors) -> Array:
            return family.mean(glm.linear(new.linear()) + (correction(new) if correction else 0))

        return _in_blocks(predict)
    return _in_blocks(_fit_estimator(learner, x, response, family, weights, runtime))


def _in_blocks(predict: Predict) -> Predict:
    def predict_in_blocks(new: Predictors) -> Array:
        predicted = np.empty(len(new))
        for rows in blocks(len(new), _BLOCK):
            checkpoint()
            predicted[rows] = predict(new.of(rows))
        return predicted

    return predict_in_blocks


def _boost(glm: Glm, x: Predictors, response: Array, weights: Array | None, runtime: Runtime) -> Predict | None:
    """Trees boosted from the GLM's fit, times their weight in the stack; None where that weight is 0."""
    family = glm.family
    if len(x) < _LEAST_BOOSTED_ROWS or too_thin(response, family) or not x.covariates.binned.shape[1]:
        return None
    rows = runtime.rng("validation").permutation(len(x))[:_MOST_BOOSTED_ROWS]
    x, response = x.of(rows), response[rows]
    prior = np.ones(len(rows)) if weights is None else weights[rows] / weights.mean()
    linear, binned = glm.linear(x.linear()), x.binned()
    mean = family.mean(linear)
    curvature = np.maximum(family.variance(mean), 1e-3)
    # Unit variance makes the stopping tolerance free of the outcome's unit.
    scale = float(np.std(response - mean)) if family is GAUSSIAN else 1.0
    if scale == 0:
        return None
    working, weight = (response - mean) / curvature / scale, prior * curvature
    held = int(_VALIDATION_SHARE * len(rows))
    weighted = family is not GAUSSIAN
    booster = HistGradientBoostingRegressor(
        learning_rate=0.2,
        max_iter=100,
        max_leaf_nodes=8,
        min_samples_leaf=max(25, len(rows) // 400),
        l2_regularization=5.0,
        early_stopping=True,
        n_iter_no_change=4,
        random_state=runtime.seed,
    ).fit(
        binned[held:],
        working[held:],
        sample_weight=weight[held:] if weighted else None,
        X_val=binned[:held],
        y_val=working[:held],
        sample_weight_val=weight[:held] if weighted else None,
    )
    step, before = scale * booster.predict(binned[:held]), family.loss(response[:held], linear[:held])
    gains = [prior[:held] * (before - family.loss(response[:held], linear[:held] + a * step)) for a in _STACK_WEIGHTS]
    best = int(np.argmax([gain.mean() for gain in gains]))
    if gains[best].mean() <= _EVIDENCE * gains[best].std() / np.sqrt(held):
        return None
    return lambda new: _STACK_WEIGHTS[best] * scale * booster.predict(new.binned())


def fit_clone(estimator: Any, features: Array, target: Array, runtime: Runtime, **options: Any) -> Any:
    """Fit a copy that draws on the fit's seed rather than on NumPy's global random state."""
    model = clone(estimator)
    unseeded = [name for name, value in model.get_params().items() if name.endswith("random_state") and value is None]
    try:
        return model.set_params(**dict.fromkeys(unseeded, runtime.seed)).fit(features, target, **options)
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(
            f"{type(estimator).__name__} could not be fitted: {str(error).splitlines()[0]} Check that it suits its "
            "role: scikit-survival for censoring and death, scikit-learn for the rest."
        ) from error


def _fit_estimator(
    estimator: Any, x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime
) -> Predict:
    # Weights here only sharpen the fit, so an estimator that takes none still aims at the right mean.
    weighted = weights is not None and has_fit_parameter(estimator, "sample_weight")
    model = fit_clone(estimator, x.raw(), response, runtime, **({"sample_weight": weights} if weighted else {}))
    if hasattr(model, "predict_proba"):
        return lambda new: model.predict_proba(new.raw())[:, 1]
    if hasattr(model, "classes_"):
        # A classifier that gives only a score, such as an SVM, is calibrated by a logistic fit.
        score = getattr(model, "decision_function", model.predict)
        calibration = fit_glm(score(x.raw())[:, None], response, BINOMIAL, ridge=_RIDGE)
        return lambda new: calibration.predict(score(new.raw())[:, None])
    return lambda new: model.predict(new.raw())
