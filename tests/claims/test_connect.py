"""`claims.connect` only reads, keeps names as text and passwords out of sight, and fails clearly."""

import _thread
import io
import pickle
import signal
import sqlite3
import sys
import threading
import traceback

import pandas as pd
import pytest
from stores import ON_A_SERVER, POSTGRES, SPARK, in_duckdb, in_files, stored
from tqdm import tqdm

from pyidid import InputError, claims, progress

FILLS = pd.DataFrame({"id": [1, 2, 3], "date": pd.Timestamp("2020-06-01").date(), "drug": ["A", "B", "C"]})
SPELLS = pd.DataFrame({"id": [1, 2, 3], "start": "2015-01-01", "end": "2021-01-01"})
TABLES = {"fills": FILLS, "spells": SPELLS}


def users(db, fills="fills", **options):
    return claims.new_users(db[fills], db["spells"], **{"drugs": ["A", "B"], **options}).data


def on_a_server(test):
    for mark in ON_A_SERVER:
        test = mark(test)
    return test


@pytest.mark.parametrize("engine", ["parquet", "csv", "duckdb", POSTGRES, SPARK])
def test_hostile_names_and_codes_stay_text(engine, request):
    name, who, what = """f'"`; DROP TABLE spells; --[1]*""", 'i"d`; -- %s \\', "source_0 {x} :y ? $1 %(z)s'"
    codes = ["A'); DROP TABLE spells; --", '%s \\" ${env:HOME}', "%"]
    fills = FILLS.assign(drug=codes, id=codes).rename(columns={"id": who, "drug": what})
    db = stored(engine, {name: fills, "spells": SPELLS.assign(id=codes).rename(columns={"id": who})}, request)
    found = users(db, name, id=who, drug=what, drugs=codes[:2])
    assert found[who].tolist() == found.drug.tolist() == sorted(codes[:2])
    assert db["spells"].count() == 3 and name in db


def test_a_file_and_a_folder_are_left_as_they_were(tmp_path):
    in_duckdb(TABLES, tmp_path / "extract.duckdb").close()
    in_files(TABLES, tmp_path).close()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for source in (tmp_path, str(tmp_path / "extract.duckdb")):
        with claims.connect(source) as db:
            assert users(db).id.tolist() == [1, 2]
        with pytest.raises(InputError, match="connection to DuckDB is closed"):
            users(db)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_schemas_views_other_cases_and_infinite_dates():
    connection = in_duckdb(TABLES)
    connection.execute(
        """CREATE SCHEMA cdm; CREATE VIEW cdm.FILLS AS SELECT id AS "ID", date, drug FROM main.fills;
        CREATE VIEW cdm.spells AS SELECT id, start, DATE 'infinity' AS "end" FROM main.spells"""
    )
    with claims.connect(connection, schema="cdm") as db:
        assert users(db).enrolment_end.isna().tolist() == [True, True] and "fills" in db
        assert db["fills"].head(2).shape == (2, 3) and "'ID', 'date' and 'drug'" in repr(db["fills"])
    assert connection.execute("SELECT count(*) FROM information_schema.tables").fetchone() == (4,)


def test_a_subfolder_is_one_table_in_the_order_of_its_files(tmp_path):
    for year, rows in ((2020, FILLS.assign(provider=1)[:1]), (2021, FILLS.assign(provider=2))):
        (folder := tmp_path / "fills" / f"year={year}").mkdir(parents=True)
        rows.set_axis(rows.id**2).rename_axis(None).to_parquet(folder / "part.parquet")
    (tmp_path / "fills" / "_SUCCESS").touch()
    SPELLS.to_csv(tmp_path / "spells.tsv.gz", sep="\t", index=False)
    found = users(claims.connect(tmp_path))
    assert found.iloc[:, 4:].to_dict("list") == {"provider": [1, 2], "year": [2020, 2021]}


def test_a_csv_column_gets_a_type_only_beyond_doubt(tmp_path):
    lines = ["id,day,cost,flag,code", *["7,01/02/2020,1.50,TRUE,250.10"] * 30_000, "007,01/02/2020,NA,FALSE,250.1"]
    (tmp_path / "table.csv").write_text("\n".join(lines))
    table = claims.connect(tmp_path)["table"]
    assert table.to_pandas().fillna(-1).iloc[-1, :4].tolist() == ["007", "01/02/2020", -1, False]
    cohort = pd.DataFrame({"id": ["7"], "index_date": "2020-03-01"})
    assert claims.history(cohort, table, date="day", dayfirst=True).columns[-1] == "dx_25010"


def test_what_cannot_be_opened_is_named(tmp_path):
    db = in_files(TABLES | {"twice": FILLS}, tmp_path)
    FILLS.to_csv(tmp_path / "twice.csv")
    (tmp_path / "broken.parquet").write_text("not Parquet")
    (tmp_path / "zones").mkdir()
    for k, zone in enumerate((None, "UTC")):
        FILLS.assign(date=pd.Timestamp("2020-01-01", tz=zone)).to_parquet(tmp_path / "zones" / f"{k}.parquet")
    (tmp_path / "empty").mkdir()
    for attempt, message in (
        (lambda: claims.connect(tmp_path / "absent"), "no folder or file .*absent"),
        (lambda: claims.connect(tmp_path / "empty"), "holds no Parquet or CSV"),
        (lambda: claims.connect(tmp_path / "fills.parquet"), "give their folder"),
        (lambda: claims.connect(tmp_path, schema="cdm"), "no schemas"),
        (lambda: claims.connect(in_duckdb({}), schema="cdm"), "schema 'cdm' is not there"),
        (lambda: claims.connect(sqlite3.connect(":memory:")), "cannot read a sqlite3.Connection"),
        (lambda: db["twice"], "Rename all but one"),
        (lambda: db["broken"], "failed while opening 'broken'"),
        (lambda: db["zones"], "different time zones"),
        (lambda: db["fills"].to_pandas(2), "more rows than the limit"),
        (lambda: pickle.dumps(db), "cannot be saved"),
        (lambda: pickle.dumps(db["fills"]), "cannot be saved"),
    ):
        with pytest.raises(InputError, match=message):
            attempt()


def test_without_the_extra_the_remedy_is_given(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sqlglot", None)
    with pytest.raises(InputError, match=r"needs 'sqlglot'.*\[database\]"):
        claims.connect(tmp_path)
    assert len(users(TABLES)) == 2


@pytest.mark.parametrize("engine", ["duckdb", POSTGRES, SPARK])
def test_a_missing_table_or_column_and_a_wrong_type_are_named(engine, request):
    db = stored(engine, TABLES | {"fills": FILLS.assign(paid=True)}, request)
    for options, message in (
        ({"fills": "fils"}, "no table 'fils'. Did you mean 'fills'"),
        ({"date": "dates"}, "'fills' has no column 'dates' for date=. Did you mean 'date'"),
        ({"date": "paid"}, "'paid' in the table 'fills' holds true and false, where dates are needed"),
        ({"id": "date"}, "'date' in the table 'fills' holds dates, where ids are needed"),
    ):
        with pytest.raises(InputError, match=message):
            users(db, **options)


def whole_story(attempt):
    with pytest.raises(InputError) as caught:
        attempt()
    return "".join(traceback.format_exception(caught.value))


def test_no_message_holds_a_password():
    secret = "open-sesame"
    for address in (f"postgresql://me:{secret}@127.0.0.1/claims", f"host=127.0.0.1 password={secret}"):
        assert secret not in whole_story(lambda address=address: claims.connect(address))
        connection = in_duckdb({})
        connection.execute(f"CREATE VIEW failing AS SELECT error('cannot reach {address}') AS id FROM range(1)")
        story = whole_story(claims.connect(connection)["failing"].head)
        assert "cannot reach" in story and secret not in story


ENDLESS = "SELECT max({} % 7) AS id FROM range(1000000000000000)"


@pytest.mark.parametrize("engine", ["duckdb", POSTGRES, SPARK])
def test_a_long_query_shows_progress_and_ctrl_c_cancels_it(engine, request, monkeypatch):
    db = stored(engine, TABLES, request)
    if engine == "duckdb":
        db._engine.connection.execute(f"CREATE VIEW endless AS {ENDLESS.format('range')}")
    elif engine == "spark":
        db._engine.session.sql(f"CREATE TEMP VIEW endless AS {ENDLESS.format('id')}")
    else:
        view = f"CREATE VIEW {db._engine.schema}.endless AS SELECT 1 AS id FROM pg_sleep(600)"
        request.getfixturevalue("postgres").owner.execute(view)
    table, before = db["endless"], set(threading.enumerate())

    class Terminal(io.StringIO):
        """Its user presses Ctrl-C on seeing the third sign of life."""

        def isatty(self):
            return True

        def write(self, text):
            super().write(text)
            if "endless" in text and self.getvalue().count("Reading 'endless'") == 3:
                _thread.interrupt_main()

    # A job in the background starts deaf to Ctrl-C, and this query would never end.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress, "_QUIET_SECONDS", 0)
        patch.setattr(sys, "stderr", Terminal())
        table.head()
    assert not tqdm.get_lock().th_lock._is_owned()
    for thread in set(threading.enumerate()) - before:
        if "attempt" in thread.name:
            thread.join(5)
            assert not thread.is_alive()
    assert db["fills"].count() == 3


@on_a_server
@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_postgres_is_never_written_to_and_keeps_the_users_transaction(driver, postgres):
    schema = postgres.load(TABLES)
    postgres.owner.execute(
        f"""CREATE SEQUENCE {schema}.counter; CREATE VIEW {schema}.writing AS SELECT nextval('{schema}.counter') AS id;
        ALTER TABLE {schema}.spells ALTER "end" TYPE date USING 'infinity'"""
    )
    connection = postgres.connect("owner", driver)
    db = claims.connect(connection, schema)
    for autocommit in (True, False):
        connection.autocommit = autocommit
        assert users(db).enrolment_end.isna().tolist() == [True, True] and connection.info.transaction_status == 0
    connection.cursor().execute(f"DELETE FROM {schema}.fills WHERE id = 1")
    with pytest.raises(InputError, match="read-only transaction"):
        db["writing"].head()
    connection.cursor().execute(f"DELETE FROM {schema}.fills WHERE id = 3")
    assert db["fills"].count() == 1
    connection.rollback()
    assert db["fills"].count() == 3
    connection.close()


@on_a_server
def test_a_lost_connection_is_named_without_its_password(postgres):
    from psycopg import errors, rows

    connection = postgres.connect(row_factory=rows.dict_row, autocommit=True)
    with pytest.raises(errors.InsufficientPrivilege):
        connection.execute("CREATE TEMP TABLE scratch (id int)")
    db = claims.connect(connection, postgres.load(TABLES))
    fills = db["fills"]
    assert len(users(db)) == 2 and postgres.password not in repr(db) + repr(fills)
    postgres.owner.execute("SELECT pg_terminate_backend(%s, 5000)", [connection.info.backend_pid])
    for _ in range(2):
        story = whole_story(fills.count)
        assert "connection to PostgreSQL is closed or was lost" in story and postgres.password not in story


@on_a_server
@pytest.mark.parametrize("zone", ["'+06:00'", "'-06:00'", "6"])
def test_postgres_counts_days_in_an_offset_as_the_server_does(zone, request):
    times = pd.to_datetime(["2020-06-01 01:00", "2020-06-01 23:00", "2020-06-01 12:00"], utc=True)
    db = stored("postgres", {"fills": FILLS.assign(date=times), "spells": SPELLS}, request)
    connection = db._engine.connection
    connection.execute(f"SET TIME ZONE {zone}")
    try:
        theirs = connection.execute(f"SELECT date::date FROM {db['fills'].stored.relation} ORDER BY id").fetchall()
        assert [*users(db).index_date.dt.date] == [row[0] for row in theirs[:2]]
    finally:
        connection.execute("RESET TIME ZONE")
