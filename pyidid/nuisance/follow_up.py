"""One fold's models of censoring and death, and its test rows' outcomes adjusted by them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.censoring import forecasts
from pyidid.censoring.augmentation import Augmentation, censoring_martingale
from pyidid.censoring.curves import Curves
from pyidid.censoring.risk_sets import RiskSets
from pyidid.censoring.weights import CensoringWeights, complete_case, event_by_event
from pyidid.data.histories.outcome import Events
from pyidid.data.histories.tally import Tally
from pyidid.learners.forest import SurvivalModel, fit_survival, survival_fallback
from pyidid.learners.glm import POISSON
from pyidid.nuisance.authors import AuthorsFold
from pyidid.nuisance.plan import Fallback, Fold, Plan, Target
from pyidid.nuisance.settings import AUGMENTED, NEEDS_EVENT_TIMES
from pyidid.runtime import Runtime, checkpoint

_BLOCK_CELLS = 2**17
#: With fewer complete histories that hold an event, the default learners cannot spare the events of dropouts.
_LEAST_COMPLETE = 50
KEEPS_EVENTS_SEEN = ("count", "aipw2")


@dataclass
class AdjustedFold:
    """A matrix has a row for each tally and a last one for survival, and a column for each test subject."""

    #: The inverse-weighted outcomes, and the same with any augmentation added.
    weighted: dict[Target, Array] = field(default_factory=dict)
    adjusted: dict[Target, Array] = field(default_factory=dict)
    #: K just before each subject's history ends, unfloored.
    uncensored: dict[float | None, Array] = field(default_factory=dict)
    #: Each outcome's μ_R in every cell, where the recipe fits them here.
    means: dict[Target, list[Array]] = field(default_factory=dict)
    #: How many subjects' forecasts reached their ceiling.
    capped: Counter[Target] = field(default_factory=Counter)
    fallbacks: set[Fallback] = field(default_factory=set)


@dataclass(frozen=True)
class _Recipe:
    """How one tally's events are adjusted, in the test rows."""

    tally: Tally
    #: Their events, where each is weighted by itself.
    events: Events | None
    pattern: forecasts.Pattern | None = None
    #: Each one's multiple of the pattern.
    level: Array | None = None
    capped: int = 0


def _events_of(tally: Tally, rows: Array) -> Events:
    assert tally.events is not None
    kept = np.zeros(len(tally.from_events), dtype=bool)
    kept[rows] = True
    return tally.events.of(kept)


class _Censored(Fold):
    """K and H are fitted once, up to the last horizon, and serve every landmark."""

    def __init__(self, plan: Plan, k: int, runtime: Runtime) -> None:
        super().__init__(plan, k, runtime, "follow-up")
        assert plan.cohort.follow_up is not None
        self.everyone = plan.cohort.follow_up
        self.training, self.x = self.everyone.of(self.train), self.history(self.train)
        self.last_horizon = plan.cohort.horizon(plan.cohort.landmarks[-1])
        self.censoring = self._fit("censoring")
        anyone_censored = not self.everyone.complete(self.last_horizon).all()
        self.augmented = [target for target in plan.targets if target[1] in AUGMENTED and anyone_censored]
        self.death = self._fit("death") if self.augmented else None

    def _fit(self, role: str) -> SurvivalModel:
        learner = self.plan.learner(role)
        sets = RiskSets.of(self.training, self.last_horizon, role == "censoring", self.x.weights)
        if len(sets.exits) and (simpler := survival_fallback(learner, self.x, sets)):
            self.fallbacks.add((role, simpler))
        return fit_survival(learner, self.x, sets, self.plan.control, self.runtime.child(role))

    def _keeps_events(self, tally: Tally, t: float, method: str) -> bool:
        """Whether the events seen before dropout are kept. `aipw` with N(u) + r(u) as its forecast m(u) is `aipw2`."""
        if tally.events is None or method != "aipw" or self.plan.learner("count") != "forest":
            return tally.events is not None and method in NEEDS_EVENT_TIMES
        complete, affected = self.everyone.complete(self.plan.cohort.horizon(t)), tally.from_events > 0
        if (complete & affected).sum() >= _LEAST_COMPLETE or not (affected & ~complete).any():
            return False
        self.fallbacks.add(KEEPS_EVENTS_SEEN)
        return True

    def _recipe(self, tally: Tally, t: float, method: str, edges: Array | None) -> _Recipe:
        kept = _events_of(tally, self.test) if self._keeps_events(tally, t, method) else None
        if edges is None:
            return _Recipe(tally, kept)
        count, weight = tally.from_events[self.train], self.plan.cohort.sampling.weight[self.train]
        if kept is None:
            pattern = forecasts.total_count_pattern(count, self.training, edges, weight)
        else:
            pattern = forecasts.remaining_count_pattern(_events_of(tally, self.train), self.training, t, edges, weight)
        if not len(exposed := np.flatnonzero(pattern.exposure > 0)):
            return _Recipe(tally, kept)
        rate = count[exposed] / pattern.exposure[exposed]
        predict = self.regress("count", self.x.of(exposed), rate, POISSON, pattern.exposure[exposed] / tally.unit)
        # Past the largest level seen in training, an exponential model is only extrapolating.
        level, ceiling = predict(self.history(self.test)), rate.max()
        return _Recipe(tally, kept, pattern, np.minimum(level, ceiling), int((level > ceiling * (1 + 1e-9)).sum()))

    def _edges(self, t: float, method: str) -> Array | None:
        """The steps of the censoring integral, where this recipe has one."""
        plan = self.plan
        if (t, method) not in self.augmented or self._by_authors(method):
            return None
        return forecasts.time_steps(self.training, t, plan.cohort.horizon(t), plan.control.grid, self.x.weights)

    def _by_authors(self, method: str) -> bool:
        return self.plan.learners is None and method == "aipw"

    def _weighted(self, recipes: list[_Recipe], block: slice, weight: CensoringWeights, t: float, method: str) -> Array:
        rows, found = self.test[block], []
        follow_up = self.everyone.of(rows)
        complete = complete_case(follow_up, weight, self.plan.cohort.horizon(t))
        for recipe in recipes:
            events = complete * recipe.tally.from_events[rows]
            if recipe.events is not None:
                events = event_by_event(recipe.events.within(block), weight, t, len(rows))
            found.append(events + complete * recipe.tally.from_death(follow_up.time, follow_up.died))
        followed = weight(np.arange(len(rows)), np.array([t]), before=True) if method == "ipw2" else complete
        return np.array([*found, followed * (follow_up.time >= t)])

    def _integrals(
        self, recipes: list[_Recipe], block: slice, weight: CensoringWeights, death: Curves, t: float, edges: Array
    ) -> Array:
        follow_up = self.everyone.of(self.test[block])
        each, found = np.arange(len(follow_up.time)), np.zeros((len(recipes) + 1, len(follow_up.time)))
        alive = death(each[:, None], edges)
        alive[:, -1] = death(each, edges[-1:], before=True)
        weights = Augmentation(censoring_martingale(follow_up, weight, edges), alive)
        for integral, recipe in zip(found, recipes):
            if recipe.pattern is not None and recipe.level is not None:
                integral += recipe.level[block] * recipe.pattern.integral(weights)
            if recipe.tally.at_death:
                integral += weights.by_ending[:, :-1] @ recipe.tally.at_death((edges[:-1] + edges[1:]) / 2)
        found[-1] = weights.survival(death(each, np.array([t]), before=True), edges[:-1] < t)
        return found

    def adjust(self) -> AdjustedFold:
        plan, result, n = self.plan, AdjustedFold(fallbacks=self.fallbacks), len(self.test)
        targets = [(t, method) for t, method in plan.targets if t is not None]
        edges = {target: self._edges(*target) for target in targets}
        recipes = {
            (t, method): [self._recipe(tally, t, method, edges[t, method]) for tally in plan.tallies[t]]
            for t, method in targets
        }
        for target in targets:
            result.weighted[target], result.adjusted[target] = np.empty((2, len(recipes[target]) + 1, n))
            result.uncensored[target[0]] = np.empty(n)
            result.capped[target] = max(recipe.capped for recipe in recipes[target])

        for block in blocks(n, _BLOCK_CELLS // plan.control.grid):
            checkpoint()
            x = self.history(self.test[block])
            weight = CensoringWeights(self.censoring(x), plan.control.survival_floor)
            death = self.death(x) if self.death and any(steps is not None for steps in edges.values()) else None
            for t, method in targets:
                end = np.minimum(self.everyone.time[self.test[block]], plan.cohort.horizon(t))
                result.uncensored[t][block] = weight.curves(np.arange(len(x)), end, before=True)
                values = self._weighted(recipes[t, method], block, weight, t, method)
                result.weighted[t, method][:, block] = values
                if death and (steps := edges[t, method]) is not None:
                    values = values + self._integrals(recipes[t, method], block, weight, death, t, steps)
                result.adjusted[t, method][:, block] = values

        for t, method in targets:
            if self._by_authors(method):
                recipe = AuthorsFold(self, self.censoring, t)
                result.means[t, method] = recipe.cell_means()
                result.adjusted[t, method] += recipe.integrals(self.death) if self.death else 0
        return result


def adjust_fold(plan: Plan, k: int, runtime: Runtime) -> AdjustedFold:
    return _Censored(plan, k, runtime).adjust()
