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

from pyidid import idid, simulate
from pyidid.simulation.catalogue import DESIGNS

MEDICARE = 219_286
RELEASE = "aaeba91"
DESIGNS["busy"] = replace(DESIGNS["confounded"], event_rate=lambda p: 65 * np.exp(0.1 * p.W1))
#: Fits on one core for each line that it is sent, and answers with the processor time.
WORKER = """
import inspect, sys, time, warnings, numpy, pandas, pyidid
warnings.simplefilter("ignore")
OLD_RECIPE = {"method": "aipw", "smooth": False, "safety": None, "trends": "additive"}
for design, n, seed, job in map(str.split, sys.stdin):
    cohort, rng = pyidid.simulate(design, int(n), int(seed)), numpy.random.default_rng(0)
    data, is_new = cohort.data, "trends" in inspect.signature(pyidid.idid).parameters
    options = OLD_RECIPE if job == "old" and is_new else {}
    start = time.process_time()
    fit = pyidid.idid(cohort.formula, data, events=cohort.events, t=cohort.t, n_jobs=1, **options)
    if job == "outcomes":
        rates = data.X.to_numpy() / 365 * numpy.exp(2 * data.cfi.to_numpy())
        who = [numpy.repeat(data.index, rng.poisson(size * rates)) for size in numpy.geomspace(0.002, 0.5, 50)]
        kind, who = numpy.repeat(range(50), [*map(len, who)]), numpy.concatenate(who)
        times = data.X.to_numpy()[who] * rng.random(len(who))
        others = pandas.DataFrame({"id": data.id.to_numpy()[who], "time": times, "kind": kind})
        start = time.process_time()
        fit.outcomes(others, "kind")
    print(time.process_time() - start, flush=True)
"""
SCRIPT = "import pyidid as p; s = p.simulate('paper', 2500); print(p.idid(s.formula, s.data))"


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

    def turn(*job):
        for worker in (then, now):
            print(*job, file=worker.stdin, flush=True)
            yield float(worker.stdout.readline())

    sizes = {
        "2,500": [("paper", 2500, seed) for seed in range(10)],
        "219,286": [("claims", MEDICARE, seed) for seed in (1, 2)],
    }
    jobs = {"the default fit": "default", "the old recipe by name": "old"}
    cases = {
        f"{name}, {size}": [(*each, job) for each in cohorts]
        for name, job in jobs.items()
        for size, cohorts in sizes.items()
    }
    cases["`outcomes` for 50 kinds, 219,286"] = [("claims", MEDICARE, 1, "outcomes")]
    with then, now:
        for warming in (("paper", 2500), ("idle", 1500), ("claims", 5000)):
            list(turn(*warming, 1, "default"))
        return {name: np.mean([list(turn(*job)) for job in jobs], axis=0) for name, jobs in cases.items()}


def _scripts(folders):
    """From start to summary. A first run has Python's bytecode, as after pip install, but no compiled search."""
    runs = []
    for folder in folders:
        with tempfile.TemporaryDirectory() as cache:
            settings = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
            run = partial(subprocess.run, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
            run([sys.executable, "-m", "compileall", "pyidid"])
            runs.append([timed(run, [sys.executable, "-c", SCRIPT])[0] for _ in range(4)])
    first, *later = np.transpose(runs)
    return {"a small script's first run": first, "its later runs": np.median(later, axis=0)}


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
