"""The endpoints. Each says what an event and a death add to a history, and what the sum is called.

Lower is better in all but the time after a good event. See docs/methods.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.naming import UNNAMED_EVENTS
from pyidid.data.histories.outcome import Events
from pyidid.data.histories.tally import Tally
from pyidid.errors import InputError, check_number

#: A stay is cut into pieces no longer than t over this, each of which gets a censoring weight of its own.
_PIECES = 256
NO_COMPETING_EVENT = (
    "Those who are censored are taken to be still able to reach {}, so anyone who never can must be entered as "
    "followed to the end without it."
)


class Words(NamedTuple):
    #: What is to be reduced, as in "to reduce the rate of stays while alive".
    name: str
    #: What a difference is counted in, as in "0.2 fewer stays a year alive".
    noun: str
    per: str = "person"
    less: str = "fewer"
    #: How it is worked out, where the name leaves that open.
    detail: str = ""
    #: What the design's assumptions are about, where that is not the endpoint itself.
    assumed_of: tuple[str, ...] = ()

    @property
    def heading(self) -> str:
        return f"{self.noun} per {self.per}"


@dataclass(frozen=True)
class Endpoint:
    """The mean count, from which the others differ only in what they override."""

    name: ClassVar[str] = "count"
    #: Whether it needs each event's time, and whether it reads the events at all.
    timed: ClassVar[bool] = False
    of_events: ClassVar[bool] = True
    #: Whether the data hold a count of events at all.
    has_count: ClassVar[bool] = True

    @property
    def ends_in_death(self) -> bool:
        """Whether the event that ends follow-up is a harm, so that there is a survival to keep."""
        return True

    @property
    def arguments(self) -> dict[str, object]:
        """Those of `idid` that it stands in for."""
        return {}

    def ending(self, events: str) -> str:
        """What the event that ends follow-up is called. `events` is the user's word for the outcome."""
        return "death"

    def notes(self, events: str) -> list[str]:
        return []

    @property
    def column(self) -> str | None:
        """The column of the events' table that it reads."""
        return None

    def accrued(self, events: Events, end: Array, t: float) -> Events:
        """These events, all by t, marked with what each adds. `end` is when each subject's follow-up ends."""
        return events

    def at_death(self, t: float) -> Callable[[Array], Array] | None:
        return None

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        return Words(events, events, detail="death ends the count")

    def tallies(self, count: Array, events: Events | None, end: Array, t: float) -> list[Tally]:
        if self.timed:
            assert events is not None
            events = self.accrued(events.take(events.time <= t), end, t)
            count = np.bincount(events.subject, events.marks, minlength=len(end)).astype(float)
        return [Tally(count, events, self.at_death(t))]


def _time_left(t: float, time: Array) -> Array:
    return np.maximum(t - time, 0)


def _if_before(t: float, weight: float, time: Array) -> Array:
    return weight * (time < t)


def _plural(unit: str | None) -> str:
    return unit or "units of time"


@dataclass(frozen=True)
class Area(Endpoint):
    name, timed = "area", True

    def accrued(self, events: Events, end: Array, t: float) -> Events:
        return replace(events, mark=t - events.time)

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        noun = f"event-{unit}" if unit else "units of area"
        return Words(f"the area under the mean count of {events}", noun, detail="each adds the time that is left")


@dataclass(frozen=True)
class TimeLost(Endpoint):
    name, of_events = "time_lost", False

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        noun = f"{_plural(unit)} lost to death"
        return Words("the time lost to death", noun, detail="the whole period less the restricted mean survival time")

    def tallies(self, count: Array, events: Events | None, end: Array, t: float) -> list[Tally]:
        return [Tally(np.zeros(len(end)), None, partial(_time_left, t))]


@dataclass(frozen=True)
class TimeToEvent(TimeLost):
    """Of a `Surv`: the part of the period that comes after its one event, whether that is lost or gained."""

    time: str
    #: What marks the event, as in "status is 2".
    marked: str
    good: bool
    has_count = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return "time_after" if self.good else "time_lost"

    @property
    def ends_in_death(self) -> bool:
        return not self.good

    @property
    def arguments(self) -> dict[str, object]:
        return {"time": self.time, "death": None, "endpoint": self.name, "maximize": self.good or None}

    def ending(self, events: str) -> str:
        return events if events != UNNAMED_EVENTS else "the event" if self.good else "death"

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        event = self.ending(events)
        part = f"after {event}" if self.good else f"lost to {event}"
        mean = "survival time" if event == "death" else f"time to {event}"
        detail = f"the whole period less the restricted mean {mean}"
        return Words(f"the time {part}", f"{_plural(unit)} {part}", detail=detail)

    def notes(self, events: str) -> list[str]:
        event = self.ending(events)
        said = f"Follow-up ends in {event} where {self.marked}, and is otherwise censored."
        if self.good:
            return [f"{said} Sooner is better. {NO_COMPETING_EVENT.format(event)}"]
        if event == "death":
            return [said]
        return [f'{said} "Death" here stands for {event}, and "survival" for being free of it.']


@dataclass(frozen=True)
class Rate(Endpoint):
    """A second tally is the time lost, and the first is divided by what that leaves of t."""

    name = "rate"

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        per = f"{unit.removesuffix('s') if unit else 'unit of time'} alive"
        detail, parts = "the mean count over the mean time alive", (f"the count of {events}", "the time alive")
        return Words(f"the rate of {events} while alive", events, per, detail=detail, assumed_of=parts)

    def tallies(self, count: Array, events: Events | None, end: Array, t: float) -> list[Tally]:
        return [Tally(count, events), *TimeLost().tallies(count, events, end, t)]


@dataclass(frozen=True)
class Weighted(Endpoint):
    """For `endpoint=`: the sum of a number that each event carries, such as its cost.

    Attributes:
        by: That column of `events`. None gives each event a weight of 1.
        death: What a death before t adds, in the same units.
    """

    by: str | None = "cost"
    death: float = 0
    name, timed = "weighted", True

    def __post_init__(self) -> None:
        if not isinstance(self.by, str | None):
            raise InputError(
                f"by must name a column of the events, not {type(self.by).__name__}. Put the weights there."
            )
        check_number("death", self.death)
        if self.death < 0:
            raise InputError(f"death={self.death:g} would count a death as a benefit. Give 0 or more.")

    @property
    def column(self) -> str | None:
        return self.by

    def at_death(self, t: float) -> Callable[[Array], Array] | None:
        return partial(_if_before, t, self.death) if self.death else None

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        noun = events if self.by is None else rename(self.by)
        noun += f" (a death adds {self.death:,.10g})" if self.death else ""
        if self.by is None:
            return Words(noun, noun)
        return Words(
            noun, noun, less="fewer" if rename(self.by).endswith("s") else "less", detail=f"the sum over all {events}"
        )


@dataclass(frozen=True)
class DaysLost(Endpoint):
    """For `endpoint=`: the time spent dead or in a stay. It is t less the time alive and out of hospital.

    Attributes:
        length: The column of `events` with each stay's length, in the unit of follow-up. A stay covers that long from
            its `time`. Time in two stays at once counts once, and a stay stops at death and at t.
    """

    length: str = "days"
    name, timed = "days_lost", True

    def __post_init__(self) -> None:
        if not isinstance(self.length, str):
            raise InputError(
                f"length must name a column of the events, not {self.length!r:.40}. Put the lengths there."
            )

    @property
    def column(self) -> str:
        return self.length

    def accrued(self, events: Events, end: Array, t: float) -> Events:
        subject, start, stop = _uncovered(events, np.minimum(end, t))
        # Censoring can cut a stay short, so its later days stand in for more people than its first.
        step = t / _PIECES
        first = np.floor(start / step).astype(int)
        pieces = np.maximum(np.ceil(stop / step).astype(int) - first, 1)
        stay = np.repeat(np.arange(len(first)), pieces)
        cell = first[stay] + np.arange(len(stay)) - (np.cumsum(pieces) - pieces)[stay]
        low, high = (np.clip(step * edge, start[stay], stop[stay]) for edge in (cell, cell + 1))
        return Events(subject[stay], (low + high) / 2, high - low)

    def at_death(self, t: float) -> Callable[[Array], Array]:
        return partial(_time_left, t)

    def words(self, events: str, unit: str | None, rename: Callable[[str], str]) -> Words:
        lost = f"lost to {events} or death"
        detail = "the whole period less the time alive and out of any stay"
        return Words(f"the time {lost}", f"{_plural(unit)} {lost}", detail=detail)


def _uncovered(stays: Events, end: Array) -> tuple[Array, Array, Array]:
    """The subject, start and stop of each stay's part that is before the end, and that no earlier stay covers."""
    stop = np.minimum(stays.time + stays.marks, end[stays.subject])
    # Ranks, lifted by subject, let one running maximum serve everybody with no loss of precision.
    stops, rank = np.unique(stop, return_inverse=True)
    reached = stops[np.maximum.accumulate(stays.subject.astype(np.int64) * len(stops) + rank) % max(len(stops), 1)]
    follows = np.diff(stays.subject, prepend=-1) == 0
    start = np.where(follows, np.maximum(stays.time, np.roll(reached, 1)), stays.time)
    return stays.subject[stop > start], start[stop > start], stop[stop > start]


EndpointLike: TypeAlias = Literal["count", "area", "time_lost", "rate"] | Weighted | DaysLost
_NAMED = {each.name: each for each in (Endpoint(), Area(), TimeLost(), Rate())}


def resolve_endpoint(endpoint: object) -> Endpoint:
    if isinstance(endpoint, Endpoint):
        return endpoint
    if isinstance(endpoint, str) and endpoint in _NAMED:
        return _NAMED[endpoint]
    raise InputError(
        f'endpoint must be {", ".join(map(repr, _NAMED))}, Weighted(by="cost") or DaysLost(length="days"), '
        f"not {endpoint!r:.40}."
    )
