"""What the user can choose about the nuisance fits."""

from dataclasses import dataclass, fields
from typing import Any, Literal, Protocol, TypeAlias, get_args

from pyidid.arrays import Time
from pyidid.errors import InputError, check_choice, check_integer, check_number

Method: TypeAlias = Literal["aipw", "aipw2", "ipw1", "ipw2", "no_iv"]
BuiltIn: TypeAlias = Literal["auto", "forest", "parametric"]
METHODS: tuple[str, ...] = get_args(Method)
AUGMENTED = ("aipw", "aipw2")
NEEDS_EVENT_TIMES = ("aipw2", "ipw2")
BUILT_IN = get_args(BuiltIn)


class Estimator(Protocol):
    """An unfitted scikit-learn or scikit-survival model."""

    def fit(self, *arguments: Any, **options: Any) -> Any: ...

    def get_params(self, deep: bool = True) -> dict[str, Any]: ...


class AtMost(float):
    """A default bound, which gives way where the data are on a smaller scale. A bound that the user gives does not."""


@dataclass(frozen=True, kw_only=True)
class Control:
    """Settings that are rarely touched.

    Attributes:
        horizon: τ, where histories are stopped; at least `t`. By default each landmark is its own horizon.
        probability_clip: P(L | W), P(Z | L, W) and P(A | W) are kept this far from 0 and 1. By default it is
            less where under 5% are in one group.
        first_stage_floor: δ_A is kept this far from 0. By default it is less where δ_A is small and well measured.
        survival_floor: The least probability of remaining uncensored, K.
        grid: How many time steps the forests and the censoring augmentation use.
        trees: Trees in each survival forest.
        repeats: How often to cross-fit, on new folds each time. Each subject's scores are averaged, so that the
            seed matters less.
        progress: Whether long work shows a progress bar in a terminal or notebook.
    """

    horizon: Time | None = None
    probability_clip: float = AtMost(0.01)
    first_stage_floor: float = AtMost(0.05)
    survival_floor: float = 0.02
    grid: int = 32
    trees: int = 20
    repeats: int = 1
    progress: bool = True

    def __post_init__(self) -> None:
        check_number("probability_clip", self.probability_clip, 0, 0.5)
        check_number("first_stage_floor", self.first_stage_floor, 0, 2)
        check_number("survival_floor", self.survival_floor, 0, 1)
        check_integer("grid", self.grid, 2, 4096)
        check_integer("trees", self.trees, 1, 10_000)
        check_integer("repeats", self.repeats, 1, 1000)


def checked_control(control: object) -> Control:
    if not isinstance(control, Control | None):
        raise InputError(f"control must be a Control, such as Control(horizon=4), not {type(control).__name__}.")
    return control or Control()


@dataclass(frozen=True, kw_only=True)
class Learners:
    """A model for each nuisance role: an unfitted estimator, `"auto"` or `"parametric"`.

    Estimators are cloned, and one with no `random_state` gets the fit's seed.

    Attributes:
        instrument: A classifier for P(L | W) and P(Z | L, W).
        treatment: A classifier for μ_A, fitted in each period-by-instrument cell.
        outcome: A regressor for the mean count and survival, given (L, Z, W).
        count: A regressor for the level of the event count given (A, L, Z, W), which predicts what
            censoring hides.
        censoring: A scikit-survival estimator for K, given (A, L, Z, W).
        death: A scikit-survival estimator for H, given (A, L, Z, W).
        rest: The kind of model for the roles left out. By default it is the method's own.
    """

    instrument: Estimator | BuiltIn | None = None
    treatment: Estimator | BuiltIn | None = None
    outcome: Estimator | BuiltIn | None = None
    count: Estimator | BuiltIn | None = None
    censoring: Estimator | BuiltIn | None = None
    death: Estimator | BuiltIn | None = None
    rest: BuiltIn | None = None

    def __post_init__(self) -> None:
        if self.rest is not None:
            check_choice("rest", self.rest, BUILT_IN)
        for role in ROLES:
            _check_learner(role, getattr(self, role))


LearnersLike: TypeAlias = Learners | BuiltIn | Literal["reference"]
ROLES = tuple(entry.name for entry in fields(Learners) if entry.name != "rest")


def _check_learner(role: str, learner: Any) -> None:
    if isinstance(learner, str):
        check_choice(role, learner, BUILT_IN)
    elif learner is not None:
        if isinstance(learner, type) or not all(hasattr(learner, name) for name in ("fit", "get_params")):
            raise InputError(f"{role}={learner!r} is not an estimator. Pass an instance, such as LogisticRegression().")
        if role in ("outcome", "count") and hasattr(learner, "predict_proba"):
            raise InputError(
                f"{role}= models a number, but {type(learner).__name__} is a classifier. Pass a regressor."
            )
