"""`Analysis`: scores with the rule learned from them and its contrasts. Every report reads from it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyidid.arrays import Array, TableLike
from pyidid.data.formula.terms import Terms
from pyidid.decisions import Decisions, only_arm
from pyidid.designs.overidentification import DesignTest
from pyidid.designs.strength import WEAK_F, RobustInterval, anderson_rubin
from pyidid.errors import NO_SURVIVAL, InputError
from pyidid.estimate import Estimate
from pyidid.inference.decision.guard import Learned, guarded, reference_kept
from pyidid.inference.pickles import upgrade
from pyidid.inference.value.held_out import HeldOut
from pyidid.learners.features.predictors import Covariates
from pyidid.nuisance.arm_models import arm_basis
from pyidid.rules.reference import cohort_rule, one_for_all, rule_terms
from pyidid.rules.rule import Rule
from pyidid.rules.sources import OnTerms
from pyidid.runtime import Runtime
from pyidid.scores.assemble import Scores
from pyidid.scores.outcome import Outcome, PerTimeAlive
from pyidid.scores.scored import Scored, score_methods
from pyidid.search.arms import arms_solver, refuse_two_arm_settings
from pyidid.search.choose import Choice, Chooser
from pyidid.search.native import NativeSearch
from pyidid.search.points import searched
from pyidid.search.problem import Constraint, Found, Problem, Ratio, Search, is_the_papers
from pyidid.smoothing.arms import ArmSmoother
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
    #: None leaves it to the recipe.
    smooth: bool | None = False
    #: False where the caller asked for the paper's constraint on survival.
    guard: bool = False
    #: Whether the learners are the default ones. The paper's recipes keep the paper's defaults.
    default_learners: bool = False

    @property
    def sense(self) -> int:
        """What the outcome is multiplied by so that lower is better."""
        return -1 if self.maximize else 1

    @property
    def own_recipe(self) -> bool:
        return self.default_learners and not is_the_papers(self.search)

    @property
    def guarded(self) -> bool:
        """Whether survival is kept by a held-out test, and not by the paper's constraint on its estimate."""
        return self.constraint.safety is not None or (self.guard and self.own_recipe)


def recommended(choice: Choice, terms: Terms, reference: Rule) -> Rule:
    found = choice.found
    if choice.status == "learned":
        return Rule(
            OnTerms(terms, found.model),
            reference.labels,
            choice.status,
            found.certified,
            found.gap,
            levels=reference.levels,
        )
    return replace(reference, status=choice.status, certified=found.certified, gap=None)


def _ratio(outcome: Outcome) -> Ratio | None:
    if not isinstance(outcome, PerTimeAlive):
        return None
    return Ratio(outcome.untreated, outcome.time.untreated, outcome.time.score)


class Analysis:
    def __init__(
        self,
        scored: Scored,
        t: float | None,
        question: Question,
        runtime: Runtime,
        smoother: Smoother | ArmSmoother | None = None,
    ) -> None:
        self.scored, self.question, self.runtime = scored, question, runtime
        self.cohort, self.scores = scored.cohort, scored.by_landmark[t]
        self.has_survival = self.cohort.has_survival
        # The paper has no `safety=`, so its recipes have no default to keep there.
        guards_lives = question.constraint.safety is not None and bool(self.cohort.deaths(t))
        self.smoothed = question.own_recipe or guards_lives if question.smooth is None else question.smooth
        self._smoother, count = smoother, self.scores.objective.score
        if self.smoothed:
            with runtime.stage("smoothing"):
                count = self._any_smoother.fitted
        with runtime.stage("search"):
            #: The paper's problem. A search never sees `safety`, which is a matter of held-out tests.
            self.problem = Problem(
                np.arange(len(self.cohort)),
                question.sense * count,
                self.scores.survival.score,
                question.reference_decisions,
                self.cohort.sampling,
                replace(question.constraint, safety=None),
                recount=self._smoothed if self.smoothed else None,
                ratio=_ratio(self.scores.objective),
            )
            terms, matrix = question.terms, question.matrix
            if self.cohort.many_arms:
                refuse_two_arm_settings(question.search, question.constraint)
                solver = arms_solver(question.search, matrix)
            else:
                solver, terms, matrix = searched(question.search, terms, matrix, self.cohort.table)
        asked, self._free = Chooser(matrix, self.problem, solver), None
        #: Whether `safety=` turned down every rule that was found.
        self.unproved = False
        if question.guarded and self.has_survival:
            self._free = Learned.by(replace(asked, problem=self.problem.unconstrained()), self.scores, runtime)
            found = guarded(asked, question.constraint, self._free, lambda: self._survival_smoother)
            self.learned, self.unproved = found or reference_kept(self._free), found is None
        else:
            self.learned = Learned.by(asked, self.scores, runtime)
        self.rule = recommended(self.choice, terms, question.reference)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        upgrade(self)

    @property
    def chooser(self) -> Chooser:
        return self.learned.chooser

    @property
    def choice(self) -> Choice:
        return self.learned.choice

    @property
    def held_out(self) -> HeldOut:
        return self.learned.held_out

    def of_fixed(self, rule: Rule, decisions: Array) -> "Analysis":
        """The same scores, with a policy that was not fitted to them in the learned rule's place."""
        kept = np.array_equal(decisions, self.question.reference_decisions)
        other = copy.copy(self)
        other.rule, other.refused, other.unproved = rule, None, False
        other.learned = replace(self.learned, choice=Choice(Found(None), "no_better" if kept else "fixed", decisions))
        return other

    def again(self, t: float | None, question: Question) -> "Analysis":
        same = t == self.scores.t and question.terms is self.question.terms
        return Analysis(self.scored, t, question, replace(self.runtime, seconds={}), self._smoother if same else None)

    def between(self, arm: int, comparator: int, learns: bool = True) -> "Analysis":
        """Two of several treatments. Unless it `learns`, its rule is one of them for all, which costs no search."""
        scored, question = self.scored.between(arm, comparator), self.question
        cohort, own = scored.cohort, only_arm(question.reference_decisions)
        if not learns:
            terms, matrix = rule_terms(cohort, "~ 1")
            question = Question(
                terms, matrix, *one_for_all(0, cohort, terms), NativeSearch(), maximize=question.maximize
            )
        else:
            rule, decisions = cohort_rule(own == arm if own in (arm, comparator) else None, cohort)
            question = replace(question, reference=rule, reference_decisions=decisions)
        return Analysis(scored, self.scores.t, question, replace(self.runtime, seconds={}))

    @cached_property
    def pairs(self) -> list["Analysis"]:
        """Each treatment against the comparator, for their effects and checks. With two it is this analysis."""
        if not self.cohort.many_arms:
            return [self]
        return [self.between(arm, 0, learns=False) for arm in range(1, len(self.cohort.arms))]

    @cached_property
    def as_started(self) -> "Analysis":
        scored, method, runtime = self.scored, self.scores.method, replace(self.runtime, seconds={})
        if (cohort := scored.cohort.as_started) is None:
            return self
        folds = int(scored.folds.max()) + 1
        whole = replace(cohort, paired=False)
        again = score_methods(whole, (method,), scored.learners, folds, scored.control, runtime, both_scales=True)[
            method
        ]
        return Analysis(again.between(1, 0) if cohort.paired else again, self.scores.t, self.question, runtime)

    @property
    def _smoothed_terms(self) -> list[tuple[Terms, Array]]:
        """The formula's terms, and the rule's too if they add a column."""
        own, rule = self.cohort.terms, self.question.terms
        more = not set(rule.variables) <= set(own.variables)
        return [(own, self.cohort.covariates), (rule, self.question.matrix)][: 1 + more]

    @property
    def _smoothed_matrix(self) -> Array:
        return np.hstack([matrix for _, matrix in self._smoothed_terms])

    def _smoother_on(self, features: Array, expand: Features, of_survival: bool) -> Smoother | ArmSmoother:
        def of(scores: Scores) -> Smoother:
            return Smoother(features, signals(self.cohort, scores, of_survival), self.cohort.sampling.weight, expand)

        if not self.cohort.many_arms:
            return of(self.scores)
        basis = arm_basis(self.cohort.treatment)
        return ArmSmoother([of(self.scores.along(contrast, self.cohort)) for contrast in basis.T], basis)

    @property
    def _any_smoother(self) -> Smoother | ArmSmoother:
        if self._smoother is None:
            names = [name for terms, _ in self._smoothed_terms for name in terms.names]
            ranked = self.scored.learners.uses_ranks
            focus = [j for j, name in enumerate(names) if ranked and name in self.question.terms.names]
            expand = Features(self._smoothed_matrix, self.runtime.rng("smoothing"), ranked, focus)
            self._smoother = self._smoother_on(expand(self._smoothed_matrix), expand, of_survival=False)
        return self._smoother

    @property
    def smoother(self) -> Smoother:
        """With several treatments, that of their first contrast."""
        found = self._any_smoother
        return found.smoothers[0] if isinstance(found, ArmSmoother) else found

    @cached_property
    def _survival_smoother(self) -> Smoother | ArmSmoother:
        with self.runtime.stage("smoothing"):
            return self._smoother_on(self.smoother.features, self.smoother.expand, of_survival=True)

    def _smoothed(self, rows: Array) -> Array:
        return self.question.sense * self._any_smoother.effects(rows)

    @cached_property
    def predictor(self) -> EffectPredictor:
        covariates = None
        if self.scored.learners.uses_ranks:
            covariates = Covariates.of(self._smoothed_matrix, True, self.cohort.sampling)
        return EffectPredictor(self.smoother, covariates, self.runtime)

    @cached_property
    def _effect_model(self) -> Callable[[Array], Array]:
        objective = self.scores.objective
        return self.predictor.for_new_people(objective.score - objective.loading * objective.unexplained)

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
        """Without `safety=`, by the paper's constraint on the estimate."""
        question = replace(self.question, constraint=replace(self.question.constraint, **changes), guard=False)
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

    @property
    def gain(self) -> Estimate:
        return self.held_out.contrast(self.scores.objective)

    @property
    def survival_gain(self) -> Estimate:
        return self.held_out.contrast(self.scores.survival)

    @cached_property
    def other_scale(self) -> Scores | None:
        """The scores if trends combine the other way, where there are such scores and they can be trusted."""
        other = self.scored.other_scale and self.scored.other_scale[self.scores.t]
        if not other or not other.solved or other.design.strength(other.first_stage) < WEAK_F:
            return None
        return other

    @cached_property
    def design_test(self) -> DesignTest | None:
        test = self.scores.design_test
        if not test or not (other := self.other_scale) or not other.design_test:
            return test
        additive, ratio = (other.design_test, test) if self.scores.design.multiplies else (test, other.design_test)
        return replace(test, additive_p_value=additive.p_value, ratio_p_value=ratio.p_value)

    @property
    def has_robust_interval(self) -> bool:
        return not self.is_rate and not self.scores.design.multiplies and self.cohort.cells.arms == 2

    def required_design_test(self) -> DesignTest:
        if self.design_test is None:
            raise InputError(
                "This fit has no overidentifying restriction to test. That takes more than two periods or groups, "
                "and a method that uses the instrument. See also pyidid.placebo."
            )
        return self.design_test

    def robust_interval(self, survival: bool = False) -> RobustInterval:
        if survival and not self.has_survival:
            raise InputError(f"{NO_SURVIVAL}. Leave survival=True out.")
        if self.cohort.cells.arms > 2:
            raise InputError(
                "The Anderson–Rubin set is for a design with two treatments. See each arm's conditional F."
            )
        if self.scores.design.multiplies:
            raise InputError('The Anderson–Rubin set is for a constant difference. Fit with trends="additive" for it.')
        if not survival:
            self.refuse_rate("Anderson–Rubin set", 'endpoint="count"')
        outcome = self.scores.survival if survival else self.scores.objective
        first_stage, sampling = self.scores.first_stage, self.cohort.sampling
        skew = sampling.skew(first_stage.cell_weight, outcome.tail)
        return anderson_rubin(outcome.trend, first_stage.score, sampling, skew)

    @cached_property
    def refused(self) -> Learned | None:
        """The rule with fewer events that was turned down for its survival, if there is one."""
        if self._free is not None:
            return self._free if self._free is not self.learned and self._free.choice.status == "learned" else None
        with self.runtime.stage("search"):
            free = self.chooser.refused(self.choice, self.runtime)
        unconstrained = replace(self.chooser, problem=self.problem.unconstrained())
        return replace(self.learned, chooser=unconstrained, choice=free) if free else None

    @property
    def price(self) -> tuple[Estimate, Estimate]:
        """The events and the survival that the rule has beyond the refused one, held out and paired."""
        assert self.refused is not None
        difference = self.held_out.minus(self.refused.held_out)
        return difference.contrast(self.scores.objective), difference.contrast(self.scores.survival)

    def outcomes(self, count: str = "effect", survival: str = "survival_effect") -> dict[str, Outcome]:
        """Each outcome that there is, under these names."""
        return {count: self.scores.objective} | ({survival: self.scores.survival} if self.has_survival else {})
