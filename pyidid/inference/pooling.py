"""Rubin's rules."""

from collections.abc import Iterable

import numpy as np

from pyidid.errors import InputError
from pyidid.estimate import Estimate, with_interval


def pool(estimates: Iterable[Estimate]) -> Estimate:
    """One estimate from the same estimate on each of several imputed data sets, by Rubin's rules.

    The degrees of freedom are Barnard and Rubin's. Pool quantities that mean the same in every data set, such as
    `effect` or a fixed rule's gain. Each data set learns its own rule, so their `gain`s pool to no one rule's.

    Args:
        estimates: For example `[fit.effect for fit in fits]`.
    """
    listed = list(estimates) if isinstance(estimates, Iterable) else [estimates]
    if len(listed) < 2 or not all(isinstance(each, Estimate) for each in listed):
        raise InputError("pool needs an Estimate from each of two or more data sets, as in [f.effect for f in fits].")
    count, values = len(listed), np.array([each.estimate for each in listed])
    between = (1 + 1 / count) * values.var(ddof=1)
    total = np.mean([each.se**2 for each in listed]) + between
    lost, complete = between / total if total else 0.0, min(each.df for each in listed)
    observed = np.inf if complete == np.inf else (complete + 1) / (complete + 3) * complete * (1 - lost)
    inverse = lost**2 / (count - 1) + 1 / max(observed, 1e-3)
    df, skew = 1 / inverse if inverse > 1e-12 else np.inf, np.mean([each.skew for each in listed])
    return with_interval(values.mean(), np.sqrt(total), df, float(skew))
