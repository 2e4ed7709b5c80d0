"""A point estimate with its standard error and interval."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtridf, stdtrit

from pyidid.errors import check_number

LEVEL = 0.95


def critical_value(level: float, df: float) -> float:
    """How many standard errors a two-sided interval reaches: Student's quantile, or the normal one."""
    return float(ndtri((1 + level) / 2) if df == np.inf else stdtrit(df, (1 + level) / 2))


def p_text(p_value: float) -> str:
    """Two digits, or more where two would put it on the other side of 0.05."""
    if not 0.001 <= p_value <= 0.99:
        return "p < 0.001" if p_value < 0.001 else "p > 0.99" if p_value > 0.99 else "p unknown"
    rounded = f"{p_value:#.2g}"
    return f"p = {min(p_value, 0.0499):.4f}" if p_value < 0.05 <= float(rounded) else f"p = {rounded}"


@dataclass(frozen=True)
class Estimate:
    """A point estimate, its standard error, and the ends of its 95% confidence interval."""

    estimate: float
    se: float
    lower: float
    upper: float

    @property
    def df(self) -> float:
        """The degrees of freedom behind the interval, which are infinite for a normal one."""
        reach = (self.upper - self.lower) / (2 * self.se) if self.se else 0.0
        return float(stdtridf((1 + LEVEL) / 2, reach)) if reach > critical_value(LEVEL, np.inf) + 1e-6 else np.inf

    @property
    def p_value(self) -> float:
        """Two-sided, against 0."""
        if self.se == 0:
            return float(self.estimate == 0)
        statistic, df = -abs(self.estimate / self.se), self.df
        return float(2 * (ndtr(statistic) if df == np.inf else stdtr(df, statistic)))

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        """The ends of the confidence interval at another level, such as 0.9."""
        check_number("level", level, 0, 1)
        reach = critical_value(level, self.df) * self.se
        return self.estimate - reach, self.estimate + reach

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
    return Estimate(float(estimate) + 0.0, float(se), float(estimate - reach) + 0.0, float(estimate + reach) + 0.0)
