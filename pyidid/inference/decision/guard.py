"""Finding a rule that passes the test of survival, held out. See "Guarding survival" in docs/methods.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from pyidid.arrays import Array
from pyidid.inference.decision.standard import Survival, deadly_arms
from pyidid.inference.value.held_out import HeldOut, hold_out
from pyidid.runtime import Runtime
from pyidid.scores.assemble import Scores
from pyidid.search.choose import Choice, Chooser
from pyidid.search.problem import Constraint, Found, Problem
from pyidid.smoothing.arms import ArmSmoother
from pyidid.smoothing.smoother import Smoother

#: Under `safety=`, survival's share of the objective starts here, and its range is then halved so many times.
_SAFEST_SHARE, _HALVINGS = 0.95, 6


@dataclass(frozen=True)
class Learned:
    """A way of learning a rule, and the rule that it gives on everyone."""

    chooser: Chooser
    choice: Choice
    scores: Scores
    runtime: Runtime

    @classmethod
    def by(cls, chooser: Chooser, scores: Scores, runtime: Runtime) -> "Learned":
        with runtime.stage("search"):
            return cls(chooser, chooser(runtime), scores, runtime)

    @cached_property
    def held_out(self) -> HeldOut:
        with self.runtime.stage("held-out gain"):
            return hold_out(self.chooser, self.choice, self.scores.design.cohort.strata, self.runtime)

    @cached_property
    def survival(self) -> Survival:
        switch = self.choice.decisions - self.chooser.problem.reference
        return Survival.of(self.held_out.contrast(self.scores.survival), switch, self.scores)


@dataclass(frozen=True)
class _Priced:
    """Each predicted death counts as `price` events, and a `barred` treatment is everyone's worst."""

    problem: Problem
    smoother: Smoother | ArmSmoother
    price: float
    barred: tuple[int, ...]

    def _costs(self, count: Array, survival: Array) -> Array:
        costs = count - self.price * survival
        for arm in self.barred:
            costs[:, arm] = costs.max(axis=1) + costs.std()
        return costs

    def __call__(self, rows: Array) -> Array:
        """Each resample predicts from its own rows."""
        count = self.problem.recount(rows) if self.problem.recount else self.problem.count[rows]
        return self._costs(count, self.smoother.effects(rows))

    def whole(self) -> Problem:
        return replace(self.problem, count=self._costs(self.problem.count, self.smoother.fitted), recount=self)


def _break_even(free: Learned, margin: float) -> float:
    """The events for a death at which the unconstrained rule would be worth nothing."""
    problem, survival = free.chooser.problem, free.survival.change
    gain = abs(problem.gain(free.choice.decisions)) or free.scores.design.cohort.sampling.standard_error(problem.count)
    return gain / (max(max(margin, 0) - survival.estimate, survival.se) or 1.0)


def guarded(
    asked: Chooser, constraint: Constraint, free: Learned, survival_smoother: Callable[[], Smoother | ArmSmoother]
) -> Learned | None:
    """The unconstrained rule if it passes, or else one that withholds treatment where it is predicted to kill.

    None means that `safety=` turned down every rule.
    """

    def deadly(learned: Learned) -> tuple[int, ...]:
        return tuple(deadly_arms(learned.held_out, learned.scores, constraint))

    def passes(learned: Learned) -> bool:
        return (
            learned.choice.status != "infeasible" and not learned.survival.failure(constraint) and not deadly(learned)
        )

    def priced(problem: Problem, odds: float, barred: tuple[int, ...] = ()) -> Learned:
        costs = _Priced(problem, survival_smoother(), odds * _break_even(free, constraint.margin), barred)
        return Learned.by(replace(asked, problem=costs.whole()), free.scores, free.runtime)

    if constraint.safety is None:
        return free if passes(free) else priced(asked.problem, 1, deadly(free))
    if not free.scores.survival.score.any() or (free.choice.status != "learned" and passes(free)):
        return free if passes(free) else None
    # The tests go from the safest rule to bolder ones, so that they share one level.
    bold, safe = 0.0, _SAFEST_SHARE
    if not passes(best := priced(free.chooser.problem, safe / (1 - safe))):
        return None
    if passes(free):
        return free
    for _ in range(_HALVINGS):
        share = (bold + safe) / 2
        if passes(trial := priced(free.chooser.problem, share / (1 - share))):
            best, safe = trial, share
        else:
            bold = share
    return best if best.choice.status == "learned" else None


def reference_kept(free: Learned) -> Learned:
    return replace(free, choice=Choice(Found(None), "infeasible", free.chooser.problem.reference))
