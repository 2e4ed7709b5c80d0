"""One fold's models of censoring and death, and its test rows' outcomes adjusted by them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.censoring.augmentation import Augmentation, censoring_martingale
from pyidid.censoring.curves import Curves
from pyidid.censoring.forecasts import Pattern, remaining_count_pattern, time_steps, total_count_pattern
from pyidid.censoring.risk_sets import RiskSets
from pyidid.censoring.weights import CensoringWeights, complete_case, event_by_event
from pyidid.data.histories.outcome import Events
from pyidid.data.histories.tally import Tally
from pyidid.learners.glm import POISSON
from pyidid.learners.learner import SurvivalModel
from pyidid.nuisance.authors import AuthorsFold
from pyidid.nuisance.crossfit import Fold
from pyidid.nuisance.plan import Target
from pyidid.nuisance.settings import AUGMENTED, NEEDS_EVENT_TIMES
from pyidid.runtime import checkpoint

_BLOCK_CELLS = 2**17
#: With fewer complete histories that hold an event, the default learners cannot spare the events of dropouts.
_LEAST_COMPLETE = 50
KEEPS_EVENTS_SEEN = ("count", "aipw2")


class Adjusted(NamedTuple):
    """The outcomes of one landmark and method. T counts the tallies, and a last column is for survival."""

    #: (n, T + 1) the inverse-weighted outcomes, and the same with any augmentation added.
    weighted: Array
    values: Array
    #: (n,) K just before each subject's history ends, unfloored.
    uncensored: Array
    #: (n, T) whose forecasts reached their ceiling.
    capped: Array
    #: (n, T + 1, C) each outcome's μ_R in every cell, where the authors' recipe fits them here; otherwise C is 0.
    means: Array


@dataclass(frozen=True)
class _Forecast:
    """How one tally's events are adjusted, in the test rows."""

    tally: Tally
    #: Their events, where each is weighted by itself.
    events: Events | None
    pattern: Pattern | None = None
    #: Each one's multiple of the pattern.
    level: Array | None = None
    capped: Array | bool = False


def _events_of(tally: Tally, rows: Array) -> Events:
    assert tally.events is not None
    kept = np.zeros(len(tally.from_events), dtype=bool)
    kept[rows] = True
    return tally.events.of(kept)


class _Censored:
    """K and H are fitted once, up to the last horizon, and serve every landmark."""

    def __init__(self, fold: Fold) -> None:
        self.fold, self.plan, self.train, self.test = fold, fold.plan, fold.train, fold.test
        cohort = fold.cohort
        assert cohort.follow_up is not None
        self.everyone = cohort.follow_up
        self.training, self.x = self.everyone.of(self.train), fold.baseline(self.train)
        self.last_horizon = cohort.horizon(cohort.landmarks[-1])
        self.censoring = self._fit("censoring")
        anyone_censored = not self.everyone.complete(self.last_horizon).all()
        self.augmented = [target for target in self.plan.targets if target[1] in AUGMENTED and anyone_censored]
        self.death = self._fit("death") if self.augmented else None

    def _fit(self, role: str) -> SurvivalModel:
        sets = RiskSets.of(self.training, self.last_horizon, role == "censoring", self.x.weights)
        return self.fold.survival(role, self.x, sets)

    def _keeps_events(self, tally: Tally, t: float, method: str) -> bool:
        """Whether the events seen before dropout are kept. `aipw` with N(u) + r(u) as its forecast m(u) is `aipw2`."""
        if tally.events is None or method != "aipw" or not self.plan.learners["count"].shrinks:
            return tally.events is not None and method in NEEDS_EVENT_TIMES
        complete, affected = self.everyone.complete(self.plan.cohort.horizon(t)), tally.from_events > 0
        if (complete & affected).sum() >= _LEAST_COMPLETE or not (affected & ~complete).any():
            return False
        self.fold.fallbacks.add(KEEPS_EVENTS_SEEN)
        return True

    def _forecast(self, tally: Tally, t: float, method: str, edges: Array | None) -> _Forecast:
        kept = _events_of(tally, self.test) if self._keeps_events(tally, t, method) else None
        if edges is None:
            return _Forecast(tally, kept)
        count, weight = tally.from_events[self.train], self.plan.cohort.sampling.weight[self.train]
        if kept is None:
            pattern = total_count_pattern(count, self.training, edges, weight)
        else:
            pattern = remaining_count_pattern(_events_of(tally, self.train), self.training, t, edges, weight)
        if not len(exposed := np.flatnonzero(pattern.exposure > 0)):
            return _Forecast(tally, kept)
        rate = count[exposed] / pattern.exposure[exposed]
        predict = self.fold.regress("count", self.x.of(exposed), rate, POISSON, pattern.exposure[exposed] / tally.unit)
        # Past the largest level seen in training, an exponential model is only extrapolating.
        level, ceiling = predict(self.fold.baseline(self.test)), rate.max()
        return _Forecast(tally, kept, pattern, np.minimum(level, ceiling), level > ceiling * (1 + 1e-9))

    def _edges(self, t: float, method: str) -> Array | None:
        """The steps of the censoring integral, where this recipe has one."""
        plan = self.plan
        if (t, method) not in self.augmented or self._by_authors(method):
            return None
        return time_steps(self.training, t, plan.cohort.horizon(t), plan.control.grid, self.x.weights)

    def _by_authors(self, method: str) -> bool:
        return self.plan.learners.by_authors and method == "aipw"

    def _weighted(
        self, forecasts: list[_Forecast], block: slice, weight: CensoringWeights, t: float, method: str
    ) -> Array:
        rows, found = self.test[block], []
        follow_up = self.everyone.of(rows)
        complete = complete_case(follow_up, weight, self.plan.cohort.horizon(t))
        for each in forecasts:
            events = complete * each.tally.from_events[rows]
            if each.events is not None:
                events = event_by_event(each.events.within(block), weight, t, len(rows))
            found.append(events + complete * each.tally.from_death(follow_up.time, follow_up.died))
        followed = weight(np.arange(len(rows)), np.array([t]), before=True) if method == "ipw2" else complete
        return np.array([*found, followed * (follow_up.time >= t)])

    def _integrals(
        self, forecasts: list[_Forecast], block: slice, weight: CensoringWeights, death: Curves, t: float, edges: Array
    ) -> Array:
        follow_up = self.everyone.of(self.test[block])
        each, found = np.arange(len(follow_up.time)), np.zeros((len(forecasts) + 1, len(follow_up.time)))
        alive = death(each[:, None], edges)
        alive[:, -1] = death(each, edges[-1:], before=True)
        weights = Augmentation(censoring_martingale(follow_up, weight, edges), alive)
        for integral, forecast in zip(found, forecasts):
            if forecast.pattern is not None and forecast.level is not None:
                integral += forecast.level[block] * forecast.pattern.integral(weights)
            if forecast.tally.at_death:
                integral += weights.by_ending[:, :-1] @ forecast.tally.at_death((edges[:-1] + edges[1:]) / 2)
        found[-1] = weights.survival(death(each, np.array([t]), before=True), edges[:-1] < t)
        return found

    def adjust(self, t: float, method: str) -> Adjusted:
        plan, n, edges = self.plan, len(self.test), self._edges(t, method)
        forecasts = [self._forecast(tally, t, method, edges) for tally in plan.tallies[t]]
        (weighted, values), uncensored = np.empty((2, len(forecasts) + 1, n)), np.empty(n)
        for block in blocks(n, _BLOCK_CELLS // plan.control.grid):
            checkpoint()
            x = self.fold.baseline(self.test[block])
            weight = CensoringWeights(self.censoring(x), plan.control.survival_floor)
            end = np.minimum(self.everyone.time[self.test[block]], plan.cohort.horizon(t))
            uncensored[block] = weight.curves(np.arange(len(x)), end, before=True)
            values[:, block] = weighted[:, block] = self._weighted(forecasts, block, weight, t, method)
            if self.death and edges is not None:
                values[:, block] += self._integrals(forecasts, block, weight, self.death(x), t, edges)
        means = np.empty((n, len(values), 0))
        if self._by_authors(method):
            theirs = AuthorsFold(self.fold, self.censoring, t)
            means = np.stack(theirs.cell_means(), axis=1)
            values += theirs.integrals(self.death) if self.death else 0
        capped = np.column_stack([np.broadcast_to(each.capped, n) for each in forecasts])
        return Adjusted(weighted.T, values.T, uncensored, capped, means)


def adjusted_outcomes(fold: Fold) -> dict[Target, Adjusted]:
    targets, n = fold.plan.targets, len(fold.test)
    if fold.cohort.follow_up is None:
        values = np.column_stack([fold.cohort.counts[None][fold.test], np.zeros(n)])
        return dict.fromkeys(targets, Adjusted(values, values, np.ones(n), np.zeros((n, 1), bool), np.empty((n, 2, 0))))
    models = _Censored(fold)
    return {(t, method): models.adjust(t, method) for t, method in targets if t is not None}
