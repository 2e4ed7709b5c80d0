"""Whether a fit stands on the scale of its trends. See "Ratio trends" in docs/methods.md."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import Array
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import FOR_ALL, evidence_of
from pyidid.inference.decision.standard import Survival
from pyidid.inference.decision.verdict import Policy, decide
from pyidid.inference.diagnostics.concern import Concern, caution, serious
from pyidid.scores.assemble import Scores

#: Scales whose estimates differ by less than this many standard errors tell the same, whichever side of a test each is.
_ALIKE = 0.5


def unsolved(analysis: Analysis) -> Iterator[Concern]:
    scores = analysis.scores
    for part in scores.parts:
        if part.on_ratio_scale and not part.solved:
            roots = part.on_ratio_scale.roots
            yield serious("two_roots", low=min(roots), high=max(roots)) if roots else serious("no_root")
            return
    if scores.design.multiplies and analysis.cohort.deaths(scores.t) and not scores.survival.on_ratio_scale:
        yield caution("survival_additive")


def _gains(analysis: Analysis, scores: Scores, decisions: Array) -> tuple[Estimate, Estimate]:
    if decisions is analysis.decisions:
        return analysis.held_out.contrast(scores.objective), analysis.held_out.contrast(scores.survival)
    return analysis.contrast(scores.objective, decisions), analysis.contrast(scores.survival, decisions)


def _lost(analysis: Analysis, other: Scores, policy: Policy) -> Concern | None:
    """Where the policy's gain is shown, and on the other scale it is not, or its survival fails."""
    question = analysis.question
    decisions = analysis.decisions if policy == "rule" else np.full(len(analysis.cohort), FOR_ALL[policy])
    (gain, survival), (their_gain, their_survival) = (
        _gains(analysis, each, decisions) for each in (analysis.scores, other)
    )

    def shown(estimate: Estimate) -> bool:
        return max(question.sense * estimate.lower, question.sense * estimate.upper) < 0

    if not shown(gain):
        return None
    found = {"policy": policy, "test": analysis.design_test}
    if not shown(their_gain) and question.sense * (their_gain.estimate - gain.estimate) > _ALIKE * gain.se:
        return serious("gain_depends_on_scale", _ALIKE, additive=gain, ratio=their_gain, **found)
    fails = Survival.of(their_survival, decisions - question.reference_decisions, other).failure(question.constraint)
    if fails and survival.estimate - their_survival.estimate > _ALIKE * survival.se:
        return serious("survival_depends_on_scale", _ALIKE, additive=survival, ratio=their_survival, **found)
    return None


def advice_depends_on_scale(analysis: Analysis) -> Iterator[Concern]:
    """For a fit whose caller chose no scale, unless its cells do so."""
    other, test = analysis.other_scale, analysis.design_test
    if analysis.cohort.cells.trends or not other or (test and test.favours == "additive"):
        return
    policies: tuple[Policy, ...] = ("rule", "everyone", "no one")
    lost = {policy: _lost(analysis, other, policy) for policy in policies}
    # The verdict can need another round of searches, which most fits are spared.
    if found := [concern for concern in lost.values() if concern]:
        # With no advice, a gain that is shown would still be quoted.
        choice = decide(evidence_of(analysis)).choice
        quoted = [lost[choice]] if choice else [each for each in found if each.code == "gain_depends_on_scale"]
        yield from filter(None, quoted[-1:])
