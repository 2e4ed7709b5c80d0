"""Three treatments, and a third that was left out, in simulated studies."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from arm_worlds import ARMS, COVARIATES, POPULATION, counts, study, value
from common import FIRST_SEED, covers, repeat, run_parts, show, show_means, timed

from pyidid import idid


def _fit(world, arms=ARMS, **options):
    return idid(world.formula, world.data, arms=arms, **{"n_jobs": 1} | world.options | options)


def _one(seed, design, n, drugs):
    fit, truth = _fit(study(design, n, drugs, seed)), counts(POPULATION, drugs)
    effects, start = fit.effects.query("term == 'effect'").set_index("arm"), value(fit.reference, drugs)
    found = {
        f"{arm} covers": covers(effects.loc[arm], np.mean(truth[:, k] - truth[:, 0])) for k, arm in ((1, "b"), (2, "c"))
    }
    found["gain covers"] = covers(fit.gain, value(fit.rule, drugs) - start) if fit.gain.se else np.nan
    found["a change is advised"] = fit.verdict.choice is not None
    if drugs != "alike":
        best = truth.min(axis=1).mean() - start
        found["rule's share of the best gain"] = (value(fit.rule, drugs) - start) / best
        found["advice's share"] = (value(fit.verdict.rule, drugs) - start) / best
    return found


def worth():
    cases = {"a trial of 6,000": ("trial", 6000, 100), "twelve cells, 60,000": ("twelve cells", 60_000, 60)}
    runs = {name: repeat(_one, count, design, n, "each is best") for name, (design, n, count) in cases.items()}
    runs["twelve cells, 10,000"] = repeat(_one, 60, "twelve cells", 10_000, "each is best")
    show_means("Each drug is best for some", runs)


def alike():
    cases = {"a trial of 3,000": (100, "trial", 3000), "twelve cells, 6,000": (300, "twelve cells", 6000)}
    show_means("All drugs are alike", {name: repeat(_one, *case, "alike") for name, case in cases.items()})


def _left_out(seed, n, third):
    fit = _fit(study("four cells", n, "alike", seed, third), ARMS[:2], learners="parametric", policy="~ 1")
    raised = any(concern.code == "left_out_follows_instrument" for concern in fit.diagnostics.concerns)
    return {"b's bias": fit.effect.estimate, "SE": fit.effect.se, "the concern is raised": raised}


def left_out():
    cases = [("drifts", 10_000, 50), ("steady", 10_000, 200)]
    runs = {f"c {third}, {n:,} people": repeat(_left_out, count, n, third) for third, n, count in cases}
    show_means("Only a and b are kept", runs)


def cost():
    rows = []
    for design, n in (("trial", 6000), ("twelve cells", 60_000)):
        world, seconds = study(design, n, "each is best", FIRST_SEED), {}
        merged = world.data.assign(A=world.data.A.replace("c", "b"))
        options = world.options | ({"propensity": 2 / 3} if design == "trial" else {})
        for _ in range(3):
            seconds.setdefault("two", []).append(timed(idid, world.formula, merged, treated="b", **options)[0])
            seconds.setdefault("three", []).append(timed(_fit, world, n_jobs=-1)[0])
        two, three = min(seconds["two"]), min(seconds["three"])
        rows.append(
            {
                "": f"{design}, {n:,}",
                "two arms, s": f"{two:.2f}",
                "three": f"{three:.2f}",
                "ratio": f"{three / two:.2f}",
            }
        )
    show("The time for three arms, and for the same people in two", rows)


_GRF = """
folder <- commandArgs(TRUE)[1]
data <- read.csv(file.path(folder, "data.csv"))
new <- read.csv(file.path(folder, "new.csv"))
seconds <- system.time(forest <- grf::multi_arm_causal_forest(data[names(new)], data$Y, factor(data$A),
  W.hat = rep(1 / 3, 3), num.threads = 2, seed = 1))[["elapsed"]]
effects <- cbind(0, predict(forest, new)$predictions[, , 1])
write.csv(data.frame(arm = apply(effects, 1, which.min) - 1, seconds), file.path(folder, "grf.csv"))
"""


def grf():
    """It needs an Rscript on the path that has grf. Its forest takes no follow-up, so the counts here are complete."""
    new, rows = POPULATION.head(10_000), []
    truth = counts(new, "each is best")
    for seed in range(FIRST_SEED, FIRST_SEED + 8):
        data, rng = study("trial", 6000, "each is best", seed).data, np.random.default_rng(seed)
        mean = counts(data, "each is best")[np.arange(len(data)), pd.Categorical(data.A, ARMS).codes]
        data["Y"] = rng.poisson(mean * rng.gamma(2, 0.5, len(data)))
        seconds, fit = timed(idid, f"Y ~ {COVARIATES}", data, time=None, arms=ARMS, propensity=1 / 3)
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder, "data.csv"), index=False)
            new.to_csv(Path(folder, "new.csv"), index=False)
            subprocess.run(["Rscript", "-e", _GRF, folder], check=True)
            theirs = pd.read_csv(Path(folder, "grf.csv"))
        chosen = {"pyidid": pd.Categorical(fit.predict(new), ARMS).codes, "grf": theirs.arm}
        regrets = {
            f"{name}'s regret": np.mean(truth[np.arange(len(new)), arm] - truth.min(axis=1))
            for name, arm in chosen.items()
        }
        rows.append(regrets | {"pyidid's seconds": seconds, "grf's seconds": theirs.seconds[0]})
    show_means("Beside grf's multi-arm forest", {"a trial of 6,000": pd.DataFrame(rows)})


if __name__ == "__main__":
    run_parts(__doc__, worth, alike, left_out, cost, grf)
