"""From a search's answer to the rule that is recommended, which may be the reference."""

from dataclasses import dataclass, replace

import numpy as np

from pyidid.arrays import Array
from pyidid.decisions import of_arms
from pyidid.runtime import Runtime
from pyidid.search.problem import ROUNDING, Found, Model, Problem, Solver

_MOST_PRICES = 10


@dataclass(frozen=True)
class Choice:
    found: Found
    #: "learned"; why the reference is kept, "no_better" or "infeasible"; or "fixed" where no search chose it.
    status: str
    #: For every row of the design matrix, whether or not the problem held it.
    decisions: Array

    @property
    def learned(self) -> Model | None:
        """The search's rule where it is recommended, and None where the reference is kept."""
        return self.found.model if self.status == "learned" else None


@dataclass(frozen=True)
class Chooser:
    """Chooses rules for a cohort or any resample of it."""

    matrix: Array
    problem: Problem
    solver: Solver

    def __call__(self, runtime: Runtime, problem: Problem | None = None, quick: bool = False) -> Choice:
        problem = problem or self.problem
        found, decisions = (self._least_ratio if problem.ratio else self._feasible_rule)(problem, runtime, quick)
        if decisions is None:
            return Choice(found, "infeasible", self.problem.reference)
        beats = problem.gain(decisions[problem.rows]) < -ROUNDING * np.abs(problem.count).mean()
        # A margin or a cap can rule out the reference itself.
        if beats or not problem.feasible(problem.reference):
            return Choice(found, "learned", decisions)
        return Choice(found, "no_better", self.problem.reference)

    def _least_ratio(self, problem: Problem, runtime: Runtime, quick: bool) -> tuple[Found, Array | None]:
        """Dinkelbach's method: time is priced at the best rule's own rate, until that finds no better rule."""
        assert problem.ratio is not None
        time_effect = problem.ratio.time_effect

        def at(price: float) -> tuple[Found, Array | None]:
            priced = problem.count - np.nan_to_num(price, posinf=0) * time_effect
            return self._feasible_rule(replace(problem, count=priced, ratio=None), runtime, quick)

        found, decisions = at(problem.rate(problem.reference))
        for _ in range(_MOST_PRICES):
            if decisions is None or not time_effect.any():
                return found, decisions
            rate = problem.rate(decisions[problem.rows])
            other, theirs = at(rate)
            if theirs is None or problem.rate(theirs[problem.rows]) >= rate:
                return found, decisions
            found, decisions = other, theirs
        return replace(found, certified=False, gap=None), decisions

    def _feasible_rule(self, problem: Problem, runtime: Runtime, quick: bool) -> tuple[Found, Array | None]:
        found = self.solver(problem, runtime, quick)
        if found.model is None:
            return found, None
        decisions = of_arms(found.model.decide(self.matrix), problem.arms)
        return (found, decisions) if problem.feasible(decisions[problem.rows]) else (Found(None), None)

    def safest(self, runtime: Runtime, problem: Problem, quick: bool = False) -> Choice:
        """The rule with the best survival, whatever it does to the count."""
        return self(runtime, replace(problem.unconstrained(), count=-problem.survival, ratio=None), quick)

    def refused(self, choice: Choice, runtime: Runtime) -> Choice | None:
        """A rule with fewer events that was refused for its survival, if there is one."""
        problem = self.problem
        if not problem.survival.any():
            return None
        free = self(runtime, problem.unconstrained(), quick=True)
        better = problem.gain(free.decisions) < problem.gain(choice.decisions)
        return (
            replace(free, found=replace(free.found, costly=choice.found.costly))
            if better and not problem.feasible(free.decisions)
            else None
        )
