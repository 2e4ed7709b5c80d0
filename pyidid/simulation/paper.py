"""The two designs of the paper's authors: the one behind their tables, and their later revision."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events
from pyidid.simulation.design import Setting

_EVENT_TIMES = (1, 2, 3, 4, 5)
_RESPONDERS = 0.8
_TRIALS = 1000
_NODES = 48


def _bridge(uniform: Array) -> Array:
    """The bridge law with φ = ½."""
    return 2 * np.log(np.tan(np.pi * uniform / 2))


def _between(uniform: Array, tail: float) -> Array:
    return tail + uniform * (1 - 2 * tail)


def _baseline_mean(k: int, w1: Array, w2: Array) -> Array:
    return k**1.1 - (k - 1) ** 1.1 + 0.1 * k + 0.05 * w1 + 0.03 * w2


@dataclass(frozen=True)
class PaperDesign:
    """In the revision, three hidden groups each feel only one of Z, (L, U) and A, so the assumptions hold."""

    revised: bool
    setting = Setting(t=4, landmarks=(1, 2, 3, 4), authors_horizon=10)

    def covariates(self, uniform: Array) -> pd.DataFrame:
        return pd.DataFrame(ndtri(_between(uniform[:, :2], ndtr(-2) if self.revised else 0)), columns=["W1", "W2"])

    def _hidden(self, uniform: Array) -> Array:
        return _bridge(_between(uniform, 2 / np.pi * np.arctan(np.exp(-1)) if self.revised else 0))

    def _benefit(self, w1: Array, w2: Array) -> tuple[Array, Array]:
        """What treatment adds to the count's mean and to the death rate."""
        if self.revised:
            b = 0.8 * np.tanh(4 * (w1 - w2 - 0.5))
            return b, 0.2125 * b
        b = -0.1 + 0.2 * w1 - 0.2 * w2
        return b, b / 10

    def _shifts(self, w1: Array, w2: Array, a: Array, z: Array, period: Array, u: Array) -> tuple[Array, Array]:
        """The count's mean less its baseline, and the death rate before any repair."""
        on_count, on_death = self._benefit(w1, w2)
        count = 0.2 * period + a * on_count + 0.05 * u + 0.02 * z
        return count, 0.2 + 0.05 * period + a * on_death - 0.01 * w1 + 0.02 * w2 + 0.03 * u + 0.01 * z

    def _assign(self, w1: Array, w2: Array, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
        z, period = rng.integers(2, size=(2, len(w1)))
        u = self._hidden(rng.random(len(w1)))
        index = np.where(period == 0, 2 - 7 * z + 0.2 * u + 2 * w1, -1.5 + 5 * z - 0.15 * u + 1.5 * w2)
        return (rng.random(len(w1)) < expit(index)).astype(int), z, period, u

    def draw(self, covariates: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Events]:
        (w1, w2), n = covariates.to_numpy().T, len(covariates)
        a, z, period, u = self._assign(w1, w2, rng)
        felt = np.ones((3, n))
        if self.revised:
            felt = rng.choice(3, n, p=[0.1, 0.1, _RESPONDERS]) == np.arange(3)[:, None]
        shift, rate = self._shifts(w1, w2, a * felt[2], z * felt[0], period * felt[1], u * felt[1])
        death = rng.exponential(1 / np.where(rate > 0, rate, _lower_quartiles()[period]))
        censoring = rng.exponential(2 / np.exp(-3 + 0.3 * a + 0.1 * period + 0.1 * z + 0.2 * w1 + 0.1 * w2))
        time = np.minimum(death, censoring)
        means = np.column_stack([np.maximum(_baseline_mean(k, w1, w2) + shift, 0) for k in _EVENT_TIMES])
        counts = rng.binomial(_TRIALS, means / _TRIALS) if self.revised else rng.poisson(means)
        counts *= time[:, None] >= np.array(_EVENT_TIMES)
        subject, position = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(_EVENT_TIMES))
        columns = {"Z": z, "L": period, "A": a, "X": time, "delta": (death <= censoring).astype(int)}
        return pd.DataFrame(columns), Events(subject, position + 1.0)

    def effects(self, covariates: pd.DataFrame, t: float) -> tuple[Array, Array]:
        w1, w2 = covariates.to_numpy().T
        # Responders of the revision feel nothing else. The original averages over Z, L and U.
        settings = np.zeros((1, 3))
        if not self.revised:
            nodes = _bridge((np.arange(_NODES) + 0.5) / _NODES)
            settings = np.array([(z, period, u) for z in (0, 1) for period in (0, 1) for u in nodes])
        events, survival = np.zeros((2, len(w1)))
        baselines = [_baseline_mean(k, w1, w2) for k in _EVENT_TIMES if k <= t]
        for z, period, u in settings:
            for a in (0, 1):
                shift, rate = self._shifts(w1, w2, np.array(a), z, period, u)
                yearly = np.exp(-np.where(rate > 0, rate, _lower_quartiles()[int(period)]))
                survival += (2 * a - 1) * yearly**t
                alive = np.full(len(w1), 2.0 * a - 1)
                for baseline in baselines:
                    alive *= yearly
                    events += alive * np.maximum(baseline + shift, 0)
        share = (_RESPONDERS if self.revised else 1) / len(settings)
        return share * events, share * survival


@cache
def _lower_quartiles() -> Array:
    """Each period's lower quartile of the original death rate, which replaces a rate that is not positive."""
    design, rng = PaperDesign(revised=False), np.random.default_rng(0)
    w1, w2 = rng.standard_normal((2, 200_000))
    a, z, period, u = design._assign(w1, w2, rng)
    _, rate = design._shifts(w1, w2, a, z, period, u)
    return np.array([np.quantile(rate[period == k], 0.25) for k in (0, 1)])
