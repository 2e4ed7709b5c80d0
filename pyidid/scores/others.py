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


def _still_to_come(accrued: Step, t: float, time: Array) -> Array:
    return accrued(np.array(t)) - accrued(time)


def _frailty_of_the_dead(cohort: Cohort, count: Array, rate: Array, share_seen: Array, whole: float) -> float:
    """How many times the modelled rate those who died had. An early death, which loses more time, weighs more."""
    assert cohort.follow_up is not None
    weight = cohort.sampling.weight * cohort.follow_up.died * (1 - share_seen) / (share_seen + _LEAST_SHARE)
    return float((weight @ count + _EVENTS_LENT) / (weight @ (rate * share_seen * whole) + _EVENTS_LENT))


def _batch(
    scored: Scored, t: float, kinds: Sequence[Events], per_time_alive: bool, runtime: Runtime
) -> Iterator[tuple[Array, float, float, float]]:
    cohort, method = scored.cohort, scored.by_landmark[t].method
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
    scorer, adjusted = Scorer(nuisances, method), nuisances.adjusted[t, method].values
    for k, tally in enumerate(tallies[: len(kinds)]):
        count = adjusted[:, k]
        if per_time_alive:
            whole, seen = float(rates[k](np.array(t))), rates[k](cohort.follow_up.time)
            rate = nuisances.cross_fit.outcome(own_rate, tally.from_events, seen, stream="rate")
            lost = adjusted[:, len(kinds) + k]
            excess = count - rate * (
                whole - _frailty_of_the_dead(cohort, tally.from_events, rate, seen / whole, whole) * lost
            )
            outcome = scorer.outcome(excess)
        else:
            outcome = scorer.tally(t, k)
        yield outcome.score, cohort.sampling.mean(count), cohort.sampling.mean(outcome.unexplained**2), outcome.tail


def other_scores(
    scored: Scored, t: float, kinds: Sequence[Events], per_time_alive: bool, runtime: Runtime
) -> OtherScores:
    """Of each kind's count by t, or `per_time_alive` of N − ρ(W)·T, which is null where only survival changes."""
    found = OtherScores(np.zeros((len(kinds), len(scored.cohort))), *np.zeros((3, len(kinds))))
    runtime, repeats = replace(runtime, seconds={}), scored.control.repeats
    with runtime.stage("nuisances"):
        for seeded in each_repeat(runtime, scored.control):
            for start in range(0, len(kinds), _BATCH):
                batch = _batch(scored, t, kinds[start : start + _BATCH], per_time_alive, seeded)
                for k, (scores, mean, noise, tail) in enumerate(batch, start):
                    found.scores[k] += scores / repeats
                    found.means[k] += mean / repeats
                    found.noise[k] += noise / repeats
                    found.tails[k] += tail / repeats
    return found
