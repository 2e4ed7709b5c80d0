"""The certified optimum with two covariates: branch and bound over the sphere of coefficients.

The sphere is taken as a cube's six faces, and each face is quartered again and again. In a small square most
points are on the same side of every rule, so the few others bound how good any rule there can be.
"""

import numpy as np

from pyidid.arrays import Array
from pyidid.runtime import checkpoint
from pyidid.search.circle import best_on_circle, value_at
from pyidid.search.compiled import feasible_value, inlined, kernel, shortfall
from pyidid.search.problem import ROUNDING, Sums

#: With this few undecided points, a square's bound comes from trying all their decisions.
_FEW = 5
#: Squares this deep are 1e-9 wide, and what fits inside one is a tie.
_DEEPEST = 31
_MOST_POINTS_TO_SWEEP = 6_000


def best_in_plane(points: Array, sums: Sums, value: float, theta: Array) -> tuple[float, Array, bool]:
    """Improve on a starting rule, and say whether the result is proved best."""
    count = points.shape[1]
    slack = ROUNDING * np.abs(sums.weights[:, 0]).sum()
    promise = np.full(count, np.inf)
    finished, main = True, int(np.abs(theta).argmax())
    faces = [(axis, sign) for axis in range(3) for sign in (1.0, -1.0)]
    for axis, sign in sorted(faces, key=lambda face: -face[1] * theta[face[0]] * (face[0] == main)):
        checkpoint()
        axes = [axis, (axis + 1) % 3, (axis + 2) % 3]
        face = np.column_stack([sign * points[axes].T, sums.weights, np.arange(count)])
        found, across, up, complete = _best_on_face(face, sums, value, slack, promise)
        finished &= complete
        if found < value:
            value, theta = found, np.empty(3)
            theta[axes] = sign * np.array([1, across, up])

    if not finished and count <= _MOST_POINTS_TO_SWEEP:
        promise[:], finished = -np.inf, True
    for pivot in np.argsort(promise):
        if promise[pivot] >= value - slack:
            break
        checkpoint()
        for found, candidate in _lines_through(points, sums, pivot):
            if found < value - slack:
                # A candidate that does not score as the sweep said is within rounding of a point.
                confirmed = value_at(points, sums, candidate)
                finished &= bool(confirmed <= found + slack)
                if confirmed < value:
                    value, theta = confirmed, candidate
    return value, theta, finished


def _best_on_face(
    face: Array, sums: Sums, value: float, slack: float, promise: Array
) -> tuple[float, float, float, bool]:
    """The kernel's memory is made here, since allocating in it would double the time that it takes to compile."""
    count = len(face)
    # Each depth holds at most every row. Pages that are never reached cost nothing.
    table = np.empty(((_DEEPEST + 3) * count, 8))
    table[:count] = face
    centre, decided = np.zeros((_DEEPEST + 1, 2)), np.zeros((_DEEPEST + 3, 4))
    rows, lists = np.zeros((_DEEPEST + 1, 3), np.int64), np.empty((2, count + 1), np.uint64)
    decided[0], rows[0, 1] = sums.base, count
    # On ordinary data the work grows as count^1.5; this allows far more.
    budget, thin_depth = int(3000 * count**1.5) + 100_000, min(int(np.log2(count)) + 6, _DEEPEST)
    return _search_face(table, centre, rows, decided, lists, sums.limits, value, slack, promise, budget, thin_depth)


def _lines_through(points: Array, sums: Sums, pivot: int) -> list[tuple[float, Array]]:
    """The best line through one point, moved just off it to either side."""
    normal = points[:, pivot] / np.linalg.norm(points[:, pivot])
    first = np.cross(normal, [0.0, np.cos(1.0), np.sin(1.0)])
    first /= np.linalg.norm(first)
    others, weights = np.delete(points, pivot, axis=1), np.delete(sums.weights, pivot, axis=0)
    results = []
    for side in (1, -1):
        base = sums.base + (side > 0) * sums.weights[pivot]
        value, theta = best_on_circle(others, Sums(weights, base, sums.limits), first, np.cross(normal, first))
        room = (np.abs(theta @ others) / np.linalg.norm(others, axis=0)).min()
        results.append((value, theta + side * room / 2 * normal))
    return results


@inlined
def _best_pattern(table: Array, start: int, stop: int, decided: Array, limits: Array, best: float) -> float:
    """The least feasible value under any decisions for these rows, or `best` if that is less."""
    for pattern in range(1 << (stop - start)):
        value, change, squares, treated = decided[0], decided[1], decided[2], decided[3]
        for offset in range(stop - start):
            value += (pattern >> offset & 1) * table[np.uint64(start + offset), 3]
        if value < best:
            for offset in range(stop - start):
                on, i = pattern >> offset & 1, start + offset
                change, squares, treated = (
                    change + on * table[i, 4],
                    squares + on * table[i, 5],
                    treated + on * table[i, 6],
                )
            if shortfall(change, squares, treated, limits) == 0:
                best = value
    return best


@inlined
def _sort_out(
    table: Array, first: int, stop: int, across: float, up: float, half: float, lists: Array
) -> tuple[int, int]:
    """List the rows that every rule in a square treats, and those that it leaves undecided, and count each list.

    There are no branches, since which side a point is on cannot be predicted, and indices are unsigned, which spares
    a test for negative ones.
    """
    treated, undecided = np.uint64(0), np.uint64(0)
    for i in range(np.uint64(first), np.uint64(stop)):
        x, y = table[i, 1], table[i, 2]
        height, reach = table[i, 0] + across * x + up * y, half * (abs(x) + abs(y)) + 1e-13
        lists[0, treated], lists[1, undecided] = i, i
        treated += np.uint64(height > reach)
        undecided += np.uint64(abs(height) <= reach)
    return int(np.int64(treated)), int(np.int64(undecided))


@inlined
def _bounds(
    table: Array, lists: Array, sure: int, undecided: int, before: Array, after: Array
) -> tuple[float, float, float]:
    """Add the treated rows to the sums, and give the best that the undecided could make of the first three."""
    value, change, squares, treated = before[0], before[1], before[2], before[3]
    for j in range(np.uint64(sure)):
        i = lists[0, j]
        value, change = value + table[i, 3], change + table[i, 4]
        squares, treated = squares + table[i, 5], treated + table[i, 6]
    after[0], after[1], after[2], after[3] = value, change, squares, treated
    for j in range(np.uint64(undecided)):
        i = lists[1, j]
        value += min(table[i, 3], 0.0)
        change += max(table[i, 4], 0.0)
        squares += min(table[i, 5], 0.0)
    return value, change, squares


@inlined
def _decide(table: Array, start: int, stop: int, across: float, up: float, before: Array, after: Array) -> bool:
    """Add to the sums the rows that one rule treats, and say whether it is clear of them all."""
    value, change, squares, treated, clear = before[0], before[1], before[2], before[3], True
    for i in range(np.uint64(start), np.uint64(stop)):
        height = table[i, 0] + across * table[i, 1] + up * table[i, 2]
        clear &= abs(height) > 1e-11
        on = 1.0 * (height > 0)
        value, change = value + on * table[i, 3], change + on * table[i, 4]
        squares, treated = squares + on * table[i, 5], treated + on * table[i, 6]
    after[0], after[1], after[2], after[3] = value, change, squares, treated
    return clear


@kernel
def _search_face(
    table: Array,
    centre: Array,
    rows: Array,
    decided: Array,
    lists: Array,
    limits: Array,
    best: float,
    slack: float,
    promise: Array,
    budget: int,
    thin_depth: int,
) -> tuple[float, float, float, bool]:
    """Depth first through the squares of θ = (1, across, up).

    A row of `table` is a point's three coordinates, four weights and number. For the square that is being quartered at
    each depth, `centre` and `decided` have its centre and sums, and `rows` its undecided rows and next quarter. Points
    on an edge of a region that is too thin to land in get, in `promise`, the best value that a line through them could
    have.
    """
    scratch = decided[_DEEPEST + 2]
    best_across, best_up, depth = 0.0, 0.0, 0

    while depth >= 0:
        if rows[depth, 2] == 4:
            depth -= 1
            continue
        half = 1.0 / (2 << depth)
        across = centre[depth, 0] + (half if rows[depth, 2] & 1 else -half)
        up = centre[depth, 1] + (half if rows[depth, 2] & 2 else -half)
        rows[depth, 2] += 1
        first, start = rows[depth, 0], rows[depth, 1]
        budget -= start - first + 20
        if budget < 0:
            return best, best_across, best_up, False

        here = decided[depth + 1]
        sure, undecided = _sort_out(table, first, start, across, up, half, lists)
        least, most, tightest = _bounds(table, lists, sure, undecided, decided[depth], here)
        if least >= best - slack or shortfall(most, tightest, here[3], limits) > 0:
            continue
        stop = start + undecided
        for j in range(np.uint64(undecided)):
            source, target = lists[1, j], np.uint64(start) + j
            for k in range(8):
                table[target, k] = table[source, k]

        # Off centre by an odd amount, so that gridded data does not land exactly on the line.
        trial_across, trial_up = across + 0.1234567 * half, up + 0.0765431 * half
        clear = _decide(table, start, stop, trial_across, trial_up, here, scratch)
        trial = feasible_value(scratch, limits)
        if clear and trial < best - slack:
            best, best_across, best_up = trial, trial_across, trial_up

        if stop - start <= _FEW:
            bound = _best_pattern(table, start, stop, here, limits, best)
            if bound >= best - slack:
                continue
            if depth >= thin_depth:
                for i in range(start, stop):
                    point = int(table[i, 7])
                    promise[point] = min(promise[point], bound)
                continue
        if depth < _DEEPEST:
            depth += 1
            centre[depth, 0], centre[depth, 1] = across, up
            rows[depth, 0], rows[depth, 1], rows[depth, 2] = start, stop, 0
    return best, best_across, best_up, True
