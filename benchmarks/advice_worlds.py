"""Simulated studies like users', in which a drug multiplies the rate of stays. Each has exact truths.

There are five covariates, overdispersed counts, and a quarter drop out. An even seed gives a trial of 2,500, and an
odd one an instrumented study of 7,000, where hidden illness, the group and the period add stays of their own.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, exprel

COVARIATES = "age + frailty + male + kidney + prior"
#: What the drug multiplies the rate of stays by, and then the hazard of death.
DRUGS = {
    "helps the younger, harms the older": lambda p: (1 + 0.7 * np.tanh((p.age - 75) / 6), 1),
    "harms the 30% with kidney disease": lambda p: (np.where(p.kidney, 1.4, 0.55), 1),
    "helps only 12%": lambda p: (np.where(p.frailty > 1.175, 0.25, 1.1), 1),
    "helps all alike": lambda p: (0.65, 1),
    "does nothing": lambda p: (1, 1),
    "helps all, and kills in kidney disease": lambda p: (0.6, np.where(p.kidney, 2.2, 1)),
    "the same, with a milder harm": lambda p: (0.6, np.where(p.kidney, 1.6, 1)),
    "helps all, and kills the oldest": lambda p: (0.6, 1 + 1.6 * expit((p.age - 81) / 1.5)),
}
HARMLESS, LETHAL = list(DRUGS)[:4], list(DRUGS)[5:]


def people(n, rng):
    age, frailty = rng.normal(size=(2, n))
    return pd.DataFrame(
        {
            "age": 75 + 7 * age,
            "frailty": 0.3 * age + 0.954 * frailty,
            "male": rng.integers(2, size=n),
            "kidney": (rng.random(n) < 0.3) * 1,
            "prior": rng.poisson(0.8, n),
        }
    )


def _rates(p, drug, treated):
    stays, deaths = DRUGS[drug](p)
    rate = 1.1 * np.exp(0.2 * p.frailty + 0.15 * p.kidney + 0.1 * p.prior)
    hazard = 0.12 * np.exp(0.04 * (p.age - 75) + 0.3 * p.kidney)
    return (rate * np.where(treated, stays, 1)).to_numpy(), (hazard * np.where(treated, deaths, 1)).to_numpy()


@dataclass(frozen=True)
class World:
    drug: str
    formula: str
    data: pd.DataFrame
    options: dict
    population: pd.DataFrame
    #: Each member's effects on stays and on survival by t = 1.
    stays: np.ndarray
    survival: np.ndarray

    def value(self, decisions):
        """The true gains in stays and survival over treating no one."""
        return np.mean(self.stays * decisions), np.mean(self.survival * decisions)

    @property
    def best(self):
        """The gain of treating those whom the drug helps, but for any whose survival it lowers by a point."""
        return self.value((self.stays < 0) & (self.survival > -0.01))[0]


def draw_world(drug, seed):
    rng, instrumented = np.random.default_rng([seed, 30]), seed % 2
    n = 7000 if instrumented else 2500
    data, added = people(n, rng).assign(id=np.arange(n), A=rng.integers(2, size=n)), np.zeros(n)
    if instrumented:
        group, period, ill = rng.integers(2, size=(3, n))
        pushed = 1.2 * (2 * group - 1) * (2 * period - 1) + 0.3 * data.frailty + 0.8 * (ill - 0.5)
        data = data.assign(Z=group, L=period, A=(rng.random(n) < expit(pushed)) * 1)
        added = 0.3 * ill + 0.1 * group + 0.1 * period
    rate, hazard = _rates(data, drug, data.A)
    death, lost = rng.exponential(1 / hazard), rng.exponential(1 / 0.3, n)
    data["X"] = np.minimum(np.minimum(death, lost), 1)
    data["delta"] = (death <= data.X) * 1
    who = np.repeat(np.arange(n), rng.poisson((rate * rng.gamma(2, 0.5, n) + added) * data.X))
    events = pd.DataFrame({"id": who, "time": data.X.to_numpy()[who] * (1 - rng.random(len(who)))})
    population = people(20_000, np.random.default_rng(0))
    (rate0, hazard0), (rate1, hazard1) = (_rates(population, drug, treated) for treated in (0, 1))
    usual = 0.25 * instrumented
    stays = (rate1 + usual) * exprel(-hazard1) - (rate0 + usual) * exprel(-hazard0)
    options = {"events": events, "t": 1, "seed": seed, "n_jobs": 1, "reference": 0}
    options |= {} if instrumented else {"propensity": 0.5}
    formula = f"N ~ {COVARIATES}" + (" | Z | L" if instrumented else "")
    return World(drug, formula, data, options, population, stays, np.exp(-hazard1) - np.exp(-hazard0))
