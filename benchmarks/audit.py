"""Check every interval, test and conclusion on simulated studies that nobody chose. An interrupted run resumes."""

import argparse
import json
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from audit_checks import Checks, audit_study, fit_study, tidy
from common import RUNS, show
from joblib import Parallel, delayed
from random_studies import FACTORS, SCALES, draw_study

from pyidid import IdidWarning

#: Faults were looked for, and mends chosen, on seeds below this.
FIRST_SEED = 200_000
LEAST_STUDIES = 40


def recorded(path):
    """The journal's records. A line that an interruption cut short is dropped from it."""
    text = path.read_text() if path.exists() else ""
    if not text.endswith("\n"):
        path.write_text(text := text[: text.rfind("\n") + 1])
    return {record["seed"]: record for record in map(json.loads, text.splitlines())}


def run(seeds, path, n_jobs=-1, **kinds):
    path.parent.mkdir(exist_ok=True)
    done = recorded(path)
    tasks = [delayed(audit_study)(seed, **kinds) for seed in seeds if seed not in done]
    with path.open("a") as journal:
        for record in Parallel(n_jobs, return_as="generator_unordered")(tasks):
            print(json.dumps(record), file=journal, flush=True)
            done[record["seed"]] = record
    return [done[seed] for seed in seeds]


def rates(rows, *by):
    """Each finding's rate, with a Monte Carlo error that takes what one study says as dependent."""
    keys = ["finding", *by]
    rows = rows.dropna(subset=keys)
    grouped = rows.groupby(keys)
    rate = grouped.held.transform("sum") / grouped.said.transform("sum")
    totals = rows.assign(square=(rows.held - rate * rows.said) ** 2).groupby(keys)[["held", "said", "square"]].sum()
    table = {
        "studies": grouped.size(),
        "rate": totals.held / totals.said,
        "error": np.sqrt(totals.square) / totals.said,
    }
    return pd.DataFrame(table).reset_index()


def by_levels(rows, size):
    """The rates at every level of every factor, or at every pair of levels."""
    tables = []
    for factors in combinations(
        [name for name in (*FACTORS, "endpoint", "leaving") if name in rows and rows[name].notna().any()], size
    ):
        table = rates(rows, *factors)
        at = [
            ", ".join(f"{name} {level}" for name, level in zip(factors, row)) for row in table[list(factors)].to_numpy()
        ]
        tables.append(table.assign(at=at)[["finding", "at", "studies", "rate", "error"]])
    table = pd.concat(tables, ignore_index=True)
    lower_is_worse = table.finding.str.startswith(("covers", "advises", "earns"))
    return table.assign(badness=np.where(lower_is_worse, 0.95 - table.rate, table.rate - 0.05))


def figure(row):
    return f"{row.rate:.3f} ({row.error:.3f})"


def report(records, every_level):
    rows = tidy(records)
    counts = {key: sum(bool(record.get(key)) for record in records) for key in ("doubted", "refused", "crashed")}
    counts["contradict themselves"] = sum(bool(record["contradictions"]) for record in records)
    show("Studies", [{"drawn": len(records), **counts}])
    for record in records:
        if trouble := record.get("crashed") or record.get("refused") or record["contradictions"]:
            print(f"seed {record['seed']}: {trouble!s:.150}")
    levels = by_levels(rows, 1)
    worst = levels[levels.studies >= LEAST_STUDIES].sort_values("badness").groupby("finding").last()
    table = [
        {"": row.finding, "studies": row.studies, "rate": figure(row)}
        | (
            {"worst level": worst["at"][row.finding], "its rate": figure(worst.loc[row.finding])}
            if row.finding in worst.index
            else {}
        )
        for row in rates(rows).itertuples()
    ]
    show(f"What is said without a doubt. A level needs {LEAST_STUDIES} studies to be the worst", table)
    for factor in (name for name in ("endpoint", "leaving") if name in rows and rows[name].notna().any()):
        each = rates(
            rows[rows.finding.isin(["covers effect", "covers gain", "covers levels", "covers subgroups"])], factor
        )
        each["figure"] = [*map(figure, each.itertuples())]
        show(f"By {factor}", each.pivot(index=factor, columns="finding", values="figure").reset_index())
    harms = rates(rows[rows.finding.str.contains("survival fall")], "harm")
    show(
        "Survival falls under safety=0.95",
        [{"harm": row.harm, "studies": row.studies, "rate": figure(row)} for row in harms.itertuples()],
    )
    pairs = by_levels(rows[~rows.finding.str.startswith(("advises", "earns"))], 2)
    pairs = pairs[pairs.studies >= LEAST_STUDIES].nlargest(10, "badness")
    for title, chosen in {
        "The worst pairs of levels": pairs,
        "Every level": levels if every_level else levels[:0],
    }.items():
        if len(chosen):
            show(
                title,
                [
                    {"": row.finding, "at": row.at, "studies": row.studies, "rate": figure(row)}
                    for row in chosen.itertuples()
                ],
            )


def report_scales(records):
    """Each way of fitting in each kind of world, the wrong one included."""
    shown = {
        "covers effect": "effect covers",
        "covers gain": "gain covers",
        "covers survival effect": "survival covers",
    }
    shown |= {"wrongly advises a change where treatment does nothing": "advises a useless drug"}
    shown |= {"advises a change, given a real effect": "advises a useful one"}
    found = rates(tidy(records), *SCALES).query("finding in @shown")
    found["figure"] = [f"{figure(row)}, {row.studies}" for row in found.itertuples()]
    table = found.pivot(index=list(SCALES), columns="finding", values="figure").rename(columns=shown)
    studies = pd.DataFrame(record["factors"] | {"doubted": record.get("doubted", True)} for record in records)
    table["has a serious concern"] = studies.groupby(list(SCALES)).doubted.mean().round(2)
    show("By scale: the rate, its error and the number of studies", table.reset_index())


def replay(seed, **kinds):
    warnings.simplefilter("ignore", IdidWarning)
    study = draw_study(seed, **kinds)
    fit, of_three = fit_study(study)
    checks = Checks(study, fit, of_three)
    truths = {"effect": checks.gain("everyone", against="no one"), "survival effect": study.truth.Y.mean()}
    truths |= {"gain": checks.gain("learned"), "survival gain": checks.gain("learned", "Y")}
    print(study.factors, study.formula, fit, f"True: {truths}", checks.findings(), checks.contradictions(), sep="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=3000)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--n-jobs", type=int, default=-1)
    parser.add_argument("--levels", action="store_true", help="also print the rates at every level of every factor")
    parser.add_argument("--endpoints", action="store_true", help="draw studies of the endpoints other than the count")
    parser.add_argument("--scales", action="store_true", help="draw worlds that add or multiply, and fit on each scale")
    parser.add_argument("--leaving", action="store_true", help="draw studies in which leaving follows the history")
    parser.add_argument("--arms", action="store_true", help="draw studies with a third treatment")
    parser.add_argument("--replay", type=int, metavar="SEED", help="print one study's fit beside its truths")
    asked = parser.parse_args()
    kinds = {kind: True for kind in ("endpoints", "scales", "leaving", "arms") if getattr(asked, kind)}
    if asked.replay is None:
        seeds = range(asked.first_seed, asked.first_seed + asked.studies)
        name = "-".join(["audit", *kinds])
        records = run(seeds, RUNS / f"{name}.jsonl", asked.n_jobs, **kinds)
        report(records, asked.levels)
        if asked.scales:
            report_scales(records)
    else:
        replay(asked.replay, **kinds)
