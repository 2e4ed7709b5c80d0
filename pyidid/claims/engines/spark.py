"""Spark, through a session that the user started."""

import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pyidid.claims.engines.base import Arrow, Column, Engine, Kind, Stored
from pyidid.errors import InputError

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("tinyint", "smallint", "int", "bigint"), "integer"),
    **dict.fromkeys(("float", "double"), "float"),
    **dict.fromkeys(("string", "varchar", "char", "void"), "text"),
    "decimal": "decimal",
    "date": "date",
    "timestamp_ntz": "timestamp",
    "timestamp": "instant",
    "boolean": "flag",
}
_PLACE_IN_FILES = ("_metadata.file_path", "_metadata.row_index")


class Spark(Engine):
    title, dialect = "Spark", "spark"
    has_infinity = False

    def __init__(self, session: Any, schema: str | None) -> None:
        if not hasattr(session, "interruptTag"):
            raise InputError("claims.connect needs PySpark 4.0 or later. Upgrade it, or export the tables to Parquet.")
        self.session, self._tag = session, f"pyidid-{uuid.uuid4().hex}"
        self._schema = schema.split(".") if schema else []
        # Jobs are cancelled through the context, which a session of Spark Connect does not have.
        if "connect" in type(session).__module__.split("."):
            self._mark, self._unmark, self._stop = session.addTag, session.removeTag, session.interruptTag
        else:
            context = session.sparkContext
            self._mark, self._unmark, self._stop = context.addJobTag, context.removeJobTag, context.cancelJobsWithTag

    def quoted(self, *names: str | None) -> str:
        for name in names:
            if name and "${" in name:
                raise InputError(f"Spark reads '${{' in {name!r} as a variable, even in quotes. Rename it.")
        return super().quoted(*names)

    def table_names(self) -> list[str]:
        listed = self.session.sql(f"SHOW TABLES IN {self.quoted(*self._schema)}" if self._schema else "SHOW TABLES")
        return [row.tableName for row in listed.collect() if not (self._schema and row.isTemporary)]

    def describe(self, name: str) -> Stored:
        relation = self.quoted(*self._schema, name)
        table, zone = self.session.table(relation), self.session.conf.get("spark.sql.session.timeZone")
        columns = tuple(
            Column(column, _KINDS.get(kind.split("(")[0].split()[0], "other"), zone) for column, kind in table.dtypes
        )
        # Spark reads the largest file first, so the order of reading is the last resort.
        with suppress(Exception):  # Only tables of Parquet files have it.
            if "row_index" in table.select(table.metadataColumn("_metadata")).schema[0].dataType.names:
                return Stored(relation, columns, _PLACE_IN_FILES)
        return Stored(relation, columns, ("monotonically_increasing_id()",))

    def execute(self, sql: str, given: Mapping[str, Arrow]) -> Arrow:
        self._mark(self._tag)
        try:
            for name, values in given.items():
                self.session.createDataFrame(values).createTempView(name)
            return self.session.sql(sql).toArrow()
        finally:
            with suppress(Exception):  # The query's own error says more.
                self._unmark(self._tag)
                for name in given:
                    self.session.catalog.dropTempView(name)

    def cancel(self) -> None:
        with suppress(Exception):  # Ctrl-C must get through, even if the session is gone.
            self._stop(self._tag)

    def is_lost(self, error: Exception) -> bool:
        try:
            self.session.range(1).collect()
        except Exception:
            return True
        return False
