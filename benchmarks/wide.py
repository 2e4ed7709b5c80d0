"""Simulated claims cohorts with up to 1,000 diagnosis codes, each carried by 3% of people."""

import resource
from dataclasses import replace

import numpy as np
import pandas as pd
from common import covers, repeat, run_parts, show, show_means, timed

from pyidid import idid, simulate
from pyidid.simulation import catalogue

PREVALENCE = 0.03
NAMED = "N ~ age + cfi + male + nhw"
MATCHED = f'{NAMED} + columns("dx*") | Z | L'
EFFECT_ONLY = {"policy": "~ 1", "reference": 0, "n_jobs": 1}


def codes(n, count, seed, first=0):
    rng, flags = np.random.default_rng([seed, 1]), np.zeros((count, n), dtype=np.uint8)
    for row in flags:
        row[rng.choice(n, rng.binomial(n, PREVALENCE), replace=False)] = 1
    return pd.DataFrame(flags.T, columns=[f"dx{first + j}" for j in range(count)])


def _idle(seed):
    data = pd.concat([simulate("claims", 40_000, seed).data, codes(40_000, 1000, seed)], axis=1)
    typed = f"{NAMED} + {' + '.join(f'dx{j}' for j in range(100))} | Z | L"
    formulas = {"100, typed": typed, "1,000": MATCHED}
    se = {name: idid(formula, data, **EFFECT_ONLY).effect.se for name, formula in formulas.items()}
    return pd.Series(se) / idid(f"{NAMED} | Z | L", data, **EFFECT_ONLY).effect.se


def idle():
    ratios = repeat(_idle, 20)
    show_means("The effect's standard error over that with no codes, n = 40,000", {"claims": ratios})
    show("The largest", [ratios.max().map("{:.3f}".format)])


def _assign(people, rng):
    """Each of ten codes multiplies the odds of Z = 1 by 2.2, and adds 0.15 events a year in the second period."""
    flags = codes(len(people), 10, rng.integers(2**31))
    load = flags.sum(axis=1).to_numpy(dtype=float)
    z, period = rng.random(len(people)) < 1 / (1 + np.exp(1.1 - 0.8 * load)), rng.random(len(people)) < 0.25
    return {"Z": z.astype(int), "L": period.astype(int), "load": load, **flags}


def _confounded(seed, learners):
    catalogue.DESIGNS["coded"] = replace(
        catalogue.DESIGNS["claims"], assign=_assign, bend=lambda p: 0.15 / 365 * p.load * p.L
    )
    simulation = simulate("coded", 40_000, seed)
    data, truth = pd.concat([simulation.data, codes(40_000, 990, seed, 10)], axis=1), simulation.truth().effect
    fit = idid(MATCHED, data, learners=learners, **EFFECT_ONLY)
    found = {"bias": fit.effect.estimate - truth, "covers": covers(fit.effect, truth)}
    found["of the ten, kept"] = len({f"dx{j}" for j in range(10)} & set(fit.diagnostics.codes_kept))
    if seed % 5 == 0:
        naive = idid(f"{NAMED} | Z | L", data, learners="parametric", **EFFECT_ONLY).effect
        found |= {"bias with no codes": naive.estimate - truth, "covers with no codes": covers(naive, truth)}
    return found


def confounded():
    show_means("Ten of 1,000 codes confound the trend, n = 40,000", {"forest": repeat(_confounded, 40, "forest")})


def memory():
    """Run it alone, in a process of its own."""
    data = pd.concat([simulate("claims", 219_286, 1).data, codes(219_286, 1000, 1)], axis=1)
    # Codes that predict events are the costly case: each model then takes all that it may.
    more = np.random.default_rng(0).poisson(0.1 * data.filter(regex=r"^dx\d\d$").sum(axis=1).astype(float))
    data = data.assign(N=data.N_365 + more)
    seconds, fit = timed(idid, MATCHED, data, t=365, cluster="provider")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row = {"s": f"{seconds:.0f}", "peak GB": f"{peak:.2f}", "codes kept": len(fit.diagnostics.codes_kept)}
    show("219,286 people with 1,000 codes, of which 90 predict events", [row])


if __name__ == "__main__":
    run_parts(__doc__, memory, idle, confounded)
