"""The user's own scikit-learn and scikit-survival estimators, as learners."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.curves import Curves
from pyidid.censoring.risk_sets import RiskSets
from pyidid.errors import InputError
from pyidid.learners.cox import COX_RIDGE, fit_cox
from pyidid.learners.features.predictors import Predict, Predictors
from pyidid.learners.glm import BINOMIAL, RIDGE, Family, fit_glm
from pyidid.learners.learner import Fitted, Learner, Resolution, SurvivalModel
from pyidid.learners.time_grid import TimeGrid
from pyidid.runtime import Runtime


def _weight_keyword(estimator: Any) -> str | None:
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return (keyword := _weight_keyword(last)) and f"{name}__{keyword}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def _fit_clone(estimator: Any, x: Predictors, target: Array, runtime: Runtime, weights: Array | None) -> Any:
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


def _regression(
    estimator: Any, x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime
) -> Predict:
    model = _fit_clone(estimator, x, response, runtime, weights)
    if hasattr(model, "predict_proba"):
        return lambda new: model.predict_proba(new.raw())[:, 1]
    if hasattr(model, "classes_"):
        # A classifier that gives only a score, such as an SVM, is calibrated by a logistic fit.
        score = getattr(model, "decision_function", model.predict)
        calibration = fit_glm(score(x.raw())[:, None], response, BINOMIAL, weights, RIDGE)
        return lambda new: calibration.predict(score(new.raw())[:, None])
    return lambda new: model.predict(new.raw())


def _survival(estimator: Any, x: Predictors, sets: RiskSets, steps: int, runtime: Runtime) -> SurvivalModel:
    from sklearn.base import clone, is_classifier

    grid, raw = TimeGrid.of(sets, steps), x.raw()
    if is_classifier(estimator):  # In scikit-learn 1.7 one takes each pair of event and time as a class.
        raise InputError(f"{type(estimator).__name__} could not be fitted to survival times. Use scikit-survival's.")
    if "fit_baseline_model" in estimator.get_params():
        estimator = clone(estimator).set_params(fit_baseline_model=True)
    model = _fit_clone(estimator, x, grid.target, runtime, x.weights)

    def predict(new: Predictors) -> Curves:
        functions = model.predict_survival_function(new.raw())
        return grid.curves(functions[0].x, np.array([function.a * function.y + function.b for function in functions]))

    try:
        predict(x.of(slice(1)))
    except (AttributeError, NotImplementedError, ValueError):
        # An estimator that only ranks risk, such as a survival SVM, gets its curves from Cox on that score.
        score = model.predict(raw)[:, None]
        spread = score.std() or 1.0
        cox = fit_cox(score / spread, sets, ridge=COX_RIDGE)
        return lambda new: cox.curves(model.predict(new.raw())[:, None] / spread)
    return predict


@dataclass(frozen=True)
class UsersEstimator(Learner):
    estimator: Any
    parametric = False

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    def _regression(
        self, x: Predictors, response: Array, family: Family, weights: Array | None, runtime: Runtime
    ) -> Fitted[Predict]:
        if not x.width:
            return super()._regression(x, response, family, weights, runtime)
        return Fitted(_regression(self.estimator, x, response, family, weights, runtime))

    def _survival(
        self, x: Predictors, sets: RiskSets, resolution: Resolution, runtime: Runtime
    ) -> Fitted[SurvivalModel]:
        return Fitted(_survival(self.estimator, x, sets, resolution.steps, runtime))
