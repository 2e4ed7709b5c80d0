"""A cooling random walk over great circles, which buckets the points in place of sorting them."""

import numpy as np

from pyidid.arrays import Array
from pyidid.search.compiled import kernel, shortfall

BUCKETS = 48
#: Where on θ + s·v each bucket ends, in units of the step's scale: dense near θ, and reaching any distance.
_EDGES = np.linspace(-1, 1, BUCKETS + 1)[1:-1]
OFFSETS = _EDGES / (1 - np.abs(_EDGES))


@kernel
def _project(points: Array, direction: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0
    for j in range(len(direction)):
        row, factor = points[j], np.float32(direction[j])
        if factor != 0:
            for i in range(len(out)):
                out[i] += factor * row[i]


@kernel
def _bucket(height: Array, slope: Array, scale: float, out: Array) -> None:
    """Each point's bucket, from where it flips. Points that start out treated go in a second set of buckets."""
    half, last, width = np.float32(BUCKETS / 2), np.float32(BUCKETS - 1), np.float32(scale)
    for i in range(len(out)):
        falling = slope[i] < 0
        ahead = height[i] if falling else -height[i]
        place = half + half * ahead / (width * abs(slope[i]) + abs(ahead) + np.float32(1e-30))
        out[i] = np.int32(min(place, last)) + np.int32(BUCKETS) * np.int32(falling)


@kernel
def walk(
    points: Array,
    weights: Array,
    base: Array,
    limits: Array,
    theta: Array,
    directions: Array,
    scales: Array,
    noise: Array,
    temperatures: Array,
    penalties: Array,
    least_cosine: float,
) -> tuple[float, Array, float, Array]:
    """Take a step along each direction, to a bucket edge drawn at that step's temperature.

    Returns the best feasible value and rule passed, and the energy and place at the end. The walk may cross
    infeasible ground at a penalty, and stays where its cosine with the start is at least `least_cosine`.
    """
    size, count = points.shape
    start, theta, best_theta = theta, theta.copy(), theta.copy()
    height, slope = np.empty(count, np.float32), np.empty(count, np.float32)
    buckets, totals = np.empty(count, np.uint32), np.zeros((2 * BUCKETS, 4))
    all_four = limits[1] > 0 or limits[3] < np.inf
    best, energy = np.inf, np.inf
    for step in range(len(directions)):
        if step % 32 == 0:
            _project(points, theta, height)
        direction = directions[step]
        _project(points, direction, slope)
        _bucket(height, slope, scales[step], buckets)
        for bucket in range(2 * BUCKETS):
            for k in range(4):
                totals[bucket, k] = 0
        for i in range(count):
            totals[buckets[i], 0] += weights[i, 0]
            totals[buckets[i], 1] += weights[i, 1]
        if all_four:
            for i in range(count):
                totals[buckets[i], 2] += weights[i, 2]
                totals[buckets[i], 3] += weights[i, 3]

        along, here, toward = 0.0, 0.0, 0.0
        for j in range(size):
            along += theta[j] * direction[j]
            here += theta[j] * start[j]
            toward += direction[j] * start[j]
        value, change, squares, treated = base[0], base[1], base[2], base[3]
        for bucket in range(BUCKETS, 2 * BUCKETS):
            value += totals[bucket, 0]
            change += totals[bucket, 1]
            squares += totals[bucket, 2]
            treated += totals[bucket, 3]
        chosen, lowest, record = 0.0, np.inf, np.nan
        for bucket in range(BUCKETS - 1):
            value += totals[bucket, 0] - totals[BUCKETS + bucket, 0]
            change += totals[bucket, 1] - totals[BUCKETS + bucket, 1]
            squares += totals[bucket, 2] - totals[BUCKETS + bucket, 2]
            treated += totals[bucket, 3] - totals[BUCKETS + bucket, 3]
            offset = scales[step] * OFFSETS[bucket]
            if least_cosine > -1:
                length = np.sqrt(1 + offset * (2 * along + offset))
                if here + offset * toward < least_cosine * length:
                    continue
            short = shortfall(change, squares, treated, limits)
            if short == 0 and value < best:
                best, record = value, offset
            drawn = value + penalties[step] * short - temperatures[step] * noise[(step * 37 + bucket) % len(noise)]
            if drawn < lowest:
                chosen, lowest, energy = offset, drawn, value + penalties[step] * short

        if not np.isnan(record):
            for j in range(size):
                best_theta[j] = theta[j] + record * direction[j]
        if chosen != 0:
            shrink = 1 / np.sqrt(max(1 + chosen * (2 * along + chosen), 1e-30))
            for j in range(size):
                theta[j] = (theta[j] + chosen * direction[j]) * shrink
            keep, move = np.float32(shrink), np.float32(shrink * chosen)
            for i in range(count):
                height[i] = keep * height[i] + move * slope[i]
    return best, best_theta, energy, theta
