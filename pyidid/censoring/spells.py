"""`Spells`: some subjects' follow-up, cut wherever what is known of them changes. S counts the spells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import FollowUp


def sort_key(subject: Array, time: Array, span: float) -> Array:
    """One number that orders by subject and then by time, for times from 0 to `span`."""
    return subject + time / (2 * span)


@dataclass(frozen=True)
class Spells:
    """Sorted by subject and time. Each holds its start and not its end, and everyone has one from time 0."""

    #: The subjects' own, ended at the horizon.
    follow_up: FollowUp
    horizon: float
    subject: Array
    start: Array

    @classmethod
    def cut(cls, follow_up: FollowUp, horizon: float, cuts: list[tuple[Array, Array]]) -> "Spells":
        """Each cut is a pair of arrays: whose it is, and when."""
        end = np.minimum(follow_up.time, horizon)
        subject, time = map(np.concatenate, zip((np.arange(len(end)), np.zeros(len(end))), *cuts))
        subject, time = subject[inside := time <= end[subject]], time[inside]
        key = sort_key(subject, time, horizon)
        order = np.argsort(key, kind="stable")
        order = order[np.diff(key[order], prepend=-1) > 0]
        return cls(FollowUp(end, follow_up.died, follow_up.stopped), horizon, subject[order], time[order])

    def __len__(self) -> int:
        return len(self.subject)

    @cached_property
    def key(self) -> Array:
        return sort_key(self.subject, self.start, self.horizon)

    @cached_property
    def is_last(self) -> Array:
        return np.diff(self.subject, append=-1) != 0

    @cached_property
    def first(self) -> Array:
        """Each subject's first spell."""
        return np.flatnonzero(np.roll(self.is_last, 1))

    @cached_property
    def ends(self) -> FollowUp:
        """How each spell ends. One that hands on to the next is, like a death, gone before any exit at that time."""
        own, last = self.follow_up.of(self.subject), self.is_last
        return FollowUp(np.where(last, own.time, np.roll(self.start, -1)), own.died | ~last, own.stopped)

    def at(self, rows: Array, times: Array, before: bool = False) -> Array:
        """The spell in force at each time, or just before it. `rows` and `times` broadcast."""
        key = sort_key(rows, np.minimum(times, self.horizon), self.horizon)
        return np.maximum(np.searchsorted(self.key, key, side="left" if before else "right") - 1, self.first[rows])

    def so_far(self, amounts: Array) -> Array:
        """(S,) the sum of the amounts in each subject's earlier spells."""
        total = np.cumsum(np.roll(np.where(self.is_last, 0, amounts), 1))
        return total - total[self.first][self.subject]
