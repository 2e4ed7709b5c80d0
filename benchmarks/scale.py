"""Time by stage and peak memory of a whole `idid` call, each in a fresh process. Run it alone, on Linux."""

import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
from common import run_parts, show, timed, with_noise_covariates

from pyidid import idid, simulate
from pyidid.simulation.catalogue import DESIGNS

MEDICARE = 219_286
DESIGNS["busy"] = replace(DESIGNS["confounded"], event_rate=lambda p: 65 * np.exp(0.1 * p.W1))


def fit_once(design, n, terms, learners, method="aipw", repeats=1):
    def call(size):
        simulation = simulate(design, size, seed=1)
        data, formula = with_noise_covariates(simulation, terms)
        options = {
            "events": simulation.events,
            "t": simulation.t,
            "learners": learners,
            "method": method,
        }
        return timed(idid, formula, data, **options)

    call(2000)
    seconds, fit = sorted((call(n) for _ in range(repeats)), key=lambda done: done[0])[repeats // 2]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return seconds, fit.diagnostics.seconds, peak


def measure(*arguments, **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(fit_once, *arguments, **options).result()


def row(label, learners, measured):
    seconds, stages, peak = measured
    by_stage = {stage: f"{stages[stage]:.2f}" for stage in ("data", "nuisances", "search", "held-out gain")}
    return {
        "cohort": label,
        "learners": learners,
        "total, s": f"{seconds:.2f}",
        **by_stage,
        "peak GB": f"{peak:.2f}",
    }


def budgets():
    rows, growth = [], []
    for learners in ("parametric", "forest"):
        rows.append(row("2,500, 2 covariates", learners, measure("paper", 2500, 2, learners, repeats=3)))
        for design, times in (("claims", "whole days"), ("paper", "continuous")):
            sizes = {
                n: measure(design, n, 4, learners, repeats=3 if n == MEDICARE else 1) for n in (MEDICARE, 10 * MEDICARE)
            }
            rows += [row(f"{n:,}, 4 covariates, {times}", learners, measured) for n, measured in sizes.items()]
            growth.append(
                {
                    "learners": learners,
                    "times": times,
                    "ratio": f"{sizes[10 * MEDICARE][0] / sizes[MEDICARE][0]:.1f}",
                }
            )
    show("A whole call", rows)
    show("Ten times the people", growth)


def one_fit_time(design, learners, n_jobs):
    simulation = simulate(design, MEDICARE, seed=1)
    data, formula = with_noise_covariates(simulation, 4)
    return timed(idid, formula, data, learners=learners, n_jobs=n_jobs)[0]


def cores():
    """The ceiling is the speed-up of two separate one-core fits run at once, which share nothing but hardware."""
    rows = []
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:

        def at_once(copies, *arguments):
            return np.mean([task.result() for task in [pool.submit(one_fit_time, *arguments) for _ in range(copies)]])

        for learners in ("parametric", "forest"):
            at_once(2, "claims", learners, 1)
            for design in ("claims", "paper"):
                # Taken in turn, so that the machine's drift falls on all three alike.
                rounds = [
                    [at_once(copies, design, learners, n_jobs) for copies, n_jobs in ((1, 1), (1, 2), (2, 1))]
                    for _ in range(3)
                ]
                one, two, side_by_side = np.median(rounds, axis=0)
                times = {"one core, s": f"{one:.2f}", "two, s": f"{two:.2f}", "ratio": f"{one / two:.2f}"}
                rows.append(
                    {"design": design, "learners": learners, **times, "ceiling": f"{2 * one / side_by_side:.2f}"}
                )
    show(f"Two cores against one, n = {MEDICARE:,}", rows)


def width():
    cases = {
        "4 covariates, 3 events by t": ("confounded", 4),
        "50 covariates": ("confounded", 50),
        "over 100 events by t": ("busy", 4),
    }
    rows = [
        row(label, learners, measure(design, 50_000, terms, learners, method="aipw2"))
        for learners in ("parametric", "forest")
        for label, (design, terms) in cases.items()
    ]
    show("Many covariates and many events: aipw2, n = 50,000", rows)


if __name__ == "__main__":
    run_parts(__doc__, budgets, cores, width)
