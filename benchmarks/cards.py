"""The card of points beside the line and the tree, on the same scores."""

import time

import numpy as np
import pandas as pd
from common import PAPERS_STEPS, covers, repeat, run_parts, show
from real import acic_truth, real_covariates
from studies import OTHER_DESIGNS, REGRET_DESIGNS, ratio

from pyidid import idid, simulate

CATALOGUE = REGRET_DESIGNS + OTHER_DESIGNS
SEARCHES = {"line": "native", "tree": "tree", "card": "points"}


def _each_search(scored, started, searches, smoothing):
    """Each kind of rule, with the processor time of the whole call that would give it."""
    shared = time.process_time() - started
    for smooth in smoothing:
        for name in searches:
            start = time.process_time()
            fit = scored.relearn(policy=None, search=SEARCHES[name], smooth=smooth)
            yield f"smoothed {name}" if smooth else name, fit, shared + time.process_time() - start


def _simulated(seed):
    design = CATALOGUE[seed % len(CATALOGUE)]
    cohort = simulate(design, 1500, seed)
    truth, found, started = cohort.truth(), {"design": design}, time.process_time()
    options = {"events": cohort.events, "t": cohort.t, "cluster": "provider" if design == "providers" else None}
    scored = idid(cohort.formula, cohort.data, policy="~ 1", n_jobs=1, **PAPERS_STEPS, **options)
    for name, fit, seconds in _each_search(scored, started, SEARCHES, (False, True)):
        gain = truth.gain(fit, fit.reference)[0]
        found |= {name: gain, f"{name} covers": covers(fit.gain, gain), f"{name} s": seconds}
    return found


def catalogue():
    runs = repeat(_simulated, 20 * len(CATALOGUE))
    names = [prefix + name for prefix in ("", "smoothed ") for name in SEARCHES]
    show("True gain, n = 1,500", runs.groupby("design")[names].mean().map("{:.3f}".format).reset_index())
    rows = [
        {
            "rule": name,
            "true gain": f"{runs[name].mean():.3f}",
            "over the smoothed line's": ratio(runs[name], runs["smoothed line"]),
            "gain covers": f"{runs[f'{name} covers'].mean():.3f}",
            "time over the line's": f"{runs[f'{name} s'].median() / runs['line s'].median():.2f}",
        }
        for name in names
    ]
    show(f"Over the catalogue, {len(runs)} cohorts", rows)


def _acic(seed):
    x, truth = real_covariates("acic"), acic_truth(seed % 10 + 1)
    data, tau = x.assign(A=truth.z, y=np.where(truth.z, truth.y1, truth.y0)), (truth.mu1 - truth.mu0).to_numpy()
    started, found = time.process_time(), {}
    scored = idid(f"y ~ {' + '.join(x)}", data, time=None, maximize=True, policy="~ 1", reference=0, n_jobs=1)
    for name, fit, seconds in _each_search(scored, started, ("line", "card"), (True,)):
        treated = fit.predict(data)
        found |= {(name, "regret"): np.mean(np.abs(tau) * (treated != (tau > 0))), (name, "s"): seconds}
        found[name, "gain covers"] = covers(fit.gain, np.mean(tau * treated))
    return found | {("everyone", "regret"): np.mean(np.maximum(-tau, 0))}


def acic():
    means = repeat(_acic, 10).mean()
    table = means.set_axis(pd.MultiIndex.from_tuples(means.index)).unstack().map("{:.3f}".format, na_action="ignore")
    show("ACIC 2016, with all 58 covariates", table.rename_axis("rule").reset_index())


if __name__ == "__main__":
    run_parts(__doc__, catalogue, acic)
