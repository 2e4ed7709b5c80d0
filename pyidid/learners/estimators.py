"""One regression, by a GLM, by a shrunk GLM with gradient boosting on top, or by the user's estimator."""

from typing import Any

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.errors import InputError
from pyidid.learners.boosting import LEAST_BOOSTED_ROWS, boost
from pyidid.learners.features.predictors import Predict, Predictors
from pyidid.learners.glm import BINOMIAL, Family, fit_glm, too_thin
from pyidid.learners.linear import fit_linear
from pyidid.runtime import Runtime, checkpoint

RIDGE = 0.25
_BLOCK = 65_536


def regression_fallback(learner: Any, x: Predictors, response: Array, family: Family) -> str | None:
    """The simpler model that stands in for the learner on these rows, if one does."""
    if not x.width or response.min() == response.max():
        return None
    if too_thin(response, family):
        return "a plain mean"
    unboosted = learner == "forest" and len(x) < LEAST_BOOSTED_ROWS and x.covariates.binned.shape[1]
    return "a regression without boosting" if unboosted else None


def fit_regression(
    learner: Any, x: Predictors, response: Array, family: Family, runtime: Runtime, exposure: Array | None = None
) -> Predict:
    response, sampled = response.astype(float), x.weights
    weights = exposure if sampled is None else sampled if exposure is None else sampled * exposure
    if learner == "forest" and not too_thin(response, family):
        return _in_blocks(_fit_stack(x, response, family, weights, runtime))
    if isinstance(learner, str) or too_thin(response, family) or not x.width:
        glm = fit_glm(x.linear(), response, family, weights)
        return _in_blocks(lambda new: family.mean(glm.coef[0] + new.index(glm.coef[1:])))
    return _in_blocks(_fit_estimator(learner, x, response, family, weights, runtime))


def _fit_stack(x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime) -> Predict:
    linear = fit_linear(x, response, family, weights)
    trees = boost(x, response, linear, family, weights, runtime)
    return lambda new: family.mean(linear(new) + (trees(new) if trees else 0))


def _in_blocks(predict: Predict) -> Predict:
    def predict_in_blocks(new: Predictors) -> Array:
        predicted = np.empty(len(new))
        for rows in blocks(len(new), _BLOCK):
            checkpoint()
            predicted[rows] = predict(new.of(rows))
        return predicted

    return predict_in_blocks


def _weight_keyword(estimator: Any) -> str | None:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := _weight_keyword(last)) and f"{name}__{keyword}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def fit_clone(estimator: Any, x: Predictors, target: Array, runtime: Runtime, weights: Array | None) -> Any:
    """Fit a copy that draws on the fit's seed rather than on NumPy's global random state."""
    from sklearn.base import clone
    from sklearn.pipeline import Pipeline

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
