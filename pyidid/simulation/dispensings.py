"""A simulated extract as it arrives: fills, enrolment spells and claim lines, with the usual untidiness."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.simulation.claims import simulate_extract


class Dispensings(NamedTuple):
    """The result of `simulate_dispensings`.

    Attributes:
        fills: `id`, `date`, `drug` and `provider`.
        enrolment: `id`, `start` and `end`.
        stays: `id`, `admitted` and `discharged`.
        patients: `id`, the covariates and `death_date`.
    """

    fills: pd.DataFrame
    enrolment: pd.DataFrame
    stays: pd.DataFrame
    patients: pd.DataFrame


def _days(counts: Array) -> Array:
    return counts.astype("timedelta64[D]")


def simulate_dispensings(n: int = 100_000, seed: int = 0) -> Dispensings:
    """The people of `simulate_extract`, before any cohort has been made of them.

    Each has refills, and enrolment in two spells. About 1% start both drugs at once, and 8% are newly enrolled.
    Some stays are billed twice, and some have a transfer.
    """
    people, admissions = simulate_extract(n, seed)
    rng, ids, index = np.random.default_rng([seed, 1]), people["id"], people["index_date"]
    first = people[["id", "index_date", "drug", "provider"]].rename(columns={"index_date": "date"})
    other = first.assign(drug=np.where(first["drug"] == "metformin", "GLP-1", "metformin"))
    refills = [first.assign(date=index + _days(rng.integers(80, 100, n) * k)) for k in (1, 2, 3)]
    fills = [first, other[rng.random(n) < 0.01], *(part[part["date"] <= people["enrolment_end"]] for part in refills)]
    before = np.where(rng.random(n) < 0.08, rng.integers(30, 365, n), rng.integers(365, 2000, n))
    renewal = index - _days(before // 2)
    spells = [
        pd.DataFrame({"id": ids, "start": index - _days(before), "end": renewal - _days(np.array(1))}),
        pd.DataFrame({"id": ids, "start": renewal, "end": people["enrolment_end"]}),
    ]
    count, admitted = len(admissions), admissions["date"]
    stays = pd.DataFrame(
        {"id": admissions["id"], "admitted": admitted, "discharged": admitted + _days(rng.poisson(3, count))}
    )
    transfers = stays.assign(
        admitted=stays["discharged"], discharged=stays["discharged"] + _days(rng.poisson(4, count))
    )
    lines = [stays, stays[rng.random(count) < 0.1], transfers[rng.random(count) < 0.08]]
    tables = (pd.concat(parts).sort_index(kind="stable").reset_index(drop=True) for parts in (fills, spells, lines))
    return Dispensings._make([*tables, people.drop(columns=["provider", "drug", "index_date", "enrolment_end"])])
