"""From an analysis to the estimates on which its verdict rests."""

from dataclasses import replace

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.decisions import for_everyone, per_person, switched, varies
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.standard import Survival, deadly_arms
from pyidid.inference.decision.verdict import Contrasts, Evidence, Option, Policy
from pyidid.inference.effective_size import LEAST_EXPECTED, affected, expected_on_thinner_side
from pyidid.inference.value.held_out import HeldOut
from pyidid.scores.outcome import Outcome


def simple_policies(cohort: Cohort) -> dict[Policy, int]:
    """Each policy of one treatment for all, with that treatment's number."""
    if cohort.many_arms:
        return {f"everyone: {label}": arm for arm, label in enumerate(cohort.arms)}
    return {"everyone": 1, "no one": 0}


def everyone_on(cohort: Cohort, arm: int) -> Array:
    return for_everyone(arm, len(cohort), len(cohort.arms))


def _option(analysis: Analysis, decisions: Array, gain: Estimate, survival_gain: Estimate) -> Option:
    cohort, scores = analysis.cohort, analysis.scores
    switch = decisions - analysis.question.reference_decisions
    rows = np.flatnonzero(switched(switch))
    expected = expected_on_thinner_side(cohort, scores, rows, affected(cohort, scores.t), switch)
    survival = Survival.of(survival_gain, switch, scores)
    return Option(
        gain,
        survival_gain,
        survival,
        not switch.any(),
        analysis.problem.within_cap(decisions),
        expected < LEAST_EXPECTED,
    )


def _fixed(analysis: Analysis, decisions: Array) -> Option:
    scores = analysis.scores
    return _option(
        analysis, decisions, *(analysis.contrast(each, decisions) for each in (scores.objective, scores.survival))
    )


def _over(analysis: Analysis, held_out: HeldOut | None, decisions: Array) -> Contrasts | None:
    if held_out is None or not varies(held_out.reported):
        return None
    scores = analysis.scores
    return Contrasts(held_out.contrast(scores.objective, decisions), held_out.contrast(scores.survival, decisions))


def _over_a_lottery(analysis: Analysis, outcome: Outcome) -> Estimate:
    """Random treatment of the same share ignores who, so the rule's contrast with it is a covariance."""
    sampling, held_out = analysis.cohort.sampling, analysis.held_out
    if analysis.cohort.many_arms:
        effect = np.array([sampling.mean(outcome.level(arm)) for arm in np.eye(len(analysis.cohort.arms))])
    else:
        effect = sampling.shares_of(outcome.effect())

    def terms(decisions: Array) -> Array:
        # The second part has mean 0, and allows for the share being estimated.
        share = sampling.shares_of(decisions)
        return outcome.contrast(decisions, share) - per_person(decisions - share, effect)

    return held_out.estimate(terms, held_out.skew(outcome, sampling.shares_of(analysis.decisions)))


def evidence_of(analysis: Analysis) -> Evidence:
    question, scores, lottery = analysis.question, analysis.scores, None
    refused = analysis.refused.held_out if analysis.refused and question.constraint.safety is None else None
    options = {
        policy: replace(
            _fixed(analysis, decisions),
            rule_over_it=_over(analysis, analysis.held_out, decisions),
            refused_over_it=_over(analysis, refused, decisions),
        )
        for policy, arm in simple_policies(analysis.cohort).items()
        for decisions in [everyone_on(analysis.cohort, arm)]
    }
    if varies(analysis.decisions):
        options["rule"] = _option(analysis, analysis.decisions, analysis.gain, analysis.survival_gain)
        over_it = Contrasts(*(_over_a_lottery(analysis, each) for each in (scores.objective, scores.survival)))
        shares = np.full(analysis.decisions.shape, analysis.cohort.sampling.shares_of(analysis.decisions))
        lottery = replace(_fixed(analysis, shares), rule_over_it=over_it)
    deadly = bool([*deadly_arms(analysis.held_out, scores, question.constraint)])
    return Evidence(options, lottery, question.constraint, question.sense, bool(question.terms.names), deadly)
