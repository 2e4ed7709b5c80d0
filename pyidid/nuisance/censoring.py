"""One fold's models of censoring and death, and its test rows' outcomes adjusted by them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pyidid.arrays import Array, blocks
from pyidid.nuisance import adjust, forecast
from pyidid.nuisance.adjust import CensoringWeights, Outcomes
from pyidid.nuisance.authors import AuthorsFold
from pyidid.nuisance.curves import RiskSets
from pyidid.nuisance.glm import POISSON
from pyidid.nuisance.plan import Fallback, Fold, Plan, Target
from pyidid.nuisance.predictors import Predict
from pyidid.nuisance.settings import AUGMENTED, NEEDS_EVENT_TIMES
from pyidid.nuisance.survival import SurvivalModel, fit_survival, survival_fallback
from pyidid.runtime import Runtime, checkpoint

_BLOCK_CELLS = 2**17
#: With fewer complete histories that hold an event, the default learners cannot spare the events of dropouts.
_LEAST_COMPLETE = 50
KEEPS_EVENTS_SEEN = ("count", "aipw2")


@dataclass
class AdjustedFold:
    #: The inverse-weighted outcomes, and the same with any augmentation added.
    weighted: dict[Target, Outcomes] = field(default_factory=dict)
    adjusted: dict[Target, Outcomes] = field(default_factory=dict)
    #: K just before each subject's history ends, unfloored.
    uncensored: dict[float | None, Array] = field(default_factory=dict)
    #: μ_Ñ and μ_Ỹ in every cell, where the recipe fits them here.
    means: dict[Target, Outcomes] = field(default_factory=dict)
    #: How many subjects' forecasts reached their ceiling.
    capped: Counter[Target] = field(default_factory=Counter)
    fallbacks: set[Fallback] = field(default_factory=set)


@dataclass(frozen=True)
class _Forecast:
    edges: Array
    pattern: forecast.Pattern
    level: Predict
    #: The largest level seen in training, past which an exponential model is only extrapolating.
    ceiling: float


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

    def _as_computed(self, t: float | None, method: str) -> str:
        """`aipw` with N(u) + r(u) as its forecast m(u) is `aipw2`."""
        cohort = self.plan.cohort
        if method != "aipw" or self.plan.learner("count") != "forest" or cohort.events is None:
            return method
        complete, affected = self.everyone.complete(cohort.horizon(t)), cohort.counts[t] > 0
        if (complete & affected).sum() >= _LEAST_COMPLETE or not (affected & ~complete).any():
            return method
        self.fallbacks.add(KEEPS_EVENTS_SEEN)
        return "aipw2"

    def _forecast(self, t: float, method: str) -> _Forecast:
        plan, cohort = self.plan, self.plan.cohort
        count, weight = cohort.counts[t][self.train], cohort.sampling.weight[self.train]
        edges = forecast.time_steps(self.training, t, cohort.horizon(t), plan.control.grid, self.x.weights)
        if method == "aipw":
            pattern = forecast.total_count_pattern(count, self.training, edges, weight)
        else:
            pattern = forecast.remaining_count_pattern(plan.events_of(self.train), self.training, t, edges, weight)
        exposed = np.flatnonzero(pattern.exposure > 0)
        if not len(exposed):
            return _Forecast(edges, pattern, lambda new: np.zeros(len(new)), 0.0)
        rate = count[exposed] / pattern.exposure[exposed]
        level = self.regress("count", self.x.of(exposed), rate, POISSON, pattern.exposure[exposed])
        return _Forecast(edges, pattern, level, rate.max())

    def adjust(self) -> AdjustedFold:
        plan, result, n = self.plan, AdjustedFold(fallbacks=self.fallbacks), len(self.test)
        by_authors = [target for target in plan.targets if plan.learners is None and target[1] == "aipw"]
        computed = {target: self._as_computed(*target) for target in plan.targets}
        forecasts: dict[Target, _Forecast] = {
            (t, method): self._forecast(t, computed[t, method])
            for t, method in self.augmented
            if t is not None and (t, method) not in by_authors
        }
        timed = any(method in NEEDS_EVENT_TIMES for method in computed.values())
        events = plan.events_of(self.test) if timed else None
        for target in plan.targets:
            result.weighted[target] = Outcomes(np.empty(n), np.empty(n))
            result.adjusted[target] = Outcomes(np.empty(n), np.empty(n))
            result.uncensored[target[0]] = np.empty(n)

        for block in blocks(n, _BLOCK_CELLS // plan.control.grid):
            checkpoint()
            rows = self.test[block]
            x, follow_up, each = self.history(rows), self.everyone.of(rows), np.arange(len(rows))
            weight = CensoringWeights(self.censoring(x), plan.control.survival_floor)
            death = self.death(x) if self.death and forecasts else None
            for target in plan.targets:
                t, method = target[0], computed[target]
                assert t is not None
                horizon = plan.cohort.horizon(t)
                result.uncensored[t][block] = weight.curves(each, np.minimum(follow_up.time, horizon), before=True)
                count, survival = adjust.complete_case(plan.cohort.counts[t][rows], follow_up, weight, t, horizon)
                if events and method in NEEDS_EVENT_TIMES:
                    count, followed = adjust.event_by_event(events.within(block), follow_up, weight, t)
                    survival = followed if method == "ipw2" else survival
                result.weighted[target].events[block], result.weighted[target].survival[block] = count, survival
                if death and (model := forecasts.get(target)):
                    martingale = adjust.censoring_martingale(follow_up, weight, model.edges)
                    alive = death(each[:, None], model.edges)
                    alive[:, -1] = death(each, model.edges[-1:], before=True)
                    alive_at_t = death(each, np.array([t]), before=True)
                    expected = adjust.expected_survival(alive[:, :-1], alive_at_t, model.edges[:-1] < t)
                    level = model.level(x)
                    result.capped[target] += int((level > model.ceiling * (1 + 1e-9)).sum())
                    count = count + np.minimum(level, model.ceiling) * (model.pattern.expected(alive) * martingale).sum(
                        axis=1
                    )
                    survival = survival + (expected * martingale).sum(axis=1)
                result.adjusted[target].events[block], result.adjusted[target].survival[block] = count, survival

        for target in by_authors:
            assert target[0] is not None
            recipe = AuthorsFold(self, self.censoring, target[0])
            result.means[target] = recipe.cell_means()
            if self.death:
                for values, integral in zip(result.adjusted[target], recipe.integrals(self.death)):
                    values += integral
        return result


def adjust_fold(plan: Plan, k: int, runtime: Runtime) -> AdjustedFold:
    return _Censored(plan, k, runtime).adjust()
