"""The two compiled loops of the tree search."""

import numpy as np

from pyidid.arrays import Array
from pyidid.search.compiled import kernel, shortfall


@kernel
def add_pairs(table: Array, bins: Array, weights: Array, rows: Array) -> None:
    """Add each row's weights to `table` at every pair of its bins."""
    for i in rows:
        for first in bins[i]:
            for second in bins[i]:
                for k in range(weights.shape[1]):
                    table[first, second, k] += weights[i, k]


@kernel
def best_pair(low: Array, high: Array, base: Array, limits: Array, to_beat: float) -> tuple[float, int, int]:
    """The best feasible choice of one option for each side. Both come sorted by their objective."""
    best, best_low, best_high = to_beat, -1, -1
    most_change, fewest_squares = -np.inf, np.inf
    for j in range(len(high)):
        most_change, fewest_squares = max(most_change, high[j, 1]), min(fewest_squares, high[j, 2])
    for i in range(len(low)):
        change, squares, treated = base[1] + low[i, 1], base[2] + low[i, 2], base[3] + low[i, 3]
        if shortfall(change + most_change, squares + fewest_squares, treated, limits) > 0:
            continue
        for j in range(len(high)):
            if low[i, 0] + high[j, 0] >= best:
                break
            if shortfall(change + high[j, 1], squares + high[j, 2], treated + high[j, 3], limits) == 0:
                best, best_low, best_high = low[i, 0] + high[j, 0], i, j
                break
    return best, best_low, best_high
