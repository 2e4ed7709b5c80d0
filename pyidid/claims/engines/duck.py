"""DuckDB: a connection that the user opened, or a file that we open to read."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyidid.claims.engines.base import Arrow, Column, Engine, Kind, Stored
from pyidid.errors import InputError

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("TINYINT", "SMALLINT", "INTEGER", "BIGINT", "UTINYINT", "USMALLINT", "UINTEGER"), "integer"),
    **dict.fromkeys(("DECIMAL", "UBIGINT", "HUGEINT", "UHUGEINT"), "decimal"),
    **dict.fromkeys(("FLOAT", "DOUBLE"), "float"),
    **dict.fromkeys(("VARCHAR", "ENUM", "UUID", '"NULL"', "NULL"), "text"),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"), "timestamp"),
    **dict.fromkeys(("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS"), "instant"),
    "DATE": "date",
    "BOOLEAN": "flag",
}
_TABLES = """
    SELECT table_name, table_catalog, table_schema, table_type FROM information_schema.tables
    WHERE CASE WHEN $1::VARCHAR IS NULL
        THEN table_catalog = 'temp' OR (table_catalog = current_database()
            AND list_contains(list_append(current_schemas(false), current_schema()), table_schema))
        ELSE (table_catalog = current_database() AND lower(table_schema) = lower($1))
            OR lower(table_catalog || '.' || table_schema) IN (lower($1), lower($1) || '.main') END
    ORDER BY table_catalog = 'temp', list_position(current_schemas(false), table_schema) DESC
"""


def literal(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))


class DuckDB(Engine):
    title, dialect = "DuckDB", "duckdb"

    def __init__(self, connection: Any, schema: str | None) -> None:
        self.connection, self.schema = connection, schema

    def _tables(self) -> dict[str, tuple[str, str, str]]:
        return {name: tuple(rest) for name, *rest in self.connection.execute(_TABLES, [self.schema]).fetchall()}

    def table_names(self) -> list[str]:
        return list(self._tables())

    def columns_of(self, relation: str) -> tuple[Column, ...]:
        zone = self.connection.execute("SELECT current_setting('TimeZone')").fetchone()[0]
        described = self.connection.execute(f"DESCRIBE SELECT * FROM {relation}").fetchall()
        return tuple(
            Column(name, "other" if kind.endswith("]") else _KINDS.get(kind.split("(")[0], "other"), zone)
            for name, kind, *_ in described
        )

    def describe(self, name: str) -> Stored:
        catalog, schema, sort = self._tables()[name]
        columns = self.columns_of(relation := self.quoted(catalog, schema, name))
        if sort == "VIEW" or any(column.name.lower() == "rowid" for column in columns):
            return Stored(relation, columns)
        return Stored(relation, columns, ("rowid",))

    def execute(self, sql: str, given: Mapping[str, Arrow]) -> Arrow:
        try:
            for name, values in given.items():
                self.connection.register(name, values)
            return self.connection.sql(sql).to_arrow_table()
        finally:
            for name in given:
                with suppress(Exception):  # The query's own error says more.
                    self.connection.unregister(name)

    def cancel(self) -> None:
        self.connection.interrupt()

    def share_done(self) -> float | None:
        percent = self.connection.query_progress()
        return percent / 100 if percent >= 0 else None

    def is_lost(self, error: Exception) -> bool:
        return type(error).__name__ == "ConnectionException"


class OwnDuckDB(DuckDB):
    """A DuckDB that we start. It spills into a folder of ours, since its default is beside the user's file."""

    def __init__(self, path: Path | None, schema: str | None) -> None:
        import duckdb

        self.private = spill = tempfile.mkdtemp(prefix="pyidid-")
        self._remove_spill = weakref.finalize(self, shutil.rmtree, spill, ignore_errors=True)
        settings: dict[str, Any] = {"temp_directory": spill, "autoinstall_known_extensions": False}
        super().__init__(duckdb.connect(config=settings), schema)
        # The days of instants must not depend on the machine.
        self.connection.execute("SET TimeZone = 'UTC'")
        # In Jupyter this needs ipywidgets. Without it, progress is the time that has passed.
        with suppress(duckdb.InvalidInputException):
            self.connection.execute("SET enable_progress_bar_print = false; SET enable_progress_bar = true")
        if path is None:
            return
        try:
            file = literal(str(path))
            self.connection.execute(f"ATTACH {file} AS extract_file (TYPE duckdb, READ_ONLY); USE extract_file")
        except duckdb.Error as error:
            self.close()
            raise InputError(
                f"{path.name!r} cannot be opened as a DuckDB file: {str(error).splitlines()[0]} If it is open "
                "elsewhere, close it there or pass that connection. For Parquet or CSV files, give their folder."
            ) from None

    def close(self) -> None:
        self.connection.close()
        self._remove_spill()
