"""Negative controls in simulated cohorts with and without bias, and the cost of many outcomes."""

import resource
import time

import numpy as np
import pandas as pd
from common import PARAMETRIC, covers, repeat, run_parts, show, show_means
from scipy import special

from pyidid import idid, simulate

HAZARD, SHAPE = 0.1, 2


def _exposure(harm=1, frail_die=False, **_):
    """The mean of frailty times the time alive."""
    hazard = HAZARD * harm
    return (1 - (1 + hazard / SHAPE) ** -SHAPE) / hazard if frail_die else special.exprel(-hazard)


def watched_cohort(seed, n=10_000, controls=24, harm=1, watched=0.0, spread=0.0, effect=-0.3, frail_die=False):
    """People, their events, their controls' events, and the true effect on the count by t = 1.

    Treatment multiplies the hazard of death by `harm`. In one cell `watched` more of every kind of event is seen, give
    or take `spread` for each kind. The cells are unequal, all kinds share a frailty, and controls cluster early.
    With `frail_die` that frailty raises the hazard too.
    """
    rng = np.random.default_rng(seed)
    z, period, w, hidden = rng.random(n) < 0.35, rng.random(n) < 0.4, rng.normal(size=n), rng.choice([-1, 1], n)
    treated = rng.random(n) < special.expit(1.6 * (2 * z - 1) * (2 * period - 1) + hidden)
    frailty = rng.gamma(SHAPE, 1 / SHAPE, n)
    death, lost = rng.exponential(1 / (HAZARD * harm**treated * frailty**frail_die)), rng.exponential(4 - 2 * period)
    end = np.minimum(np.minimum(death, lost), 1)
    data = pd.DataFrame({"id": range(n), "W": w, "Z": z, "L": period, "A": treated, "X": end, "delta": death == end})

    def events(rate, early):
        seen = 1 + z * period * (watched + spread * rng.normal())
        who = np.repeat(range(n), rng.poisson(rate * frailty * seen.clip(0)))
        table = pd.DataFrame({"id": who, "time": rng.random(len(who)) ** early})
        return table[table.time <= end[who]]

    kinds = [events(size * np.exp(rng.normal(0, 0.3) * w), 1.5) for size in np.geomspace(0.03, 1, controls)]
    truth = (1.5 + effect) * _exposure(harm, frail_die) - 1.5 * _exposure(1, frail_die)
    named = pd.concat([table.assign(kind=f"control {k + 1}") for k, table in enumerate(kinds)], ignore_index=True)
    return data, events(1.5 + treated * (effect + 0.3 * np.tanh(w)), 1), named, truth


def _calibrated(seed, world):
    data, events, controls, truth = watched_cohort(seed, **world)
    fit = idid("N ~ W | Z | L", data, events=events, t=1, reference=0, **PARAMETRIC).relearn(margin=-np.inf)
    found, w = fit.negative_controls(controls, "kind"), special.ndtri((np.arange(2000) + 0.5) / 2000)
    effects = truth + 0.3 * np.tanh(w) * _exposure(**world)
    gain = np.mean(effects * fit.predict(pd.DataFrame({"W": w})))
    return {
        "test rejects": found.p_value < 0.05,
        "effect covers": covers(fit.effect, truth),
        "calibrated": covers(found.effect, truth),
        "gain covers": covers(fit.gain, gain),
        "calibrated gain": covers(found.gain, gain) if found.gain else np.nan,
    }


def calibration(replications=150, **options):
    worlds = {
        "sound": {},
        "sound, and treatment raises the hazard of death fivefold": {"harm": 5},
        "the same, and the frail die sooner": {"harm": 5, "frail_die": True},
        "one cell is watched 20% more closely": {"watched": 0.2},
        "the same, and treatment cuts the count by two thirds": {"watched": 0.2, "effect": -1},
        "20% more closely, give or take 15% for each kind": {"watched": 0.2, "spread": 0.15},
    }
    runs = {name: repeat(_calibrated, replications, world, **options) for name, world in worlds.items()}
    show_means("24 controls, n = 10,000", runs)


def cost():
    """Run it alone, in a process of its own."""
    cohort, rng = simulate("claims", 219_286, 1), np.random.default_rng(0)
    data, sizes = cohort.data, np.geomspace(0.002, 0.5, 50)
    rates = data.X.to_numpy() / 365 * np.exp(2 * data.cfi.to_numpy())
    who = [np.repeat(range(len(data)), rng.poisson(size * rates)) for size in sizes]
    kind, who = np.repeat(range(50), [*map(len, who)]), np.concatenate(who)
    others = pd.DataFrame(
        {"id": data.id.to_numpy()[who], "time": data.X.to_numpy()[who] * rng.random(len(who)), "kind": kind}
    )
    idid(cohort.formula, data[:3000])
    clocks = [(time.perf_counter(), time.process_time())]
    fit = idid(cohort.formula, data, events=cohort.events, t=365)
    clocks.append((time.perf_counter(), time.process_time()))
    judged = fit.outcomes(others, "kind").estimate[::2].notna().sum()
    one, many = np.diff([*clocks, (time.perf_counter(), time.process_time())], axis=0)
    row = {
        "one fit, s": one[0],
        "outcomes, s": many[0],
        "ratio": many[0] / one[0],
        "by processor time": many[1] / one[1],
    }
    row["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    show(f"{judged} of 50 outcomes judged, n = 219,286", [{name: f"{value:.1f}" for name, value in row.items()}])


if __name__ == "__main__":
    run_parts(__doc__, cost, calibration)
