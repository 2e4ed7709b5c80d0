"""How much the smaller side of a comparison holds. Its total says little: an arm with no events adds no variance."""

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import Cohort
from pyidid.decisions import per_person
from pyidid.scores.assemble import Scores

#: The least number with the outcome that the smaller side should expect, as for a χ² test.
LEAST_EXPECTED = 5
#: The least number with it in all.
LEAST_OUTCOMES = 10


def _sides(cohort: Cohort, scores: Scores, rows: Array, change: Array | None) -> list[Array]:
    """The weights of those whose outcomes are added, and of those whose outcomes are taken away."""
    sampled, weight = cohort.sampling.weight[rows], scores.design.comparison_weight(scores.first_stage)[rows]
    # Among several treatments, the sides depend on which two each subject is switched between.
    weight = per_person(weight, change[rows]) if change is not None and change.ndim > 1 else weight
    return [(sampled * np.abs(weight))[side] for side in (weight > 0, weight < 0)]


def affected(cohort: Cohort, t: float | None, survival: bool = False) -> Array:
    """Who has the outcome: a death, an event, or any value but the commonest."""
    if cohort.follow_up is not None:
        return cohort.follow_up.died & (cohort.follow_up.time < t) if survival else cohort.seen(t) > 0
    values, counts = np.unique(cohort.counts[t], return_counts=True)
    return cohort.counts[t] != values[counts.argmax()]


def expected_on_thinner_side(
    cohort: Cohort, scores: Scores, rows: Array, has_outcome: Array, change: Array | None = None
) -> float:
    """If treatment did nothing. Unequal weights count as Kish's smaller number of people."""
    sizes = [float(ratio(side.sum() ** 2, side @ side)) for side in _sides(cohort, scores, rows, change)]
    return min(sizes) * float(has_outcome[rows].mean()) if len(rows) else 0.0


def one_outcome_more(cohort: Cohort, scores: Scores, rows: Array, change: Array) -> float:
    """How far one more death among these rows, on their smaller side, would move a mean over the whole cohort."""
    sides = [side for side in _sides(cohort, scores, np.arange(len(cohort)), change) if len(side)]
    own = [side for side in _sides(cohort, scores, rows, change) if len(side)]
    return max(float(np.sqrt(np.mean(side**2))) for side in (own if len(own) == 2 else sides or [np.ones(1)])) / len(
        cohort
    )
