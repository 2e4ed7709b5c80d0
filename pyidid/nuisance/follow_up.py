"""One fold's models of censoring and death, and its test rows' outcomes adjusted by them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.censoring.augmentation import Martingale
from pyidid.censoring.forecasts import Alive, Pattern, remaining_count_pattern, time_steps, total_count_pattern
from pyidid.censoring.risk_sets import RiskSets
from pyidid.censoring.weights import CensoringWeights, complete_case, event_by_event
from pyidid.data.cohort.cohort import DEATH
from pyidid.data.histories.outcome import Events
from pyidid.data.histories.tally import Tally
from pyidid.learners.features.predictors import Predict
from pyidid.learners.glm import POISSON
from pyidid.nuisance.authors import AuthorsFold
from pyidid.nuisance.crossfit import Fold
from pyidid.nuisance.observation import Observation
from pyidid.nuisance.person_time import thinned
from pyidid.nuisance.plan import Target
from pyidid.nuisance.revision import MOST_PEOPLE, Moments, Revision
from pyidid.nuisance.settings import AUGMENTED, NEEDS_EVENT_TIMES
from pyidid.runtime import checkpoint

_BLOCK_CELLS = 2**17
#: With fewer complete histories that hold an event, the default learners keep the events of dropouts.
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
    """How one tally's events are adjusted."""

    tally: Tally
    #: Whether each of them is weighted by itself.
    keeps_events: bool
    pattern: Pattern | None = None
    #: Each subject's multiple of the pattern. Past the largest seen in training, its model is only extrapolating.
    level: Predict | None = None
    ceiling: float = np.inf


class _People:
    """Some subjects, with their weights along their own histories."""

    def __init__(self, models: "_Censored", rows: Array, revised: bool, knots: bool = False) -> None:
        plan, self.rows, self.each = models.plan, rows, np.arange(len(rows))
        self.x, self.follow_up, follows = models.fold.baseline(rows), models.everyone.of(rows), plan.follows_history
        along = any(follows.values())
        known = plan.history.history.known(rows, along, along or knots) if plan.history and (along or revised) else None
        self.known = known
        self.weight = CensoringWeights(models.observation(self.x, known), plan.control.survival_floor)

    def events(self, tally: Tally) -> Events:
        assert tally.events is not None
        return tally.events.among(self.rows)


class _Censored:
    """K and H are fitted once, up to the last horizon, and serve every landmark."""

    def __init__(self, fold: Fold) -> None:
        self.fold, self.plan, self.train, self.test = fold, fold.plan, fold.train, fold.test
        cohort = fold.cohort
        assert cohort.follow_up is not None
        self.everyone = cohort.follow_up
        self.training, self.x = self.everyone.of(self.train), fold.baseline(self.train)
        horizon = cohort.horizon(cohort.landmarks[-1])
        self.observation = Observation(fold, self.everyone, horizon)
        anyone_censored = not self.everyone.complete(horizon).all()
        self.augmented = [target for target in self.plan.targets if target[1] in AUGMENTED and anyone_censored]
        self.death = None
        if self.augmented:
            self.death = fold.survival("death", self.x, RiskSets.of(self.training, horizon, DEATH, self.x.weights))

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
        keeps = self._keeps_events(tally, t, method)
        if edges is None:
            return _Forecast(tally, keeps)
        count, weight = tally.from_events[self.train], self.plan.cohort.sampling.weight[self.train]
        if keeps and tally.events is not None:
            pattern = remaining_count_pattern(tally.events.among(self.train), self.training, t, edges, weight)
        else:
            pattern = total_count_pattern(count, self.training, edges, weight)
        if not len(exposed := np.flatnonzero(pattern.exposure > 0)):
            return _Forecast(tally, keeps)
        rate = count[exposed] / pattern.exposure[exposed]
        level = self.fold.regress("count", self.x.of(exposed), rate, POISSON, pattern.exposure[exposed] / tally.unit)
        return _Forecast(tally, keeps, pattern, level, rate.max())

    def _edges(self, t: float, method: str) -> Array | None:
        """The steps of the censoring integral, where this recipe has one."""
        plan = self.plan
        if (t, method) not in self.augmented or self._by_authors(method):
            return None
        return time_steps(self.training, t, plan.cohort.horizon(t), plan.control.grid, self.x.weights)

    def _by_authors(self, method: str) -> bool:
        return self.plan.learners.by_authors and method == "aipw"

    def _weighted(self, forecasts: list[_Forecast], people: _People, t: float, method: str) -> Array:
        follow_up, weight, found = people.follow_up, people.weight, []
        complete = complete_case(follow_up, weight, self.plan.cohort.horizon(t))
        for each in forecasts:
            events = complete * each.tally.from_events[people.rows]
            if each.keeps_events:
                events = event_by_event(people.events(each.tally), weight, t, len(people.rows))
            found.append(events + complete * each.tally.from_death(follow_up.time, follow_up.died))
        followed = weight(people.each, np.array([t]), before=True) if method == "ipw2" else complete
        return np.array([*found, followed * (follow_up.time >= t)])

    def _to_come(
        self, forecasts: list[_Forecast], people: _People, t: float, edges: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """For each tally, then for death before t: its (n, J) forecast, its (n,) level, and where that was capped."""
        assert self.death is not None
        death, ones = self.death(people.x), np.ones(len(people.rows))
        curve = death(people.each[:, None], edges)
        curve[:, -1] = death(people.each, edges[-1:], before=True)
        alive = Alive(curve)
        for each in forecasts:
            found, level = np.zeros(curve[:, 1:].shape), each.level(people.x) if each.level else ones
            level, capped = np.minimum(level, each.ceiling), level > each.ceiling * (1 + 1e-9)
            if each.pattern:
                found = level[:, None] * each.pattern.forecast(alive)
            if each.tally.at_death:
                found += alive.by_ending(np.r_[each.tally.at_death((edges[:-1] + edges[1:]) / 2), 0])
            yield found, level, capped
        yield alive.risk(death(people.each, np.array([t]), before=True), edges[:-1] < t), ones, ones < 0

    def _expected(self, level: Array, edges: Array) -> Array:
        """(n, J) how many events someone of each level would have had by each step."""
        assert self.plan.history is not None
        return level[:, None] * self.plan.history.history.mean_count(edges[:-1])

    def _revisions(self, forecasts: list[_Forecast], t: float, method: str, edges: Array) -> list[Revision | None]:
        plan, rng = self.plan, self.fold.runtime.rng("revision")
        of_the_rest = method == "aipw2" or all(each.keeps_events for each in forecasts)
        if plan.history is None or not of_the_rest or not plan.learners["count"].shrinks:
            return [None] * (len(forecasts) + 1)
        people = _People(self, np.sort(thinned(self.train, MOST_PEOPLE, rng)[0]), revised=True, knots=True)
        assert people.known is not None
        moments = Moments(plan.history, people.known, people.rows, people.weight, edges, t, rng)
        time, died = people.follow_up.time, people.follow_up.died
        complete = complete_case(people.follow_up, people.weight, plan.cohort.horizon(t))
        came = [
            (people.events(each.tally) if each.keeps_events else None, complete * each.tally.from_death(time, died))
            for each in forecasts
        ]
        came.append((None, complete * (time < t)))
        return [
            moments.revision(moments.to_come(*parts), forecast, self._expected(level, edges))
            for parts, (forecast, level, _) in zip(came, self._to_come(forecasts, people, t, edges))
        ]

    def _integrals(
        self, forecasts: list[_Forecast], revisions: list[Revision | None], people: _People, t: float, edges: Array
    ) -> tuple[Array, Array]:
        """(T + 1, n) the censoring integrals, and (T, n) whose forecasts were capped."""
        known, history, found, capped = people.known, self.plan.history, [], []
        martingale = Martingale(people.follow_up, people.weight, edges, known.spells if known else None)
        arm = self.plan.cohort.treatment.codes[people.rows]
        lines = np.array(history.lines(known), float) if history and known and any(revisions) else np.empty(0)
        for revision, (forecast, level, over) in zip(revisions, self._to_come(forecasts, people, t, edges)):
            if revision:
                found.append(revision.integral(forecast, martingale, arm, lines, self._expected(level, edges)))
            else:
                found.append(np.einsum("ij,ij->i", forecast, martingale.steps))
            capped.append(over)
        found[-1] = martingale.steps.sum(axis=1) - found[-1]
        return np.array(found), np.array(capped[:-1])

    def adjust(self, t: float, method: str) -> Adjusted:
        plan, n, edges = self.plan, len(self.test), self._edges(t, method)
        forecasts = [self._forecast(tally, t, method, edges) for tally in plan.tallies[t]]
        revisions = [] if edges is None else self._revisions(forecasts, t, method, edges)
        (weighted, values), uncensored = np.empty((2, len(forecasts) + 1, n)), np.empty(n)
        capped = np.zeros((len(forecasts), n), dtype=bool)
        for block in blocks(n, _BLOCK_CELLS // plan.control.grid):
            checkpoint()
            people = _People(self, self.test[block], any(revisions))
            end = np.minimum(people.follow_up.time, plan.cohort.horizon(t))
            uncensored[block] = people.weight.curves(people.each, end, before=True)
            values[:, block] = weighted[:, block] = self._weighted(forecasts, people, t, method)
            if edges is not None:
                integrals, capped[:, block] = self._integrals(forecasts, revisions, people, t, edges)
                values[:, block] += integrals
        means = np.empty((n, len(values), 0))
        if self._by_authors(method):
            theirs = AuthorsFold(self.fold, self.observation, t)
            means = np.stack(theirs.cell_means(), axis=1)
            values += theirs.integrals(self.death) if self.death else 0
        return Adjusted(weighted.T, values.T, uncensored, capped.T, means)


def adjusted_outcomes(fold: Fold) -> dict[Target, Adjusted]:
    targets, n = fold.plan.targets, len(fold.test)
    if fold.cohort.follow_up is None:
        values = np.column_stack([fold.cohort.counts[None][fold.test], np.zeros(n)])
        return dict.fromkeys(targets, Adjusted(values, values, np.ones(n), np.zeros((n, 1), bool), np.empty((n, 2, 0))))
    models = _Censored(fold)
    return {(t, method): models.adjust(t, method) for t, method in targets if t is not None}
