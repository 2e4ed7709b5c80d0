"""The search with three or more covariates: many walks, thinned in rounds, then exact great-circle steps."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyidid.arrays import Array, blocks, ratio
from pyidid.runtime import Runtime, checkpoint
from pyidid.search.circle import best_on_circle, value_at
from pyidid.search.problem import Sums
from pyidid.search.walk import walk

#: Above this many points the first rounds work on merged neighbours.
MOST_POINTS = 6_000
#: Above this many, merged neighbours lead close enough to go straight to the bands.
_MOST_POINTS_WALKED = 500_000
_MERGE_LEVELS = 12
_NARROWEST_BAND = 150
#: Independent populations. Their number is fixed so that the result does not depend on the cores.
_ISLANDS = 2
#: Point visits between two chances to stop.
_WORK_PER_CALL = 100_000_000
_WALKERS = 20
_STEPS_PER_COEFFICIENT = 20
_FINALISTS = 4
#: Temperatures at the start and end of each round, in units of the objective's noise, √ΣΓ².
_HEAT = (0.15, 0.08, 0.04, 0.02)
_BAND_HEAT = (0.07, 0.005)


@dataclass(frozen=True)
class Neighbourhoods:
    """Nearby points merged into a few thousand groups. Unlike a subsample, this keeps every score."""

    group: Array
    centres: Array

    @classmethod
    def of(cls, points: Array) -> "Neighbourhoods":
        group = np.zeros(points.shape[1], dtype=np.intp)
        for level in range(_MERGE_LEVELS + 1):
            checkpoint()
            sizes = np.bincount(group)
            means = np.array([ratio(np.bincount(group, row), sizes) for row in points])
            if level == _MERGE_LEVELS:
                break
            squares = np.array([ratio(np.bincount(group, row * row), sizes) for row in points])
            widest = (squares - means**2).argmax(axis=0)
            cut = means[widest, np.arange(len(sizes))]
            group = 2 * group + (points[widest[group], np.arange(len(group))] > cut[group])
        return cls((np.cumsum(sizes > 0) - 1)[group], means[:, sizes > 0])

    def merge(self, sums: Sums) -> Sums:
        return sums._replace(weights=np.column_stack([np.bincount(self.group, part) for part in sums.weights.T]))


class _Walked(NamedTuple):
    #: The best feasible rule passed, or where the walk ended if there was none.
    value: float
    best: Array
    energy: float
    end: Array


class _Ground:
    """Points in single precision, with the scales that temperatures and penalties are measured in."""

    def __init__(self, points: Array, sums: Sums, radius: float = np.inf) -> None:
        self.points, self.sums, self.radius = np.ascontiguousarray(points, dtype=np.float32), sums, radius
        self.spread, survival_spread = np.sqrt(np.einsum("ij,ij->j", sums.weights[:, :2], sums.weights[:, :2]))
        self.penalty = 2 * (self.spread or 1.0) / (survival_spread or 1.0)
        # Among very few points each flip is a large step, and a walk needs more heat to move at all.
        self.spread *= 1 + 30 / points.shape[1]

    def walk(self, theta: Array, steps: int, hot: float, cold: float, rng: np.random.Generator) -> _Walked:
        size, count = self.points.shape
        directions = rng.standard_normal((steps, size))
        # Some steps move one coefficient only, which suits binary covariates and skips most of the projection.
        single = rng.random(steps) < 0.2
        directions[single] *= np.arange(size) == rng.integers(size, size=single.sum())[:, None]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        scales = min(self.radius, 1.0) * np.exp(rng.uniform(-3, 0, steps)) * min(1, 12 * hot)
        heat = hot * (cold / hot) ** (np.arange(steps) / steps)
        # The penalty grows as the walk cools, so that it ends on feasible ground.
        temperatures, penalties = self.spread * heat, self.penalty * (0.1 / heat) ** 0.5
        best_value, best = np.inf, theta
        least_cosine = np.cos(self.radius) if self.radius < 1 else -1.0
        noise = rng.gumbel(size=1021)
        for part in blocks(steps, max(_WORK_PER_CALL // count, 1) if least_cosine == -1 else steps):
            checkpoint()
            value, passed, energy, theta = walk(
                self.points,
                *self.sums,
                theta,
                directions[part],
                scales[part],
                noise,
                temperatures[part],
                penalties[part],
                least_cosine,
            )
            if value < best_value:
                best_value, best = value, passed
        if best_value == np.inf:
            best = theta
        return _Walked(best_value, best / np.linalg.norm(best), energy, theta)


def _band(points: Array, lengths: Array, sums: Sums, theta: Array, count: int) -> _Ground:
    """The points nearest a rule's boundary. The rest keep their decisions while the rule stays close."""
    height = theta @ points
    distance = np.abs(height) / lengths
    edge = np.partition(distance, count)[count]
    near = distance <= edge
    base = sums.base + np.dot(((height > 0) & ~near).astype(float), sums.weights)
    radius = 0.4 * edge * np.sqrt(len(theta))
    return _Ground(
        points.compress(near, axis=1),
        Sums(sums.weights.compress(near, axis=0), base, sums.limits),
        min(radius, 0.99),
    )


def _island(
    points: Array, sums: Sums, merged: tuple[Array, Sums] | None, effort: float, rng: np.random.Generator
) -> tuple[float, Array]:
    size, count = points.shape
    coarse = _Ground(*(merged or (points, sums)))
    # Less effort is taken from both the walks' number and their length; more goes to their number.
    shortening = min(effort, 1) ** 0.5
    steps = max(int(_STEPS_PER_COEFFICIENT * size * shortening), 8)
    starts = rng.standard_normal((max(int(_WALKERS * effort / shortening), 2), size))
    population = list(starts / np.linalg.norm(starts, axis=1, keepdims=True))
    walked: list[_Walked] = []
    for hot, cold in pairwise(_HEAT):
        latest = sorted(
            (coarse.walk(theta, steps, hot, cold, rng) for theta in population), key=lambda done: done.energy
        )
        population = [done.end for done in latest[: max(len(latest) // 2, 1)]]
        walked += latest

    finalists = [
        done.best
        for done in sorted(walked, key=lambda done: (done.value, done.energy))[: max(int(_FINALISTS * effort), 1)]
    ]
    finalists = finalists[: 1 + int(effort)] if merged else finalists
    if merged and count <= _MOST_POINTS_WALKED:
        whole = _Ground(points, sums)
        finalists = [whole.walk(theta, 3 * steps, _HEAT[1], _HEAT[-1], rng).best for theta in finalists]
    lengths = np.linalg.norm(points, axis=0)
    results = []
    hot, cold = _BAND_HEAT
    for theta in finalists:
        value, width = value_at(points, sums, theta), count // 3
        while width >= _NARROWEST_BAND:
            band = _band(points, lengths, sums, theta, width)
            trial = band.walk(theta, 4 * steps, hot, cold, rng).best
            if (found := value_at(points, sums, trial)) <= value:
                value, theta = found, trial
            width //= 3
        results.append((value, theta))
    return min(results, key=lambda result: result[0])


def best_on_sphere(
    points: Array, sums: Sums, merged: tuple[Array, Sums] | None, effort: float, runtime: Runtime
) -> tuple[float, Array]:
    islands = _ISLANDS if effort >= 0.5 else 1
    tasks = [partial(_island, points, sums, merged, effort, runtime.rng("island", k)) for k in range(islands)]
    value, theta = min(runtime.run(tasks, "Search"), key=lambda result: result[0])
    size, count = points.shape
    rng = runtime.rng("exact steps")
    for step in range(min(int(2 * size * effort) + 1, max(200_000 // count, 1))):
        checkpoint()
        direction = rng.standard_normal(size) if step >= size else np.eye(size)[step]
        direction -= (direction @ theta) * theta
        if (length := np.linalg.norm(direction)) > 1e-6:
            found, trial = best_on_circle(points, sums, theta, direction / length)
            if found < value and (found := value_at(points, sums, trial)) < value:
                value, theta = found, trial
    return value, theta
