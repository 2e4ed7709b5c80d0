"""A mean with its standard error and interval, for independent or clustered subjects."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from pyidid.arrays import Array

LEVEL = 0.95


@dataclass(frozen=True)
class Estimate:
    """A point estimate, its standard error, and the ends of its 95% confidence interval."""

    estimate: float
    se: float
    lower: float
    upper: float

    def __float__(self) -> float:
        return self.estimate

    def __str__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        spec = spec or ".3g"
        return f"{self.estimate:{spec}} (95% CI {self.lower:{spec}} to {self.upper:{spec}})"

    def __repr__(self) -> str:
        return f"Estimate({', '.join(f'{name}={value:.4g}' for name, value in vars(self).items())})"


def critical_value(probability: float, cluster: Array | None) -> float:
    """A normal quantile, or Student's with one degree of freedom fewer than there are clusters."""
    if cluster is None:
        return float(ndtri(probability))
    return float(stdtrit(max(np.count_nonzero(np.bincount(cluster)) - 1, 1), probability))


def unit_totals(centred: Array, cluster: Array | None) -> Array:
    """Terms, one for each independent unit, whose sum of squares is the variance of the subjects' mean."""
    totals = centred if cluster is None else np.bincount(cluster, centred)[np.bincount(cluster) > 0]
    return totals * (np.sqrt(len(totals) / max(len(totals) - 1, 1)) / len(centred))


def standard_error(values: Array, cluster: Array | None) -> float:
    return float(np.linalg.norm(unit_totals(values - values.mean(), cluster)))


def interval(estimate: float, se: float, cluster: Array | None) -> Estimate:
    reach = critical_value((1 + LEVEL) / 2, cluster) * se
    # Adding 0 turns -0.0 into 0.0.
    return Estimate(float(estimate) + 0.0, float(se), float(estimate - reach) + 0.0, float(estimate + reach) + 0.0)


def mean_estimate(values: Array, cluster: Array | None) -> Estimate:
    return interval(values.mean(), standard_error(values, cluster), cluster)
