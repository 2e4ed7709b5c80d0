"""The native search for a linear rule."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array, independent_columns
from pyidid.errors import InputError, check_number
from pyidid.rules.line import Line
from pyidid.runtime import Runtime
from pyidid.search.clearance import widen, widest_direction
from pyidid.search.problem import ROUNDING, Found, Problem, Solver, Sums

_CERTIFIED_POINTS = 20_000
_ENUMERATED_POINTS = 12
_QUICK_EFFORT = 0.15


@dataclass(frozen=True, kw_only=True)
class NativeSearch:
    """Settings of `search="native"`.

    It is exact with one term, at O(n log n), and certified with two, at about O(n^1.5). With more terms it
    follows great circles from many starts, at O(n·p²), and proves nothing.

    Attributes:
        certify: With two terms, whether to prove the optimum. By default it does up to 20,000 distinct rows.
        effort: A multiple of the number of starts, where the search is not exact.
    """

    certify: bool | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        check_number("effort", self.effort, 0, 10_000)
        if self.certify not in (None, True, False):
            raise InputError(f"certify must be True, False or None, not {self.certify!r}.")

    def solver(self, matrix: Array) -> Solver:
        kept = independent_columns(matrix)
        if len(kept) > 2 and self.certify:
            raise InputError(f"A rule can be certified with at most two terms, not {len(kept)}. Leave certify out.")
        return _Threshold(matrix, kept) if len(kept) < 2 else _Hyperplane(matrix, kept, self)


class _Threshold:
    """With one term or none, every rule is a cut in a sorted list."""

    def __init__(self, matrix: Array, kept: Array) -> None:
        self.columns, self.kept = matrix.shape[1], kept
        values = matrix[:, kept[0]] if len(kept) else np.zeros(len(matrix))
        distinct, position = np.unique(values, return_inverse=True)
        starts = np.diff(distinct, prepend=-np.inf) > ROUNDING * np.abs(distinct)
        self.values, self.group = distinct[starts], (np.cumsum(starts) - 1)[position]

    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        from pyidid.search.compiled import feasible_values

        weights, base, limits = problem.sums(self.group, len(self.values))
        matters = weights.any(axis=1)
        values, below = self.values[matters], np.cumsum(np.vstack([np.zeros(4), weights[matters]]), axis=0)
        # Row 0 treats those above each cut and row 1 those below; cut 0 lies under every value.
        scores = np.array([feasible_values(base + side, limits) for side in (below[-1] - below[:-1], below[:-1])])
        if not len(values):
            scores = np.array([[np.inf], feasible_values(base[None], limits)])
        if scores.min() == np.inf:
            return Found(None, certified=True)
        tied = scores <= scores.min() + ROUNDING * np.abs(weights[:, 0]).sum()
        widths = np.r_[np.inf, np.diff(values)]
        side, cut = np.unravel_index(np.where(tied, widths, -1).argmax(), scores.shape)
        if cut == 0:
            return Found(Line.constant(bool(side == 0), self.columns), certified=True)
        coef = np.zeros(self.columns + 1)
        coef[0], coef[1 + self.kept[0]] = -(values[cut - 1] + values[cut]) / 2, 1
        return Found(Line.of_unit_length(-coef if side else coef), certified=True)


def _best_labelling(points: Array, sums: Sums, value: float, theta: Array, slack: float) -> tuple[float, Array]:
    """With a dozen points, as three binary terms give, try the labellings from best to worst for one a line makes."""
    from pyidid.search.compiled import feasible_values

    count = points.shape[1]
    labellings = np.arange(2**count)[:, None] >> np.arange(count) & 1
    values = feasible_values(sums.base + labellings @ sums.weights, sums.limits)
    for k in np.argsort(values, kind="stable")[: np.count_nonzero(values < value - slack)]:
        signed = points * (2 * labellings[k] - 1)
        if ((direction := widest_direction(signed)) @ signed).min() > 1e-9:
            return values[k], direction
    return value, theta


class _Hyperplane:
    """Searches whitened, merged points, so that units, correlation and repeated rows make no difference."""

    def __init__(self, matrix: Array, kept: Array, settings: NativeSearch) -> None:
        from pyidid.search.sphere import MOST_POINTS, Neighbourhoods

        self.matrix, self.kept, self.settings = matrix, kept, settings
        self.centre = matrix[:, kept].mean(axis=0)
        centred = matrix.T[kept] - self.centre[:, None]
        self.spread = centred.std(axis=1)
        centred /= self.spread[:, None]
        self.group = np.zeros(len(matrix), dtype=np.intp)
        for row in centred:
            codes, levels = pd.factorize(np.round(row, 11) + 0.0)
            self.group = pd.factorize(self.group * len(levels) + codes)[0]
        member = np.empty(self.group.max() + 1, dtype=np.intp)
        member[self.group] = np.arange(len(matrix))
        whitening = np.linalg.inv(np.linalg.cholesky(centred @ centred.T / len(matrix)))
        self.points = np.vstack([np.ones(len(member)), whitening @ centred[:, member]])
        self.to_own_units = whitening / self.spread
        automatic = settings.certify is None and len(member) <= _CERTIFIED_POINTS
        self.exact = len(kept) == 2 and (automatic or bool(settings.certify))
        merge = len(member) > (_CERTIFIED_POINTS if self.exact else MOST_POINTS)
        self.neighbourhoods = Neighbourhoods.of(self.points) if merge else None

    def _line(self, theta: Array) -> Line:
        coef, slopes = np.zeros(self.matrix.shape[1] + 1), theta[1:] @ self.to_own_units
        slopes[np.abs(slopes) * self.spread < ROUNDING * np.abs(theta).max()] = 0
        coef[0], coef[1 + self.kept] = theta[0] - slopes @ self.centre, slopes
        return Line.of_unit_length(coef)

    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        from pyidid.search.circle import value_at
        from pyidid.search.plane import best_in_plane
        from pyidid.search.sphere import best_on_sphere

        everything = problem.sums(self.group, self.points.shape[1])
        matters = np.abs(everything.weights) @ np.ones(4) > 0
        points = self.points if matters.all() else self.points.compress(matters, axis=1)
        sums = Sums(everything.weights.compress(matters, axis=0), everything.base, everything.limits)
        slack, certified = ROUNDING * np.abs(sums.weights[:, 0]).sum(), self.exact or matters.sum() < 2
        constants = [sign * np.eye(len(points))[0] for sign in (-1, 1)]
        fallback = min(constants, key=lambda theta: value_at(points, sums, theta))
        value, theta = value_at(points, sums, fallback), fallback

        if 1 < matters.sum() <= _ENUMERATED_POINTS and not self.exact:
            (value, theta), certified = _best_labelling(points, sums, value, theta, slack), True
        elif matters.sum() > 1:
            if not self.exact or self.neighbourhoods:
                groups = self.neighbourhoods
                merged = (groups.centres, groups.merge(everything)) if groups else None
                effort = self.settings.effort * (_QUICK_EFFORT if quick else 1)
                found, trial = best_on_sphere(points, sums, merged, effort, runtime)
                value, theta = (found, trial) if found < value - slack else (value, theta)
            if self.exact:
                value, theta, certified = best_in_plane(points, sums, value, theta)
        if value == np.inf:
            return Found(None, bool(certified))

        # What counts is the rule in the user's units, as `predict` will apply it.
        intended = (theta @ self.points > 0)[self.group]
        relevant = matters[self.group]
        for candidate in [theta] if theta is fallback else [widen(points, theta), theta]:
            line = self._line(candidate)
            decisions = line.decide(self.matrix)
            if (decisions == intended)[relevant].all() and problem.feasible(decisions[problem.rows]):
                return Found(line, bool(certified))
        lines = [self._line(candidate) for candidate in (theta, fallback)]
        usable = (line for line in lines if problem.feasible(line.decide(self.matrix)[problem.rows]))
        return Found(next(usable, None))
