"""Every query, written once. None holds a rule of the cohort: each keeps at least the rows that a rule can need.

What a key or a date means is still decided by the readers in `data/`. They are shown the distinct spellings, and the
engine is told which of those to look for.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sql.query import Query, compared
from pyidid.claims.sql.table import Table

#: The engine's day for a time of day may be one off the reader's, and so may the day with which it is compared.
_SLACK_DAYS = 2
_NATIVE_DATES = ("date", "timestamp", "instant")


@dataclass(frozen=True)
class Dates:
    """How the engine gets a day from a column: by itself, or by looking up how the day is `written`."""

    name: str
    written: pd.Series
    days: Array

    @property
    def unread(self) -> str:
        """Whether d0 is blank or no date, so that the row must come for the reader to refuse it."""
        if not len(self.days):
            return "TRUE"
        first, last = (
            f"CAST('{day}' AS DATE)" for day in (self.days.min() - _SLACK_DAYS, self.days.max() + _SLACK_DAYS)
        )
        return f"(t.d0 IS NULL OR t.d0 < {first} OR t.d0 > {last})"


def _sql(table: Table, name: str) -> str:
    return table.alias(table.shown[name])


def _compared(table: Table, name: str) -> str:
    return compared(_sql(table, name), table.shown[name])


def _id_text(table: Table, id: str) -> str:
    return f"TRIM(CAST({_compared(table, id)} AS TEXT))"


def _folded(text: str) -> str:
    return f"LTRIM(LOWER({text}), '0')"


def _is_odd(text: str) -> str:
    """Whether an id needs the reader. Letters and digits alone are read as they stand."""
    return f"({text} IS NULL OR {text} = '' OR REGEXP_MATCHES({text}, '[^0-9A-Za-z_-]'))"


def _key(table: Table, id: str) -> str:
    """What an id shares with its twins, which must come into memory too for the reader to warn of them."""
    return _sql(table, id) if table.shown[id].kind == "integer" else _folded(_id_text(table, id))


def _day_written(table: Table, name: str) -> str:
    """A date without its time of day, so that a column has few distinct ones."""
    sql, kind = _sql(table, name), table.shown[name].kind
    if kind == "text":
        return f"CASE WHEN REGEXP_MATCHES({sql}, '^[0-9/.-]{{10}}[ T]') THEN LEFT({sql}, 10) ELSE {sql} END"
    return f"CAST({sql} AS DATE)" if kind in _NATIVE_DATES else _compared(table, name)


def _slack(table: Table, dates: Dates) -> int:
    return _SLACK_DAYS if table.shown[dates.name].kind in ("text", "instant") else 0


def _dated(query: Query, table: Table, dates: Dates, ordered: bool = False) -> str:
    """The table's rows, with each one's day as d0."""
    written, rows = _day_written(table, dates.name), query.rows(table, ordered)
    if table.shown[dates.name].kind in _NATIVE_DATES:
        return f"(SELECT r.*, {written} AS d0 FROM {rows} AS r)"
    lookup = query.given(written=dates.written, meant=dates.days)
    return f"(SELECT r.*, g.meant AS d0 FROM {rows} AS r LEFT JOIN {lookup} AS g ON g.written = {written})"


def distinct_values(table: Table, name: str) -> pd.DataFrame:
    """Each `value` of a column, as it is `written` for `Table.where`, and its number of rows, `n`."""
    query, sql = table.query(), _sql(table, name)
    return query.run(
        f"SELECT {sql} AS value, {_compared(table, name)} AS written, n "
        f"FROM (SELECT {sql}, COUNT(*) AS n FROM {query.rows(table)} AS t GROUP BY {sql}) AS t",
        {"value": table.shown[name]},
    )


def distinct_dates(table: Table, name: str) -> pd.DataFrame:
    """For each day as it is `written`: its first `value`, its `latest`, and its number of rows, `n`."""
    query, column, sql = table.query(), table.shown[name], _sql(table, name)
    first, last = ("written", "written") if column.kind == "date" else (f"MIN({sql})", f"MAX({sql})")
    return query.run(
        f"SELECT {query.fetched(first, column)} AS value, {query.fetched(last, column)} AS latest, COUNT(*) AS n, "
        f"{'0' if column.kind in _NATIVE_DATES else 'written'} AS spelling "
        f"FROM (SELECT {sql}, {_day_written(table, name)} AS written FROM {query.rows(table)} AS t) AS t "
        "GROUP BY written",
        {"value": column, "latest": column},
    ).rename(columns={"spelling": "written"})


def odd_ids(table: Table, id: str) -> pd.DataFrame:
    """Each id that is blank or needs the reader: its `value`, its `person_key` and its number of rows, `n`."""
    query, sql = table.query(), _sql(table, id)
    odd = f"{sql} IS NULL" if table.shown[id].kind == "integer" else _is_odd(_id_text(table, id))
    return query.run(
        f"SELECT {sql} AS value, {_key(table, id)} AS person_key, n "
        f"FROM (SELECT {sql}, COUNT(*) AS n FROM {query.rows(table)} AS t WHERE {odd} GROUP BY {sql}) AS t",
        {"value": table.shown[id]},
    )


def count_people(tables: Sequence[Table], id: str) -> int | None:
    """How many ids the tables of one engine hold, or None if some are odd or twins, and the reader must count."""
    query, whole = tables[0].query(), all(table.shown[id].kind == "integer" for table in tables)
    spelt = [_sql(table, id) if whole else f"CAST({_compared(table, id)} AS TEXT)" for table in tables]
    ids = " UNION ALL ".join(f"SELECT {sql} AS who FROM {query.rows(table)} AS t" for sql, table in zip(spelt, tables))
    sound = "who" if whole else f"DISTINCT CASE WHEN NOT {_is_odd('who')} THEN {_folded('who')} END"
    found = query.run(
        f"SELECT COUNT(*) AS n, COUNT({sound}) AS sound FROM (SELECT DISTINCT who FROM ({ids}) AS t) AS t"
    )
    return int(found["n"][0]) if found["n"][0] == found["sound"][0] else None


def distinct_rows(table: Table) -> pd.DataFrame:
    query = table.query()
    return query.select(table, f"FROM {query.rows(table)} AS t", distinct=True)


def earliest_rows(table: Table, id: str, dates: Dates) -> pd.DataFrame:
    """The rows of the first day under each spelling of an id, among which are those of each person's first day."""
    query, who = table.query(), _sql(table, id)
    firsts = f"SELECT {who} AS who, MIN(d0) AS first_day FROM {_dated(query, table, dates)} AS t GROUP BY {who}"
    near = f"t.d0 <= f.first_day + {slack}" if (slack := _slack(table, dates)) else "t.d0 = f.first_day"
    rows = _dated(query, table, dates, ordered=True)
    kept = f"FROM {rows} AS t JOIN ({firsts}) AS f ON t.{who} = f.who WHERE {near} OR {dates.unread}"
    return query.select(table, kept, table.places)


def rows_of(table: Table, id: str, keys: pd.Series, ordered: bool) -> pd.DataFrame:
    query = table.query()
    wanted = f"{_key(table, id)} IN (SELECT person_key FROM {query.given(person_key=keys)})"
    return query.select(
        table, f"FROM {query.rows(table, ordered)} AS t WHERE {wanted}", table.places if ordered else ()
    )


def _in_windows(query: Query, table: Table, id: str, dates: Dates, keys: pd.Series, first: Array, last: Array) -> str:
    """The rows `t` of some people, each between two days since 1970, beside their windows `w`."""
    # A day read alone may also be one off the day read beside the other table.
    since, until = (days.astype(np.int64).astype("datetime64[D]") for days in (first - _SLACK_DAYS, last + _SLACK_DAYS))
    windows = query.given(person_key=keys, first_day=since, last_day=until)
    return (
        f"FROM {_dated(query, table, dates)} AS t JOIN {windows} AS w "
        f"ON {_key(table, id)} = w.person_key WHERE t.d0 BETWEEN w.first_day AND w.last_day"
    )


def rows_between(table: Table, id: str, dates: Dates, keys: pd.Series, first: Array, last: Array) -> pd.DataFrame:
    """The distinct rows of some people, each between two days since 1970."""
    query = table.query()
    rows = _in_windows(query, table, id, dates, keys, first, last)
    return query.select(table, f"{rows} OR {dates.unread}", distinct=True)


def days_between(table: Table, id: str, dates: Dates, keys: pd.Series, first: Array, last: Array) -> pd.DataFrame:
    """Ids and dates enough to tell who has a row between two days: all those near either day, and one of the rest."""
    query, who, when = table.query(), _sql(table, id), _sql(table, dates.name)
    inside = f"t.d0 >= w.first_day + {2 * _SLACK_DAYS} AND w.last_day >= t.d0 + {2 * _SLACK_DAYS}"
    rows = _in_windows(query, table, id, dates, keys, first, last)
    edged = f"SELECT t.{who}, t.{when}, CASE WHEN NOT ({inside}) THEN t.{when} END AS edge {rows}"
    found = query.run(
        f"SELECT {who} AS who, MIN({when}) AS dated FROM ({edged}) AS t GROUP BY {who}, edge",
        {"who": table.shown[id], "dated": table.shown[dates.name]},
    )
    return found.set_axis([id, dates.name], axis=1)
