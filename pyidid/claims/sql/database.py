"""`connect`: the tables of a folder or a database, left where they are."""

import importlib.util
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn, Self

from pyidid.claims.engines.base import Engine
from pyidid.claims.engines.duck import DuckDB, OwnDuckDB
from pyidid.claims.engines.folder import Folder
from pyidid.claims.engines.postgres import PostgreSQL
from pyidid.claims.engines.spark import Spark
from pyidid.claims.sql.table import Table
from pyidid.data.reading.table import meant
from pyidid.errors import InputError, listing, suggestion

_SOURCES = "a folder of files, a DuckDB file, a connection of duckdb or psycopg, or a Spark session"


class Database:
    """The result of `connect`. `db["fills"]` is a table left where it is, and `list(db)` gives the tables' names.

    A name may be in another case, if only one table fits it. `close()`, or the end of a `with` block, releases a
    folder or a file. A connection or a session that you opened stays open.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._engine.watched(self._engine.table_names, "listing the tables")))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and meant(name, list(self)) is not None

    def __getitem__(self, name: str) -> Table:
        if not isinstance(name, str):
            raise InputError(f'Give a table by its name, as in db["fills"], not as {type(name).__name__}.')
        names = list(self)
        if (found := meant(name, names)) is None:
            hint = suggestion(name, names) or f" The tables are {listing(names, 12)}."
            raise InputError(f"There is no table {name!r}.{hint} If it is in another schema, pass schema= to connect.")
        stored = self._engine.watched(lambda: self._engine.describe(found), f"opening {found!r}")
        return Table(self._engine, found, stored, {column.name: column for column in stored.columns})

    @property
    def vocabulary(self) -> "Database":
        """The tables among which the OMOP model's concepts are looked up."""
        return Database(self._engine.vocabulary or self._engine)

    def close(self) -> None:
        self._engine.close()
        if self._engine.vocabulary:
            self._engine.vocabulary.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Tables read by {self._engine.title}: {listing(self, 12)}."

    def __reduce__(self) -> NoReturn:
        raise InputError("A database connection cannot be saved or copied. Call claims.connect again.")


def _on_disk(source: str | os.PathLike, schema: str | None) -> Engine:
    text = os.fspath(source)
    path = Path(os.path.expanduser(text))
    if not text or not os.path.exists(path):
        if re.search(r"\w\w:/|[=@]", text):  # It may hold a password, so it is not shown.
            raise InputError(
                "That is no folder or file. For a server, open the connection yourself and pass it, as in "
                "claims.connect(psycopg.connect(...))."
            )
        raise InputError(f"There is no folder or file {text!r}. Give {_SOURCES}.")
    if not path.is_dir():
        return OwnDuckDB(path, schema)
    if schema is not None:
        raise InputError("A folder has no schemas. Leave schema= out, and give the folder that holds the tables.")
    folder = Folder(path)
    if not folder.table_names():
        folder.close()
        raise InputError(
            f"The folder {text!r} holds no Parquet or CSV file, nor any other table. Give the folder that does."
        )
    return folder


def _engine(source: Any, schema: str | None) -> Engine:
    if isinstance(source, str | os.PathLike):
        return _on_disk(source, schema)
    # By name, so that no driver is imported but the one in use.
    kinds = {(kind.__module__.split(".")[0].lstrip("_"), kind.__name__) for kind in type(source).__mro__}
    if ("duckdb", "DuckDBPyConnection") in kinds:
        return DuckDB(source, schema)
    if kinds & {("psycopg", "Connection"), ("psycopg2", "connection")}:
        return PostgreSQL(source, schema)
    if ("pyspark", "SparkSession") in kinds:
        return Spark(source, schema)
    raise InputError(f"connect cannot read a {type(source).__module__}.{type(source).__name__}. Give {_SOURCES}.")


def _opened(source: Any, schema: str | None) -> Engine:
    db = Database(engine := _engine(source, schema))
    if not list(db) and schema is not None:
        db.close()
        raise InputError(f"The schema {schema!r} is not there, or holds no table. Check its name.")
    return engine


def connect(source: Any, schema: str | None = None, *, vocabulary: Any = None) -> Database:
    """Open an extract where it lives. Every claims step takes `db["fills"]` in place of a data frame.

    The engine cuts each table down to the rows that can matter, and only those come into memory. Nothing is written
    to the source. This needs the extra `database`.

    Args:
        source: A folder, in which each file that `read_table` reads, or subfolder of them, is a table; a DuckDB file;
            an open connection of duckdb, psycopg or psycopg2; or a Spark session.
        schema: The schema that holds the tables; by default the connection's own.
        vocabulary: For the OMOP model, where `concept` and `concept_ancestor` are if not with the rest: the name of
            another schema, or another source, such as the folder that Athena gives.
    """
    if schema is not None and not (isinstance(schema, str) and schema):
        raise InputError(f"schema must be the name of a schema, not {schema!r:.40}.")
    if absent := [name for name in ("duckdb", "pyarrow", "sqlglot") if importlib.util.find_spec(name) is None]:
        raise InputError(f'connect needs {listing(absent)}. In the folder of pyidid, run: pip install ".[database]"')
    engine = _opened(source, schema)
    if vocabulary is not None:
        is_schema = isinstance(vocabulary, str) and not isinstance(engine, Folder)
        is_schema = is_schema and not os.path.exists(os.path.expanduser(vocabulary))
        try:
            engine.vocabulary = _opened(source, vocabulary) if is_schema else _opened(vocabulary, None)
        except InputError:
            engine.close()
            raise
    return Database(engine)
