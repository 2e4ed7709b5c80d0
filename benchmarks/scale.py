"""Time by stage and peak memory of a whole `idid` call, each in a fresh process. Run it alone, on Linux."""

import os
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
from common import ROOT, run_parts, show, timed, with_noise_covariates

from pyidid import idid, simulate
from pyidid.simulation.catalogue import DESIGNS

MEDICARE = 219_286
FIRST_RELEASE = "ff94c18"
DESIGNS["busy"] = replace(DESIGNS["confounded"], event_rate=lambda p: 65 * np.exp(0.1 * p.W1))
#: Fits on one core for each line that it is sent, and answers with the processor time.
WORKER = """
import sys, time, warnings, pyidid
warnings.simplefilter("ignore")
for design, n, seed, *flags in map(str.split, sys.stdin):
    cohort, start = pyidid.simulate(design, int(n), int(seed)), time.process_time()
    pyidid.idid(cohort.formula, cohort.data, n_jobs=1, **dict.fromkeys(flags, True))
    print(time.process_time() - start, flush=True)
"""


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
        "the same, smoothed": ("claims", MEDICARE, 4, {"smooth": True}),
        "the same on one core": ("claims", MEDICARE, 4, {"smooth": True, "n_jobs": 1}),
        "`claims`, 2,192,860, smoothed": ("claims", 10 * MEDICARE, 4, {"smooth": True}),
        "50,000 with 50 covariates": ("confounded", 50_000, 50, {}),
        "50,000 with over 100 events each, `aipw2`": ("busy", 50_000, 4, {"method": "aipw2"}),
    }
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        show("A whole call", [{"cohort": name} | pool.submit(fit_once, *case).result() for name, case in cases.items()])


def release():
    """The default fit beside the first release's. They take turns, so that the machine's drift falls on both alike."""
    with tempfile.TemporaryDirectory() as old:
        unpack = f"git -C '{ROOT}' archive {FIRST_RELEASE} pyidid r_bridge | tar -x && mv r_bridge pyidid/"
        subprocess.run(unpack, shell=True, cwd=old, check=True)
        pipes = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "text": True,
            "env": os.environ | {"PYTHONPATH": ""},
        }
        then, now = (subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, **pipes) for folder in (old, ROOT))

        def seconds(worker, *words):
            print(*words, file=worker.stdin, flush=True)
            return float(worker.stdout.readline())

        def turn(*job):
            return seconds(then, *job), seconds(now, *job), seconds(now, *job, "smooth")

        with then, now:
            rows = []
            for design, n, fits in (("paper", 2500, 20), ("confounded", 2500, 20), ("claims", MEDICARE, 3)):
                turn(design, 2500, 0)
                before, after, smoothed = np.mean([turn(design, n, seed) for seed in range(1, fits + 1)], axis=0)
                times = {f"{FIRST_RELEASE}, s": before, "now, s": after, "times as fast": before / after}
                times["smoothed / not"] = smoothed / after
                rows.append({"cohort": f"`{design}`, {n:,}"} | {name: f"{value:.2f}" for name, value in times.items()})
    show("Processor time of the default fit", rows)


if __name__ == "__main__":
    run_parts(__doc__, release, budgets)
