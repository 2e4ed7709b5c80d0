"""Time and memory from simulated fills and claim lines to a cohort. Run it alone."""

import multiprocessing
import resource
import time
import warnings

import numpy as np
import pandas as pd
from common import run_parts, show

from pyidid import claims


def _tables(fills):
    """Ten fills and three spells a person, with text ids, in no order."""
    rng, people = np.random.default_rng(0), fills // 10
    ids, origin = pd.Series(np.arange(people)).map("B{:09d}".format), np.datetime64("2016-01-01", "us")

    def table(count, **spans):
        day = rng.integers(2500, size=count)
        dates = {name: origin + (day + span).astype("timedelta64[D]") for name, span in spans.items()}
        return pd.DataFrame({"id": ids.take(rng.integers(people, size=count)).array, **dates})

    drug = pd.Series(["metformin", "GLP-1"]).take(rng.integers(2, size=fills)).array
    dispensed = table(fills, date=0).assign(drug=drug, provider=rng.integers(10_000, size=fills))
    return dispensed, table(3 * people, start=-1500, end=500), table(fills // 4, admitted=0, discharged=4)


def _measure(fills):
    warnings.simplefilter("ignore")
    dispensed, enrolment, stays = _tables(fills)
    start = time.process_time()
    users = claims.new_users(dispensed, enrolment)
    claims.follow_up(users.data.assign(death_date=pd.NaT), claims.episodes(stays), unit="days", outside="drop")
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row = {"fills": f"{fills:,}", "claim lines": f"{len(stays):,}", "new users": f"{len(users.data):,}"}
    return row | {"processor s": f"{seconds:.1f}", "peak GB": f"{peak:.2f}"}


def cohort():
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        show("new_users, episodes and follow_up", pool.map(_measure, [2_000_000, 20_000_000], chunksize=1))


if __name__ == "__main__":
    run_parts(__doc__, cohort)
