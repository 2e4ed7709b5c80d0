"""A point estimate with its standard error and interval."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtridf, stdtrit

from pyidid.errors import check_number

LEVEL = 0.95
#: Cochran's rule: a symmetric interval holds while the estimate's skewness is under this.
_MOST_SKEWNESS = 0.2
Scale = Literal["difference", "ratio"]


def critical_value(level: float, df: float) -> float:
    """How many standard errors a two-sided interval reaches: Student's quantile, or the normal one."""
    return float(ndtri((1 + level) / 2) if df == np.inf else stdtrit(df, (1 + level) / 2))


def p_text(p_value: float) -> str:
    """Two digits, or more where two would put it on the other side of 0.05."""
    if not 0.001 <= p_value <= 0.99:
        return "p < 0.001" if p_value < 0.001 else "p > 0.99" if p_value > 0.99 else "p unknown"
    rounded = f"{p_value:#.2g}"
    return f"p = {min(p_value, 0.0499):.4f}" if p_value < 0.05 <= float(rounded) else f"p = {rounded}"


def reaches(critical: float, se: Any, skew: Any = 0.0) -> tuple[Any, Any]:
    """How far an interval reaches below its estimate, and above. See "Skew" in docs/methods.md.

    Towards the long tail it is a score interval, in which the variance grows by `skew` for each unit of distance.
    """
    extra = critical**2 * np.abs(skew) / 2
    short, long = critical * se, extra + np.hypot(critical * se, extra)
    return np.where(skew < 0, long, short), np.where(skew > 0, long, short)


def material(skew: Any, se: Any) -> Any:
    """The skew, or 0 where a symmetric interval serves."""
    return np.where(np.abs(skew) > _MOST_SKEWNESS * se, skew, 0.0)


class _Shape(NamedTuple):
    df: float
    scale: Scale
    skew: float

    @classmethod
    def behind(cls, below: float, above: float, se: float, scale: Scale) -> "_Shape":
        """Of a 95% interval that reaches so far each way."""
        short, long = sorted((below, above))
        if not (se > 0 and short > 0):
            return cls(np.inf, scale, 0.0)
        critical = short / se
        df = float(stdtridf((1 + LEVEL) / 2, critical)) if critical > critical_value(LEVEL, np.inf) + 1e-6 else np.inf
        skew = (long**2 - short**2) / (critical**2 * long) * np.sign(above - below)
        return cls(df, scale, float(skew) if long > short * (1 + 1e-6) else 0.0)


@dataclass(frozen=True, init=False)
class Estimate:
    """A point estimate, its standard error, and the ends of its 95% confidence interval.

    Made from those four numbers alone, it works out the rest from them.
    """

    # The shape has a slot of its own, so that `vars` and `asdict` give a table's row of four numbers.
    __slots__ = ("__dict__", "_shape")

    estimate: float
    se: float
    lower: float
    upper: float

    def __init__(
        self,
        estimate: float,
        se: float,
        lower: float,
        upper: float,
        df: float | None = None,
        scale: Scale = "difference",
        skew: float = 0.0,
    ) -> None:
        vars(self).update(estimate=estimate, se=se, lower=lower, upper=upper)
        self._shape: _Shape
        shape = _Shape(df or np.inf, scale, skew)
        if df is None:
            below, above = np.diff((np.log if scale == "ratio" else np.array)([lower, estimate, upper]))
            shape = _Shape.behind(below, above, se, scale)
        object.__setattr__(self, "_shape", shape)

    def __reduce__(self) -> tuple:
        return Estimate, (*vars(self).values(), *self._shape)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled the four numbers alone."""
        Estimate.__init__(self, **state)

    @property
    def df(self) -> float:
        """The degrees of freedom behind the interval, which are infinite for a normal one."""
        return self._shape.df

    @property
    def scale(self) -> Scale:
        """`"difference"`; or `"ratio"`, where `se` is the log's and no effect is 1."""
        return self._shape.scale

    @property
    def skew(self) -> float:
        """Usually 0. Where a skewed outcome meets a small arm, the interval is longer on the side of this sign."""
        return self._shape.skew

    @property
    def _centre(self) -> float:
        return float(np.log(self.estimate)) if self.scale == "ratio" else self.estimate

    @property
    def p_value(self) -> float:
        """Two-sided, against no effect."""
        if not (variance := self.se**2 + max(-self.skew * self._centre, 0)):
            return float(self._centre == 0)
        statistic = -abs(self._centre) / np.sqrt(variance)
        return float(2 * (ndtr(statistic) if self.df == np.inf else stdtr(self.df, statistic)))

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        """The ends of the confidence interval at another level, such as 0.9."""
        check_number("level", level, 0, 1)
        below, above = reaches(critical_value(level, self.df), self.se, self.skew)
        lower, upper = float(self._centre - below), float(self._centre + above)
        return (float(np.exp(lower)), float(np.exp(upper))) if self.scale == "ratio" else (lower, upper)

    def __float__(self) -> float:
        return self.estimate

    def __str__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        spec = spec or ".3g"
        return f"{self.estimate:{spec}} (95% CI {self.lower:{spec}} to {self.upper:{spec}})"

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{name}={value:.4g}' for name, value in vars(self).items())})"


def with_interval(estimate: float, se: float, df: float, skew: float = 0.0) -> Estimate:
    skew = float(material(skew, se)) if skew else 0.0
    below, above = reaches(critical_value(LEVEL, df), se, skew)
    # Adding 0 turns -0.0 into 0.0.
    ends = float(estimate - below) + 0.0, float(estimate + above) + 0.0
    return Estimate(float(estimate) + 0.0, float(se), *ends, df, skew=skew)


def shows_gain(contrast: Estimate, sense: int, level: float = LEVEL) -> bool:
    """Whether the whole interval is on the good side of 0. `sense` is −1 where more is better."""
    ends = (contrast.lower, contrast.upper) if level == LEVEL else contrast.interval(level)
    return max(sense * end for end in ends) < 0
