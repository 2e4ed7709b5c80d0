"""The native search beside rgenoud at the authors' settings, on scores from simulated cohorts. Run it alone."""

import numpy as np
from common import run_parts, show, timed, with_noise_covariates

from pyidid import idid, learn_policy, simulate

# The search was tuned on other problems.
FIRST_SEED = 7000
DESIGNS = ("paper", "revised", "lethal", "null", "dropout")


def race(design, n, terms, seed):
    """Both searches' objective in standard errors, and their times, on one problem."""
    data, formula = with_noise_covariates(simulate(design, n, seed), terms)
    fit = idid(formula, data, learners="parametric", policy="~ 1")
    covariates = data[list(fit.reference.coef.index[1:])]
    (count, survival), reference = fit.scores.to_numpy().T, fit.reference.predict(data)
    results = []
    for search in ("native", "rgenoud"):
        seconds, rule = timed(learn_policy, covariates, count, survival, reference, search=search, seed=seed)
        change = rule.predict(covariates) - reference
        assert survival @ change >= -1e-9
        results += [count @ change / np.linalg.norm(count), seconds]
    return results


def report(title, races):
    rows = []
    for label, results in races.items():
        ours, our_time, theirs, their_time = np.array(results).T
        rows.append(
            {
                "problems": label,
                "as good or better": f"{(ours <= theirs + 1e-12).sum()} of {len(ours)}",
                "better": (ours < theirs - 1e-12).sum(),
                "native, s": f"{our_time.mean():.3f}",
                "rgenoud, s": f"{their_time.mean():.1f}",
                "ratio of totals": f"{their_time.sum() / our_time.sum():.0f}",
                "least ratio": f"{(their_time / our_time).min():.0f}",
            }
        )
    show(title, rows)


def race_rgenoud():
    for terms in (2, 4):
        race("paper", 300, terms, 0)  # Pays for compilation and for starting R.
    races = {
        f"{terms} covariates": [race(DESIGNS[k % 5], 2500, terms, FIRST_SEED + 100 * terms + k) for k in range(5)]
        for terms in (2, 4, 10)
    }
    report("n = 2,500", races)


if __name__ == "__main__":
    run_parts(__doc__, race_rgenoud)
