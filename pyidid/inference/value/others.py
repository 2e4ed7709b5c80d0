"""The effect, and the fitted rule's held-out gain, on other kinds of event."""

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


@dataclass(frozen=True, eq=False)
class Others:
    #: Two rows for each kind: its effect, and then the rule's gain.
    table: pd.DataFrame
    #: For each kind, who had an event of it by t.
    having: Array
    #: The scores of the kinds that have an effect in the table.
    scored: OtherScores


def _gain(analysis: Analysis, scores: Array, tail: float) -> Estimate:
    reference = analysis.question.reference_decisions
    if np.array_equal(analysis.decisions, reference):
        return with_interval(0, 0, np.inf)
    skew = analysis.cohort.sampling.skew(analysis.scores.parts[0].loading * (analysis.decisions - reference), tail)
    return analysis.held_out.estimate(lambda decisions: scores * (decisions - reference), skew)


def other_outcomes(analysis: Analysis, kinds: dict[object, Events], per_time_alive: bool = False) -> Others:
    cohort, t, everyone = analysis.cohort, analysis.scores.t, np.arange(len(analysis.cohort))
    assert t is not None
    switched = np.flatnonzero(analysis.decisions != analysis.question.reference_decisions)
    having = np.array([events.count(t, len(cohort)) > 0 for events in kinds.values()])

    def enough(rows: Array, who: Array) -> bool:
        return expected_on_thinner_side(cohort, analysis.scores, rows, who) >= LEAST_EXPECTED

    judged = [who.sum() >= LEAST_OUTCOMES and enough(everyone, who) for who in having]
    chosen = [events for events, usable in zip(kinds.values(), judged) if usable]
    scored = other_scores(analysis.scored, t, chosen, per_time_alive, analysis.runtime)
    rows, each = [], zip(scored.scores, scored.means, scored.tails)
    for name, who, usable in zip(kinds, having, judged):
        found, mean = {"effect": NO_NUMBER, "gain": NO_NUMBER}, np.nan
        if usable:
            scores, mean, tail = next(each)
            found["effect"] = analysis.mean(scores, cohort.sampling.skew(analysis.scores.parts[0].loading, tail))
            found["gain"] = _gain(analysis, scores, tail) if not len(switched) or enough(switched, who) else NO_NUMBER
        for term, estimate in found.items():
            about = {"people": int(who.sum()), "mean": mean, "note": TOO_RARE if estimate is NO_NUMBER else ""}
            rows.append({"outcome": name, "term": term} | asdict(estimate) | about)
    return Others(pd.DataFrame(rows), having, scored)
