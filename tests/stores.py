"""Tables put into each engine, and the servers that the tests start for it, on loopback."""

import itertools
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from pyidid import claims

ZONE = "America/Chicago"
ON_A_SERVER = [pytest.mark.slow, pytest.mark.server]
POSTGRES, SPARK = (pytest.param(name, marks=ON_A_SERVER) for name in ("postgres", "spark"))
_SCHEMAS = (f"extract_{k}" for k in itertools.count())
_POSTGRES_TYPES = {"int64": "bigint", "double": "float8", "bool": "boolean", "date32[day]": "date"}


def as_arrow(table):
    import pyarrow as pa

    return pa.Table.from_pandas(table, preserve_index=False)


def in_files(tables, folder, ending="parquet"):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        getattr(table, f"to_{ending}")(folder / f"{name}.{ending}", index=False)
    return claims.connect(folder)


def in_duckdb(tables, path=":memory:"):
    """A connection that holds the tables."""
    import duckdb

    connection = duckdb.connect(str(path), config={"threads": 1})
    connection.execute(f"SET TimeZone = '{ZONE}'")
    for name, table in tables.items():
        connection.register("arriving", as_arrow(table))
        connection.execute(f"""CREATE TABLE "{name.replace('"', '""')}" AS FROM arriving""")
        connection.unregister("arriving")
    return connection


class Postgres:
    """A server with an owner, and a role that can only read."""

    def __init__(self, port, password):
        self.address, self.password = {"host": "127.0.0.1", "port": port, "dbname": "postgres"}, password
        self.owner = self.connect("owner", autocommit=True)
        self.owner.execute(f"CREATE ROLE reader LOGIN PASSWORD '{password}' IN ROLE pg_read_all_data")
        self.owner.execute("REVOKE CREATE, TEMPORARY ON DATABASE postgres FROM PUBLIC")
        self.reader = self.connect()

    def connect(self, user="reader", driver="psycopg", **options):
        return __import__(driver).connect(**self.address, user=user, password=self.password, **options)

    def load(self, tables):
        from psycopg.sql import SQL, Identifier

        def sql_type(kind):
            if str(kind).startswith("timestamp"):
                return "timestamptz" if kind.tz else "timestamp"
            return "numeric" if str(kind).startswith("decimal") else _POSTGRES_TYPES.get(str(kind), "text")

        self.owner.execute(f"CREATE SCHEMA {(schema := next(_SCHEMAS))}")
        for name, table in tables.items():
            rows, place = as_arrow(table), Identifier(schema, name)
            columns = (Identifier(field.name) + SQL(f" {sql_type(field.type)}") for field in rows.schema)
            self.owner.execute(SQL("CREATE TABLE {} ({})").format(place, SQL(", ").join(columns)))
            with self.owner.cursor().copy(SQL("COPY {} FROM STDIN").format(place)) as copy:
                for row in zip(*(column.to_pylist() for column in rows.columns)):
                    copy.write_row(row)
        return schema


@contextmanager
def postgres_server():
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if initdb is None:
        pytest.skip("PostgreSQL's server is not installed. On Debian: apt-get install postgresql")
    pytest.importorskip("psycopg", reason='The drivers are not installed: pip install ".[test-servers]"')
    # The server refuses to run as root.
    user, password = "postgres" if os.geteuid() == 0 else None, secrets.token_hex(8)
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [Path(initdb).with_name(program), "--pgdata", f"{folder}/data", *words]
            done = subprocess.run(command, user=user, cwd=folder, capture_output=True, text=True, check=False)
            assert done.returncode == 0, done.stderr

        run(
            "initdb",
            "--username=owner",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--no-sync",
            "--no-locale",
            "-EUTF8",
        )
        settings = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off -c timezone={ZONE}"
        run("pg_ctl", "start", "--wait", "--log", "log", "--options", settings)
        try:
            server = Postgres(port, password)
            with server.owner, server.reader:
                yield server
        finally:
            run("pg_ctl", "stop", "--mode", "immediate")


@contextmanager
def spark_session(folder):
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("Spark needs Java 17 or later. On Debian: apt-get install default-jre-headless")
    sql = pytest.importorskip("pyspark.sql", reason='PySpark is not installed: pip install ".[test-servers]"')
    settings = {
        "spark.master": "local[1]",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.warehouse.dir": str(folder),
        "spark.sql.session.timeZone": ZONE,
        # On tables this small, the time all goes into planning and compiling.
        "spark.sql.shuffle.partitions": "1",
        "spark.sql.adaptive.enabled": "false",
        "spark.sql.codegen.wholeStage": "false",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = sql.SparkSession.builder.config(map=settings).getOrCreate()
        try:
            yield session
        finally:
            session.stop()


def in_spark(tables, session, folder):
    """Every other table is a view of a file, and the rest are views of data in memory."""
    folder.mkdir()
    for view in session.sql("SHOW VIEWS").collect():
        session.sql(f"DROP VIEW `{view.viewName.replace('`', '``')}`")
    for k, (name, table) in enumerate(tables.items()):
        table.to_parquet(path := folder / f"{k}.parquet", index=False, coerce_timestamps="us")
        naive = any(pd.api.types.is_datetime64_dtype(kind) for kind in table.dtypes)
        frame = session.createDataFrame(as_arrow(table)) if k % 2 and not naive else session.read.parquet(str(path))
        frame.createTempView(f"`{name.replace('`', '``')}`")
    return claims.connect(session)


def stored(engine, tables, request):
    """The tables as `claims.connect` gives them from that engine."""
    folder = request.getfixturevalue("tmp_path") / next(_SCHEMAS)
    if engine in ("parquet", "csv"):
        return in_files(tables, folder, engine)
    if engine == "duckdb":
        return claims.connect(in_duckdb(tables))
    server = request.getfixturevalue(engine)
    return in_spark(tables, server, folder) if engine == "spark" else claims.connect(server.reader, server.load(tables))
