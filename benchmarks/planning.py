"""Planned power beside the share of simulated studies that reject."""

import numpy as np
import pandas as pd
from common import PARAMETRIC, repeat, run_parts, show

from pyidid import idid, power, simulate

EFFECT_ONLY = {"policy": "~ 1", "reference": 0, **PARAMETRIC}
UPTAKE = 0.5 + 0.1 * np.outer(np.arange(4) - 1.5, [-2, 0, 2])


def _study(seed, n, uptake, shares, effect, icc=0.0, switched=None):
    """A plain outcome of unit noise. With `icc`, providers of 20 people a period share a shock in each."""
    rng, uptake = np.random.default_rng(seed), np.array(uptake)
    period, group = np.divmod(rng.choice(uptake.size, n, p=shares), uptake.shape[1])
    provider = rng.integers(n // 80, size=n) * 2 + group
    data = pd.DataFrame({"L": period, "Z": group, "provider": provider, "W": rng.random(n)})
    data["A"] = rng.random(n) < uptake[period, group]
    shock = rng.normal(size=(provider.max() + 1, len(uptake)))[provider, period]
    data["Y"] = effect * data.A + 0.3 * period + np.sqrt(icc) * shock + np.sqrt(1 - icc) * rng.normal(size=n)
    fit = idid("Y ~ W | Z | L", data, time=None, cluster="provider" if icc else None, **EFFECT_ONLY)
    return {"rejects": (fit.evaluate(switched > data.W).gain if switched else fit.effect).p_value < 0.05}


def _trial(seed):
    """Poisson counts at rates 2 and 1.7, and 30% who drop out."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"A": rng.integers(2, size=600), "X": rng.exponential(-1 / np.log(0.7), 600).clip(max=1)})
    data = data.assign(delta=0, N=rng.poisson((2 - 0.3 * data.A) * data.X))
    return {"rejects": idid("N ~ 1", data, t=1, **EFFECT_ONLY).effect.p_value < 0.05}


def _rule(table):
    return table.W1 - table.W2 < 0.5


def _fit(seed, n):
    simulation = simulate("providers", n, seed)
    return idid(simulation.formula, simulation.data, cluster="provider", **EFFECT_ONLY)


def _from_pilot(seed, gain):
    planned = power(gain, 1500, pilot=_fit(seed + 10**6, 1000), rule=_rule)
    return {"planned": planned, "rejects": _fit(seed, 1500).evaluate(_rule).gain.p_value < 0.05}


def planned():
    four, uneven, gain = (
        [[0.2, 0.2], [0.2, 0.7]],
        [0.4, 0.2, 0.25, 0.15],
        simulate("providers").truth().gain(_rule, 0)[0],
    )
    numbers = {"first_stage": 0.5, "sd": 1}
    cases = {
        "four unequal cells": (power(-0.4, 3000, cells=uneven, **numbers), _study, 3000, four, uneven, -0.4),
        "clusters": (power(-0.5, 4000, cluster_size=20, icc=0.05, **numbers), _study, 4000, four, None, -0.5, 0.05),
        "a rule, with clusters": (
            power(-0.24, 4000, switched=0.4, cluster_size=20, icc=0.05, **numbers),
            *(_study, 4000, four, None, -0.6, 0.05, 0.4),
        ),
        "twelve cells": (power(-0.25, 3000, first_stage=UPTAKE, sd=1), _study, 3000, UPTAKE, None, -0.25),
        "a trial with dropout": (power(-0.3, 600, first_stage=1, cells=[1, 1], sd=1.85**0.5, dropout=0.3), _trial),
        "a rule in `providers`, from pilots of 1,000": (None, _from_pilot, gain),
    }
    rows = []
    for name, (plan, function, *arguments) in cases.items():
        runs = repeat(function, 500, *arguments)
        simulated = f"{runs.rejects.mean():.3f} ({runs.rejects.sem():.3f})"
        rows.append({"design": name, "planned": f"{plan or runs.planned.mean():.3f}", "simulated": simulated})
    show("Power at the 5% level, 500 replications", rows)


if __name__ == "__main__":
    run_parts(__doc__, planned)
