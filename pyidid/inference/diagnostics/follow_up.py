"""Whether the follow-up that each cell observed can answer what is asked."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort, FollowUp
from pyidid.data.cohort.support import unreached
from pyidid.inference.diagnostics.concern import Concern, caution, serious

_THIN_SHARE = 0.1
_THIN_COUNT = 10
#: A smaller group can fall short of a time by chance alone.
_LEAST_GROUP = 20


def _needed(cohort: Cohort, t: float, method: str) -> float:
    """The time that a history must reach to be complete."""
    return t if method == "ipw2" else cohort.horizon(t)


def _grows_after(count: Array, follow_up: FollowUp, t: float) -> bool:
    """Whether those who were followed longer past t have much larger counts, which a count by t would not."""
    later = follow_up.time >= t
    count, time = count[later], follow_up.time[later]
    if len(time) < _LEAST_GROUP or not count.std() or time.std() < 1e-9 * t:
        return False
    products = (time - time.mean()) * (count - count.mean())
    elasticity = products.mean() / time.var() * time.mean() / count.mean()
    return bool(elasticity > 0.3 and products.mean() > 4 * products.std() / np.sqrt(len(time)))


def follow_up_biases(cohort: Cohort, t: float | None, method: str) -> Iterator[Concern]:
    follow_up, cells = cohort.follow_up, cohort.cells
    if follow_up is None or t is None:
        return
    needed = _needed(cohort, t, method)
    # Censoring is modelled given the treatment too, so each arm of each cell needs its own survivors.
    count = len(cohort.treatment.labels)
    arms = count * cells.code.astype(int) + cohort.treatment.codes
    sizes = np.bincount(arms)
    short = [(cells.names[k], longest) for k, longest in unreached(follow_up, cells.code, needed)] or [
        (f"{cells.names[k // count]}, {cohort.treatment.describe(k % count)}", longest)
        for k, longest in unreached(follow_up, arms, needed)
        if sizes[k] >= _LEAST_GROUP
    ]
    if short:
        group, longest = min(short, key=lambda pair: pair[1])
        yield serious("nobody_followed", needed, t=t, group=group, longest=longest)
    if cohort.events is None and cohort.endpoint.of_events and _grows_after(cohort.counts[t], follow_up, t):
        yield serious("counted_past_t", t=t)


def thin_follow_up(cohort: Cohort, t: float | None, method: str) -> Iterator[Concern]:
    follow_up, cell = cohort.follow_up, cohort.cells.code
    if follow_up is None or t is None:
        return
    needed = _needed(cohort, t, method)
    sizes, followed = np.bincount(cell), np.bincount(cell, follow_up.time >= needed).astype(int)
    # Small cells are expected where there are many, and borrow from the others.
    # Those who were seen to die leave nothing unknown.
    living = np.bincount(cell, ~(follow_up.died & (follow_up.time < needed)))
    least = np.maximum(_THIN_SHARE * living, 0 if cohort.cells.overidentifying_df else _THIN_COUNT)
    thin = np.flatnonzero((followed < least) & (followed < living / 2))
    if len(thin) and not any(unreached(follow_up, cell, needed)):
        k = thin[(followed / sizes)[thin].argmin()]
        found = {"followed": followed[k], "size": sizes[k], "reaching": followed[k] / sizes[k]}
        yield caution("thin_follow_up", needed, t=t, group=cohort.cells.names[k], **found)
