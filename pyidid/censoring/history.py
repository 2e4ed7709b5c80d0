"""`History`: what is known of each subject as follow-up goes on. See "Leaving" in docs/methods.md."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyidid.arrays import Array, records_of
from pyidid.censoring.curves import Step
from pyidid.censoring.forecasts import cumulative_rate
from pyidid.censoring.spells import Spells, sort_key
from pyidid.data.cohort.cohort import Cohort, FollowUp
from pyidid.data.histories.outcome import Events

#: How long ago the last event may be, as shares of the horizon: of a year, about a week, three weeks and ten.
WINDOWS = (1 / 50, 1 / 16, 1 / 5)
#: The quantiles of the times of leaving that part time into blocks.
_KNOTS = (0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True)
class Known:
    """What is known in each of some subjects' spells."""

    spells: Spells
    #: (S,) the events so far, with any at the spell's start, and the time of the last, or −∞.
    count: Array
    last_event: Array
    #: (S,) the row of the updates that is in force, and whether it is new. None without updates.
    update: Array | None
    updated: Array | None
    #: How long after an event the spells were cut.
    windows: tuple[float, ...]

    @property
    def at_event(self) -> Array:
        return self.last_event == self.spells.start

    @property
    def at_record(self) -> Array:
        return self.at_event if self.updated is None else self.at_event | self.updated

    def of_events(self, which: Array | slice = slice(None)) -> list[Array]:
        """log(1 + events so far), and whether the last was within each window, or at any time."""
        start, last, count = self.spells.start[which], self.last_event[which], self.count[which]
        recent = [start < last + window for window in self.windows]
        return [np.log1p(count), *recent, *([count > 0] if recent else [])]


@dataclass(frozen=True)
class History:
    cohort: Cohort
    follow_up: FollowUp
    horizon: float

    @classmethod
    def of(cls, cohort: Cohort) -> "History | None":
        """None where nothing is recorded after baseline, or nobody leaves."""
        follow_up, horizon = cohort.follow_up, cohort.horizon(cohort.landmarks[-1])
        has_records = cohort.updates is not None or (cohort.events is not None and len(cohort.events.time) > 0)
        if follow_up is None or not has_records or follow_up.complete(horizon).all():
            return None
        return cls(cohort, follow_up, horizon)

    @cached_property
    def knots(self) -> Array:
        times = self.follow_up.time[~self.follow_up.complete(self.horizon)]
        return np.setdiff1d(np.quantile(times, _KNOTS, method="lower"), [0])

    @cached_property
    def mean_count(self) -> Step:
        """How many events someone who is followed has by each time."""
        events = self.cohort.events or Events(np.empty(0, dtype=int), np.empty(0))
        return cumulative_rate(replace(events, mark=None), self.follow_up, self.horizon, self.cohort.sampling.weight)

    def known(self, rows: Array, recency: bool, knots: bool) -> Known:
        """Spells cut at these subjects' events and updates, and as asked at each window's end and at the knots."""
        events, updates, n = self.cohort.events, self.cohort.updates, len(rows)
        whose, when = np.empty(0, dtype=int), np.empty(0)
        if events is not None:
            places, whose = records_of(events.subject, rows)
            whose, when = whose[inside := events.time[places] <= self.horizon], events.time[places[inside]]
        windows = tuple(self.horizon * share for share in WINDOWS if recency and events is not None)
        following = np.where(np.diff(whose, append=-1) == 0, np.roll(when, -1), np.inf)
        cuts = [(whose, when), *((whose[(open_ := when + w < following)], when[open_] + w) for w in windows)]
        if knots:
            cuts.append((np.repeat(np.arange(n), len(self.knots)), np.tile(self.knots, n)))
        if updates is not None:
            places, owner = records_of(updates.subject, rows)
            places, owner = places[inside := updates.time[places] <= self.horizon], owner[inside]
            cuts.append((owner, updates.time[places]))
        spells = Spells.cut(self.follow_up.of(rows), self.horizon, cuts)
        seen = np.searchsorted(sort_key(whose, when, self.horizon), spells.key, side="right")
        count = seen - np.searchsorted(whose, np.arange(n))[spells.subject]
        last = np.where(count > 0, np.r_[0, when][seen], -np.inf)
        if updates is None:
            return Known(spells, count, last, None, None, windows)
        row = places[np.searchsorted(sort_key(*cuts[-1], self.horizon), spells.key, side="right") - 1]
        return Known(spells, count, last, row, (updates.time[row] == spells.start) & (spells.start > 0), windows)
