"""One argument of a step, which may be data frames, tables left where they are, or a list with both.

A step asks for the rows that it needs. Data frames come whole, and an engine sends those rows and perhaps a few more.
The step then applies its rules to whatever came, so that each rule is stated once.
"""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sources.extracts import Tables, stacked
from pyidid.claims.sources.witnesses import beside, counted_in_part, end_to_end
from pyidid.claims.sql import queries
from pyidid.claims.sql.queries import Dates
from pyidid.claims.sql.table import Table
from pyidid.data.reading.ids import complete_ids, find_ids, read_ids
from pyidid.data.reading.labels import folded, spelt
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.data.reading.table import as_frame, calling, column, complete_column, is_missing
from pyidid.errors import InputError, plural

#: For each table that an engine holds, how it gets the days of one column.
Plan = Mapping[int, Dates]
_KEY_KINDS = ("integer", "float", "decimal", "text")
_AMOUNTS = ("quantity=", "supply=")
_DATE_KINDS = (*_KEY_KINDS, "date", "timestamp", "instant")


def loose_keys(ids: pd.Series) -> pd.Series:
    """What an id has in common with all that may be the same id, or its twin."""
    codes, distinct = pd.factorize(ids)
    return folded(spelt(pd.Series(distinct)).str.removesuffix(".0")).take(codes).reset_index(drop=True)


def _refuse_blanks(table: Table, name: str, found: pd.DataFrame, remedy: str) -> None:
    if rows := int(found["n"][is_missing(found["value"])].sum()):
        raise InputError(
            f"Values are missing in {plural(rows, 'row')} ({rows:,} in {table.shown[name].name!r}) of the table "
            f"{table.name!r}. {remedy}"
        )


def _refuse_type(table: Table, name: str, kinds: Collection[str], needed: str) -> None:
    found = table.shown[name]
    if found.kind not in kinds:
        held = {"flag": "true and false", "other": "lists, bytes or the like"}.get(found.kind, "dates")
        raise InputError(
            f"{found.name!r} in the table {table.name!r} holds {held}, where {needed} are needed. Name another "
            "column, or convert it in a view."
        )


class Source:
    """`roles` maps each column that the step names to its argument. With `others`, the rest are wanted too."""

    def __init__(self, tables: Tables, name: str, id: str, roles: Sequence[tuple[str, str]], others: bool) -> None:
        listed = list(tables) if isinstance(tables, list | tuple) else [tables]
        self.name, self.id, self._roles = name, id, [(id, "id="), *roles]
        #: Whether an engine holds any of it.
        self.remote = any(isinstance(part, Table) for part in listed)
        self._tables = {k: self._checked(part, others) for k, part in enumerate(listed) if isinstance(part, Table)}
        self._frames = {
            k: calling(as_frame(part, name, MAX_EVENTS), *(each for each, _ in self._roles))
            for k, part in enumerate(listed)
            if not isinstance(part, Table)
        }
        if not self.remote and isinstance(tables, list | tuple):
            self._frames = {0: stacked(list(self._frames.values()), name, id)}
        if self.remote and not others:
            self._frames = {
                k: pd.DataFrame({each: column(frame, each, role) for each, role in self._roles})
                for k, frame in self._frames.items()
            }
        self._found: dict[tuple[Callable, int, str], pd.DataFrame] = {}

    def _checked(self, table: Table, others: bool) -> Table:
        named = [(name, role, table.column(name, role)) for name, role in self._roles]
        # Keys, codes and dates stay as they are written.
        columns = {name: found if role in _AMOUNTS else replace(found, decimal=None) for name, role, found in named}
        table = table.calling(columns, others)
        _refuse_type(table, self.id, _KEY_KINDS, "ids")
        return table

    def _role(self, name: str) -> str:
        return next(role for each, role in self._roles if each == name)

    def _ask(self, query: Callable[[Table, str], pd.DataFrame], k: int, name: str) -> pd.DataFrame:
        if (query, k, name) not in self._found:
            self._found[query, k, name] = query(self._tables[k], name)
        return self._found[query, k, name]

    def _stacked(self, cut: Callable[[int, Table], pd.DataFrame]) -> pd.DataFrame:
        parts = self._frames | {k: cut(k, table) for k, table in self._tables.items()}
        return parts[0] if len(parts) == 1 else stacked([parts[k] for k in sorted(parts)], self.name, self.id)

    def _in_frames(self, name: str, complete: bool) -> list[pd.Series]:
        read = complete_column if complete else column
        return [read(frame, name, self._role(name)) for frame in self._frames.values() if len(frame) or not self.remote]

    # What the whole holds.

    def count(self) -> int:
        return sum(map(len, self._frames.values())) + sum(table.count() for table in self._tables.values())

    def partly_numbers(self, name: str) -> bool:
        return any(table.shown[name].partly_numbers for table in self._tables.values())

    def values(self, name: str, complete: bool = True) -> pd.Series:
        """Every value of a column of codes or numbers, at least once."""
        parts = self._in_frames(name, complete)
        for k, table in self._tables.items():
            _refuse_type(table, name, (*_KEY_KINDS, "flag"), "codes or numbers")
            found = self._ask(queries.distinct_values, k, name)
            if complete:
                _refuse_blanks(table, name, found, "Fill them in or remove those rows.")
            parts.append(found["value"])
        return end_to_end(parts, name)

    def dates(self, name: str) -> pd.Series:
        """Every day of a column of dates, at least once. Each table's first values come first, as `plan` needs."""
        firsts, lasts = [], []
        for k, table in self._tables.items():
            _refuse_type(table, name, _DATE_KINDS, "dates")
            found = self._ask(queries.distinct_dates, k, name)
            firsts.append(found["value"])
            lasts.append(found["latest"][found["latest"] != found["value"]])
        return end_to_end([*firsts, *lasts, *self._in_frames(name, complete=False)], name)

    def plan(self, name: str, days: Array) -> Plan:
        """From the days that the reader made of `dates(name)`."""
        plan, start = {}, 0
        for k in self._tables:
            written = self._ask(queries.distinct_dates, k, name)["written"]
            own, start = days[start : start + len(written)], start + len(written)
            known = ~np.isnan(own)
            spelling = written[known].astype(np.int64) if written.dtype.kind == "f" else written[known]
            plan[k] = Dates(name, spelling, own[known].astype(np.int64).astype("datetime64[D]"))
        return plan

    def people(self, rows: pd.DataFrame) -> tuple[int, pd.Series]:
        """How many people the whole holds, and the ids of some `rows` as they would be written for the whole."""
        tables = list(self._tables.values())
        in_one_engine = not self._frames and len({table.engine for table in tables}) == 1
        if in_one_engine and (count := queries.count_people(tables, self.id)) is not None:
            return count, rows[self.id]
        self.refuse_unsound_ids()
        with counted_in_part():
            ids = beside(rows[self.id], self.ids())
            found = complete_ids(ids.to_frame(), self.id, "id=")
        return len(found.levels), found.column(ids)[: len(rows)].set_axis(rows.index)

    def ids(self) -> pd.Series:
        """Every id, at least once."""
        parts = {k: column(frame, self.id, "id=") for k, frame in self._frames.items()}
        parts |= {k: queries.distinct_values(table, self.id)["value"] for k, table in self._tables.items()}
        return stacked([parts[k].to_frame(self.id) for k in sorted(parts)], self.name, self.id)[self.id]

    # Some of its rows.

    def where(self, name: str, chosen: Callable[[pd.Series], Array], complete: bool = True) -> "Source":
        """The rows whose values are `chosen`, which is given `values(name)`."""
        if not self.remote:
            return self
        mask, start, frames, tables = np.asarray(chosen(self.values(name, complete))), 0, {}, {}
        for k, frame in self._frames.items():
            frames[k], start = frame[mask[start : start + len(frame)]], start + len(frame)
        for k, table in self._tables.items():
            written = self._ask(queries.distinct_values, k, name)["written"]
            own, start = mask[start : start + len(written)], start + len(written)
            tables[k] = table if own.all() else table.where(name, written[own])
        narrowed = copy.copy(self)
        vars(narrowed).update(_frames=frames, _tables=tables, _found={})
        return narrowed

    def holds_any(self, ids: pd.Series) -> bool:
        return bool((find_ids(ids, self.among(ids, ordered=False)[self.id]) >= 0).any())

    def whole(self, distinct: bool = False) -> pd.DataFrame:
        return self._stacked(lambda _, table: queries.distinct_rows(table) if distinct else table.to_pandas(MAX_EVENTS))

    def earliest(self, plan: Plan) -> pd.DataFrame:
        """Each person's rows of their first day."""
        return self._stacked(lambda k, table: queries.earliest_rows(table, self.id, plan[k]))

    def among(self, ids: pd.Series, ordered: bool = True) -> pd.DataFrame:
        """The rows of these people."""
        return self._stacked(lambda k, table: queries.rows_of(table, self.id, self._keys(k, ids), ordered))

    def between(
        self, ids: pd.Series, first: Array, last: Array, plan: Plan, query: Callable = queries.rows_between
    ) -> pd.DataFrame:
        """The rows of these people, each between two days. A row that repeats may come once."""

        def cut(k: int, table: Table) -> pd.DataFrame:
            keys = self._keys(k, ids)
            return query(table, self.id, plan[k], keys, first[keys.index], last[keys.index])

        return self._stacked(cut)

    def refuse_unsound_ids(self) -> None:
        """Of the whole, since a row with no id may be anyone's."""
        for k, table in self._tables.items():
            odd = self._ask(queries.odd_ids, k, self.id)
            _refuse_blanks(table, self.id, odd, "Give every row an id, or remove those rows.")
            if odd["value"].dtype.kind == "f":
                read_ids(odd["value"].rename(self.id))

    def _keys(self, k: int, ids: pd.Series) -> pd.Series:
        """The keys under which a table may hold these people, indexed by each one's place in `ids`."""
        self.refuse_unsound_ids()
        whole = self._tables[k].shown[self.id].kind == "integer"
        if whole and ids.dtype.kind == "i":
            return ids.reset_index(drop=True)
        keys = loose_keys(ids)
        if whole:
            numbers = (
                keys.mask(keys == "", "0")[lambda each: each.str.fullmatch("-?[0-9]{1,19}")].astype(object).map(int)
            )
            return numbers[numbers.map(lambda number: -(2**63) <= number < 2**63).astype(bool)].astype(np.int64)
        odd = self._ask(queries.odd_ids, k, self.id)
        if not len(odd):
            return keys
        spellings = pd.Series(odd["person_key"].to_numpy(), loose_keys(odd["value"]), name="written")
        others = keys.to_frame("loose").join(spellings, on="loose", how="inner")["written"]
        return pd.concat([keys, others.astype(keys.dtype)])
