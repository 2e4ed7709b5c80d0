"""The dates of one step, which are read together, wherever each column is."""

from collections.abc import Collection, Mapping
from functools import cached_property

import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sources.source import Plan, Source
from pyidid.claims.sources.witnesses import beside, counted_in_part
from pyidid.data.reading.days import read_days


class Calendar:
    """Each of `columns` is in memory, or is named in a source. `ends` and `starts` are as in `read_days`."""

    def __init__(
        self,
        columns: Mapping[str, pd.Series | tuple[Source, str]],
        dayfirst: bool | None,
        ends: Collection[str] = (),
        starts: Collection[str] = (),
    ) -> None:
        self._dayfirst, self._ends, self._starts = dayfirst, ends, starts
        self._named = {role: each for role, each in columns.items() if isinstance(each, tuple)}
        self._remote = {role for role, (source, _) in self._named.items() if source.remote}
        self._whole = {
            role: each[0].dates(each[1], complete=role not in ends) if isinstance(each, tuple) else each
            for role, each in columns.items()
        }

    @cached_property
    def first_look(self) -> dict[str, Array]:
        """The days of the columns in memory, and of the others' witnesses, before any rows are asked for."""
        with counted_in_part(quiet=True):
            return read_days(self._whole, self._dayfirst, self._ends, self._starts)

    def plan(self, role: str) -> Plan:
        source, name = self._named[role]
        return source.plan(name, self.first_look[role]) if source.remote else {}

    def read(self, **rows: pd.DataFrame) -> dict[str, Array]:
        """The days of every column, given the rows that came from the source of each."""
        cut = {role: rows[role][self._named[role][1]] for role in self._remote & set(rows)}
        columns = {role: beside(cut[role], whole) if role in cut else whole for role, whole in self._whole.items()}
        with counted_in_part(bool(self._remote)):
            days = read_days(columns, self._dayfirst, self._ends, self._starts)
        return {role: values[: len(cut[role])] if role in cut else values for role, values in days.items()}
