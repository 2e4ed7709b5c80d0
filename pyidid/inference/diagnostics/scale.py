"""Whether a fit stands on the scale of its trends. See "Ratio trends" in docs/methods.md."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyidid.arrays import Array
from pyidid.designs.choose import scale_matters
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import everyone_on, evidence_of, simple_policies
from pyidid.inference.decision.standard import Survival
from pyidid.inference.decision.verdict import Policy, decide
from pyidid.inference.diagnostics.concern import Concern, caution, serious
from pyidid.scores.assemble import Scores
from pyidid.scores.outcome import Outcome

#: Scales whose estimates differ by less than this many standard errors tell the same, whichever side of a test each is.
_ALIKE = 0.5


def _spurious_survival(scores: Scores) -> Array:
    return -scores.design.spurious_effect(scores.uptake, 1 - scores.survival.adjusted)


def unsolved(analysis: Analysis) -> Iterator[Concern]:
    scores = analysis.scores
    for part in scores.parts:
        if part.on_ratio_scale and not part.solved:
            roots = part.on_ratio_scale.roots
            yield serious("two_roots", low=min(roots), high=max(roots)) if roots else serious("no_root")
            break
    if scores.design.multiplies and analysis.cohort.deaths(scores.t) and not scores.survival.on_ratio_scale:
        bias = float(_spurious_survival(scores))
        matters = abs(bias) > analysis.effect(scores.survival).se
        yield serious("survival_unsettled", points=100 * bias) if matters else caution("survival_additive")


def _gain(analysis: Analysis, outcome: Outcome, decisions: Array) -> Estimate:
    if decisions is analysis.decisions:
        return analysis.held_out.contrast(outcome)
    return analysis.contrast(outcome, decisions)


def _less(gain: Estimate, bias: float) -> Estimate:
    return replace(gain, estimate=gain.estimate - bias, lower=gain.lower - bias, upper=gain.upper - bias)


def _lost(analysis: Analysis, policy: Policy) -> Concern | None:
    """Where the policy is shown to change the outcome, and on the ratio scale it is not, or its survival fails."""
    cohort, question, scores = analysis.cohort, analysis.question, analysis.scores
    decisions = analysis.decisions if policy == "rule" else everyone_on(cohort, simple_policies(cohort)[policy])
    gain, change = _gain(analysis, scores.objective, decisions), decisions - question.reference_decisions
    if gain.lower <= 0 <= gain.upper:
        return None
    side, switched = np.sign(gain.estimate), cohort.sampling.shares_of(change)
    found = {"policy": policy, "test": analysis.design_test}
    if other := analysis.other_scale:
        theirs = _gain(analysis, other.objective, decisions)
    else:
        theirs = _less(
            gain, np.dot(switched, scores.design.spurious_effect(scores.uptake, scores.objective.observed()))
        )
    if (
        min(side * theirs.lower, side * theirs.upper) <= 0
        and side * (gain.estimate - theirs.estimate) > _ALIKE * gain.se
    ):
        return serious("gain_depends_on_scale", _ALIKE, additive=gain, ratio=theirs, solved=bool(other), **found)
    if side == question.sense or not analysis.cohort.deaths(scores.t):
        return None
    survival, solved = _gain(analysis, scores.survival, decisions), bool(other and other.survival.on_ratio_scale)
    if other and solved:
        theirs = _gain(analysis, other.survival, decisions)
    else:
        theirs = _less(survival, np.dot(switched, _spurious_survival(scores)))
    fails = Survival.of(theirs, change, scores).failure(question.constraint)
    if fails and survival.estimate - theirs.estimate > _ALIKE * survival.se:
        return serious("survival_depends_on_scale", _ALIKE, additive=survival, ratio=theirs, solved=solved, **found)
    return None


def advice_depends_on_scale(analysis: Analysis) -> Iterator[Concern]:
    """For a fit whose caller chose no scale, unless its cells do so."""
    test = analysis.design_test
    if (
        analysis.cohort.cells.trends
        or not scale_matters(analysis.scores.design)
        or (test and test.favours == "additive")
    ):
        return
    lost = {policy: _lost(analysis, policy) for policy in ("rule", *simple_policies(analysis.cohort))}
    # The verdict can need another round of searches, which most fits are spared.
    if found := [concern for concern in lost.values() if concern]:
        # With no advice, a gain or a harm that is shown would still be quoted.
        choice = decide(evidence_of(analysis)).choice
        quoted = [lost[choice]] if choice else [each for each in found if each.code == "gain_depends_on_scale"]
        yield from filter(None, quoted[-1:])
