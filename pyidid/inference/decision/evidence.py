"""From an analysis to the estimates on which its verdict rests."""

from dataclasses import replace

import numpy as np

from pyidid.arrays import Array
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.standard import Survival
from pyidid.inference.decision.verdict import Contrasts, Evidence, Option, Policy
from pyidid.inference.effective_size import LEAST_EXPECTED, affected, expected_on_thinner_side
from pyidid.inference.value.held_out import HeldOut
from pyidid.scores.outcome import Outcome

FOR_ALL: dict[Policy, float] = {"everyone": 1.0, "no one": 0.0}


def _option(analysis: Analysis, decisions: Array, gain: Estimate, survival_gain: Estimate) -> Option:
    cohort, scores = analysis.cohort, analysis.scores
    switch = decisions - analysis.question.reference_decisions
    expected = expected_on_thinner_side(cohort, scores, np.flatnonzero(switch), affected(cohort, scores.t))
    survival = Survival.of(survival_gain, switch, scores)
    return Option(
        gain,
        survival_gain,
        survival,
        not switch.any(),
        analysis.problem.within_cap(decisions),
        expected < LEAST_EXPECTED,
    )


def _fixed(analysis: Analysis, chance: float) -> Option:
    decisions, scores = np.full(len(analysis.cohort), chance), analysis.scores
    return _option(
        analysis, decisions, *(analysis.contrast(each, decisions) for each in (scores.objective, scores.survival))
    )


def _over(analysis: Analysis, held_out: HeldOut | None, chance: float) -> Contrasts | None:
    if held_out is None or not np.ptp(held_out.reported):
        return None
    decisions, scores = np.full(len(analysis.cohort), chance), analysis.scores
    return Contrasts(held_out.contrast(scores.objective, decisions), held_out.contrast(scores.survival, decisions))


def _over_a_lottery(analysis: Analysis, outcome: Outcome) -> Estimate:
    """A lottery treats the same share with no regard to who, so the rule's contrast with it is a covariance."""
    sampling, held_out = analysis.cohort.sampling, analysis.held_out
    effect = sampling.mean(outcome.effect())

    def terms(decisions: Array) -> Array:
        # The second part has mean 0, and allows for the share being estimated.
        share = sampling.mean(decisions)
        return outcome.contrast(decisions, share) - effect * (decisions - share)

    return held_out.estimate(terms, held_out.skew(outcome, analysis.share_treated))


def evidence_of(analysis: Analysis) -> Evidence:
    question, scores, lottery = analysis.question, analysis.scores, None
    refused = analysis.refused.held_out if analysis.refused and question.constraint.safety is None else None
    options = {
        policy: replace(
            _fixed(analysis, chance),
            rule_over_it=_over(analysis, analysis.held_out, chance),
            refused_over_it=_over(analysis, refused, chance),
        )
        for policy, chance in FOR_ALL.items()
    }
    if np.ptp(analysis.decisions):
        options["rule"] = _option(analysis, analysis.decisions, analysis.gain, analysis.survival_gain)
        over_it = Contrasts(*(_over_a_lottery(analysis, each) for each in (scores.objective, scores.survival)))
        lottery = replace(_fixed(analysis, analysis.share_treated), rule_over_it=over_it)
    return Evidence(options, lottery, question.constraint, question.sense, bool(question.terms.names))
