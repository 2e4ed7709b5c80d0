"""The simulation studies in docs/validation.md. An interrupted run resumes from benchmarks/runs/."""

from itertools import product

import numpy as np
import pandas as pd
from common import ROOT, RUNS, run_parts, show

from pyidid import Control, run_study
from pyidid.simulation.catalogue import DESIGNS
from pyidid.simulation.metrics import Study

# The defaults were tuned on other seeds.
SEED = 20261220
# A first form of smoothing was changed after a run on SEED, so its studies have another.
FRESH_SEED = SEED + 2
SIZES = (1000, 1500, 2500, 5000)
REGRET_DESIGNS = ("paper", "revised", "confounded", "dropout", "lethal", "nonlinear", "corner", "providers")
OTHER_DESIGNS = ("gradual", "edge", "idle", "crossed", "misled")
# Kundu, Flory, Hennessy and Ertefaie: true value, estimate, root-n bias and coverage, by t and n.
TABLE_2 = {
    1: [
        (-0.078, -0.078, 0.034, 0.956),
        (-0.078, -0.078, -0.013, 0.950),
        (-0.078, -0.077, 0.078, 0.956),
        (-0.078, -0.078, 0.022, 0.948),
    ],
    4: [
        (-0.163, -0.157, 0.199, 0.962),
        (-0.163, -0.159, 0.216, 0.952),
        (-0.163, -0.171, -0.423, 0.956),
        (-0.163, -0.161, 0.143, 0.944),
    ],
}
TABLE_S1 = {
    1: [
        (-0.085, -0.044, 1.303, 0.860),
        (-0.085, -0.055, 1.150, 0.874),
        (-0.085, -0.063, 1.101, 0.882),
        (-0.085, -0.072, 0.904, 0.904),
    ],
    4: [
        (-0.196, -0.116, 2.545, 0.888),
        (-0.196, -0.120, 2.937, 0.880),
        (-0.196, -0.152, 2.229, 0.904),
        (-0.196, -0.168, 2.004, 0.920),
    ],
}


def study(name, *arguments, seed=SEED, **options):
    RUNS.mkdir(exist_ok=True)
    results = run_study(*arguments, seed=seed, path=RUNS / f"{name}.jsonl", **options).results
    assert (results["status"] != "failed").all(), results["error"].dropna().unique()
    return results


def with_error(values, digits=3):
    return f"{values.mean():.{digits}f} ({values.sem():.{digits}f})"


def covers(rows, name, truth=None):
    return f"{rows[truth or f'{name}_true'].between(rows[f'{name}_lower'], rows[f'{name}_upper']).mean():.3f}"


def paper():
    aipw = study("paper-aipw", "paper", SIZES, (1, 4), replications=500, learners="parametric")
    ipw = study("paper-ipw", "paper", SIZES, (1, 4), ("ipw1", "ipw2"), replications=500, held_out=False)
    fixed, learned = [], []
    for (t, n), rows in aipw.groupby(["t", "n"]):
        key = {"t": int(t), "n": f"{n:,}"}
        published = [
            dict(
                zip(
                    ("paper: true", "estimate", "√n bias", "coverage"),
                    map("{:.3f}".format, table[t][SIZES.index(n)]),
                )
            )
            for table in (TABLE_2, TABLE_S1)
        ]
        fixed.append(
            key
            | published[0]
            | {
                "ours: true": f"{rows.fixed_true.mean():.3f}",
                "our estimate": f"{rows.fixed.mean():.3f}",
                "our √n bias": with_error(np.sqrt(n) * (rows.fixed - rows.fixed_true), 2),
                "our coverage": covers(rows, "fixed"),
            }
        )
        learned.append(
            key
            | published[1]
            | {
                "ours: held out": f"{rows.gain.mean():.3f}",
                "our √n bias": with_error(np.sqrt(n) * (rows.gain - rows.fixed_true), 2),
                "covers best": covers(rows, "gain", "fixed_true"),
                "rule's own gain": f"{rows.gain_true.mean():.3f}",
                "covers own": covers(rows, "gain"),
                "in sample": f"{rows.in_sample.mean():.3f}",
            }
        )
    show("Table 2: a fixed rule", fixed)
    show("Table S1: the learned rule", learned)
    everything = pd.concat([aipw, ipw])
    correct = (100 * everything.correct).groupby([everything.t.astype(int), everything.n, everything.method])
    show("Correct decisions, %", correct.apply(with_error, 1).unstack().reset_index())
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    Study(everything).plot().savefig(ROOT / "docs" / "images" / "correct-decisions.png", dpi=100)


def show_coverage(title, results):
    covered = {"effect": "effect", "gain": "gain", "survival gain": "survival_gain", "in sample": "in_sample"}
    table = [
        {"design": design}
        | {label: covers(rows, name) for label, name in covered.items()}
        | {"gain declared": f"{(rows.gain_upper < 0).mean():.3f}"}
        for design, rows in results.groupby("design", sort=False)
    ]
    show(f"Coverage of 95% intervals, n = 1,500, {title}", table)


def forest_coverage():
    # Parametric learners are wrong in "nonlinear" by construction, and the audit has no design like it.
    show_coverage("forests", study("coverage-forest", "nonlinear", 1500, replications=500))


def safety():
    table = []
    for level, smooth in product((None, 0.95), (False, True)):
        rows = study(
            f"safety-{level}-{smooth}",
            "lethal",
            2500,
            replications=150,
            learners="parametric",
            smooth=smooth,
            safety=level,
            held_out=False,
            seed=FRESH_SEED,
        )
        table.append(
            {
                "safety": level or "none",
                "smooth": smooth,
                "true survival fell": with_error((rows.survival_gain_true < 0) * 1.0),
                "share of the best gain": with_error(rows.gain_true / rows.fixed_true, 2),
            }
        )
    show("Where treatment lowers counts by killing, n = 2,500", table)


def ratio(top, bottom):
    """A ratio of paired means, with its Monte Carlo error."""
    value = top.mean() / bottom.mean()
    return f"{value:.2f} ({(top - value * bottom).sem() / abs(bottom.mean()):.2f})"


def regrets(name, designs, n=1500, replications=100, seed=FRESH_SEED, **options):
    rows = study(f"regret-{name}", designs, n, replications=replications, held_out=False, seed=seed, **options)
    return rows.set_index(["design", "replication"]).regret


def show_regret(title, runs, top, bottom):
    table = pd.DataFrame(runs).dropna()
    groups = {design: table.loc[design] for design in table.index.unique("design")}
    if len(groups) > 1:
        # In "lethal" a rule that breaks the constraint has negative regret, which would flatter a total.
        groups["all but lethal"] = table.drop("lethal").groupby("replication").mean()
    rows = [
        {"design": name}
        | {column: f"{rows[column].mean():.3g}" for column in rows}
        | {f"{top} / {bottom}": ratio(rows[top], rows[bottom])}
        for name, rows in groups.items()
    ]
    show(title, rows)


def smoothing():
    designs = REGRET_DESIGNS + OTHER_DESIGNS
    runs = {"raw": regrets("forest", designs), "smoothed": regrets("smooth", designs, smooth=True)}
    show_regret("Mean regret, n = 1,500, 100 replications", runs, "smoothed", "raw")


def smoothed_claims():
    runs = {
        name: regrets(f"claims-{name}", "claims", 219_286, 10, smooth=name == "smoothed")
        for name in ("raw", "smoothed")
    }
    show_regret("Mean regret, n = 219,286, 10 replications", runs, "smoothed", "raw")


def regret():
    recipe = {"replications": 60, "seed": SEED, "learners": "reference", "search": "rgenoud"}
    authors = pd.concat(
        regrets(f"authors-{name}", name, control=Control(horizon=DESIGNS[name].setting.authors_horizon), **recipe)
        for name in REGRET_DESIGNS
    )
    runs = {"authors": authors, "default": regrets("default", REGRET_DESIGNS, replications=60, seed=SEED)}
    show_regret("Mean regret, n = 1,500, 60 replications", runs, "default", "authors")


if __name__ == "__main__":
    run_parts(__doc__, paper, forest_coverage, safety, smoothing, smoothed_claims, regret)
