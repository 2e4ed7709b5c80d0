"""One query in the making. The user's names go in as quoted identifiers, and values as tables of their own."""

import uuid
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyidid.claims.engines.base import Arrow, Column, Engine
from pyidid.claims.sql.view import View
from pyidid.data.reading.dtypes import plain_dtype
from pyidid.errors import InputError
from pyidid.files.cells import plain_digits

_SQL_TYPES = {"date": "DATE", "timestamp": "TIMESTAMPNTZ", "instant": "TIMESTAMPTZ"}
_BLANK_TYPES = {"text": "string", "flag": "bool", "integer": "int64", "float": "double", "decimal": "double"}
#: So that what we hand to an engine hides no table of the user's.
_OURS = f"given_{uuid.uuid4().hex[:12]}"


def compared(sql: str, column: Column) -> str:
    """A value as a whole number or as text, which every engine compares exactly, and which can be sent back to it."""
    if column.kind in ("float", "decimal"):
        whole = f"CASE WHEN ABS({sql}) < 9007199254740992 THEN {sql} = FLOOR({sql}) ELSE FALSE END"
        return f"CASE WHEN {whole} THEN CAST(CAST({sql} AS BIGINT) AS TEXT) ELSE CAST({sql} AS TEXT) END"
    return sql if column.kind in ("integer", "text") else f"CAST({sql} AS TEXT)"


def _series(values: Any, column: Column | None) -> pd.Series:
    import pyarrow as pa

    kind = column.kind if column else None
    if kind in _SQL_TYPES:
        stamps = values.cast(pa.timestamp("us", "UTC" if kind == "instant" else None), safe=False).to_pandas()
        return _in_zone(stamps, column) if column and kind == "instant" else stamps
    if pa.types.is_null(values.type) and kind in _BLANK_TYPES:
        values = values.cast(_BLANK_TYPES[kind])
    if pa.types.is_decimal(values.type) or (pa.types.is_integer(values.type) and values.null_count):
        return plain_dtype(pd.Series(pd.arrays.ArrowExtensionArray(values)))  # A float would cost an id its digits.
    series = values.to_pandas()
    if column and column.decimal and not series.str.match(r"0\d", na=False).any():
        numbers = pd.to_numeric(series.str.translate(plain_digits(column.decimal)), errors="coerce")
        return numbers if numbers.count() == series.count() else series
    return series


def _in_zone(stamps: pd.Series, column: Column) -> pd.Series:
    try:
        return stamps.dt.tz_convert(column.zone)
    except (KeyError, ValueError):
        raise InputError(
            f"The days of {column.name!r} would be counted in the session's time zone {column.zone!r}, which is not "
            "known here. Set the session to a named zone, such as 'America/Chicago'."
        ) from None


class Query:
    """Written in DuckDB's SQL, over subqueries whose columns have names of ours."""

    def __init__(self, engine: Engine, doing: str) -> None:
        self._engine, self._doing = engine, doing
        self._sources: dict[str, str] = {}
        self._given: dict[str, Arrow] = {}

    def given(self, **columns: Any) -> str:
        """The name of a table of these values: whole numbers, text or NumPy days."""
        import pyarrow as pa

        def typed(values: Any) -> Any:
            if values.dtype.kind == "M":
                return pa.array(np.asarray(values, dtype="datetime64[D]"), from_pandas=True)
            return pa.array(values).cast(pa.int64() if values.dtype.kind in "iu" else pa.string())

        name = f"{_OURS}_{len(self._given)}"
        self._given[name] = pa.table({label: typed(values) for label, values in columns.items()})
        return name

    def rows(self, table: View, ordered: bool = False) -> str:
        """The table's rows. Each column is called by its `alias`, and `table.places` sort the rows if `ordered`."""
        used = {each.name: each for each in (*table.shown.values(), *(column for column, _ in table.filters))}.values()
        named = [f"{self._engine.quoted(column.name)} AS {table.alias(column)}" for column in used]
        placed = [f"{sql} AS {place}" for sql, place in zip(table.stored.order, table.places) if ordered]
        source = f"source_{len(self._sources)}"
        self._sources[source] = f"(SELECT {', '.join(named + placed)} FROM {table.stored.relation})"
        plain = [f"{self._plain(table.alias(column), column)} AS {table.alias(column)}" for column in used]
        tests = [
            f"({compared(table.alias(column), column)} IN (SELECT wanted FROM {self.given(wanted=values.dropna())})"
            + (f" OR {table.alias(column)} IS NULL)" if values.hasnans else ")")
            for column, values in table.filters
        ]
        listed = ", ".join(plain + (table.places if ordered else []))
        return f"(SELECT * FROM (SELECT {listed} FROM {source} AS s) AS s WHERE {' AND '.join(tests) or 'TRUE'})"

    @staticmethod
    def _plain(sql: str, column: Column) -> str:
        if column.kind == "float":
            return f"CASE WHEN {sql} <> CAST('NaN' AS DOUBLE) THEN {sql} END"
        if column.kind in ("timestamp", "instant"):  # Few of DuckDB's functions take nanoseconds.
            return f"CAST({sql} AS {_SQL_TYPES[column.kind]})"
        return f"CAST({sql} AS TEXT)" if column.kind == "text" else sql

    def fetched(self, sql: str, column: Column) -> str:
        """A value as it can come into Python, which has no infinite date. The reader of dates knows these two."""
        if column.kind not in _SQL_TYPES or not self._engine.has_infinity:
            return sql
        late, early = (f"CAST('{day}' AS {_SQL_TYPES[column.kind]})" for day in ("9999-12-31", "1900-01-01"))
        infinite = f"WHEN {sql} > {early} THEN {late} WHEN {sql} < {early} THEN {early}"
        return f"CASE WHEN ISFINITE({sql}) THEN {sql} {infinite} END"

    def run(self, sql: str, columns: Mapping[str, Column] | None = None) -> pd.DataFrame:
        """The result, in which each of `columns` has the type that it would have in a data frame."""
        result = self._engine.run(sql, self._sources, self._given, self._doing)
        known = columns or {}
        return pd.DataFrame({name: _series(result[name], known.get(name)) for name in result.column_names}, copy=False)

    def select(self, table: View, rest: str, places: Collection[str] = (), distinct: bool = False) -> pd.DataFrame:
        """The table's columns, under their own names, from the rows called `t` in `rest`."""
        columns = {table.alias(column): column for column in table.shown.values()}
        listed = [f"{self.fetched(f't.{alias}', column)} AS {alias}" for alias, column in columns.items()]
        listed += [f"t.{place}" for place in places]
        found = self.run(f"SELECT {'DISTINCT' if distinct else ''} {', '.join(listed)} {rest}", columns)
        if places:
            found = found.sort_values(list(places), ignore_index=True)
        return pd.DataFrame({name: found[table.alias(column)] for name, column in table.shown.items()}, copy=False)
