"""The exact constrained optimum on one great circle of coefficients."""

import numpy as np

from pyidid.arrays import Array
from pyidid.search.compiled import feasible_value, kernel
from pyidid.search.problem import Sums

#: Points whose angles differ by less than this are in line, and flip together.
TIE = 1e-9


def value_at(points: Array, sums: Sums, theta: Array) -> float:
    """The objective of one rule, or infinity if it is infeasible. `points` has a column for each point."""
    return float(feasible_value(sums.base + np.dot((theta @ points > 0).astype(float), sums.weights), sums.limits))


def best_on_circle(points: Array, sums: Sums, first: Array, second: Array) -> tuple[float, Array]:
    """The best of the rules cos(a)·first + sin(a)·second.

    Each point flips once in a half turn, so a sort and running sums score every rule on the circle.
    """
    turns_on = (np.arctan2(second @ points, first @ points) - np.pi / 2) % (2 * np.pi)
    starts_on = turns_on >= np.pi
    flips = turns_on - np.pi * starts_on
    value, angle = _sweep(flips, starts_on, np.argsort(flips), *sums)
    return value, np.cos(angle) * first + np.sin(angle) * second


@kernel
def _sweep(
    flips: Array, starts_on: Array, order: Array, weights: Array, base: Array, limits: Array
) -> tuple[float, float]:
    this, opposite = base.copy(), base.copy()
    for i in range(len(flips)):
        side = this if starts_on[i] else opposite
        for k in range(4):
            side[k] += weights[i, k]
    best, best_angle, best_width = np.inf, 0.0, 0.0
    for position in range(len(order)):
        i = order[position]
        sign = -1.0 if starts_on[i] else 1.0
        for k in range(4):
            this[k] += sign * weights[i, k]
            opposite[k] -= sign * weights[i, k]
        following = flips[order[position + 1]] if position + 1 < len(order) else flips[order[0]] + np.pi
        width = following - flips[i]
        if width > TIE:
            for half in range(2):
                value = feasible_value(opposite if half else this, limits)
                if value < best or (value == best and width > best_width):
                    best, best_angle, best_width = value, flips[i] + width / 2 + half * np.pi, width
    return best, best_angle
