"""Simulations of the designs beyond the paper's: unequal clusters, many cells, weights and repeats."""

import tracemalloc

import numpy as np
import pandas as pd
from common import PARAMETRIC, covers, repeat, run_parts, show, show_means, timed

from pyidid import Control, claims, idid, simulate

EFFECT_ONLY = {"policy": "~ 1", "reference": 0}


def _unequal(seed, shock):
    """40 providers sized 1/rank, who share an instrument and, within a period, a shock. The effect is −1."""
    rng, size, n = np.random.default_rng(seed), 1 / np.arange(1, 41), 3000
    provider, period = rng.choice(40, n, p=size / size.sum()), rng.integers(2, size=n)
    data = pd.DataFrame({"provider": provider, "Z": provider % 2, "L": period, "W": rng.normal(size=n)})
    data["A"] = rng.random(n) < 0.375 + 0.25 * (data.Z == data.L)
    data["Y"] = shock * rng.normal(size=(40, 2))[provider, period] - data.A + rng.normal(size=n)
    fit = idid("Y ~ W | Z | L", data, time=None, cluster="provider", **EFFECT_ONLY, **PARAMETRIC)
    return {"covers": covers(fit.effect, -1)}


def clusters():
    show_means("40 providers sized 1/rank", {f"shock SD {sd}": repeat(_unequal, 1000, sd) for sd in (0, 0.5, 1.5)})


def _gradual(seed, cluster):
    simulation = simulate("gradual", 6000, seed)
    data, truth = simulation.data, simulation.truth()
    options = {"cluster": cluster, "seed": seed, **PARAMETRIC}
    fit = idid(simulation.formula, data, **options)
    test = fit.overidentification()
    found = {
        "effect": fit.effect.estimate,
        "bias": fit.effect.estimate - truth.effect,
        "covers": covers(fit.effect, truth.effect),
    }
    found |= {"gain covers": covers(fit.gain, truth.gain(fit)[0]), "test rejects": test.p_value < 0.05}
    found |= {"for survival": test.survival_p_value < 0.05}
    if not cluster:
        splits = {z: claims.period_split(data.assign(Z=z <= data.Z), year="L") for z in range(1, 5)}
        strongest = max(splits, key=lambda z: splits[z].table.F.max())
        cuts = {"largest F": (strongest, splits[strongest].best)} | {f"Z ≥ {z}, L ≥ 3": (z, 3) for z in (2, 3)}
        cuts |= {"Z ≥ 2, L ≥ 2": (2, 2), "Z ≥ 3, L ≥ 2": (3, 2)}
        for name, (z, year) in cuts.items():
            four = data.assign(Z=z <= data.Z, L=year <= data.L)
            found[name] = idid(simulation.formula, four, **options, **EFFECT_ONLY).effect.estimate
    return found


def _bent(seed, cluster):
    simulation = simulate("bent", 6000, seed)
    fit = idid(simulation.formula, simulation.data, cluster=cluster, **EFFECT_ONLY, **PARAMETRIC)
    return {"test rejects": fit.overidentification().p_value < 0.05}


def cells():
    runs = {
        "gradual": repeat(_gradual, 500, None),
        "gradual, cluster=": repeat(_gradual, 500, "provider"),
    }
    whole, cuts = runs["gradual"].effect, runs["gradual"].iloc[:, 6:]
    show("Variance with 30 cells, over that of each cut into four", [(whole.var() / cuts.var()).map("{:.2f}".format)])
    runs |= {"bent": repeat(_bent, 500, None), "bent, cluster=": repeat(_bent, 500, "provider")}
    show_means(
        "Six years and five groups, n = 6,000",
        {name: run.iloc[:, :6].drop(columns="effect", errors="ignore") for name, run in runs.items()},
    )


def _biased(seed):
    """The treated with over two events are sampled with chance 0.8, and the rest with 0.25."""
    simulation = simulate("confounded", 8000, seed)
    chance = np.where((simulation.data.N_2 > 2) & (simulation.data.A == 1), 0.8, 0.25)
    data, truth = (
        simulation.data.assign(w=1 / chance)[np.random.default_rng([seed, 1]).random(8000) < chance],
        simulation.truth(),
    )
    weighted, plain = (idid(simulation.formula, data, weights=weights, **PARAMETRIC) for weights in ("w", None))
    return {
        "bias unweighted": plain.effect.estimate - truth.effect,
        "covers unweighted": covers(plain.effect, truth.effect),
        "bias": weighted.effect.estimate - truth.effect,
        "covers": covers(weighted.effect, truth.effect),
        "gain covers": covers(weighted.gain, truth.gain(weighted)[0]),
    }


def weights():
    show_means("A sample drawn by the outcome", {"confounded": repeat(_biased, 1500)})


def _seeds(seed):
    simulation = simulate("claims", 40_000, 1)
    options = {"seed": seed, "cluster": "provider", **EFFECT_ONLY, **PARAMETRIC}
    return {
        k: idid(simulation.formula, simulation.data, control=Control(repeats=k), **options).effect.estimate
        for k in (1, 5)
    }


def repeats():
    spread = repeat(_seeds, 200).std()
    show(
        "SD over 200 seeds in one claims cohort of 40,000",
        [{"once": f"{spread[1]:.4f}", "five times": f"{spread[5]:.4f}", "ratio": f"{spread[5] / spread[1]:.2f}"}],
    )


def _cost(periods, groups):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"L": rng.integers(periods, size=100_000), "Z": rng.integers(groups, size=100_000)})
    data = data.assign(W1=rng.normal(size=100_000), W2=rng.normal(size=100_000))
    data["A"] = rng.random(100_000) < 0.2 + 0.6 * data.L * data.Z / (periods - 1) / (groups - 1)
    tracemalloc.start()
    seconds = timed(
        idid, "Y ~ W1 + W2 | Z | L", data.assign(Y=rng.normal(size=100_000)), time=None, **EFFECT_ONLY, **PARAMETRIC
    )[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"cells": periods * groups, "s": f"{seconds:.1f}", "peak GB": f"{peak / 1e9:.2f}"}


def cost():
    show(
        "Time and memory by cells, n = 100,000. Run it alone",
        [_cost(*shape) for shape in ((2, 2), (5, 5), (10, 10), (40, 2), (20, 20))],
    )


if __name__ == "__main__":
    run_parts(__doc__, clusters, cells, weights, repeats, cost)
