"""A quick look for structure in a model's residuals, which says whether trees have anything to find."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from pyidid.arrays import Array, ratio
from pyidid.learners.features.predictors import Predictors

#: The chance, over all the tables together, that residuals with no structure are sent on to trees.
_LEVEL = 0.1
_MOST_PAIRED = 6
#: Each covariate is cut into so many groups, and then into four.
_GROUPS = 12


def _p_values(sums: Array, spreads: Array) -> Array:
    """A χ² test of each row of residual sums."""
    return chdtrc(np.maximum((spreads > 0).sum(axis=1), 1), ratio(sums**2, spreads).sum(axis=1))


def _tables(codes: list[Array], size: int, residual: Array, variance: Array, cluster: Array | None) -> list[Array]:
    """Each group's sum of residuals and its variance, for each coding."""
    sums, spreads = (np.array([np.bincount(each, values, size) for each in codes]) for values in (residual, variance))
    if cluster is not None:
        # A group that is a few whole clusters differs from the rest by chance far more than its size suggests.
        length = (int(cluster.max()) + 1) * size
        totals = (np.bincount(cluster * size + each, residual, length).reshape(-1, size) for each in codes)
        spreads = np.maximum(spreads, [np.einsum("ij,ij->j", each, each) for each in totals])
    return [sums, spreads]


def _factors(x: Predictors) -> Iterator[Array]:
    """Each set of flags as one column of a few codes: what differs between cells is a matter of all their flags."""
    for positions in filter(None, x.apart or [range(len(x.flags))]):
        flags = [x.flags[k] for k in positions]
        if flags[0].dtype.kind == "f" and len(flags) == 1:
            codes = np.unique(flags[0], return_inverse=True)[1]
        else:
            codes = np.arange(1, len(flags) + 1) @ np.array(flags, dtype=np.intp)
        yield codes * _GROUPS // max(codes.max() + 1, _GROUPS)


def structured_columns(x: Predictors, residual: Array, variance: Array) -> Array:
    """The covariates along which residuals differ, alone or paired with a flag or another of the likeliest.

    Args:
        x: The rows.
        residual: Each row's, times its weight.
        variance: An estimate of each residual's variance.
    """
    if not (bins := np.array([len(table) for table in x.covariates.ranks.score_tables])).size:
        return np.empty(0, dtype=int)
    fine = np.ascontiguousarray(x.bins().T).astype(np.uint16) * np.uint16(_GROUPS) // bins[:, None].astype(np.uint16)
    tables = partial(_tables, residual=residual, variance=variance, cluster=x.cluster)
    sums, spreads = tables(list(fine), _GROUPS)
    coarse = (table.reshape(len(table), 4, 3).sum(axis=2) for table in (sums, spreads))
    singles = np.minimum(_p_values(sums, spreads), _p_values(*coarse))
    likeliest = {j: fine[j].astype(np.intp) // 3 for j in np.argsort(singles)[:_MOST_PAIRED]}
    pairs = {(j, k): 4 * likeliest[j] + likeliest[k] for j, k in combinations(likeliest, 2)}
    flagged = [((j, j), 4 * factor + codes) for factor in _factors(x) for j, codes in likeliest.items()]
    named, codes = zip(*pairs.items(), *flagged) if pairs or flagged else ((), ())
    bar = _LEVEL / (2 * len(singles) + len(named))
    found = np.flatnonzero(singles < bar)
    if not named:
        return found
    return np.union1d(found, np.array(named)[_p_values(*tables(list(codes), 4 * _GROUPS)) < bar])
