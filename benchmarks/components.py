"""Single pieces against their alternatives, and the error of the grids. Run it alone."""

import os
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
from common import run_parts, show, timed
from sklearn.linear_model import LogisticRegression
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.util import Surv

from pyidid import Control, idid, simulate
from pyidid.censoring.risk_sets import RiskSets
from pyidid.data.cohort.cohort import DEATH, FollowUp
from pyidid.learners.auto import Auto
from pyidid.learners.cox import fit_cox
from pyidid.learners.features.predictors import Covariates, Predictors
from pyidid.learners.glm import BINOMIAL, fit_glm
from pyidid.learners.learner import Resolution
from pyidid.nuisance import authors
from pyidid.runtime import Runtime, single_threaded


def survival_data(n, bent):
    """Three flags and two covariates, with true hazards, followed to time 4."""
    rng = np.random.default_rng(n)
    flags, w = rng.integers(2, size=(n, 3)), rng.normal(size=(n, 2))
    hazard = 0.15 * np.exp(0.3 * flags[:, 0] + 0.4 * w[:, 0] + (np.abs(w[:, 1]) - 0.8 if bent else 0.2 * w[:, 1]))
    death, lost = rng.exponential(1 / hazard), np.minimum(rng.exponential(10, n), 4)
    return flags, w, hazard, FollowUp(np.minimum(death, lost), death <= lost)


def forest():
    train, test, times, rows = np.arange(2000), np.arange(2000, 3000), np.linspace(0.1, 3.9, 20), []
    for bent in (False, True):
        flags, w, hazard, follow_up = survival_data(3000, bent)

        def ours(control, flags=flags, w=w, follow_up=follow_up):
            x = Predictors(Covariates.of(w, with_bins=True), np.arange(3000), tuple(flags.T))
            sets = RiskSets.of(follow_up.of(train), 4, DEATH)
            model = Auto().fit_survival(x.of(train), sets, Resolution(control.grid, control.trees), Runtime()).predict
            return model(x.of(test))(np.arange(len(test))[:, None], times)

        def plain(flags=flags, w=w, follow_up=follow_up):
            x = np.column_stack([flags, w])
            model = RandomSurvivalForest(random_state=0).fit(
                x[train], Surv.from_arrays(follow_up.died[train], follow_up.time[train])
            )
            return model.predict_survival_function(x[test], return_array=True)[
                :, np.searchsorted(model.unique_times_, times) - 1
            ]

        with single_threaded():
            runs = {
                "plain, 100 trees": timed(plain),
                "ours, default": timed(ours, Control()),
            }
        for name, (seconds, curves) in runs.items():
            error = np.sqrt(np.mean((curves - np.exp(-hazard[test, None] * times)) ** 2))
            ratio = runs["plain, 100 trees"][0] / seconds
            rows.append(
                {
                    "hazard": "bent" if bent else "log-linear",
                    "forest": name,
                    "s": f"{seconds:.2f}",
                    "times as fast": f"{ratio:.0f}",
                    "RMS error": f"{error:.3f}",
                }
            )
    show("Survival forests on 2,000 rows, one core", rows)


def regressions():
    rows = []
    for n in (2000, 175_000):
        flags, w, _, follow_up = survival_data(n, bent=False)
        x, died = np.column_stack([flags, w]), follow_up.died
        pairs = {
            "logistic": (
                lambda x=x, died=died: fit_glm(x, died * 1.0, BINOMIAL),
                lambda x=x, died=died: LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8).fit(x, died),
            ),
            "Cox": (
                lambda x=x, f=follow_up: fit_cox(x, RiskSets.of(f, 4, DEATH)),
                lambda x=x, f=follow_up: CoxPHSurvivalAnalysis(ties="efron").fit(x, Surv.from_arrays(f.died, f.time)),
            ),
        }
        for name, pair in pairs.items():
            with single_threaded():
                ours, theirs = (1000 * min(timed(fit)[0] for _ in range(5 if n < 10_000 else 1)) for fit in pair)
            rows.append({"model": name, "rows": f"{n:,}", "ours, ms": f"{ours:.1f}", "library, ms": f"{theirs:.1f}"})
    show("Our regressions against scikit-learn's and scikit-survival's", rows)


def against_r():
    rows = []
    for n, seed in ((500, 0), (2500, 1), (25_000, 4)):
        simulation = simulate("paper", n, seed)
        ours, fit = timed(idid, simulation.formula, simulation.data, learners="parametric")
        theirs, table = timed(fit.cross_check)
        stages = fit.diagnostics.seconds
        like_for_like = ours - stages["held-out gain"] - stages["diagnostics"]
        rows.append(
            {
                "n": f"{n:,}",
                "whole call, s": f"{ours:.2f}",
                "without held-out gain, s": f"{like_for_like:.2f}",
                "R, s": f"{theirs:.1f}",
                "ratio, whole call": f"{theirs / ours:.0f}",
                "ratio, same work": f"{theirs / like_for_like:.0f}",
                "largest score difference": f"{table.difference.iloc[:4].abs().max():.0e}",
            }
        )
    show("Against R's scores and one rgenoud search", rows[1:])  # The first pays for warming up.


def grids():
    simulation, rows = simulate("dropout", 30_000, seed=1), []

    def effects(learners, method, grid=32):
        fit = idid(
            simulation.formula,
            simulation.data,
            events=simulation.events,
            t=3,
            method=method,
            learners=learners,
            policy="~ 1",
            control=Control(grid=grid),
        )
        return fit.effect, fit.survival_effect

    def add(name, coarse, fine):
        moves = [f"{abs(a.estimate - b.estimate) / b.se:.3f}" for a, b in zip(coarse, fine)]
        rows.append({"grid": name, "β moves": moves[0], "η moves": moves[1]})

    for learners, fine in (("parametric", 1024), ("forest", 128)):
        for method in ("aipw", "aipw2"):
            add(
                f"{learners} {method}: 32 steps against {fine:,}",
                effects(learners, method),
                effects(learners, method, fine),
            )
    coarse, usual, authors.MOST_JUMPS = effects("reference", "aipw"), authors.MOST_JUMPS, 10**9
    add("reference aipw: 1,024 steps against every jump", coarse, effects("reference", "aipw"))
    authors.MOST_JUMPS = usual
    show("Grid error in standard errors: half the cohort censored, n = 30,000", rows)


def latency():
    def python(code, **environment):
        return timed(subprocess.run, [sys.executable, "-c", code], check=True, env=os.environ | environment)[0]

    job = "import pyidid as p; s = p.simulate('paper', 500); p.idid(s.formula, s.data, learners='parametric')"
    with tempfile.TemporaryDirectory() as cache:
        times = {
            "import pyidid": python("import pyidid"),
            "from pyidid import idid": python("from pyidid import idid"),
        }
        times |= {f"a script's {nth} run": python(job, NUMBA_CACHE_DIR=cache) for nth in ("first", "second")}
    simulation = simulate("claims", 219_286, seed=1)
    fit = idid(simulation.formula, simulation.data, learners="parametric")
    fit.relearn(search="tree", policy="~ male")
    times["depth-2 tree with its held-out gain, n = 219,286"] = timed(fit.relearn, search="tree")[0]
    times["Ctrl-C to exit, forests, n = 2,192,860 (slowest of 3)"] = max(map(time_to_stop, (3, 6, 9)))
    show("Latency", [{"what": what, "s": f"{seconds:.2f}"} for what, seconds in times.items()])


def time_to_stop(after):
    code = (
        "import signal, pyidid as p; signal.signal(2, signal.default_int_handler); s = p.simulate('claims', "
        "2192860); print(flush=True); p.idid(s.formula, s.data)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(after)
        assert not psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        seconds, (_, errors) = timed(process.communicate)
    assert errors.rstrip().endswith(b"KeyboardInterrupt"), errors
    return seconds


if __name__ == "__main__":
    run_parts(__doc__, forest, regressions, against_r, grids, latency)
