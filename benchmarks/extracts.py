"""Time and memory from simulated fills to new users: in memory, and on disk beside a plain DuckDB query.

Run it alone. The files on disk take up to 2 GB in the temporary folder, and are deleted afterwards.
"""

import multiprocessing
import resource
import tempfile
import time
import warnings
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from common import run_parts, show

from pyidid import claims

DRUGS = ["metformin", "GLP-1"]
#: The same cohort as a user would write it by hand. It checks nothing, and counts no exclusions.
PLAIN = """
WITH listed AS NOT MATERIALIZED (FROM '{folder}/fills/*.parquet' WHERE drug IN ('metformin', 'GLP-1')),
firsts AS (SELECT id, min(date) AS date FROM listed GROUP BY id),
starters AS (
    SELECT id, date, min(drug) AS drug, any_value(provider) AS provider FROM listed JOIN firsts USING (id, date)
    GROUP BY id, date HAVING min(drug) = max(drug)),
spells AS (
    SELECT id, start, "end", start > max("end") OVER (
        PARTITION BY id ORDER BY start, "end" ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) + 1 AS breaks
    FROM '{folder}/enrolment/*.parquet' SEMI JOIN starters USING (id)),
runs AS (SELECT *, count(*) FILTER (breaks) OVER (PARTITION BY id ORDER BY start) AS run FROM spells),
unbroken AS (SELECT id, min(start) AS since, max("end") AS until FROM runs GROUP BY id, run)
SELECT id, date AS index_date, drug, until AS enrolment_end, provider FROM starters JOIN unbroken USING (id)
WHERE since <= date - 365 AND date <= until
"""
#: The least that could be called finding new users: one spell must cover the washout, and there is no prescriber.
BARE = """
SELECT id, index_date, drug FROM (
    SELECT id, min(date) AS index_date, arg_min(drug, date) AS drug FROM '{folder}/fills/*.parquet'
    WHERE drug IN ('metformin', 'GLP-1') GROUP BY id) AS f
SEMI JOIN '{folder}/enrolment/*.parquet' AS e ON e.id = f.id AND start <= index_date - 365 AND index_date <= "end"
"""
_ROWS_A_FILE = 5_000_000
_RUNS = 3


def _write(folder, fills, text_ids, users):
    """Twenty fills and three spells a person, in no order. A share of people, `users`, take the drugs in half."""
    rng, people = np.random.default_rng(0), fills // 20
    names = pa.array([*DRUGS, *(f"other {k}" for k in range(200))])

    def ids(person):
        scattered = pa.array(person * 7919 % 1_000_000_007)
        return pc.binary_join_element_wise("B", scattered.cast(pa.string()), "") if text_ids else scattered

    def dates(days):
        return pa.array(np.datetime64("2016-01-01") + days)

    def dispensed(count):
        person = rng.integers(people, size=count)
        listed = (person < users * people) & (rng.random(count) < 0.5)
        drug = np.where(listed, (person + (rng.random(count) < 0.1)) % 2, rng.integers(2, len(names), count))
        day, provider = rng.integers(2500, size=count), rng.integers(10_000, size=count)
        return {"id": ids(person), "date": dates(day), "drug": names.take(drug), "provider": provider}

    def spells(count):
        day = rng.integers(2500, size=count)
        return {"id": ids(rng.integers(people, size=count)), "start": dates(day - 1500), "end": dates(day + 500)}

    for name, make, rows in (("fills", dispensed, fills), ("enrolment", spells, 3 * people)):
        Path(folder, name).mkdir()
        for k, done in enumerate(range(0, rows, _ROWS_A_FILE)):
            pq.write_table(pa.table(make(min(_ROWS_A_FILE, rows - done))), Path(folder, name, f"{k:03}.parquet"))


def _find(way, folder):
    """In a process of its own, so that the peak is its own. Imports are not timed."""
    warnings.simplefilter("ignore")
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    wall, processor = time.perf_counter(), time.process_time()
    if way == "new_users":
        with claims.connect(folder) as db:
            found = claims.new_users(db["fills"], db["enrolment"], drugs=DRUGS).data
    else:
        found = connection.sql({"plain": PLAIN, "bare": BARE}[way].format(folder=folder)).df()
    cost = {"wall": time.perf_counter() - wall, "processor": time.process_time() - processor, "peak": _peak()}
    cohort = found.filter(["id", "index_date", "drug", "enrolment_end"])
    return cost | {"users": len(found), "digest": int(pd.util.hash_pandas_object(cohort, index=False).sum()) % 2**40}


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _alone(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def _compare(title, sizes, text_ids, users, runs=_RUNS):
    rows = []
    for fills in sizes:
        with tempfile.TemporaryDirectory() as folder:
            _alone(_write, folder, fills, text_ids, users)
            ways = ["new_users", "plain", "bare"] * runs
            costs = pd.DataFrame([_alone(_find, way, folder) for way in ways], ways).groupby(level=0, sort=False)
        costs, peaks = costs.median(), costs["peak"].max()
        assert costs.digest["new_users"] == costs.digest["plain"], "The cohorts differ."
        for way, cost in costs.iterrows():
            ratios = costs.loc["new_users", ["wall", "processor"]] / cost[["wall", "processor"]]
            rows.append(
                {"fills": f"{fills:,}", "by": way, "new users": f"{cost.users:,.0f}", "wall s": f"{cost.wall:.2f}"}
                | {"processor s": f"{cost.processor:.2f}", "peak GB": f"{peaks[way]:.2f}"}
                | {"ours / its, wall and processor": "" if way == "new_users" else "{:.1f}, {:.1f}".format(*ratios)}
            )
    show(title, rows)


def disk():
    _compare("Whole numbers as ids; a fifth of people take the drugs", (10_000_000, 100_000_000), False, 0.2)


def text():
    _compare("Text as ids; a fifth of people take the drugs", (100_000_000,), True, 0.2, runs=1)


def everyone():
    _compare("Whole numbers as ids; everyone takes the drugs", (100_000_000,), False, 1, runs=1)


def _tables(fills):
    """Ten fills and three spells a person, with text ids, in no order."""
    rng, people = np.random.default_rng(0), fills // 10
    ids, origin = pd.Series(np.arange(people)).map("B{:09d}".format), np.datetime64("2016-01-01", "us")

    def table(count, **spans):
        day = rng.integers(2500, size=count)
        dates = {name: origin + (day + span).astype("timedelta64[D]") for name, span in spans.items()}
        return pd.DataFrame({"id": ids.take(rng.integers(people, size=count)).array, **dates})

    drug = pd.Series(DRUGS).take(rng.integers(2, size=fills)).array
    dispensed = table(fills, date=0).assign(drug=drug, provider=rng.integers(10_000, size=fills))
    return dispensed, table(3 * people, start=-1500, end=500), table(fills // 4, admitted=0, discharged=4)


def _measure(fills):
    warnings.simplefilter("ignore")
    dispensed, enrolment, stays = _tables(fills)
    start = time.process_time()
    users = claims.new_users(dispensed, enrolment)
    claims.follow_up(users.data.assign(death_date=pd.NaT), claims.episodes(stays), unit="days", outside="drop")
    row = {"fills": f"{fills:,}", "claim lines": f"{len(stays):,}", "new users": f"{len(users.data):,}"}
    return row | {"processor s": f"{time.process_time() - start:.1f}", "peak GB": f"{_peak():.2f}"}


def memory():
    show("new_users, episodes and follow_up", [_alone(_measure, fills) for fills in (2_000_000, 20_000_000)])


if __name__ == "__main__":
    run_parts(__doc__, disk, text, everyone, memory)
