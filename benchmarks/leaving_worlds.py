"""Simulated studies in which people stop their drug, or drop out, after a stay or as a marker worsens.

Time is in years, and outcomes are counted at 1. No model of leaving that pyidid fits is exactly right here.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

MONTHS = 12


@dataclass(frozen=True)
class World:
    #: What the drug multiplies the rate of stays by while it is taken.
    ratio: float = 1.0
    instrument: bool = False
    #: The chances that a stay is followed by dropout, and by stopping: in the other arm, and on the drug.
    drop_after_stay: tuple[float, float] = (0, 0)
    stop_after_stay: tuple[float, float] = (0, 0)
    #: The mean time from such a stay to the leaving. At 0 people leave at the stay itself.
    delay: float = 0.03
    #: The yearly rates of dropout, and of stopping at an average marker, for no such reason.
    dropout: float = 0.05
    stopping: tuple[float, float] = (0, 0)
    #: How far the marker raises the logs of the rates of stays and death. It raises stopping twice as far.
    marker: float = 0.0
    #: Whether the stops that the marker brings fall on the monthly visits.
    at_visits: bool = False


def _people(world: World, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    age, marker = rng.normal(size=n), np.empty((n, MONTHS))
    marker[:, 0] = rng.normal(size=n)
    for month in range(1, MONTHS):
        marker[:, month] = 0.8 * marker[:, month - 1] + 0.6 * rng.normal(size=n)
    worse = np.exp(world.marker * marker)
    rate = 1.4 * (rng.exponential(size=n) * np.exp(0.3 * age))[:, None] * worse
    return {"age": age, "marker": marker, "rate": rate, "dying": 0.12 * np.exp(0.4 * age)[:, None] * worse}


@cache
def effect_on_treatment(world: World) -> float:
    """On the mean count by 1, had nobody stopped or dropped out. The drug leaves survival alone."""
    people = _people(world, 2_000_000 if world.ratio != 1 else 1, np.random.default_rng(0))
    hazard = people["dying"] / MONTHS
    alive = np.exp(hazard - np.cumsum(hazard, axis=1)) * -np.expm1(-hazard) / people["dying"]
    return float((world.ratio - 1) * (people["rate"] * alive).sum(axis=1).mean())


def _first(rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The first time of a process with these rates in each month; infinite if it comes after the year."""
    wait = rng.exponential(size=rates.shape) / np.maximum(rates, 1e-300)
    return np.where(wait < 1 / MONTHS, np.arange(MONTHS) / MONTHS + wait, np.inf).min(axis=1)


def _stays(rates: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    who, month = np.divmod(np.repeat(np.arange(rates.size), rng.poisson(rates / MONTHS).ravel()), MONTHS)
    return who, (month + rng.random(len(who))) / MONTHS


def _after(end: np.ndarray, who: np.ndarray, when: np.ndarray, chance: np.ndarray, delay: float, rng) -> np.ndarray:
    follows, end = rng.random(len(who)) < chance[who], end.copy()
    np.minimum.at(end, who[follows], when[follows] + delay * rng.exponential(size=follows.sum()))
    return end


def study(world: World, n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables of people, of stays and of updates."""
    rng = np.random.default_rng([seed, 32])
    people, (Z, L, sick) = _people(world, n, rng), rng.integers(0, 2, (3, n))
    A = (rng.random(n) < (0.1 + 0.2 * sick + 0.6 * Z * L if world.instrument else 0.5)).astype(int)
    other = (0.5 * sick + 0.2 * Z + 0.2 * (1 - L) if world.instrument else np.zeros(n))[:, None]
    who, when = _stays(people["rate"] * np.where(A, world.ratio, 1)[:, None] + other, rng)

    urge = np.array(world.stopping)[A, None] * np.exp(2 * world.marker * people["marker"])
    stop = _first(urge, rng)
    stop = np.floor(stop * MONTHS) / MONTHS if world.at_visits else stop
    stop = _after(stop, who, when, np.array(world.stop_after_stay)[A], world.delay, rng)
    # Off the drug, the stays that it prevented come back.
    more, later = _stays(people["rate"] * (A * max(1 - world.ratio, 0))[:, None], rng)
    who, when = np.r_[who, more[later > stop[more]]], np.r_[when, later[later > stop[more]]]

    leaves = rng.exponential(size=n) / (world.dropout * np.exp(0.3 * people["age"]))
    leaves = _after(leaves, who, when, np.array(world.drop_after_stay)[A], world.delay, rng)
    death = _first(people["dying"], rng)
    end = np.minimum(np.minimum(leaves, death), 1)
    data = pd.DataFrame({"id": np.arange(n), "age": people["age"], "Z": Z, "L": L, "A": A, "X": end})
    data = data.assign(delta=death == end, stopped=np.where(stop < end, stop, np.nan), marker=people["marker"][:, 0])
    updates = pd.DataFrame(
        {
            "id": np.repeat(np.arange(n), MONTHS),
            "time": np.tile(np.arange(MONTHS) / MONTHS, n),
            "marker": people["marker"].ravel(),
        }
    )
    events = pd.DataFrame({"id": who, "time": when})[when <= end[who]]
    return data, events, updates[updates["time"] <= np.repeat(end, MONTHS)]
