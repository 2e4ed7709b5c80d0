"""The simulation studies in docs/validation.md. An interrupted run resumes from benchmarks/runs/.

python benchmarks/studies.py paper coverage safety regret
"""

import argparse

import numpy as np
import pandas as pd
from common import ROOT, RUNS, show

from pyidid import Control, run_study
from pyidid.simulation.catalogue import DESIGNS
from pyidid.simulation.metrics import Study

# The defaults were tuned on other seeds.
SEED = 20261220
SIZES = (1000, 1500, 2500, 5000)
REGRET_DESIGNS = ("paper", "revised", "confounded", "dropout", "lethal", "nonlinear", "corner", "providers")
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


def paper(_):
    aipw = study("paper-aipw", "paper", SIZES, (1, 4), replications=500, learners="parametric")
    ipw = study("paper-ipw", "paper", SIZES, (1, 4), ("ipw1", "ipw2"), replications=500, held_out=False)
    forest = study("paper-forest", "paper", 2500, (1, 4), replications=200)
    fixed, learned = [], []
    for learners, results in (("parametric", aipw), ("forest", forest)):
        for (t, n), rows in results.groupby(["t", "n"]):
            key = {"t": int(t), "n": f"{n:,}" + (" forest" if learners == "forest" else "")}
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
    everything = pd.concat([aipw, ipw, forest.assign(method="aipw, forest")])
    correct = (100 * everything.correct).groupby([everything.t.astype(int), everything.n, everything.method])
    show("Correct decisions, %", correct.apply(with_error, 1).unstack().reset_index())
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    Study(pd.concat([aipw, ipw])).plot().savefig(ROOT / "docs" / "images" / "correct-decisions.png", dpi=100)


def coverage(_):
    # Parametric learners are wrong in "nonlinear" by construction, so it is fitted with forests.
    linear = [name for name in DESIGNS if name != "nonlinear"]
    runs = {
        "parametric": study("coverage", linear, 1500, replications=500, learners="parametric"),
        "forest": study("coverage-forest", "nonlinear", 1500, replications=500),
        "parametric, no cluster=": study(
            "unclustered", "providers", 1500, replications=500, learners="parametric", clustered=False
        ),
    }
    table = [
        {"design": design, "learners": learners}
        | {
            label: covers(rows, name)
            for label, name in (
                ("effect", "effect"),
                ("fixed rule", "fixed"),
                ("gain", "gain"),
                ("survival gain", "survival_gain"),
                ("in sample", "in_sample"),
            )
        }
        | {
            "gain declared": f"{(rows.gain_upper < 0).mean():.3f}",
            "declared in sample": f"{(rows.in_sample_upper < 0).mean():.3f}",
        }
        for learners, results in runs.items()
        for design, rows in results.groupby("design", sort=False)
    ]
    show("Coverage of 95% intervals, n = 1,500", table)


def safety(_):
    # The bound was chosen on SEED, so it is reported on another.
    table = []
    for learners, level, replications in (
        ("parametric", None, 500),
        ("parametric", 0.95, 1000),
        ("forest", 0.95, 300),
    ):
        rows = study(
            f"safety-{learners}-{level}",
            "lethal",
            2500,
            replications=replications,
            learners=learners,
            safety=level,
            held_out=False,
            seed=SEED + 1,
        )
        table.append(
            {
                "learners": learners,
                "safety": level or "none",
                "fits": replications,
                "true survival fell": with_error((rows.survival_gain_true < 0) * 1.0),
                "share of the best gain": with_error(rows.gain_true / rows.fixed_true, 2),
            }
        )
    show("Where treatment lowers counts by killing, n = 2,500", table)


def ratio(top, bottom):
    """A ratio of paired means, with its Monte Carlo error."""
    value = top.mean() / bottom.mean()
    return f"{value:.2f} ({(top - value * bottom).sem() / bottom.mean():.2f})"


def regret(replications):
    common = {"replications": replications, "held_out": False}
    forest = study("regret-forest", REGRET_DESIGNS, 1500, methods=("aipw", "aipw2"), **common)
    runs = {
        "authors": pd.concat(
            study(
                f"regret-authors-{design}",
                design,
                1500,
                learners="reference",
                search="rgenoud",
                control=Control(horizon=DESIGNS[design].setting.authors_horizon),
                **common,
            )
            for design in REGRET_DESIGNS
        ),
        "parametric": study("regret-parametric", REGRET_DESIGNS, 1500, learners="parametric", **common),
        "default": forest[forest.method == "aipw"],
        "aipw2": forest[forest.method == "aipw2"],
    }
    regrets = pd.DataFrame({name: rows.set_index(["design", "replication"]).regret for name, rows in runs.items()})
    groups = {design: regrets.loc[design] for design in REGRET_DESIGNS}
    groups["all"] = regrets.groupby("replication").mean()
    groups["all but nonlinear"] = regrets.drop("nonlinear").groupby("replication").mean()
    table = [
        {"design": name}
        | {column: f"{rows[column].mean():.3f}" for column in rows}
        | {
            f"{top} / {bottom}": ratio(rows[top], rows[bottom])
            for top, bottom in (("default", "authors"), ("aipw2", "authors"), ("default", "parametric"))
        }
        for name, rows in groups.items()
    ]
    show(f"Mean regret, n = 1,500, {replications} replications", table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper, coverage, safety, regret)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--regret-replications", type=int, default=60)
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options.regret_replications)
