"""What the benchmark scripts share."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pyidid import IdidWarning

ROOT = Path(__file__).resolve().parent.parent
RUNS = ROOT / "benchmarks" / "runs"
# Defaults were tuned on other seeds.
FIRST_SEED = 50_000
#: The paper's score and constraint, with no smoothing.
PAPERS_STEPS = {"method": "aipw", "smooth": False, "safety": None}
PARAMETRIC = {"learners": "parametric", "n_jobs": 1}
SETTINGS = {"share": 1.0}


def repeat(function, replications, *arguments, first_seed=FIRST_SEED):
    replications = max(round(replications * SETTINGS["share"]), 2)

    def quietly(seed):
        warnings.simplefilter("ignore", IdidWarning)
        return function(seed, *arguments)

    return pd.DataFrame(Parallel(-1)(delayed(quietly)(first_seed + k) for k in range(replications)))


def covers(estimate, truth):
    return estimate.lower <= truth <= estimate.upper


def show_means(title, runs):
    """Each run's means over its replications, with Monte Carlo errors."""
    rows = [
        {"": name, "replications": len(run)}
        | {column: f"{values.mean():.3f} ({values.sem():.3f})" for column, values in run.astype(float).items()}
        for name, run in runs.items()
    ]
    show(title, rows)


def show(title: str, rows: object) -> None:
    """Print rows of text as a Markdown table, ready for docs/."""
    table = pd.DataFrame(rows).fillna("")
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    print(f"\n{title}\n")
    print("\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines), flush=True)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def run_parts(description, *parts):
    """Run the parts named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(named)}")
    parser.add_argument("--share", type=float, default=1, help="run only this share of each part's replications")
    warnings.simplefilter("ignore", IdidWarning)
    SETTINGS["share"] = (asked := parser.parse_args()).share
    for name in asked.parts or named:
        named[name]()


def with_noise_covariates(simulation, count):
    """The table and formula with this many covariates in all. Every fourth added one is binary."""
    data, names = simulation.data, simulation.formula.split("~")[1].split("|")[0].replace("+", " ").split()
    noise = np.random.default_rng(len(simulation.events)).normal(size=(count - len(names), len(data)))
    added = {f"V{k}": values > 0 if k % 4 == 1 else values for k, values in enumerate(noise)}
    return data.assign(**added), f"N ~ {' + '.join([*names, *added])} | Z | L"
