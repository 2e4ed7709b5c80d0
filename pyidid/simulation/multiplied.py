"""A log-linear design, in which groups, periods, a hidden frailty and treatment all multiply the rate of events."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events
from pyidid.simulation.design import Setting
from pyidid.simulation.groups import Law, fair_coins, normal_pair

#: The second group's rate over the first's, and the second period's over the first's.
_GAP, _FALL = 1.35, 0.7
#: The share who are frail, and what the rate is multiplied by in them and in the rest. Its mean is 1.
_FRAIL, _IF_FRAIL, _IF_NOT = 0.4, 1.6, 0.6
_END = 2


@dataclass(frozen=True, kw_only=True)
class MultipliedDesign:
    event_ratio: Law
    setting: Setting = field(default_factory=lambda: Setting(authors_horizon=_END))

    def covariates(self, uniform: Array) -> pd.DataFrame:
        return normal_pair(uniform)

    @staticmethod
    def _rates(people: pd.DataFrame) -> tuple[Array, Array]:
        """Of events in the first cell, and of death."""
        return 1.5 * np.exp(0.25 * people.W1 - 0.1 * people.W2).to_numpy(), 0.05 * np.exp(0.2 * people.W2).to_numpy()

    def draw(self, covariates: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Events]:
        n = len(covariates)
        p, frail = covariates.assign(**fair_coins(covariates, rng)), rng.random(n) < _FRAIL
        p["A"] = (rng.random(n) < expit(-1.6 + 0.3 * p.L + 2.2 * p.Z * p.L + frail + 0.2 * p.W1)).astype(int)
        rate, hazard = self._rates(p)
        rate = rate * np.where(frail, _IF_FRAIL, _IF_NOT) * _GAP**p.Z * _FALL**p.L * self.event_ratio(p) ** p.A
        death, censoring = rng.exponential(1 / hazard), np.minimum(rng.exponential(1 / 0.06, n), _END)
        followed = np.minimum(death, censoring)
        subject = np.repeat(np.arange(n), rng.poisson(rate * followed))
        events = Events.ordered(subject, followed[subject] * (1 - rng.random(len(subject))))
        return p[["Z", "L", "A"]].assign(X=followed, delta=(death <= censoring).astype(int)), events

    def effects(self, covariates: pd.DataFrame, t: float) -> tuple[Array, Array]:
        rate, hazard = self._rates(covariates)
        untreated = rate * (1 + _GAP) / 2 * (1 + _FALL) / 2 * -np.expm1(-hazard * t) / hazard
        return untreated * np.asarray(self.event_ratio(covariates) - 1), np.zeros(len(covariates))
