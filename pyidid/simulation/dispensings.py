"""A simulated extract as it arrives: fills, enrolment spells and claim lines, with the usual untidiness."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.errors import check_flag, check_integer
from pyidid.simulation.claims import simulate_extract

_DRUGS = np.array(["metformin", "GLP-1", "SGLT2"])
_SUPPLY, _MOST_FILLS = 30, 15


class Dispensings(NamedTuple):
    """The result of `simulate_dispensings`.

    Attributes:
        fills: `id`, `date`, `drug` and `provider`; with `stopping=True`, `days_supply` too.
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


def _with_third_drug(people: pd.DataFrame, admissions: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Some who would have had metformin get a drug that acts just as it does, so no outcome changes."""
    provider, names = pd.factorize(people["provider"])
    adopted = (rng.permutation(len(names)) < 0.4 * len(names))[provider] & (people["index_date"].dt.year >= 2022)
    # A coming stay stands in for the illness that a prescriber sees and the claims do not.
    chance = 0.05 + 0.5 * adopted + 0.2 * people["id"].isin(admissions["id"])
    moved = (people["drug"] == _DRUGS[0]) & (rng.random(len(people)) < chance)
    return people.assign(drug=people["drug"].mask(moved, _DRUGS[2]))


def _monthly_refills(
    first: pd.DataFrame, second: pd.DataFrame, admissions: pd.DataFrame, rng: np.random.Generator
) -> list[pd.DataFrame]:
    """At each refill a person may stop, or take up the `second` drug in place of the first or beside it."""
    n, date, parts = len(first), first["date"], []
    first_stay = first["id"].map(admissions.groupby("id")["date"].min().to_dict()).astype(date.dtype)
    on_first, on_second = np.ones(n, dtype=bool), np.zeros(n, dtype=bool)
    for _ in range(_MOST_FILLS):
        date = date + _days(_SUPPLY + rng.integers(-5, 8, n))
        leaves = on_first & ~on_second & (rng.random(n) < np.where(first_stay < date, 0.15, 0.03))
        how = rng.choice(["stops", "switches", "adds"], n, p=[0.6, 0.25, 0.15])
        on_first, on_second = on_first & ~(leaves & (how != "adds")), on_second | (leaves & (how != "stops"))
        parts += [first.assign(date=date)[on_first], second.assign(date=date)[on_second]]
    return parts


def simulate_dispensings(n: int = 100_000, seed: int = 0, *, stopping: bool = False, drugs: int = 2) -> Dispensings:
    """The people of `simulate_extract`, before any cohort has been made of them.

    Each has refills, and enrolment in two spells. About 1% start both drugs at once, and 8% are newly enrolled.
    Some stays are billed twice, and some have a transfer.

    Args:
        n: How many people.
        seed: The same seed gives the same tables.
        stopping: Whether fills are monthly, with a `days_supply`, and people stop, switch or add a drug. They do so
            five times as often after a stay. That changes no outcome, so the effect on treatment is that as started.
        drugs: With 3, some who would have had metformin get SGLT2, which here acts exactly as metformin does. The
            sicker get it more often, and four providers in ten take it up from 2022.
    """
    check_flag("stopping", stopping)
    check_integer("drugs", drugs, 2, len(_DRUGS))
    people, admissions = simulate_extract(n, seed)
    if drugs == 3:
        people = _with_third_drug(people, admissions, np.random.default_rng([seed, 2]))
    rng, ids, index = np.random.default_rng([seed, 1]), people["id"], people["index_date"]
    first = people[["id", "index_date", "drug", "provider"]].rename(columns={"index_date": "date"})
    other = first.assign(drug=np.where(first["drug"] == "metformin", "GLP-1", "metformin"))
    refills = [first.assign(date=index + _days(rng.integers(80, 100, n) * k)) for k in (1, 2, 3)]
    if stopping:  # With numbers of its own, so that the other tables stay as they are.
        own = np.random.default_rng([seed, 3])
        place = pd.Index(_DRUGS).get_indexer(first["drug"])
        second = first.assign(drug=_DRUGS[(place + own.integers(1, drugs, n)) % drugs])
        refills = _monthly_refills(first, second, admissions, own)
    enrolled = (part[part["date"] <= people["enrolment_end"][part.index]] for part in refills)
    fills = [first, other[rng.random(n) < 0.01], *enrolled]
    fills = [part.assign(days_supply=_SUPPLY) for part in fills] if stopping else fills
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
