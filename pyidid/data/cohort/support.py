"""Whether the follow-up that each cell observed can answer what is asked."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort, FollowUp

_THIN_SHARE = 0.1
_THIN_COUNT = 10
#: A smaller group can fall short of a time by chance alone.
_LEAST_GROUP = 20
_WHAT_WOULD_SERVE = "Give event times with events=, or counts by a time that all cells reach, in a column like N_1."


def unreached(follow_up: FollowUp, group: Array, time: float) -> Iterator[tuple[int, float]]:
    """The groups whose follow-up stops before `time` with people still alive, each with its longest."""
    longest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(longest, group, follow_up.time)
    for k in np.unique(group[(follow_up.time == longest[group]) & ~follow_up.died & (follow_up.time < time)]):
        yield int(k), float(longest[k])


def _needed(cohort: Cohort, t: float, method: str) -> tuple[float, str]:
    """The time that a history must reach to be complete, and its name."""
    horizon = t if method == "ipw2" else cohort.horizon(t)
    return horizon, f"{'t' if horizon == t else 'horizon'} = {horizon:g}"


def _remedy(cohort: Cohort, t: float, needed: float) -> str:
    if needed > t:
        return "Leave the horizon out, or choose one that many reach."
    if cohort.single_count:
        return f"An earlier t needs the count by that time. {_WHAT_WOULD_SERVE}"
    return "Consider an earlier t."


def _grows_after(count: Array, follow_up: FollowUp, t: float) -> bool:
    """Whether those who were followed longer past t have much larger counts, which a count by t would not."""
    later = follow_up.time >= t
    count, time = count[later], follow_up.time[later]
    if len(time) < _LEAST_GROUP or not count.std() or time.std() < 1e-9 * t:
        return False
    products = (time - time.mean()) * (count - count.mean())
    elasticity = products.mean() / time.var() * time.mean() / count.mean()
    return bool(elasticity > 0.3 and products.mean() > 4 * products.std() / np.sqrt(len(time)))


def follow_up_biases(cohort: Cohort, t: float | None, method: str) -> Iterator[str]:
    follow_up, cells = cohort.follow_up, cohort.cells
    if follow_up is None or t is None:
        return
    needed, named = _needed(cohort, t, method)
    # Censoring is modelled given the treatment too, so each arm of each cell needs its own survivors.
    arms = 2 * cells.code + cohort.treatment.codes
    sizes = np.bincount(arms)
    short = [(cells.names[k], longest) for k, longest in unreached(follow_up, cells.code, needed)] or [
        (f"{cells.names[k // 2]}, {cohort.treatment.describe(k % 2)}", longest)
        for k, longest in unreached(follow_up, arms, needed)
        if sizes[k] >= _LEAST_GROUP
    ]
    if short:
        name, longest = min(short, key=lambda pair: pair[1])
        yield (
            f"The estimates are biased: nobody with {name} is followed to {named} (the longest there is "
            f"{longest:g}), so nobody stands in for its survivors. {_remedy(cohort, t, needed)}"
        )
    if cohort.events is None and cohort.endpoint.of_events and _grows_after(cohort.counts[t], follow_up, t):
        yield (
            f"The estimates are biased if {cohort.outcome_name} counts events after t = {t:g}, and it seems to: it "
            f"grows with follow-up past t. {_WHAT_WOULD_SERVE}"
        )


def thin_follow_up(cohort: Cohort, t: float | None, method: str) -> Iterator[str]:
    follow_up, cell = cohort.follow_up, cohort.cells.code
    if follow_up is None or t is None:
        return
    needed, named = _needed(cohort, t, method)
    sizes, followed = np.bincount(cell), np.bincount(cell, follow_up.time >= needed).astype(int)
    # Small cells are expected where there are many, and borrow from the others.
    least = np.maximum(_THIN_SHARE * sizes, 0 if cohort.cells.overidentifying_df else _THIN_COUNT)
    thin = np.flatnonzero(followed < np.minimum(least, sizes))
    if len(thin) and not any(unreached(follow_up, cell, needed)):
        k = thin[(followed / sizes)[thin].argmin()]
        yield (
            f"Follow-up is thin at {named}: {followed[k]:,} of the {sizes[k]:,} subjects with "
            f"{cohort.cells.names[k]} reach it ({followed[k] / sizes[k]:.1%}), which may bias the estimates. "
            + _remedy(cohort, t, needed)
        )
