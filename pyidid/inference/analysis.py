"""`Analysis`: scores with the rule learned from them and its contrasts. Every report reads from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyidid.arrays import Array, TableLike
from pyidid.data.formula.terms import Terms
from pyidid.designs.overidentification import DesignTest
from pyidid.designs.strength import RobustInterval, anderson_rubin
from pyidid.errors import InputError
from pyidid.estimate import Estimate
from pyidid.inference.decision.safety import tested_choice
from pyidid.inference.value.held_out import HeldOut, hold_out
from pyidid.learners.features.predictors import Covariates
from pyidid.rules.rule import Rule
from pyidid.rules.sources import OnTerms
from pyidid.runtime import Runtime
from pyidid.scores.outcome import Decisions, Outcome, PerTimeAlive
from pyidid.scores.scored import Scored
from pyidid.search.choose import Choice, Chooser
from pyidid.search.points import searched
from pyidid.search.problem import Constraint, Problem, Ratio, Search
from pyidid.smoothing.features import Features
from pyidid.smoothing.prediction import EffectPredictor
from pyidid.smoothing.signals import signals
from pyidid.smoothing.smoother import Smoother


@dataclass(frozen=True)
class Question:
    """Which rules compete, against what, and how the best is found."""

    terms: Terms
    matrix: Array
    reference: Rule
    reference_decisions: Array
    search: Search
    constraint: Constraint = field(default_factory=Constraint)
    maximize: bool = False
    smooth: bool = False

    @property
    def sense(self) -> int:
        """What the outcome is multiplied by so that lower is better."""
        return -1 if self.maximize else 1

    @property
    def searched_constraint(self) -> Constraint:
        """A smoothed search passes the bound by luck more often, so the bound's tail is halved."""
        safety = self.constraint.safety
        return replace(self.constraint, safety=(1 + safety) / 2) if self.smooth and safety else self.constraint


def recommended(choice: Choice, terms: Terms, reference: Rule) -> Rule:
    found = choice.found
    if choice.status == "learned":
        return Rule(OnTerms(terms, found.model), reference.labels, choice.status, found.certified, found.gap)
    return replace(reference, status=choice.status, certified=found.certified, gap=None)


def _ratio(outcome: Outcome) -> Ratio | None:
    if not isinstance(outcome, PerTimeAlive):
        return None
    return Ratio(outcome.untreated, outcome.time.untreated, outcome.time.score)


class Analysis:
    def __init__(
        self, scored: Scored, t: float | None, question: Question, runtime: Runtime, smoother: Smoother | None = None
    ) -> None:
        self.scored, self.question, self.runtime = scored, question, runtime
        self.cohort, self.scores = scored.cohort, scored.by_landmark[t]
        self.has_survival = self.cohort.follow_up is not None
        self._smoother, count = smoother, self.scores.objective.score
        if question.smooth:
            with runtime.stage("smoothing"):
                count = self.smoother.surface(self.smoother.features)
        with runtime.stage("search"):
            problem = Problem(
                np.arange(len(self.cohort)),
                question.sense * count,
                self.scores.survival.score,
                question.reference_decisions,
                self.cohort.sampling,
                question.searched_constraint,
                recount=self._smoothed if question.smooth else None,
                ratio=_ratio(self.scores.objective),
            )
            solver, terms, matrix = searched(question.search, question.terms, question.matrix, self.cohort.table)
            self.chooser = Chooser(matrix, problem, solver)
            self.choice = self.chooser(runtime)
        #: Whether `safety=` turned down every rule that was found.
        self.unproved = False
        if (safety := question.constraint.safety) is not None:
            with runtime.stage("held-out gain"):
                tested = tested_choice(self.chooser, self.choice, safety, self.cohort, self.scores, runtime)
            self.chooser, self.choice, self.held_out = tested.chooser, tested.choice, tested.held_out
            self.unproved = tested.unproved
        self.rule = recommended(self.choice, terms, question.reference)

    def again(self, t: float | None, question: Question) -> "Analysis":
        same = t == self.scores.t and question.terms is self.question.terms
        return Analysis(self.scored, t, question, replace(self.runtime, seconds={}), self._smoother if same else None)

    @property
    def _smoothed_terms(self) -> list[tuple[Terms, Array]]:
        """The formula's terms, and the rule's too if they add a column."""
        own, rule = self.cohort.terms, self.question.terms
        more = not set(rule.variables) <= set(own.variables)
        return [(own, self.cohort.covariates), (rule, self.question.matrix)][: 1 + more]

    @property
    def _smoothed_matrix(self) -> Array:
        return np.hstack([matrix for _, matrix in self._smoothed_terms])

    @property
    def smoother(self) -> Smoother:
        if self._smoother is None:
            names = [name for terms, _ in self._smoothed_terms for name in terms.names]
            ranked = self.scored.learners.uses_ranks
            focus = [j for j, name in enumerate(names) if ranked and name in self.question.terms.names]
            expand = Features(self._smoothed_matrix, self.runtime.rng("smoothing"), ranked, focus)
            self._smoother = Smoother(
                self._smoothed_matrix, signals(self.cohort, self.scores, ranked), self.cohort.sampling.weight, expand
            )
        return self._smoother

    def _smoothed(self, rows: Array) -> Array:
        return self.question.sense * self.smoother.effects(rows)

    @cached_property
    def predictor(self) -> EffectPredictor:
        covariates = None
        if self.scored.learners.uses_ranks:
            covariates = Covariates.of(self._smoothed_matrix, True, self.cohort.sampling)
        return EffectPredictor(self.smoother, covariates, self.runtime)

    @cached_property
    def _effect_model(self) -> Callable[[Array], Array]:
        objective = self.scores.objective
        return self.predictor.for_new_people(objective.score - self.scores.first_stage.weight * objective.unexplained)

    def predict_effect(self, new: TableLike) -> Array:
        matrix = np.hstack([terms.matrix(new) for terms, _ in self._smoothed_terms])
        with self.runtime.stage("smoothing"):
            return self._effect_model(matrix)

    @property
    def is_rate(self) -> bool:
        return isinstance(self.scores.objective, PerTimeAlive)

    def refuse_rate(self, what: str, instead: str) -> None:
        if self.is_rate:
            raise InputError(f"A rate is a ratio of two means, so it has no {what}. Use {instead}.")

    def with_constraint(self, **changes: Any) -> "Analysis":
        question = replace(self.question, constraint=replace(self.question.constraint, **changes))
        return self.again(self.scores.t, question)

    @property
    def decisions(self) -> Array:
        return self.choice.decisions

    @property
    def share_treated(self) -> float:
        return self.cohort.sampling.mean(self.decisions)

    def mean(self, values: Array, skew: float = 0.0) -> Estimate:
        return self.cohort.sampling.estimate(values, skew)

    def effect(self, outcome: Outcome) -> Estimate:
        return self.mean(outcome.effect(), outcome.skew(self.cohort.sampling))

    def level(self, outcome: Outcome, decisions: Decisions) -> Estimate:
        return self.mean(outcome.level(decisions), outcome.level_skew(self.cohort.sampling, decisions))

    def contrast(self, outcome: Outcome, decisions: Array, against: Array | None = None) -> Estimate:
        """Against the reference by default. For decisions that saw these scores, it is Theorem 6(iv)."""
        other = self.question.reference_decisions if against is None else against
        return self.mean(outcome.contrast(decisions, other), outcome.skew(self.cohort.sampling, decisions - other))

    @cached_property
    def held_out(self) -> HeldOut:
        with self.runtime.stage("held-out gain"):
            return hold_out(self.chooser, self.choice, self.cohort.strata, self.runtime)

    @cached_property
    def gain(self) -> Estimate:
        return self.held_out.contrast(self.scores.objective)

    @cached_property
    def survival_gain(self) -> Estimate:
        return self.held_out.contrast(self.scores.survival)

    @property
    def design_test(self) -> DesignTest | None:
        return self.scores.design_test

    def required_design_test(self) -> DesignTest:
        if self.design_test is None:
            raise InputError(
                "This fit has no cells to spare for a test. It takes more than two periods or instrument groups, "
                "and a method that uses the instrument. See also pyidid.placebo."
            )
        return self.design_test

    def robust_interval(self, survival: bool = False) -> RobustInterval:
        if survival and not self.has_survival:
            raise InputError("A plain outcome has no survival. Leave survival=True out.")
        if not survival:
            self.refuse_rate("Anderson–Rubin set", 'endpoint="count"')
        outcome = self.scores.survival if survival else self.scores.objective
        first_stage, sampling = self.scores.first_stage, self.cohort.sampling
        skew = sampling.skew(first_stage.cell_weight, outcome.tail)
        return anderson_rubin(outcome.trend, first_stage.score, sampling, skew)

    @cached_property
    def refused(self) -> Choice | None:
        """The rule with fewer events that the constraint on survival turned down, if there is one."""
        with self.runtime.stage("search"):
            return self.chooser.refused(self.choice, self.runtime)

    @cached_property
    def price(self) -> tuple[Estimate, Estimate]:
        """The events and the survival that the rule has beyond the refused one, held out and paired."""
        assert self.refused is not None
        free = replace(self.chooser, problem=self.chooser.problem.unconstrained())
        with self.runtime.stage("held-out gain"):
            difference = self.held_out.minus(hold_out(free, self.refused, self.cohort.strata, self.runtime))
        return difference.contrast(self.scores.objective), difference.contrast(self.scores.survival)

    def outcomes(self, count: str = "effect", survival: str = "survival_effect") -> dict[str, Outcome]:
        """Each outcome that there is, under these names."""
        return {count: self.scores.objective} | ({survival: self.scores.survival} if self.has_survival else {})
