"""`Verdict`: what to do, as a pure function of estimates. See "The verdict" in docs/methods.md."""

import textwrap
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from pyidid.estimate import LEVEL, Estimate, shows_gain
from pyidid.inference.decision.standard import BEYOND_NOISE, LIKELY, Failure, Survival
from pyidid.rules.rule import Rule
from pyidid.search.problem import Constraint

#: "rule", "everyone" or "no one"; or with more than two treatments "everyone: " and the label of one.
Policy: TypeAlias = str
#: Why a candidate is not advised, besides its survival: it is no change, it breaks the cap, its gain is not shown, or
#: only until the choice among candidates is allowed for, or rests on too few events; a rule is shown to beat it; or
#: it is a rule that picks no better than chance who gets a treatment that is shown to kill, of two or of several.
Obstacle: TypeAlias = (
    Literal["same", "cap", "no gain", "chosen", "thin", "beaten", "spares nobody", "deadly arm"] | Failure
)

#: The chance of advising a change where none does any good.
_RISK = 0.05
#: The rule is preferred to one treatment for all if it is ahead by so many standard errors of that policy's gain.
_LEAN = 0.25


class Contrasts(NamedTuple):
    outcome: Estimate
    survival: Estimate


@dataclass(frozen=True)
class Option:
    """All that is known of one policy. Its estimates are against the reference, and held out for the rule."""

    gain: Estimate
    survival_gain: Estimate
    survival: Survival
    same: bool = False
    within_cap: bool = True
    #: Whether too few of those whom it switches have the outcome for its interval to hold.
    thin: bool = False
    #: For one treatment for all: the held-out contrasts with it of the rule, and of one that was refused.
    rule_over_it: Contrasts | None = None
    refused_over_it: Contrasts | None = None


@dataclass(frozen=True)
class Evidence:
    #: It has no "rule" where the search's answer is the same for everyone.
    options: dict[Policy, Option]
    #: For treating the rule's share at random, where there is a rule.
    lottery: Option | None = None
    constraint: Constraint = field(default_factory=Constraint)
    #: What the outcome is multiplied by so that lower is better.
    sense: int = 1
    #: Whether any rule was open to the search.
    searched: bool = True
    #: See `deadly_arms`.
    deadly_arm: bool = False

    def shows_gain(self, contrast: Estimate, level: float = LEVEL) -> bool:
        return shows_gain(contrast, self.sense, level)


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
        return self.survival_gain.interval(1 - 2 * BEYOND_NOISE)[0] > 0


@dataclass(frozen=True)
class Rival:
    """What the rule must beat for personalising to help: one treatment for all, or treating at random."""

    policy: Policy
    #: The rule's held-out contrast with it.
    contrast: Estimate
    beaten: bool
    #: Why it cannot be had, if it cannot.
    dismissed: Obstacle | None = None


@dataclass(frozen=True, repr=False)
class Verdict:
    """What the data support doing. It prints as the conclusion in words.

    Attributes:
        choice: `"rule"`, which is `fit.rule`; `"everyone"` or `"no one"`; or None where the data support no change.
            With more than two treatments, `"everyone"` means one treatment for all, and `arm` says which.
        arm: The label of the treatment that is advised for all; otherwise None.
        rule: The advised policy as a `Rule`, with `predict` and `save`. Where `choice` is None it is the reference.
        personalising_helps: Whether the rule is shown to beat each treatment for all that can be had, and treating
            as many people at random.
    """

    choice: Policy | None
    personalising_helps: bool
    doubted: bool
    candidates: dict[Policy, Candidate]
    #: Empty where the rule is the same for everyone.
    rivals: list[Rival]
    #: Its words and its rule, which `report.advice` fills in.
    headline: tuple[str, ...] = field(default=(), compare=False)
    evidence: tuple[str, ...] = field(default=(), compare=False)
    rule: Rule | None = field(default=None, compare=False)
    arm: str | None = field(default=None, compare=False)

    @property
    def advised(self) -> Policy | None:
        """The choice, as a key of `candidates`."""
        return self.choice if self.choice is None or self.choice in self.candidates else f"everyone: {self.arm}"

    def __str__(self) -> str:
        return "\n".join(textwrap.fill(text, 88, break_on_hyphens=False) for text in (*self.headline, *self.evidence))

    __repr__ = __str__


def _beats(evidence: Evidence, contrasts: Contrasts | None) -> bool:
    """Whether a rule is shown to have fewer events than a simple policy, and not shown to have more deaths."""
    if contrasts is None:
        return False
    return evidence.shows_gain(contrasts.outcome) and contrasts.survival.upper >= 0


def _obstacle(evidence: Evidence, option: Option, level: float) -> Obstacle | None:
    if option.same:
        return "same"
    if not option.within_cap:
        return "cap"
    if not evidence.shows_gain(option.gain):
        return "no gain"
    if not evidence.shows_gain(option.gain, level):
        return "chosen"
    if option.thin:
        return "thin"
    return option.survival.failure(evidence.constraint)


def _spares_nobody(evidence: Evidence) -> bool:
    """A rule could pass the test of survival just by treating few. Random treatment's is measured far better."""
    lottery = evidence.lottery
    if lottery is None or lottery.rule_over_it is None or evidence.constraint.safety is not None:
        return False
    kills = lottery.survival_gain.upper < min(evidence.constraint.margin, 0)
    return kills and lottery.rule_over_it.survival.interval(1 - 2 * LIKELY)[0] <= 0


def _candidates(evidence: Evidence, level: float) -> dict[Policy, Candidate]:
    found = {}
    for policy, each in evidence.options.items():
        obstacle = _obstacle(evidence, each, level)
        if not obstacle and policy == "rule" and _spares_nobody(evidence):
            obstacle = "spares nobody"
        if not obstacle and policy == "rule" and evidence.deadly_arm:
            obstacle = "deadly arm"
        if not obstacle and (_beats(evidence, each.rule_over_it) or _beats(evidence, each.refused_over_it)):
            obstacle = "beaten"
        found[policy] = Candidate(policy, each.gain, each.survival_gain, obstacle)
    return found


def _rivals(evidence: Evidence) -> list[Rival]:
    if "rule" not in evidence.options or (lottery := evidence.lottery) is None:
        return []
    rivals = []
    for policy, option in evidence.options.items():
        if policy == "rule":
            continue
        assert option.rule_over_it is not None
        failure = option.survival.failure(evidence.constraint, BEYOND_NOISE)
        contrast = option.rule_over_it.outcome
        rivals.append(Rival(policy, contrast, evidence.shows_gain(contrast), failure if option.within_cap else "cap"))
    assert lottery.rule_over_it is not None
    events, survival = lottery.rule_over_it
    # Random treatment gives way only to a rule that is shown to choose the people whom treatment does not kill.
    harms = lottery.survival.failure(evidence.constraint, BEYOND_NOISE) == "harms"
    deadlier = harms and survival.interval(1 - 2 * BEYOND_NOISE)[0] > 0
    return [*rivals, Rival("lottery", events, evidence.shows_gain(events), "harms" if deadlier else None)]


def _best(evidence: Evidence, shown: list[Policy]) -> Policy | None:
    options = evidence.options
    simple = [policy for policy in shown if policy != "rule"]
    if not simple:
        return shown[0] if shown else None
    best = min(simple, key=lambda policy: evidence.sense * options[policy].gain.estimate)
    if "rule" not in shown or (over := options[best].rule_over_it) is None:
        return best
    lead = -evidence.sense * over.outcome.estimate
    return "rule" if lead > _LEAN * max(over.outcome.se, options[best].gain.se) else best


def decide(evidence: Evidence, doubted: bool = False) -> Verdict:
    options = evidence.options
    open_to_us = sum(each.within_cap and not each.same for policy, each in options.items() if policy != "rule")
    # Bonferroni's share of the risk, one-sided, and never laxer than the interval that is printed.
    level = max(LEVEL, 1 - 2 * _RISK / max(open_to_us + evidence.searched, 1))
    candidates, rivals = _candidates(evidence, level), _rivals(evidence)
    helps = not doubted and bool(rivals) and all(rival.beaten or rival.dismissed for rival in rivals)
    choice = _best(evidence, [policy for policy, each in candidates.items() if not each.obstacle])
    return Verdict(None if doubted else choice, helps, doubted, candidates, rivals)
