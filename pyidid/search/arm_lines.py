"""The search for a linear score for each of K > 2 treatments. See "Searches" in docs/algorithms.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, independent_columns, ratio, with_intercept
from pyidid.rules.lines import Lines
from pyidid.runtime import Runtime, checkpoint
from pyidid.search.problem import ROUNDING, Found, Problem

#: The choice is softened, by less each time, for so many steps of descent on at most so many rows.
_SHARPNESS, _STEPS, _MOST_ROWS = (3, 10, 30), 12, 5000
#: The range of prices on survival, in the ratio of the two scores' noise, and how often it is halved.
_PRICES, _HALVINGS = (1 / 64, 64), 6
_MOST_SWEEPS = 3


@dataclass(frozen=True)
class _Costs:
    """Whitened points (n, 1 + p), and what each arm would add to the objective and to survival, as (K, n)."""

    points: Array
    count: Array
    survival: Array
    least: float

    def totals(self, theta: Array) -> tuple[float, float]:
        """How far these (K, 1 + p) scores fall short of the constraint, and their objective."""
        chosen = (theta @ self.points.T).argmin(axis=0)[None]
        count, survival = (np.take_along_axis(each, chosen, axis=0).sum() for each in (self.count, self.survival))
        return max(self.least - survival, 0.0), count

    def fitted(self, price: float) -> Array:
        """Least squares of each arm's cost, which is the best rule where costs are linear."""
        cost = self.count - price * self.survival
        theta = (cost - cost.mean(axis=0)) @ self.points @ np.linalg.pinv(self.points.T @ self.points, hermitian=True)
        return ratio(theta, np.linalg.norm(theta))

    def softened(self, price: float) -> Array:
        from scipy.optimize import minimize

        rows = slice(None, None, len(self.points) // _MOST_ROWS + 1)
        points, cost, theta = self.points[rows], (self.count - price * self.survival)[:, rows], self.fitted(price)
        cost = cost - cost.mean(axis=0)
        cost = ratio(cost, np.abs(cost).sum())

        def evaluate(flat: Array, sharpness: float) -> tuple[float, Array]:
            size = np.linalg.norm(flat) or 1.0
            scores = sharpness / size * flat.reshape(theta.shape) @ points.T
            chance = np.exp(scores.min(axis=0) - scores)
            chance /= chance.sum(axis=0)
            mean = (chance * cost).sum(axis=0)
            slope = (sharpness / size * (chance * (mean - cost)) @ points).ravel()
            return float(mean.sum()), slope - flat * (flat @ slope) / size**2

        for sharpness in _SHARPNESS:
            checkpoint()
            found = minimize(evaluate, theta.ravel(), (sharpness,), "L-BFGS-B", True, options={"maxiter": _STEPS}).x
            theta = ratio(found, np.linalg.norm(found)).reshape(theta.shape)
        return theta

    def moved(self, theta: Array, arm: int, direction: Array) -> Array:
        """The best of all the rules that move one arm's coefficients along a direction."""
        scores, along = theta @ self.points.T, self.points @ direction
        own, each = scores[arm].copy(), np.arange(len(along))
        scores[arm] = np.inf
        rival, moving = scores.argmin(axis=0), np.flatnonzero(along)
        gap = scores[rival, each] - own
        steps = gap[moving] / along[moving]
        order = np.argsort(steps)
        steps, moving, sums = steps[order], moving[order], []
        # Far down, those who move with the direction have the arm. Each then flips once.
        has = np.where(along == 0, gap > 0, along > 0)
        for values in (self.count, self.survival):
            theirs = values[rival, each]
            worth = values[arm] - theirs
            sums.append(theirs.sum() + worth @ has + np.r_[0, np.cumsum(-np.sign(along[moving]) * worth[moving])])
        if not len(steps):
            return theta
        ends = np.r_[steps[0] - 2, steps, steps[-1] + 2]
        short = np.where(np.diff(ends) > 1e-9, np.maximum(self.least - sums[1], 0), np.inf)
        best = np.where(short == short.min(), sums[0], np.inf).argmin()
        changed = theta.copy()
        changed[arm] += direction * (ends[best] + ends[best + 1]) / 2
        return changed


class LinesSolver:
    def __init__(self, matrix: Array, effort: float) -> None:
        self.matrix, self.effort, self.kept = matrix, effort, independent_columns(matrix)
        self.centre = matrix[:, self.kept].mean(axis=0)
        centred = matrix[:, self.kept] - self.centre
        spread = centred.std(axis=0)
        self.whitening = (
            np.linalg.inv(np.linalg.cholesky((centred / spread).T @ (centred / spread) / len(matrix))) / spread
        )
        self.points = with_intercept(centred @ self.whitening.T)

    def _lines(self, theta: Array) -> Lines:
        coef = np.zeros((len(theta), self.matrix.shape[1] + 1))
        coef[:, 1 + self.kept] = slopes = theta[:, 1:] @ self.whitening
        coef[:, 0] = theta[:, 0] - slopes @ self.centre
        return Lines.of(coef, self.matrix)

    def _starts(self, costs: _Costs) -> list[Array]:
        found = [costs.fitted(0), costs.softened(0)]
        if costs.totals(found[-1])[0] and costs.survival.any():
            low, high = np.multiply(_PRICES, costs.count.std() / costs.survival.std())
            for _ in range(_HALVINGS):
                found.append(costs.softened(price := np.sqrt(low * high)))
                low, high = (price, high) if costs.totals(found[-1])[0] else (low, price)
        return found

    def _polished(self, costs: _Costs, theta: Array, sweeps: int, slack: float, axes: int) -> Array:
        best = costs.totals(theta)
        for _ in range(sweeps):
            before = best
            for direction in np.eye(theta.shape[1])[:axes]:
                # In order of how many get each, which no relabelling changes.
                sizes = np.bincount((theta @ costs.points.T).argmin(axis=0), minlength=len(theta))
                for arm in np.lexsort((costs.count.sum(axis=1), sizes)):
                    checkpoint()
                    short, value = costs.totals(trial := costs.moved(theta, arm, direction))
                    if (short, value + slack) < best:
                        theta, best = trial, (short, value)
            if best == before:
                break
        return theta

    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        change = problem.survival - (problem.survival * problem.reference).sum(axis=1, keepdims=True)
        count, survival = (np.ascontiguousarray(problem.sampling.weighted(each).T) for each in (problem.count, change))
        costs = _Costs(self.points[problem.rows], count, survival, problem.least_survival * len(problem.rows))
        slack, width = ROUNDING * np.abs(count).sum(), self.points.shape[1]
        # One treatment for all goes first, and wins ties.
        found = [np.outer(-row, np.eye(width)[0]) for row in np.eye(problem.arms)]
        if width > 1:
            tried = sorted(self._starts(costs), key=costs.totals)
            # A rule that just misses the constraint is often a step from a better one than any that meets it.
            missing = [each for each in tried[1:] if costs.totals(each)[0]]
            starts = [tried[0], *missing[: 1 if quick else None]]
            # Smoothed costs leave the exact steps little to find but where each arm's share ends.
            thorough = problem.recount is None or self.effort > 1
            sweeps = int(np.ceil(_MOST_SWEEPS * self.effort)) if thorough and not quick else 1
            found += [self._polished(costs, each, sweeps, slack, width if thorough else 1) for each in starts]
        totals = (
            np.array([*map(costs.totals, found)])
            + np.array([0, slack]) * (np.arange(len(found)) >= problem.arms)[:, None]
        )
        if totals[best := np.lexsort(totals.T[::-1])[0], 0] > 0:
            return Found(None, certified=width == 1)
        return Found(self._lines(found[best]), certified=width == 1)
