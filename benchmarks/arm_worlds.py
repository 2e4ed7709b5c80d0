"""Simulated studies of three drugs, a, b and c, with exact truths. Time is in years, and stays are counted at 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import exprel, softmax

ARMS = ["a", "b", "c"]
COVARIATES = "age + kidney + weight + frailty + sex"


def _covariates(n, rng):
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=["age", "kidney", "weight", "frailty"])
    return table.assign(sex=rng.integers(0, 2, n))


def _hazard(people):
    return 0.1 * np.exp(0.4 * people["age"].to_numpy())


def rates(people, drugs):
    """(n, 3) each one's yearly rate of stays on each drug, apart from what the confounder and the cells add."""
    age, kidney, none = people["age"].to_numpy(), people["kidney"].to_numpy(), np.zeros(len(people))
    logs = {
        "alike": [none, none, none],
        "b helps": [none, none - 0.3, none],
        # Each is best for about a third: b for the young, c for those with good kidneys, and a for the rest.
        "each is best": [none, 0.1 + 0.55 * np.tanh(age), 0.1 + 0.55 * np.tanh(kidney)],
    }[drugs]
    return 1.3 * np.exp(0.25 * people["frailty"].to_numpy()[:, None] + np.column_stack(logs))


def counts(people, drugs):
    return rates(people, drugs) * exprel(-_hazard(people))[:, None]


POPULATION = _covariates(100_000, np.random.default_rng(33))


def value(policy, drugs):
    """The mean count under a rule, less what no drug changes."""
    chosen = pd.Categorical(policy.predict(POPULATION), ARMS).codes
    return counts(POPULATION, drugs)[np.arange(len(POPULATION)), chosen].mean()


@dataclass(frozen=True)
class Study:
    data: pd.DataFrame
    events: pd.DataFrame
    formula: str
    options: dict


def study(design, n, drugs, seed, third="drifts"):
    """In twelve cells, prescribers drift over three years towards b, c, both or neither, and the unmeasured sick get c.

    In four cells they drift towards b or not. Where the `third` drug is "steady", its share ignores the instrument.
    """
    rng = np.random.default_rng([seed, 33])
    data, other = _covariates(n, rng), np.zeros(n)
    if design == "trial":
        chances, formula, options = np.full((n, 3), 1 / 3), f"N ~ {COVARIATES}", {"propensity": 1 / 3}
    else:
        groups, periods = (4, 3) if design == "twelve cells" else (2, 2)
        group, period, sick = rng.integers(groups, size=n), rng.integers(periods, size=n), rng.integers(0, 2, n)
        drift = 3.0 * (period / (periods - 1) - 0.5)
        odds = np.column_stack(
            [other, drift * (group % 2 * 2 - 1) / 2, drift * (group // 2 * 2 - 1) / 2 * (groups > 2)]
        )
        chances = softmax(odds + np.column_stack([other, 0.3 * data["age"], 1.5 * sick - 0.75]), axis=1)
        if third == "steady":
            share = 0.1 + 0.15 * sick + 0.05 * period
            chances = np.column_stack([softmax(odds[:, :2], axis=1) * (1 - share)[:, None], share])
        data["Z"], data["L"], other = group, period, 1.2 * sick + 0.1 * group + 0.1 * period
        formula, options = f"N ~ {COVARIATES} | Z | L", {"trends": "additive"}
    arm = (rng.random((n, 1)) > np.cumsum(chances, axis=1)[:, :2]).sum(axis=1)
    death, lost = rng.exponential(1 / _hazard(data)), rng.exponential(4, n)
    end = np.minimum(np.minimum(death, lost), 1)
    data = data.assign(id=np.arange(n), A=np.array(ARMS)[arm], X=end, delta=death == end)
    rate = rates(data, drugs)[np.arange(n), arm] * rng.gamma(2, 0.5, n) + other
    who = np.repeat(np.arange(n), rng.poisson(rate * end))
    events = pd.DataFrame({"id": who, "time": end[who] * (1 - rng.random(len(who)))})
    return Study(data, events, formula, {"events": events, "t": 1, **options})
