"""How far each group's follow-up reaches."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import FollowUp


def unreached(follow_up: FollowUp, group: Array, time: float) -> Iterator[tuple[int, float]]:
    """The groups whose follow-up stops before `time` with people still alive, each with its longest."""
    longest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(longest, group, follow_up.time)
    for k in np.unique(group[(follow_up.time == longest[group]) & ~follow_up.died & (follow_up.time < time)]):
        yield int(k), float(longest[k])
