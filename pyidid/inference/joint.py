"""A test that several means are all 0."""

import numpy as np
from scipy.special import betainc, chdtrc, fdtrc

from pyidid.arrays import Array
from pyidid.sampling import Sampling


def joint_test(moments: Array, sampling: Sampling, prior: Array | float = 0.0) -> tuple[float, int, float]:
    """Hotelling's test on the units' totals: the statistic, its degrees of freedom and the p-value.

    The covariance is taken about 0, with `prior` added. With too few units for so many means, the p-value is NaN.
    """
    totals = sampling.unit_sums(moments)
    covariance, means = totals.T @ totals + prior, totals.sum(axis=0)
    spread = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    roots, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = roots > 1e-9
    statistic, df = float(((means / spread @ vectors[:, kept]) ** 2 / roots[kept]).sum()), int(kept.sum())
    if not df or sampling.units < df + 2:
        return statistic, df, np.nan if df else 1.0
    if sampling.cluster is None:
        return statistic, df, float(chdtrc(df, statistic))
    return statistic, df, float(betainc((sampling.units - df) / 2, df / 2, max(1 - statistic / sampling.units, 0)))


def wald_p_value(estimates: Array, errors: Array, df: float) -> float:
    """For the hypothesis that all the estimates are 0. `errors` has a column for each, from `Sampling.errors`."""
    count, statistic = len(estimates), estimates @ np.linalg.pinv(errors.T @ errors, hermitian=True) @ estimates
    if df == np.inf:
        return float(chdtrc(count, statistic))
    left = df - count + 1
    return float(fdtrc(count, left, statistic * left / (df * count))) if left >= 1 else np.nan
