"""The compiled loops of the tree search."""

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


@kernel
def add_bins(table: Array, bins: Array, weights: Array, rows: Array) -> None:
    """Add each row's weights to `table` at each of its bins."""
    for i in rows:
        for place in bins[i]:
            for k in range(weights.shape[1]):
                table[place, k] += weights[i, k]


@kernel
def root_costs(by_bin: Array, overall: Array, ends: Array, total: Array, min_leaf: float, costs: Array) -> None:
    """For each cut of one column as the root, the least cost of a tree of depth 2 at each of three prices.

    `by_bin` holds sums by that column's bin and any bin, and `overall` by any bin alone. A sum is three costs and then
    the number of subjects. `ends` closes each column's bins.
    """
    below, low, least = np.zeros(overall.shape), np.zeros(4), np.empty((2, 3))
    for cut in range(len(costs)):
        for k in range(4):
            for place in range(len(overall)):
                below[place, k] += by_bin[cut, place, k]
                low[k] += by_bin[cut, place, k] if place < ends[0] else 0.0
        for side in range(2):
            sign, whole = 1.0 - 2 * side, low if side == 0 else total - low
            for k in range(3):
                start, lowest, highest = 0, min(whole[k], 0.0), max(whole[k], 0.0)
                for end in ends:
                    cost, size = 0.0, 0.0
                    for place in range(start, end - 1):
                        cost += side * overall[place, k] + sign * below[place, k]
                        size += side * overall[place, 3] + sign * below[place, 3]
                        if size >= min_leaf and whole[3] - size >= min_leaf:
                            lowest, highest = min(lowest, cost), max(highest, cost)
                    start = end
                least[side, k] = min(lowest, whole[k] - highest)
        for k in range(3):
            costs[cut, k] = least[0, k] + least[1, k]


@kernel
def add_by_column(table: Array, bins: Array, weights: Array, column: int, first: int) -> None:
    """Add each row's four weights to `table` at its bin of one column, less `first`, and at each of its bins."""
    for i in range(len(bins)):
        own = table[bins[i, column] - first]
        for place in bins[i]:
            for k in range(4):
                own[place, k] += weights[i, k]
