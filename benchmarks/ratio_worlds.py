"""A simulated study in which everything multiplies, or in which groups and periods add. Each has exact truths."""

import numpy as np
import pandas as pd
from scipy.special import expit, exprel

FORMULA = "N ~ W1 + W2 | Z | L"


def _means(people, drug, multiplies, gap, fall):
    """The rate of stays and the hazard of death with no treatment, and what treatment would make of the rate."""
    own, frail = np.exp(0.25 * people.W1 - 0.1 * people.W2), np.where(people.frail, 1.6, 0.6)
    times = {"useless": 1, "useful": 0.7, "varying": np.exp(0.4 * np.tanh(people.W1) - 0.1)}[drug]
    hazard = 0.1 * np.exp(0.2 * people.W2)
    if multiplies:
        rate = 1.5 * own * frail * gap**people.Z * fall**people.L
        return rate, rate * times, hazard * 1.2**people.Z * 0.85**people.L
    rate = own * (0.6 + 0.9 * frail + 1.5 * (gap - 1) * people.Z + 1.5 * (1 - fall) * (1 - people.L))
    return rate, rate + 1.5 * own * (times - 1), hazard


def draw(seed, n, drug, multiplies=True, gap=1.35, fall=0.7, population=None):
    """The table, its events, and the true effect on the count by t = 1. Hidden frailty drives treatment and stays.

    `population` is a table of covariates, with W1 and W2 among them, to draw people from.
    """

    def people(count, rng):
        table = pd.DataFrame(rng.normal(size=(count, 2)), columns=["W1", "W2"])
        if population is not None:
            table = population.sample(count, replace=count > len(population), random_state=rng, ignore_index=True)
        return table.assign(Z=rng.integers(2, size=count), L=rng.integers(2, size=count), frail=rng.random(count) < 0.4)

    rng = np.random.default_rng([seed, 31])
    data = people(n, rng).assign(id=np.arange(n))
    data["A"] = (rng.random(n) < expit(-1.6 + 0.3 * data.L + 2.2 * data.Z * data.L + data.frail + 0.2 * data.W1)) * 1
    untreated, treated, hazard = _means(data, drug, multiplies, gap, fall)
    death, lost = rng.exponential(1 / hazard), rng.exponential(1 / 0.15, n)
    data["X"] = np.minimum(np.minimum(death, lost), 1)
    data["delta"] = (death <= data.X) * 1
    who = np.repeat(np.arange(n), rng.poisson(np.where(data.A, treated, untreated) * rng.gamma(3, 1 / 3, n) * data.X))
    events = pd.DataFrame({"id": who, "time": data.X.to_numpy()[who] * (1 - rng.random(len(who)))})
    untreated, treated, hazard = _means(people(400_000, np.random.default_rng(0)), drug, multiplies, gap, fall)
    return data.drop(columns="frail"), events, float(np.mean((treated - untreated) * exprel(-hazard)))
