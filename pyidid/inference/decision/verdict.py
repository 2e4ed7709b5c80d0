"""`Verdict`: what to do, decided here once. The summary, the report and R only word it. See docs/methods.md."""

import textwrap
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from pyidid.arrays import Array
from pyidid.estimate import LEVEL, Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.safety import assured
from pyidid.inference.effective_size import LEAST_EXPECTED, affected, expected_on_thinner_side
from pyidid.scores.outcome import Outcome

Policy: TypeAlias = Literal["rule", "everyone", "no one"]
#: Why a candidate is not advised: it is no change, it breaks the cap, its gain is not shown, or only until the choice
#: among candidates is allowed for, or rests on too few events; its survival is shown to fail, or falls short as
#: estimated where that is no mere noise, or is not shown to hold.
Obstacle: TypeAlias = Literal["same", "cap", "no gain", "chosen", "thin", "harms", "short", "not assured"]

#: The chance of advising a change where none does any good.
_RISK = 0.05
#: A simple policy stops being the rule's rival only if its survival fails at this level, and not through noise.
_DISMISSAL = 0.99


@dataclass(frozen=True)
class Candidate:
    policy: Policy
    #: Against the reference, and held out for the rule.
    gain: Estimate
    survival_gain: Estimate
    obstacle: Obstacle | None

    @property
    def saves_lives(self) -> bool:
        """Whether its survival is shown, beyond noise, to be better than the reference's."""
        return self.survival_gain.interval(_DISMISSAL)[0] > 0


@dataclass(frozen=True)
class Rival:
    """What the rule must beat for personalising to help: one treatment for all, or a lottery."""

    policy: Literal["everyone", "no one", "lottery"]
    #: The rule's held-out contrast with it.
    contrast: Estimate
    beaten: bool
    #: Why it cannot be had, if it cannot.
    dismissed: Obstacle | None = None


@dataclass(frozen=True, repr=False)
class Verdict:
    """What the data support doing. It prints as the conclusion in words.

    Attributes:
        choice: `"rule"`, `"everyone"` or `"no one"`; None where the data support no change from the reference.
        personalising_helps: Whether the rule is shown to beat each single treatment that can be had, and a lottery.
    """

    choice: Policy | None
    personalising_helps: bool
    doubted: bool
    candidates: dict[Policy, Candidate]
    #: Empty where the rule is the same for everyone.
    rivals: list[Rival]
    #: Its words, which `report.conclusion` fills in.
    headline: tuple[str, ...] = field(default=(), compare=False)
    evidence: tuple[str, ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        return "\n".join(textwrap.fill(text, 88, break_on_hyphens=False) for text in (*self.headline, *self.evidence))

    __repr__ = __str__


def _better(analysis: Analysis, contrast: Estimate, level: float = LEVEL) -> bool:
    ends = (contrast.lower, contrast.upper) if level == LEVEL else contrast.interval(level)
    return max(analysis.question.sense * end for end in ends) < 0


def _obstacle(
    analysis: Analysis, decisions: Array, gain: Estimate, survival: Estimate, level: float
) -> Obstacle | None:
    cohort, scores, problem = analysis.cohort, analysis.scores, analysis.chooser.problem
    switched = decisions != problem.reference
    if not switched.any():
        return "same"
    if not problem.within_cap(decisions):
        return "cap"
    if not _better(analysis, gain):
        return "no gain"
    if not _better(analysis, gain, level):
        return "chosen"
    if expected_on_thinner_side(cohort, scores, np.flatnonzero(switched), affected(cohort, scores.t)) < LEAST_EXPECTED:
        return "thin"
    return _survival_obstacle(analysis, decisions, survival, LEVEL)


def _survival_obstacle(analysis: Analysis, decisions: Array, survival: Estimate, level: float) -> Obstacle | None:
    problem, safety = analysis.chooser.problem, analysis.question.constraint.safety
    upper, least = survival.interval(level)[1], problem.least_survival
    if upper < least and analysis.scores.survival.score.any():
        return "harms"
    # A rule meets the constraint as estimated already. A rise that was asked for must be seen, and so must the
    # limit on a fall that is plainly real.
    if not np.ptp(decisions) and survival.estimate < least and (problem.constraint.margin > 0 or upper < 0):
        return "short"
    rule_passed = analysis.choice.status == "learned" and bool(np.ptp(analysis.decisions))
    shown = assured(survival, decisions, problem, analysis.cohort, analysis.scores, safety, rule_passed)
    return None if shown else "not assured"


def _for_all(analysis: Analysis) -> dict[Literal["everyone", "no one"], Array]:
    return {"everyone": np.ones(len(analysis.cohort)), "no one": np.zeros(len(analysis.cohort))}


def _candidates(analysis: Analysis) -> dict[Policy, Candidate]:
    scores, problem, simple = analysis.scores, analysis.chooser.problem, _for_all(analysis)
    open_to_us = sum(problem.within_cap(each) and (each != problem.reference).any() for each in simple.values())
    # Bonferroni's share of the risk, one-sided, and never laxer than the interval that is printed.
    level = max(LEVEL, 1 - 2 * _RISK / max(open_to_us + bool(analysis.question.terms.names), 1))
    found: dict[Policy, Candidate] = {}
    for policy, decisions in simple.items():
        gain, survival = (analysis.contrast(each, decisions) for each in (scores.objective, scores.survival))
        found[policy] = Candidate(policy, gain, survival, _obstacle(analysis, decisions, gain, survival, level))
    if np.ptp(analysis.decisions):
        gain, survival = analysis.gain, analysis.survival_gain
        found["rule"] = Candidate(
            "rule", gain, survival, _obstacle(analysis, analysis.decisions, gain, survival, level)
        )
    return found


def _lottery(analysis: Analysis) -> Rival:
    """A lottery treats the same share with no regard to who, so the rule's contrast with it is a covariance."""
    sampling, scores = analysis.cohort.sampling, analysis.scores

    def contrast(outcome: Outcome) -> Estimate:
        effect = sampling.mean(outcome.effect())

        def terms(decisions: Array) -> Array:
            # The second part has mean 0, and allows for the share being estimated.
            share = sampling.mean(decisions)
            return outcome.contrast(decisions, share) - effect * (decisions - share)

        return analysis.held_out.estimate(terms)

    # It gives way only to a rule that is shown to choose the people whom treatment does not kill.
    own = analysis.contrast(scores.survival, np.full(sampling.n, analysis.share_treated))
    deadlier = (
        own.interval(_DISMISSAL)[1] < analysis.chooser.problem.least_survival
        and contrast(scores.survival).interval(_DISMISSAL)[0] > 0
    )
    events = contrast(scores.objective)
    return Rival("lottery", events, _better(analysis, events), "harms" if deadlier else None)


def _rivals(analysis: Analysis, candidates: dict[Policy, Candidate]) -> list[Rival]:
    if "rule" not in candidates:
        return []
    problem, rivals = analysis.chooser.problem, []
    for policy, decisions in _for_all(analysis).items():
        dismissed: Obstacle | None = "cap"
        if problem.within_cap(decisions):
            dismissed = _survival_obstacle(analysis, decisions, candidates[policy].survival_gain, _DISMISSAL)
        contrast = analysis.held_out.contrast(analysis.scores.objective, decisions)
        rivals.append(Rival(policy, contrast, _better(analysis, contrast), dismissed))
    return [*rivals, _lottery(analysis)]


def decide(analysis: Analysis, doubted: bool) -> Verdict:
    candidates = _candidates(analysis)
    rivals = _rivals(analysis, candidates)
    helps = not doubted and bool(rivals) and all(rival.beaten or rival.dismissed for rival in rivals)
    shown = [each for each in candidates.values() if not each.obstacle and (helps or each.policy != "rule")]
    best = min(
        shown, key=lambda each: (each.policy != "rule", analysis.question.sense * each.gain.estimate), default=None
    )
    return Verdict(best.policy if best and not doubted else None, helps, doubted, candidates, rivals)
