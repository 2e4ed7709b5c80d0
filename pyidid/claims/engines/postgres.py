"""PostgreSQL, through a connection of psycopg or psycopg2."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from pyidid.claims.engines.base import Arrow, Column, Engine, Kind, Stored

#: By the type's fixed number. Any other, such as a UUID or an enumeration, is read as text.
_KINDS: dict[int, Kind] = {
    **dict.fromkeys((20, 21, 23), "integer"),
    **dict.fromkeys((700, 701), "float"),
    16: "flag",
    1082: "date",
    1114: "timestamp",
    1184: "instant",
    1700: "decimal",
}
_ARRAYS = {"int64": "bigint[]", "date32[day]": "date[]"}
_TABLES = """
    SELECT relname, nspname, relkind::text FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'm', 'v', 'f') AND CASE WHEN %(schema)s::text IS NULL
        THEN pg_table_is_visible(pg_class.oid) AND nspname NOT IN ('pg_catalog', 'information_schema')
        ELSE nspname = coalesce(
            (SELECT nspname FROM pg_namespace WHERE nspname = %(schema)s::text), lower(%(schema)s::text)) END
"""
#: A role may have been granted only some columns. Then it cannot see where a row is stored either.
_GRANTED = """
    SELECT attname FROM pg_attribute WHERE attrelid = %(table)s::regclass AND NOT attisdropped
        AND (attnum > 0 OR attname = 'ctid') AND has_column_privilege(attrelid, attnum, 'SELECT') ORDER BY attnum
"""
_ZONE = """
    SELECT current_setting('TimeZone') AS zone, to_char(timestamptz '2020-01-15', 'TZH:TZM') AS winter,
        to_char(timestamptz '2020-07-15', 'TZH:TZM') AS summer
"""
_PLACE_ON_DISK = ("tableoid::bigint", "(ctid::text::point)[0]", "(ctid::text::point)[1]")
_IDLE = 0
_ROWS_AT_ONCE = 100_000


def _values(row: Any) -> Sequence:
    """The connection may have been set to give dictionaries."""
    return list(row.values()) if isinstance(row, Mapping) else row


class PostgreSQL(Engine):
    title, dialect = "PostgreSQL", "postgres"

    def __init__(self, connection: Any, schema: str | None) -> None:
        self.connection, self.schema = connection, schema

    @contextmanager
    def _reading(self) -> Iterator[Any]:
        """A cursor that cannot write. A transaction that the user has open is left as it was."""
        idle = self.connection.info.transaction_status == _IDLE
        with self.connection.cursor() as cursor:
            if not idle:
                cursor.execute("SAVEPOINT pyidid")
            elif self.connection.autocommit:
                cursor.execute("BEGIN")
            try:
                cursor.execute("SET TRANSACTION READ ONLY")
                if self.connection.info.parameter_status("client_encoding") == "SQL_ASCII":
                    cursor.execute("SET LOCAL client_encoding = 'UTF8'")  # Or else psycopg gives text as bytes.
                yield cursor
            finally:
                if not self.connection.closed:
                    self._undo(cursor, idle)

    def _undo(self, cursor: Any, idle: bool) -> None:
        if not idle:
            cursor.execute("ROLLBACK TO SAVEPOINT pyidid; RELEASE SAVEPOINT pyidid")
        elif self.connection.autocommit:
            cursor.execute("ROLLBACK")
        else:
            self.connection.rollback()

    def _tables(self) -> dict[str, Sequence[str]]:
        with self._reading() as cursor:
            cursor.execute(_TABLES, {"schema": self.schema})
            return {name: rest for name, *rest in map(_values, cursor.fetchall())}

    def table_names(self) -> list[str]:
        return list(self._tables())

    def describe(self, name: str) -> Stored:
        schema, sort = self._tables()[name]
        relation = self.quoted(schema, name)
        with self._reading() as cursor:
            cursor.execute(_ZONE)
            zone, winter, summer = _values(cursor.fetchone())
            # PostgreSQL reads "+06:00" as west of Greenwich, and pandas as east, so a fixed offset is the server's.
            zone = winter if "/" not in zone and any(map(str.isdigit, zone)) and winter == summer else zone
            cursor.execute(_GRANTED, {"table": relation})
            granted = [each for (each,) in map(_values, cursor.fetchall())]
            names = ", ".join(self.quoted(each) for each in granted if each != "ctid")
            cursor.execute(f"SELECT {names or '*'} FROM {relation} LIMIT 0")
            columns = tuple(Column(each[0], _KINDS.get(each[1], "text"), zone) for each in cursor.description)
        placed = sort not in "vf" and "ctid" in granted
        return Stored(relation, columns, _PLACE_ON_DISK) if placed else Stored(relation, columns)

    def execute(self, sql: str, given: Mapping[str, Arrow]) -> Arrow:
        import pyarrow as pa

        # Values travel as arrays, since a role that can only read may not make a temporary table.
        arrays = [column.to_pylist() for values in given.values() for column in values.columns]
        named = []
        for name, values in given.items():
            slots = ", ".join(f"%s::{_ARRAYS.get(str(field.type), 'text[]')}" for field in values.schema)
            named.append(f"{name} ({', '.join(values.column_names)}) AS (SELECT * FROM unnest({slots}))")
        with self._reading() as cursor:
            if given:
                cursor.execute(f"WITH {', '.join(named)} {sql.replace('%', '%%')}", arrays)
            else:
                cursor.execute(sql)
            names = [each[0] for each in cursor.description]
            blocks = [pa.table({name: pa.nulls(0) for name in names})]
            while rows := cursor.fetchmany(_ROWS_AT_ONCE):
                blocks.append(pa.table([pa.array(each, from_pandas=True) for each in zip(*map(_values, rows))], names))
        return pa.concat_tables(blocks, promote_options="permissive")

    def cancel(self) -> None:
        with suppress(Exception):  # Ctrl-C must get through, even if the server is gone.
            self.connection.cancel()

    def is_lost(self, error: Exception) -> bool:
        return bool(self.connection.closed)

    def password(self) -> str | None:
        with suppress(Exception):  # A closed connection no longer tells.
            return self.connection.info.password
        return None
