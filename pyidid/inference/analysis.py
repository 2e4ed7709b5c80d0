"""`Analysis`: scores with the rule learned from them and its contrasts. Every report reads from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.data.terms import Terms
from pyidid.estimate import Estimate
from pyidid.inference.held_out import HeldOut, hold_out
from pyidid.inference.overidentification import DesignTest, design_test
from pyidid.rules.rule import Rule
from pyidid.rules.sources import OnTerms
from pyidid.runtime import Runtime
from pyidid.scores.scored import Scored
from pyidid.search.choose import Choice, Chooser
from pyidid.search.problem import Constraint, Problem, Search


@dataclass(frozen=True)
class Question:
    """Which rules compete, against what, and how the best is found."""

    terms: Terms
    matrix: Array
    reference: Rule
    reference_decisions: Array
    search: Search
    constraint: Constraint = field(default_factory=Constraint)


def recommended(choice: Choice, terms: Terms, reference: Rule) -> Rule:
    found = choice.found
    if choice.status == "learned":
        return Rule(OnTerms(terms, found.model), reference.labels, choice.status, found.certified, found.gap)
    return replace(reference, status=choice.status, certified=found.certified, gap=None)


class Analysis:
    def __init__(self, scored: Scored, t: float | None, question: Question, runtime: Runtime) -> None:
        self.scored, self.question, self.runtime = scored, question, runtime
        self.cohort, self.scores = scored.cohort, scored.by_landmark[t]
        self.has_survival = self.cohort.follow_up is not None
        with runtime.stage("search"):
            problem = Problem(
                np.arange(len(self.cohort)),
                self.scores.events,
                self.scores.survival,
                question.reference_decisions,
                self.cohort.sampling,
                question.constraint,
            )
            self.chooser = Chooser.of(question.search, question.matrix, problem)
            self.choice = self.chooser(runtime)
        self.rule = recommended(self.choice, question.terms, question.reference)

    def again(self, t: float | None, question: Question) -> "Analysis":
        return Analysis(self.scored, t, question, replace(self.runtime, seconds={}))

    def with_constraint(self, **changes: Any) -> "Analysis":
        question = replace(self.question, constraint=replace(self.question.constraint, **changes))
        return self.again(self.scores.t, question)

    @property
    def decisions(self) -> Array:
        return self.choice.decisions

    @property
    def share_treated(self) -> float:
        return self.cohort.sampling.mean(self.decisions)

    def mean(self, values: Array) -> Estimate:
        return self.cohort.sampling.estimate(values)

    def contrast(self, scores: Array, decisions: Array) -> Estimate:
        """Against the reference, for decisions that did not see these scores, or else Theorem 6(iv)."""
        return self.mean(scores * (decisions - self.question.reference_decisions))

    @cached_property
    def held_out(self) -> HeldOut:
        with self.runtime.stage("held-out gain"):
            return hold_out(self.chooser, self.choice, self.cohort.strata, self.runtime)

    @cached_property
    def gain(self) -> Estimate:
        return self.held_out.contrast(self.scores.events)

    @cached_property
    def survival_gain(self) -> Estimate:
        return self.held_out.contrast(self.scores.survival)

    @cached_property
    def design_test(self) -> DesignTest | None:
        usable = self.cohort.cells.spare and self.scores.method != "no_iv"
        return design_test(self.cohort, self.scores) if usable else None

    @cached_property
    def binds(self) -> bool:
        with self.runtime.stage("search"):
            return self.chooser.binds(self.choice, self.runtime)
