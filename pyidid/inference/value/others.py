"""The effect, and the fitted rule's held-out gain, on other kinds of event."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events
from pyidid.estimate import Estimate, with_interval
from pyidid.inference.analysis import Analysis
from pyidid.inference.effective_size import LEAST_EXPECTED, LEAST_OUTCOMES, expected_on_thinner_side
from pyidid.inference.heterogeneity.subgroups import NO_NUMBER
from pyidid.scores.others import OtherScores, other_scores

TOO_RARE = "too rare to judge"
UNSOLVED = "no one ratio fits"


@dataclass(frozen=True, eq=False)
class Others:
    #: Two rows for each kind: its effect, and then the rule's gain.
    table: pd.DataFrame
    #: For each kind, who had an event of it by t.
    having: Array
    #: The scores of the kinds that have an effect in the table.
    scored: OtherScores

    def about(self, analysis: Analysis) -> "Others":
        """With another policy's gains."""
        return tabulated(analysis, self.table["outcome"][::2], self.having, self.scored)


def _gain(analysis: Analysis, scores: Array, tail: float) -> Estimate:
    reference = analysis.question.reference_decisions
    if np.array_equal(analysis.decisions, reference):
        return with_interval(0, 0, np.inf)
    switch = analysis.held_out.decisions.mean(axis=0) - reference
    skew = analysis.cohort.sampling.skew(analysis.scores.parts[0].loading * switch, tail)
    return analysis.held_out.estimate(lambda decisions: scores * (decisions - reference), skew)


def _enough(analysis: Analysis, rows: Array, who: Array) -> bool:
    return expected_on_thinner_side(analysis.cohort, analysis.scores, rows, who) >= LEAST_EXPECTED


def _judged(analysis: Analysis, having: Array) -> list[bool]:
    return [who.sum() >= LEAST_OUTCOMES and _enough(analysis, np.arange(len(who)), who) for who in having]


def tabulated(analysis: Analysis, names: Iterable[object], having: Array, scored: OtherScores) -> Others:
    """The gains are those of the policy that the analysis holds."""
    switched = np.flatnonzero(analysis.decisions != analysis.question.reference_decisions)
    rows, each, loading = (
        [],
        zip(scored.scores, scored.means, scored.tails, scored.solved),
        analysis.scores.parts[0].loading,
    )
    for name, who, usable in zip(names, having, _judged(analysis, having)):
        found, mean = {"effect": NO_NUMBER, "gain": NO_NUMBER}, np.nan
        solved = True
        if usable:
            scores, mean, tail, solved = next(each)
        if usable and solved:
            found["effect"] = analysis.mean(scores, analysis.cohort.sampling.skew(loading, tail))
            if not len(switched) or _enough(analysis, switched, who):
                found["gain"] = _gain(analysis, scores, tail)
        why = TOO_RARE if solved else UNSOLVED
        for term, estimate in found.items():
            about = {"people": int(who.sum()), "mean": mean, "note": why if estimate is NO_NUMBER else ""}
            rows.append({"outcome": name, "term": term} | asdict(estimate) | about)
    return Others(pd.DataFrame(rows), having, scored)


def other_outcomes(analysis: Analysis, kinds: dict[object, Events], per_time_alive: bool = False) -> Others:
    t = analysis.scores.t
    assert t is not None
    having = np.array([events.count(t, len(analysis.cohort)) > 0 for events in kinds.values()])
    chosen = [events for events, usable in zip(kinds.values(), _judged(analysis, having)) if usable]
    return tabulated(
        analysis, kinds, having, other_scores(analysis.scored, t, chosen, per_time_alive, analysis.runtime)
    )
