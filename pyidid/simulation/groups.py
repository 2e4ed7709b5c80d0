"""Designs in continuous time that meet the paper's assumptions by construction.

Each subject is in one hidden group. The first feels the instrument directly, the second the period, and both
feel the confounder U. Only the third responds to treatment, and it feels nothing but A and W. So Z and L never
interact in an outcome's mean, and nothing hidden changes both the effect and the uptake.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events
from pyidid.simulation.design import Setting

#: A function of a table of subjects, giving a value for each or one for all.
Law = Callable[[pd.DataFrame], Any]


def normal_pair(uniform: Array) -> pd.DataFrame:
    return pd.DataFrame(ndtri(uniform[:, :2]), columns=["W1", "W2"])


def fair_coins(people: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    return {"Z": rng.integers(2, size=len(people)), "L": rng.integers(2, size=len(people))}


def uptake_with(confounding: float) -> Law:
    """The paper's first stage. U pushes harder in the second period, so its bias does not difference out."""
    return lambda p: expit(
        np.where(
            p.L == 0,
            2 - 7 * p.Z + 2 * p.W1 + confounding * p.U / 4,
            -1.5 + 5 * p.Z + 1.5 * p.W2 + confounding * p.U,
        )
    )


_MILD_CONFOUNDING = uptake_with(0.5)


@dataclass(frozen=True, kw_only=True)
class GroupDesign:
    setting: Setting = field(default_factory=Setting)
    covariates: Callable[[Array], pd.DataFrame] = normal_pair
    #: Gives Z and L, with any further columns. One named "shock" multiplies the event rate and is not shown.
    assign: Callable[[pd.DataFrame, np.random.Generator], dict[str, Any]] = fair_coins
    uptake: Law = _MILD_CONFOUNDING
    event_rate: Law = lambda p: 1.5 * np.exp(0.1 * p.W1)
    death_rate: Law = lambda p: 0.1 * np.exp(0.1 * p.W2)
    censoring_rate: Law = lambda p: 0.06 * np.exp(0.3 * p.A + 0.1 * p.L + 0.1 * p.Z + 0.2 * p.W1)
    #: What treatment multiplies a responder's rates by.
    event_ratio: Law = lambda p: 1 + 0.5 * np.tanh(2 * (p.W1 - p.W2 - 0.5))
    death_ratio: Law = lambda p: 1 + 0.5 * np.tanh(2 * (p.W1 - p.W2 - 0.5))
    responders: float = 0.8
    #: Log rate ratios in the other two groups: of U, of Z in the first and of L in the second.
    hidden_effects: tuple[float, float, float] = (0.3, 0.2, 0.2)
    #: What the instrument adds to the event rate directly, against the assumptions. Only non-responders feel it.
    bend: Law = lambda p: 0.0
    frailty_variance: float = 0
    end: float = 4
    whole_days: bool = False

    def draw(self, covariates: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Events]:
        n = len(covariates)
        assigned = self.assign(covariates, rng)
        people = covariates.assign(U=rng.standard_normal(n), **assigned)
        people["A"] = (rng.random(n) < self.uptake(people)).astype(int)
        group = rng.choice(3, n, p=[(1 - self.responders) / 2] * 2 + [self.responders])
        of_u, of_z, of_l = self.hidden_effects
        hidden = np.exp((group < 2) * of_u * people.U + (group == 0) * of_z * people.Z + (group == 1) * of_l * people.L)
        responds = (group == 2) & (people.A == 1)
        rate = (
            self.event_rate(people)
            * hidden
            * np.where(responds, self.event_ratio(people), 1)
            * assigned.pop("shock", 1)
        )
        rate += (group < 2) * self.bend(people) / (1 - self.responders)
        if self.frailty_variance:
            rate *= rng.gamma(1 / self.frailty_variance, self.frailty_variance, n)
        death = rng.exponential(
            1 / (self.death_rate(people) * hidden**0.5 * np.where(responds, self.death_ratio(people), 1))
        )
        censoring = np.minimum(rng.exponential(1 / self.censoring_rate(people), n), self.end)
        dated = np.ceil if self.whole_days else np.asarray
        censoring = dated(censoring)
        followed = np.minimum(death, censoring)
        subject = np.repeat(np.arange(n), rng.poisson(rate * followed))
        events = Events.ordered(subject, dated(followed[subject] * (1 - rng.random(len(subject)))))
        return people[[*assigned, "A"]].assign(X=dated(followed), delta=(death <= censoring).astype(int)), events

    def effects(self, covariates: pd.DataFrame, t: float) -> tuple[Array, Array]:
        # In whole days, events by t are those by its day's end, and who dies on day t is alive at t.
        counted, survived = (np.floor(t), np.ceil(t) - 1) if self.whole_days else (t, t)
        rate, hazard = self.event_rate(covariates), self.death_rate(covariates)
        arms = [(rate, hazard), (rate * self.event_ratio(covariates), hazard * self.death_ratio(covariates))]
        events = [-np.expm1(-hazard * counted) * rate / hazard for rate, hazard in arms]
        survival = [np.exp(-hazard * survived) for _, hazard in arms]
        share = np.full(len(covariates), self.responders)
        return share * np.asarray(events[1] - events[0]), share * np.asarray(survival[1] - survival[0])
