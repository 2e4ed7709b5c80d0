"""The dates of one step, which are read together, wherever each column is.

A whole column settles how its dates are written. A bad one stops the step only in a row that the step needs.
"""

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sources.source import Plan, Source
from pyidid.claims.sources.witnesses import beside, counted_in_part
from pyidid.data.reading.dates import months_as_dates
from pyidid.data.reading.days import read_days
from pyidid.data.reading.table import refuse_missing

#: The rows that came from a source, and which of them are needed.
Rows = tuple[pd.DataFrame, Array]


class Calendar:
    """Each of `columns` is in memory, or is named in a source. `ends` and `starts` are as in `read_days`."""

    def __init__(
        self,
        columns: Mapping[str, pd.Series | tuple[Source, str]],
        dayfirst: bool | None,
        ends: Collection[str] = (),
        starts: Collection[str] = (),
        months: Collection[str] = (),
    ) -> None:
        self._dayfirst, self._ends, self._starts, self._months = dayfirst, ends, starts, months
        self._named = {role: each for role, each in columns.items() if isinstance(each, tuple)}
        self._remote = {role for role, (source, _) in self._named.items() if source.remote}
        self._whole = {
            role: each[0].dates(each[1]) if isinstance(each, tuple) else each for role, each in columns.items()
        }

    @cached_property
    def first_look(self) -> dict[str, Array]:
        """The days of the columns in memory, and of the others' witnesses, before any rows are asked for."""
        with counted_in_part(quiet=True):
            return self.read()

    def name(self, role: str) -> str:
        return self._named[role][1]

    def plan(self, role: str) -> Plan:
        source, name = self._named[role]
        return source.plan(name, self.first_look[role]) if source.remote else {}

    def read(self, **rows: Rows) -> dict[str, Array]:
        """The days of every column, given the rows that came from the source of each."""
        columns, needed = dict(self._whole), {role: np.zeros(len(self._whole[role]), bool) for role in self._named}
        for role, (frame, wanted) in rows.items():
            name = self._named[role][1]
            if role not in self._ends:
                refuse_missing(frame.loc[wanted, [name]], [name])
            columns[role] = beside(frame[name], columns[role]) if role in self._remote else frame[name]
            needed[role] = np.pad(wanted, (0, len(columns[role]) - len(frame)))
        columns |= {role: months_as_dates(columns[role]) for role in self._months}
        with counted_in_part(bool(self._remote)):
            days = read_days(columns, self._dayfirst, self._ends, self._starts, needed)
        return {role: values[: len(rows[role][0])] if role in rows else values for role, values in days.items()}
