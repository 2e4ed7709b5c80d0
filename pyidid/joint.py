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


def welch_p_value(estimates: Array, errors: Array, df: Array) -> float:
    """For the hypothesis that estimates with degrees of freedom of their own are all equal (Welch, 1951)."""
    count, gaps, spread = len(estimates), estimates[1:] - estimates[0], errors[:, 1:] - errors[:, :1]
    statistic = gaps @ np.linalg.pinv(spread.T @ spread, hermitian=True) @ gaps
    precision = 1 / np.maximum((errors**2).sum(axis=0), 1e-300)
    doubt = max(((1 - precision / precision.sum()) ** 2 / df).sum() / (count**2 - 1), 1e-12)
    return float(fdtrc(count - 1, 1 / (3 * doubt), statistic / (count - 1) / (1 + 2 * (count - 2) * doubt)))
