"""One regression, by a GLM, by a stack of that GLM and gradient boosting, or by the user's estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from pyidid.arrays import Array, blocks
from pyidid.errors import InputError
from pyidid.nuisance.glm import BINOMIAL, GAUSSIAN, Family, Glm, fit_glm, too_thin
from pyidid.nuisance.predictors import Predictors
from pyidid.nuisance.scan import has_structure
from pyidid.runtime import Runtime, checkpoint

Predict = Callable[[Predictors], Array]

_LEAST_BOOSTED_ROWS = 250
_MOST_BOOSTED_ROWS = 70_000
#: Boosting stops when three trees explain less than this share of the residual variance.
_LEAST_PROGRESS = 2e-4
_VALIDATION_SHARE = 0.3
#: Standard errors by which boosting must beat the GLM on the validation rows to get any weight.
_EVIDENCE = 1.5
_STACK_WEIGHTS = (0.25, 0.5, 0.75, 1.0)
RIDGE = 0.25
_BLOCK = 65_536


def regression_fallback(learner: Any, x: Predictors, response: Array, family: Family) -> str | None:
    """The simpler model that stands in for the learner on these rows, if one does."""
    if not x.width or response.min() == response.max():
        return None
    if too_thin(response, family):
        return "a plain mean"
    unboosted = learner == "forest" and len(x) < _LEAST_BOOSTED_ROWS and x.covariates.binned.shape[1]
    return "a regression without boosting" if unboosted else None


def fit_regression(
    learner: Any, x: Predictors, response: Array, family: Family, runtime: Runtime, exposure: Array | None = None
) -> Predict:
    response, sampled = response.astype(float), x.weights
    weights = exposure if sampled is None else sampled if exposure is None else sampled * exposure
    if isinstance(learner, str) or too_thin(response, family) or not x.width:
        stacked = learner == "forest"
        glm = fit_glm(x.linear(), response, family, weights, ridge=RIDGE if stacked else 0)
        correction = _boost(glm, x, response, weights, runtime) if stacked else None

        def predict(new: Predictors) -> Array:
            return family.mean(glm.coef[0] + new.index(glm.coef[1:]) + (correction(new) if correction else 0))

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
    linear = glm.coef[0] + x.index(glm.coef[1:])
    mean = family.mean(linear)
    curvature = np.maximum(family.variance(mean), 1e-3)
    # Unit variance makes the stopping tolerance free of the outcome's unit.
    scale = float(np.std(response - mean)) if family is GAUSSIAN else 1.0
    residual = prior * (response - mean)
    variance = residual**2
    if family is not GAUSSIAN:
        # Squares alone would find structure in any stretch where a rare outcome happens not to occur.
        modelled = prior * (family.variance(mean) + 1e-12) * (prior if family is BINOMIAL else 1)
        variance = (variance + modelled * variance.sum() / modelled.sum()) / 2
    if scale == 0 or not has_structure(x.flags, x.covariates.binned.take(x.rows, axis=0), residual, variance):
        return None
    binned = x.binned()
    working, weight = (response - mean) / curvature / scale, prior * curvature
    held = int(_VALIDATION_SHARE * len(rows))
    weighted = family is not GAUSSIAN or weights is not None
    booster = HistGradientBoostingRegressor(
        learning_rate=0.3,
        max_iter=100,
        max_leaf_nodes=8,
        min_samples_leaf=max(25, len(rows) // 400),
        l2_regularization=5.0,
        early_stopping=True,
        n_iter_no_change=3,
        tol=_LEAST_PROGRESS * np.average(working**2, weights=weight) / 2,
        random_state=runtime.seed,
    )
    with config_context(skip_parameter_validation=True, assume_finite=True):
        booster.fit(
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


def _weight_keyword(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := _weight_keyword(last)) and f"{name}__{keyword}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def fit_clone(estimator: Any, x: Predictors, target: Array, runtime: Runtime, weights: Array | None) -> Any:
    """Fit a copy that draws on the fit's seed rather than on NumPy's global random state."""
    model, name = clone(estimator), type(estimator).__name__
    # Exposures only sharpen a fit, so an estimator may go without them. It may not go without sampling weights.
    keyword = _weight_keyword(model) if x.weights is not None or not isinstance(model, Pipeline) else None
    if keyword is None and x.weights is not None:
        raise InputError(f"{name} takes no sample_weight, so it cannot be used with weights=. Choose one that does.")
    options = {keyword: weights} if keyword and weights is not None else {}
    unseeded = [name for name, value in model.get_params().items() if name.endswith("random_state") and value is None]
    try:
        return model.set_params(**dict.fromkeys(unseeded, runtime.seed)).fit(x.raw(), target, **options)
    except (ValueError, TypeError, ArithmeticError, AssertionError, LookupError, AttributeError) as error:
        reason = (str(error).splitlines() or [f"it stopped with {type(error).__name__}."])[0]
        raise InputError(
            f"{name} could not be fitted: {reason} Check that it suits its role: scikit-survival for censoring and "
            "death, scikit-learn for the rest."
        ) from error


def _fit_estimator(
    estimator: Any, x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime
) -> Predict:
    model = fit_clone(estimator, x, response, runtime, weights)
    if hasattr(model, "predict_proba"):
        return lambda new: model.predict_proba(new.raw())[:, 1]
    if hasattr(model, "classes_"):
        # A classifier that gives only a score, such as an SVM, is calibrated by a logistic fit.
        score = getattr(model, "decision_function", model.predict)
        calibration = fit_glm(score(x.raw())[:, None], response, BINOMIAL, weights, RIDGE)
        return lambda new: calibration.predict(score(new.raw())[:, None])
    return lambda new: model.predict(new.raw())
