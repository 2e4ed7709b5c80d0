"""A point estimate with its standard error and interval."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtridf, stdtrit

from pyidid.errors import check_number

LEVEL = 0.95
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


def _df_of(reach: float) -> float:
    """The degrees of freedom of a 95% interval that reaches so many standard errors."""
    return float(stdtridf((1 + LEVEL) / 2, reach)) if reach > critical_value(LEVEL, np.inf) + 1e-6 else np.inf


class _Shape(NamedTuple):
    df: float
    scale: Scale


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
    ) -> None:
        vars(self).update(estimate=estimate, se=se, lower=lower, upper=upper)
        if df is None:
            width = np.log(upper / lower) if scale == "ratio" else upper - lower
            df = _df_of(width / (2 * se) if se else 0.0)
        self._shape: _Shape
        object.__setattr__(self, "_shape", _Shape(df, scale))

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

    def _linear(self, value: float) -> float:
        return float(np.log(value)) if self.scale == "ratio" else value

    @property
    def p_value(self) -> float:
        """Two-sided, against no effect."""
        centre = self._linear(self.estimate)
        if self.se == 0:
            return float(centre == 0)
        statistic = -abs(centre / self.se)
        return float(2 * (ndtr(statistic) if self.df == np.inf else stdtr(self.df, statistic)))

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        """The ends of the confidence interval at another level, such as 0.9."""
        check_number("level", level, 0, 1)
        reach, centre = critical_value(level, self.df) * self.se, self._linear(self.estimate)
        lower, upper = centre - reach, centre + reach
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


def with_interval(estimate: float, se: float, df: float) -> Estimate:
    reach = critical_value(LEVEL, df) * se
    # Adding 0 turns -0.0 into 0.0.
    return Estimate(float(estimate) + 0.0, float(se), float(estimate - reach) + 0.0, float(estimate + reach) + 0.0, df)
