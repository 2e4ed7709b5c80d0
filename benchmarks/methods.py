"""Simulations behind this package's own methods: held-out schemes, and the checks on the assumptions."""

import numpy as np
import pandas as pd
from common import PARAMETRIC, repeat, run_parts, show

from pyidid import idid, placebo, simulate
from pyidid.sampling import Sampling


def _schemes(seed, design):
    simulation = simulate(design, 1500, seed)
    fit = idid(simulation.formula, simulation.data, seed=seed, **PARAMETRIC)
    analysis, truth = fit._analysis, simulation.truth().gain(fit)[0]
    scores, reference, chooser = (
        analysis.scores.objective.score,
        analysis.question.reference_decisions,
        analysis.chooser,
    )
    terms = scores * (analysis.held_out.decisions - reference)
    means, variances = terms.mean(axis=1), np.array([Sampling(1500).standard_error(row) ** 2 for row in terms])
    tenths, sequential = (
        Sampling(1500).deal(analysis.cohort.strata, 10, analysis.runtime.rng("sequential")),
        reference.copy(),
    )
    for k in range(2, 10):
        learned = chooser(analysis.runtime, chooser.problem.take(np.flatnonzero(tenths < k)), quick=True)
        sequential[tenths == k] = learned.decisions[tenths == k]
    in_turn = Sampling(1200).estimate((scores * (sequential - reference))[tenths >= 2])
    schemes = {
        "in sample": (fit.gain_in_sample.estimate, fit.gain_in_sample.se),
        "five folds": (means[0], np.sqrt(variances[0])),
        "repeated": (means.mean(), np.sqrt(variances.mean())),
        "repeated, plus variance between splits": (means.mean(), np.sqrt(variances.mean() + means.var())),
        "sequential tenths": (in_turn.estimate, in_turn.se),
        "repeated, plus the gap (used)": (fit.gain.estimate, fit.gain.se),
    }
    return {(name, "covers"): abs(value - truth) <= 1.96 * se for name, (value, se) in schemes.items()} | {
        (name, "width"): se / fit.gain.se if fit.gain.se else 1 for name, (_, se) in schemes.items()
    }


def schemes():
    # These are the seeds on which the scheme was chosen; benchmarks/studies.py checks it on others.
    results = pd.DataFrame(
        {
            design: repeat(_schemes, 400, design, first_seed=0).mean()
            for design in ("null", "paper", "revised", "dropout", "lethal")
        }
    )
    names = dict.fromkeys(name for name, _ in results.index)
    by_key = dict(zip(results.index, results.to_numpy()))
    rows = [
        {
            "scheme": name,
            **dict(zip(results.columns, map("{:.3f}".format, by_key[name, "covers"]))),
            "width": f"{by_key[name, 'width'].mean():.2f}",
        }
        for name in names
    ]
    show("Coverage of the learned rule's true gain, n = 1,500, 400 replications", rows)


def _weak(seed):
    """A constant effect of 1, strong confounding, and a first stage of 0.048."""
    rng = np.random.default_rng(seed)
    (z, period), (w, u, noise) = rng.integers(2, size=(2, 1500)), rng.normal(size=(3, 1500))
    a = rng.random(1500) < 0.3 + 0.048 * z * period + 0.25 * np.sign(u)
    data = pd.DataFrame({"Y": a + 2 * u + w + z + period + noise, "W": w, "Z": z, "L": period, "A": a})
    fit = idid("Y ~ W | Z | L", data, time=None, policy="~ 1", **PARAMETRIC)
    robust = fit.robust_interval()
    return {
        "mean F": fit.diagnostics.f_statistic,
        "robust covers": 1 in robust,
        "unbounded": not robust.bounded,
        "usual covers": fit.effect.lower <= 1 <= fit.effect.upper,
    }


def _planted(simulation, gamma, seed):
    """Extra events at baseline, γ a person on average, for those with L = Z = 1."""
    data = simulation.data
    return data.assign(N=data[f"N_{simulation.t}"] + np.random.default_rng([seed, 1]).poisson(gamma * data.L * data.Z))


def _placebo(seed):
    simulation = simulate("null", 1500, seed)
    tests = {
        gamma: placebo(simulation.formula, _planted(simulation, gamma, seed), t=2, **PARAMETRIC)
        for gamma in (0, 0.5, 1)
    }
    return {f"rejects, γ = {gamma}": test.p_value < 0.05 for gamma, test in tests.items()}


def _sensitivity(seed):
    simulation = simulate("revised", 2500, seed)
    fit = idid(simulation.formula, _planted(simulation, 1, seed), t=4, reference=1, search="tree", **PARAMETRIC)
    truth, row = simulation.truth().gain(fit)[0], fit.sensitivity(1).table.iloc[0]
    return {
        "bias": fit.gain.estimate - truth,
        "covers": fit.gain.lower <= truth <= fit.gain.upper,
        "bias at γ = 1": row.estimate - truth,
        "covers at γ = 1": row.lower <= truth <= row.upper,
    }


def assumptions():
    for title, function, replications in (
        ("Anderson–Rubin", _weak, 1000),
        ("Placebo", _placebo, 500),
        ("Sensitivity with γ = 1 planted", _sensitivity, 200),
    ):
        results = repeat(function, replications)
        show(
            f"{title}, {replications:,} replications",
            [{name: f"{values.mean():.3f} ({values.sem():.3f})" for name, values in results.items()}],
        )


if __name__ == "__main__":
    run_parts(__doc__, schemes, assumptions)
