"""Time by stage and peak memory of a whole `idid` call, each in a fresh process. Run it alone, on Linux."""

import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
from common import ROOT, run_parts, show, timed, with_noise_covariates
from studies import OTHER_DESIGNS, REGRET_DESIGNS

from pyidid import idid, simulate
from pyidid.simulation.catalogue import DESIGNS

CATALOGUE = REGRET_DESIGNS + OTHER_DESIGNS
MEDICARE = 219_286
RELEASE = "afcdfe6"
DESIGNS["busy"] = replace(DESIGNS["confounded"], event_rate=lambda p: 65 * np.exp(0.1 * p.W1))
#: Fits on one core for each line that it is sent, and answers with the processor time.
WORKER = """
import sys, time, warnings, numpy, pandas, pyidid
warnings.simplefilter("ignore")
for design, n, seed, codes, terms, search in map(str.split, sys.stdin):
    cohort, rng = pyidid.simulate(design, int(n), int(seed)), numpy.random.default_rng(0)
    data, formula = cohort.data, cohort.formula
    if int(codes):
        flags = rng.integers(33, size=(int(codes), int(n)), dtype="uint8") == 0
        data = data.join(pandas.DataFrame(flags.T.astype("uint8")).add_prefix("dx"))
        formula = formula.replace("~", '~ columns("dx*") +')
    more = pandas.DataFrame(rng.normal(size=(int(n), int(terms)))).add_prefix("V")
    data, formula = data.join(more), formula.replace("~", " ".join(["~", *(f"{name} +" for name in more)]))
    start = time.process_time()
    pyidid.idid(formula, data, search=search, n_jobs=1)
    print(time.process_time() - start, flush=True)
"""
SCRIPT = "import pyidid as p; s = p.simulate('paper', 2500); print(p.idid(s.formula, s.data, learners={!r}))"


def fit_once(design, n, terms, options):
    def call(size):
        simulation = simulate(design, size, seed=1)
        data, formula = with_noise_covariates(simulation, terms)
        return timed(idid, formula, data, events=simulation.events, t=simulation.t, **options)

    call(2000)
    seconds, fit = call(n)
    stages = {
        stage: fit.diagnostics.seconds.get(stage, 0) for stage in ("nuisances", "smoothing", "search", "held-out gain")
    }
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {name: f"{value:.2f}" for name, value in {"total, s": seconds, **stages, "peak GB": peak}.items()}


def budgets():
    cases = {
        "`paper`, 2,500": ("paper", 2500, 2, {}),
        "`claims`, 219,286": ("claims", MEDICARE, 4, {}),
        "the same, parametric": ("claims", MEDICARE, 4, {"learners": "parametric"}),
        "the same on one core": ("claims", MEDICARE, 4, {"n_jobs": 1}),
        "`claims`, 2,192,860": ("claims", 10 * MEDICARE, 4, {}),
        "50,000 with 50 covariates": ("confounded", 50_000, 50, {}),
        "50,000 with over 100 events each, `aipw2`": ("busy", 50_000, 4, {"method": "aipw2"}),
    }
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        show("A whole call", [{"cohort": name} | pool.submit(fit_once, *case).result() for name, case in cases.items()])


def _fits(folders):
    """Processor times, a release's and ours. They take turns, so that the machine's drift falls on both alike."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ | {"PYTHONPATH": ""}}
    then, now = (subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, **pipes) for folder in folders)

    def turn(design, n, seed=1, codes=0, terms=0, search="native"):
        for worker in (then, now):
            print(design, n, seed, codes, terms, search, file=worker.stdin, flush=True)
            yield float(worker.stdout.readline())

    cases = {
        "the designs of the regret table, 1,500": [(name, 1500, seed) for name in CATALOGUE for seed in (1, 2)],
        "`paper`, 2,500": [("paper", 2500, seed) for seed in range(10)],
        "`claims`, 219,286": [("claims", MEDICARE, seed) for seed in (1, 2)],
        "`claims`, 40,000 with 1,000 codes": [("claims", 40_000, seed, 1000) for seed in (1, 2)],
        "a tree on 40 covariates, 2,500": [("revised", 2500, 1, 0, 38, "tree")],
        "a line on 40 covariates, 2,500": [("revised", 2500, seed, 0, 38) for seed in (1, 2)],
    }
    with then, now:
        for warming in (("paper", 2500), ("idle", 1500), ("paper", 500, 1, 0, 0, "tree")):
            list(turn(*warming))
        return {name: np.mean([list(turn(*job)) for job in jobs], axis=0) for name, jobs in cases.items()}


def _scripts(folders):
    """From start to summary. A first run has Python's bytecode, as after pip install, but no compiled search."""
    found = {}
    for learners in ("forest", "parametric"):
        runs = []
        for folder in folders:
            with tempfile.TemporaryDirectory() as cache:
                settings = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
                run = partial(subprocess.run, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
                run([sys.executable, "-m", "compileall", "pyidid"])
                runs.append([timed(run, [sys.executable, "-c", SCRIPT.format(learners)])[0] for _ in range(4)])
        first, *later = np.transpose(runs)
        found |= {f"a script, {learners}: first run": first, f"a script, {learners}: later": np.median(later, axis=0)}
    return found


def release():
    """The default fit beside a release's."""
    with tempfile.TemporaryDirectory() as old:
        unpack = f"git -C '{ROOT}' archive {RELEASE} pyidid r_bridge | tar -x && mv r_bridge pyidid/"
        subprocess.run(unpack, shell=True, cwd=old, check=True)
        times = _fits((old, ROOT)) | _scripts((old, ROOT))
    rows = [
        {"": name, f"{RELEASE}, s": f"{before:.2f}", "now, s": f"{after:.2f}", "times as fast": f"{before / after:.2f}"}
        for name, (before, after) in times.items()
    ]
    show("Processor time of a fit on one core, and wall time of a script", rows)


if __name__ == "__main__":
    run_parts(__doc__, release, budgets)
