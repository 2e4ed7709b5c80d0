"""Scores of further kinds of event, on a fit's own folds and its models of the design, death and censoring."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyidid.arrays import Array
from pyidid.censoring.curves import Step
from pyidid.censoring.forecasts import cumulative_rate
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.histories.outcome import Events
from pyidid.data.histories.tally import Tally
from pyidid.nuisance.nuisances import Nuisances
from pyidid.nuisance.outcome import own_rate
from pyidid.runtime import Runtime
from pyidid.scores.assemble import Scorer
from pyidid.scores.outcome import Outcome
from pyidid.scores.scored import Scored, each_repeat

#: Kinds are adjusted for censoring this many at a time, which bounds the memory.
_BATCH = 64
#: These steady the rate of those who died, where they lived only briefly or had few events.
_LEAST_SHARE, _EVENTS_LENT = 0.2, 5


@dataclass(frozen=True)
class OtherScores:
    #: Γ, with a row for each kind.
    scores: Array
    #: Each kind's mean count, the mean square of what its models leave, and `Outcome.tail`.
    means: Array
    noise: Array
    tails: Array
    #: False where the ratio scale has no one solution. The scores are then 0.
    solved: Array


def _still_to_come(accrued: Step, t: float, time: Array) -> Array:
    return accrued(np.array(t)) - accrued(time)


def _frailty_of_the_dead(cohort: Cohort, count: Array, rate: Array, share_seen: Array, whole: float) -> float:
    """How many times the modelled rate those who died had. An early death, which loses more time, weighs more."""
    assert cohort.follow_up is not None
    weight = cohort.sampling.weight * cohort.follow_up.died * (1 - share_seen) / (share_seen + _LEAST_SHARE)
    return float((weight @ count + _EVENTS_LENT) / (weight @ (rate * share_seen * whole) + _EVENTS_LENT))


def _batch(
    scored: Scored, t: float, kinds: Sequence[Events], per_time_alive: bool, runtime: Runtime
) -> Iterator[tuple[Outcome, float]]:
    cohort, method, design = scored.cohort, scored.by_landmark[t].method, scored.by_landmark[t].design
    assert cohort.follow_up is not None
    tallies, rates = [Tally(events.count(t, len(cohort)), events) for events in kinds], []
    if per_time_alive:
        # Time is counted on each kind's own clock, which runs fast where its events are common.
        rates = [cumulative_rate(events, cohort.follow_up, t, cohort.sampling.weight) for events in kinds]
        nothing = np.zeros(len(cohort))
        tallies += [Tally(nothing, None, partial(_still_to_come, rate, t)) for rate in rates]
    nuisances = Nuisances(
        cohort, (method,), scored.learners, scored.folds.max() + 1, scored.control, runtime, {t: tallies}
    )
    scorer, adjusted = Scorer(nuisances, method, design), nuisances.adjusted[t, method].values
    for k, tally in enumerate(tallies[: len(kinds)]):
        count = adjusted[:, k]
        if per_time_alive:
            whole, seen = float(rates[k](np.array(t))), rates[k](cohort.follow_up.time)
            rate = nuisances.cross_fit.outcome(own_rate, tally.from_events, seen, stream="rate")
            lost = adjusted[:, len(kinds) + k]
            prevented = _frailty_of_the_dead(cohort, tally.from_events, rate, seen / whole, whole) * lost
            # What the covariates explain is taken off, but not where the outcome must stay positive.
            outcome = scorer.outcome(count - rate * ((0 if design.multiplies else whole) - prevented))
        else:
            outcome = scorer.tally(t, k)
        yield outcome, cohort.sampling.mean(count)


def other_scores(
    scored: Scored, t: float, kinds: Sequence[Events], per_time_alive: bool, runtime: Runtime
) -> OtherScores:
    """Of each kind's count by t, or `per_time_alive` of N − ρ(W)·T, which is null where only survival changes."""
    means, noise, tails = np.zeros((3, len(kinds)))
    found = OtherScores(
        np.zeros((len(kinds), len(scored.cohort))), means, noise, tails, np.ones(len(kinds), dtype=bool)
    )
    runtime, repeats = replace(runtime, seconds={}), scored.control.repeats
    with runtime.stage("nuisances"):
        for seeded in each_repeat(runtime, scored.control):
            for start in range(0, len(kinds), _BATCH):
                batch = _batch(scored, t, kinds[start : start + _BATCH], per_time_alive, seeded)
                for k, (outcome, mean) in enumerate(batch, start):
                    found.scores[k] += outcome.score / repeats
                    found.means[k] += mean / repeats
                    found.noise[k] += scored.cohort.sampling.mean(outcome.unexplained**2) / repeats
                    found.tails[k] += outcome.tail / repeats
                    found.solved[k] &= outcome.solved
    found.scores[~found.solved] = 0
    return found
