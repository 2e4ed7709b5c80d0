"""The fills of a cohort's people, before or after their index dates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.cohort.drugs import Contents
from pyidid.claims.cohort.reversals import standing
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.source import Source
from pyidid.claims.sources.witnesses import beside, counted_in_part
from pyidid.claims.sql.queries import days_between
from pyidid.data.reading.columns import numbers
from pyidid.data.reading.ids import find_ids
from pyidid.data.reading.labels import read_values
from pyidid.data.reading.table import column, complete_column


@dataclass(frozen=True)
class Fills:
    """A table of fills and how to read it. Its dates are the calendar's "fill"."""

    source: Source
    calendar: Calendar
    drug: str
    quantity: str | None
    #: From a column of drugs, what each row holds.
    read: Callable[[pd.Series], Contents]

    @cached_property
    def held(self) -> Contents:
        """What each of the table's drugs holds. Their spelling is checked here, once."""
        with counted_in_part(self.source.remote):
            return self.read(self.source.values(self.drug))

    def contents(self, frame: pd.DataFrame) -> Contents:
        """Of the rows that came from the source."""
        if not self.source.remote:
            return self.held
        with counted_in_part(quiet=True):
            return self.read(beside(frame[self.drug], self.source.values(self.drug)))[: len(frame)]

    def only(self, chosen: Array) -> Source:
        """At least the rows of the drugs that are `chosen` among those `held`."""
        return self.source.where(self.drug, lambda _: chosen)

    def not_reversed(self, frame: pd.DataFrame, listed: Array, person: Array, day: Array) -> Array:
        if self.quantity is None:
            return listed
        rows, stands = frame[listed], listed.copy()
        amount = numbers(complete_column(rows, self.quantity, "quantity="))
        with counted_in_part(quiet=True):
            product = read_values(rows[self.drug]).codes
        stands[listed] = standing(person[listed], product, day[listed], amount, self.quantity)
        return stands

    def of(self, ids: pd.Series, chosen: Callable[[Contents], Array]) -> tuple[pd.DataFrame, Array, Array, Contents]:
        """These people's fills of the `chosen` drugs that stand, with each one's row in `ids`, day and contents."""
        frame = self.only(chosen(self.held)).among(ids, ordered=False)
        person, held = find_ids(ids, complete_column(frame, self.source.id, "id=")), self.contents(frame)
        needed = (person >= 0) & chosen(held)
        day = self.calendar.read(fill=(frame, needed))["fill"]
        kept = self.not_reversed(frame, needed, person, day)
        return frame[kept], person[kept], day[kept], held[kept]

    def took_others(self, ids: pd.Series, first: Array, last: Array) -> Array:
        """Who filled any of `others=` between two days, both included."""
        _, person, day, _ = self.of(ids, lambda held: held.other)
        return _any_between(person, day, first, last)

    def took_unlisted(self, ids: pd.Series, first: Array, last: Array) -> Array:
        """Who has a row of a drug that the call does not name between two days. It is only counted, so no row is
        refused, and `ids` must be written as in this table."""
        if self.held.bits.all() or not len(ids):
            return np.zeros(len(ids), dtype=bool)
        with counted_in_part(quiet=True):
            frame = self.only(self.held.bits == 0).between(ids, first, last, self.calendar.plan("fill"), days_between)
            day = self.calendar.read(fill=(frame, np.zeros(len(frame), dtype=bool)))["fill"]
            unlisted = np.ones(len(frame), dtype=bool) if self.source.remote else self.held.bits == 0
            found = read_values(ids, column(frame, self.source.id, "id=")[unlisted], ids=True)
        row = np.full(len(found.levels) + 1, -1)
        row[found.codes] = np.arange(len(ids))
        person = row[found.parts[1]]
        return _any_between(person[person >= 0], day[unlisted][person >= 0], first, last)


def _any_between(person: Array, day: Array, first: Array, last: Array) -> Array:
    return np.bincount(person[(first[person] <= day) & (day <= last[person])], minlength=len(first)) > 0
