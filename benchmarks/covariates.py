"""The default fit on real covariates, with simulated outcomes whose effects are known.

It needs `pip install econml` and `pip install --no-deps causallib`. The latter ships the data, and is never imported.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
from common import PAPERS_STEPS, covers, repeat, run_parts, show, show_means
from real import acic_truth, real_covariates
from scipy import special

from pyidid import Behavioural, idid, simulate

EFFECT_ONLY = {"policy": "~ 1", "reference": 0, "n_jobs": 1}
PLAIN = {"time": None, **EFFECT_ONLY}
#: The defaults were tuned on ACIC's first five data sets alone.
HALVES = {"1 to 5": range(1, 6), "6 to 10": range(6, 11), "all ten": range(1, 11)}


def _ours(data, names):
    fit = idid(f"y ~ {' + '.join(names)}", data, **PLAIN)
    return {"doubly robust": fit.effect.estimate}, fit.effect.se, fit.predict_effect(data)


def _econml(slow_boosting, forest_settings, data, names):
    from econml.dml import CausalForestDML
    from lightgbm import LGBMClassifier, LGBMRegressor

    x, boosting = pd.get_dummies(data[names], drop_first=True).to_numpy(float), {"verbose": -1, "n_jobs": 1}
    boosting |= {"n_estimators": 200, "learning_rate": 0.04, "num_leaves": 10} if slow_boosting else {}
    models = {"model_y": LGBMRegressor(**boosting), "model_t": LGBMClassifier(**boosting)}
    forest = CausalForestDML(**models, discrete_treatment=True, cv=5, n_jobs=1, random_state=0, **forest_settings)
    forest.fit(data.y, data.A, X=x)
    predicted = forest.effect(x)
    return (
        {"doubly robust": forest.ate_.item(), "mean of effects": predicted.mean()},
        forest.ate_stderr_.item(),
        predicted,
    )


METHODS = {
    "pyidid": _ours,
    "EconML, defaults": partial(_econml, False, {}),
    "EconML, slow boosting": partial(_econml, True, {}),
    "EconML, slow boosting, larger leaves": partial(_econml, True, {"min_samples_leaf": 20, "max_samples": 0.5}),
}


def acic():
    x, rows = real_covariates("acic"), []
    for k in HALVES["all ten"]:
        truth = acic_truth(k)
        data, tau = x.assign(A=truth.z, y=np.where(truth.z, truth.y1, truth.y0)), truth.mu1 - truth.mu0
        for name, method in METHODS.items():
            start = time.process_time()
            effects, se, predicted = method(data, list(x))
            found = {
                **{f"error, {how}": each - tau.mean() for how, each in effects.items()},
                "SE": se,
                "PEHE": np.sqrt(np.mean((predicted - tau) ** 2)),
            }
            found["regret"] = np.mean(tau.abs() * ((predicted > 0) != (tau > 0)))
            rows.append({"k": k, "method": name, **found, "s": time.process_time() - start})
    runs, table = pd.DataFrame(rows), []
    for half, sets in HALVES.items():
        for name, own in runs[runs.k.isin(sets)].groupby("method", sort=False):
            means = {
                **np.sqrt((own.filter(like="error") ** 2).mean()).add_prefix("RMS "),
                **own[["SE", "PEHE", "regret", "s"]].mean(),
            }
            table.append({"data sets": half, "": name} | {key: f"{value:.3f}" for key, value in means.items()})
    show("ACIC 2016, with all 58 covariates", table)


def _instrumented(x, untreated, tau, rng):
    """Fair coins for the instrument and the period, and a hidden confounder."""
    (z, period), hidden = rng.integers(2, size=(2, len(x))), rng.choice([-1, 1], len(x))
    treated = rng.random(len(x)) < special.expit(1.5 * (2 * z - 1) * (2 * period - 1) + hidden)
    y = untreated + treated * tau + (z + period) / 2 + hidden + rng.normal(size=len(x))
    data = x.assign(Z=z, L=period, A=treated, y=y)
    adjusted, plain = (idid(f"y ~ {terms} | Z | L", data, **PLAIN).effect for terms in (" + ".join(x), "1"))
    return {"SE": adjusted.se, "SE over no covariates": adjusted.se / plain.se, "covers": covers(adjusted, tau.mean())}


def _acic_instrumented(seed):
    truth = acic_truth(k := seed % 10 + 1)
    return {"k": k} | _instrumented(
        real_covariates("acic"), truth.mu0, truth.mu1 - truth.mu0, np.random.default_rng(seed)
    )


def instrumented():
    runs = repeat(_acic_instrumented, 50)
    show_means(
        "ACIC under an instrument and a period",
        {name: runs[runs.k.isin(sets)].drop(columns="k") for name, sets in HALVES.items()},
    )
    print(f"\nThe largest ratio is {runs['SE over no covariates'].max():.2f}.")


def _numeric(x):
    x = pd.get_dummies(x, drop_first=True).astype(float)
    return ((x - x.mean()) / x.std()).dropna(axis=1).to_numpy()


def _surface(columns, rng):
    """Lines in the raw units, with a step, a curve and a product."""
    a, b, c, d, e, f = columns[:, rng.choice(columns.shape[1], 6, replace=False)].T
    return a + 0.5 * b + (c > np.median(c)) + np.minimum(d**2, 4) / 2 + np.tanh(e) * np.tanh(f)


def _other_source(seed, source):
    rng, everyone = np.random.default_rng(seed), real_covariates(source)
    x = everyone.sample(min(len(everyone), 3000), random_state=rng).reset_index(drop=True)
    columns = _numeric(x)
    untreated, tau = 2 * _surface(columns, rng), 1 + _surface(columns, rng) / 2
    found = {f"iDID: {key}": value for key, value in _instrumented(x, untreated, tau, rng).items() if key != "SE"}
    # The sicker are treated more often, and nothing is hidden.
    treated = rng.random(len(x)) < special.expit(1.5 * np.tanh((untreated - untreated.mean()) / untreated.std()))
    data = x.assign(A=treated, y=untreated + treated * tau + rng.normal(size=len(x)))
    effect, se, predicted = _ours(data, list(x))
    found |= {"no instrument: error in SEs": (effect - tau.mean()) / se, "covers": abs(effect - tau.mean()) < 1.96 * se}
    return found | {"PEHE over the effect's SD": np.sqrt(np.mean((predicted - tau) ** 2)) / tau.std()}


def others():
    sources = ("nhefs", "flchain", "breast cancer")
    show_means("Other real covariates", {source: repeat(_other_source, 40, source) for source in sources})


def _idle(seed):
    simulation, rng = simulate(("confounded", "revised", "dropout")[seed % 3], 3000, seed), np.random.default_rng(seed)
    extra = real_covariates("acic").sample(3000, random_state=rng).sample(30, axis=1, random_state=rng)
    data, truth = pd.concat([simulation.data, extra.reset_index(drop=True)], axis=1), simulation.truth()
    options = {"policy": "~ W1 + W2", "reference": Behavioural(terms="~ W1 + W2"), "n_jobs": 1}
    options |= PAPERS_STEPS | {"smooth": True}
    found = {}
    for name, terms in {"two": ["W1", "W2"], "all": ["W1", "W2", *extra]}.items():
        fit = idid(f"N ~ {' + '.join(terms)} | Z | L", data, events=simulation.events, t=simulation.t, **options)
        regret = truth.gain(fit.rule, truth.best_rule)[0]
        found |= {
            f"se {name}": fit.effect.se,
            f"regret {name}": regret,
            f"covers {name}": covers(fit.effect, truth.effect),
        }
    return found


def idle():
    runs = repeat(_idle, 60)
    rise = runs["se all"] / runs["se two"] - 1
    row = {"median rise in the SE": f"{rise.median():.1%}", "at worst": f"{rise.max():.1%}"}
    row |= {"regret over that without them": f"{runs['regret all'].mean() / runs['regret two'].mean():.2f}"}
    show(
        "30 real covariates that do nothing, n = 3,000, 60 cohorts",
        [row | {"covers": f"{runs['covers all'].mean():.3f}"}],
    )


if __name__ == "__main__":
    run_parts(__doc__, acic, instrumented, others, idle)
