"""A quick look for structure in a model's residuals, which says whether boosting has anything to find."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from pyidid.arrays import Array, ratio

#: The chance, over all the tables together, that residuals with no structure are sent on to boosting.
_LEVEL = 0.1
_MOST_PAIRED = 6
_MOST_JOINED_FLAGS = 4


def _p_value(sums: Array, spreads: Array) -> float:
    return float(chdtrc(np.count_nonzero(spreads), ratio(sums**2, spreads).sum()))


def _merger(bins: int, groups: int) -> Array:
    """The group of each bin, with at most so many groups."""
    return np.arange(bins) * groups // max(bins, groups)


def has_structure(flags: Sequence[Array], binned: Array, residual: Array, variance: Array) -> bool:
    """Whether residuals differ along any column, or across any pair of the likeliest columns.

    Args:
        flags: Columns such as the treatment and the cell's indicators.
        binned: The covariates' bins at quantiles.
        residual: Each row's, times its weight.
        variance: An estimate of each residual's variance.
    """
    codes = [np.unique(flag, return_inverse=True)[1] if flag.dtype.kind == "f" else flag for flag in flags]
    joined = 1 < len(codes) <= _MOST_JOINED_FLAGS and all(code.max() <= 1 for code in codes)
    # Together the flags name a cell, and what differs between cells is a pair's matter.
    codes = [np.sum([code.astype(np.intp) << k for k, code in enumerate(codes)], axis=0)] if joined else codes
    columns = [column.astype(np.intp) for column in (*codes, *binned.T)]
    singles = []
    for column in columns:
        sums, spreads = np.bincount(column, residual), np.bincount(column, variance)
        merged = (_merger(len(sums), groups) for groups in (6, 16))
        singles.append(min(_p_value(np.bincount(group, sums), np.bincount(group, spreads)) for group in merged))
    paired = [
        _merger(columns[j].max() + 1, 16 if j < len(codes) else 4)[columns[j]]
        for j in np.argsort(singles)[:_MOST_PAIRED]
    ]
    tables = (16 * first + second for first, second in combinations(paired, 2))
    pairs = [_p_value(np.bincount(table, residual), np.bincount(table, variance)) for table in tables]
    return min(singles + pairs) * (2 * len(singles) + len(pairs)) < _LEVEL
