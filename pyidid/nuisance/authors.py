"""The outcome models and censoring integrals of `learners="reference"`, as ididPolicy 0.1.0 defines them."""

from collections.abc import Callable
from itertools import product

import numpy as np

from pyidid.arrays import Array, blocks, quantile_points
from pyidid.censoring.weights import CensoringWeights, complete_case
from pyidid.data.cohort.cohort import Cohort
from pyidid.learners.glm import BINOMIAL, GAUSSIAN, fit_glm
from pyidid.learners.learner import SurvivalModel
from pyidid.nuisance.crossfit import Fold
from pyidid.runtime import checkpoint

#: Past this many censoring times, neighbouring ones share a step, which keeps the cost linear in people.
MOST_JUMPS = 1024
_BLOCK_CELLS = 2**17


def pools_jumps(cohort: Cohort, t: float | None) -> bool:
    follow_up = cohort.follow_up
    return follow_up is not None and len(np.unique(follow_up.time[~follow_up.complete(cohort.horizon(t))])) > MOST_JUMPS


def _two_part(features: Array, complete: Array, outcomes: list[Array], weight: Array) -> Callable[[Array], list[Array]]:
    """P(complete), times the mean of each weighted outcome among the complete, which is floored at 0."""
    if not complete.any():
        return lambda new: [np.zeros(len(new)) for _ in outcomes]
    chance = fit_glm(features, complete.astype(float), BINOMIAL, weight)
    sizes = [fit_glm(features[complete], outcome[complete], GAUSSIAN, weight[complete]) for outcome in outcomes]
    return lambda new: [chance.predict(new) * np.maximum(size.predict(new), 0) for size in sizes]


class AuthorsFold:
    def __init__(self, fold: Fold, censoring: SurvivalModel, t: float) -> None:
        plan, train = fold.plan, fold.train
        assert plan.cohort.follow_up is not None
        self.fold, self.plan, self.test, self.censoring, self.t = fold, plan, fold.test, censoring, t
        self.horizon, self.everyone = plan.cohort.horizon(t), plan.cohort.follow_up
        training, self.weight = self.everyone.of(train), plan.cohort.sampling.weight[train]
        weight = CensoringWeights(censoring(fold.baseline(train)), plan.control.survival_floor)
        held = [*(plan.cohort.total(tally)[train] for tally in plan.tallies[t]), training.time >= t]
        self.weighted = [*(complete_case(training, weight, self.horizon) * np.array(held))]
        self.end, self.complete = np.minimum(training.time, self.horizon), training.complete(self.horizon)
        self.features = self._features(train, fold.cells.code[train])

    def _features(self, rows: Array, cell: Array) -> Array:
        """A, the cell's indicators and W. With four cells that is (A, L, Z, L·Z, W)."""
        cells, treated = self.fold.cells, self.plan.cohort.treatment.codes[rows]
        flags, everywhere = cells.flags(cell), cells.flags(np.arange(len(cells)))
        periods = len(cells.period.labels) - 1
        pairs = product(range(periods), range(periods, len(flags)))
        both = [flags[a] & flags[b] for a, b in pairs if (everywhere[a] & everywhere[b]).any()]
        return np.column_stack([treated, *flags, *both, self.fold.covariates.scaled[rows]]).astype(float, copy=False)

    def cell_means(self) -> list[Array]:
        predict = _two_part(self.features[:, 1:], self.complete, self.weighted, self.weight)
        cells = range(len(self.fold.cells))
        by_cell = [predict(self._features(self.test, np.full(len(self.test), k))[:, 1:]) for k in cells]
        return [np.column_stack(means) for means in zip(*by_cell)]

    def _count_at_knots(self) -> tuple[Array, Array]:
        """b(u) = E[Ñ | X > u, A, L, Z, W] for each tally and test row."""
        spaced = np.linspace(0, self.end.max(), max(21, int(np.ceil(3 * len(self.end) ** 0.25))))
        knots = np.unique(np.r_[spaced, self.t])
        new = self._features(self.test, self.fold.cells.code[self.test])
        values = np.empty((len(self.weighted) - 1, len(new), len(knots)))
        for position, knot in enumerate(knots):
            rows = self.end >= knot if knot == knots[-1] else self.end > knot
            tallies = [tally[rows] for tally in self.weighted[:-1]]
            values[..., position] = _two_part(self.features[rows], self.complete[rows], tallies, self.weight[rows])(new)
        return knots, values

    def integrals(self, death: SurvivalModel) -> Array:
        floor, (knots, at_knots) = self.plan.control.survival_floor, self._count_at_knots()
        jumps = quantile_points(self.end[~self.complete], MOST_JUMPS)
        edges = np.r_[jumps, self.horizon]
        result = np.empty((len(self.weighted), len(self.test)))
        for block in blocks(len(self.test), _BLOCK_CELLS // len(edges)):
            checkpoint()
            x, follow_up = self.fold.baseline(self.test[block]), self.everyone.of(self.test[block])
            weight, survival = CensoringWeights(self.censoring(x), floor), death(x)
            each, end = np.arange(len(x))[:, None], np.minimum(follow_up.time, self.horizon)[:, None]
            censored = ~follow_up.complete(self.horizon)[:, None]
            at_jumps = weight(each, jumps)
            hazard = 1 - np.column_stack([np.ones(len(x)), at_jumps])[:, :-1] / at_jumps
            hazard *= (end > jumps) | (censored & (end == jumps))
            # dM_C has a column for each of K's jumps, and a last one for the subject's own censoring.
            martingale = np.column_stack([-hazard, censored])
            times = np.column_stack([np.broadcast_to(jumps, hazard.shape), end])
            position = np.interp(times, knots, np.arange(len(knots)))
            left = np.minimum(position.astype(int), len(knots) - 2)
            share, values = position - left, at_knots[:, block]
            count = values[:, each, left] * (1 - share) + values[:, each, left + 1] * share
            alive_at_t = np.maximum(survival(each, np.array([self.t]), before=True), floor)
            surviving = np.where(times < self.t, alive_at_t / np.maximum(survival(each, times), floor), 1)
            result[:-1, block] = (count * martingale).sum(axis=2)
            result[-1, block] = (surviving * weight(each, times) * martingale).sum(axis=1)
        return result
