"""The named designs. docs/simulation.md describes each."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from pyidid.simulation.claims import CLAIMS
from pyidid.simulation.design import Design, Setting
from pyidid.simulation.groups import GroupDesign, uptake_with
from pyidid.simulation.multiplied import MultipliedDesign
from pyidid.simulation.paper import PaperDesign


def _bent_coins(p: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    chances = {"Z": 0.25 + 0.5 * (np.abs(p.W1) > 0.7), "L": 0.25 + 0.5 * (np.abs(p.W1) > 0.7)}
    return {name: (rng.random(len(p)) < chance).astype(int) for name, chance in chances.items()}


def _providers(people: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """About 25 patients a provider, who share its instrument and, within a period, a shock to their event rate."""
    count = max(len(people) // 25, 20)
    provider, period = rng.integers(count, size=len(people)), rng.integers(2, size=len(people))
    shock = rng.gamma(1 / 0.15, 0.15, (count, 2))[provider, period]
    return {
        "provider": provider + 1,
        "Z": (rng.permutation(count) % 2)[provider],
        "L": period,
        "shock": shock,
    }


def _in_corner(p: pd.DataFrame) -> Any:
    return np.where((p.W1 < 0.5) & (p.W2 > -0.5), 0.5, 1.6)


def _past_edge(p: pd.DataFrame) -> Any:
    """A small benefit beside a large harm, so that blurring the step moves the boundary."""
    return np.where(p.W1 - 0.5 * p.W2 > -0.3, 0.75, 1.8)


def _misleading_uptake(p: pd.DataFrame) -> Any:
    """The sick are treated where treatment helps and the well where it harms, so a plain comparison is backwards."""
    return expit(1.5 * (2 * p.Z - 1) * (2 * p.L - 1) - 2 * p.U * np.tanh(2 * (p.W1 - p.W2 - 0.5)))


_TEN = [f"W{k}" for k in range(1, 11)]


def _years_and_groups(people: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """Six years, and providers of about 25 patients in five groups. Later patients have higher W1."""
    count = max(len(people) // 25, 20)
    provider = rng.integers(count, size=len(people))
    year = np.floor(6 * ndtr(0.2 * people.W1 + 0.98 * rng.standard_normal(len(people)))).astype(int).clip(0, 5)
    return {"provider": provider + 1, "Z": (rng.permutation(count) % 5)[provider], "L": year}


#: Each year the groups draw further apart: the first gives up the treatment and the last takes it up.
_GRADUAL = GroupDesign(
    setting=Setting(cluster="provider"),
    assign=_years_and_groups,
    uptake=lambda p: expit(0.4 * (p.Z - 2) * (p.L - 2) + 0.4 * p.W1 + 0.3 * p.W2 + 0.8 * p.U),
    hidden_effects=(0.5, 0.1, 0.1),
)

DESIGNS: dict[str, Design] = {
    "paper": PaperDesign(revised=False),
    "revised": PaperDesign(revised=True),
    "null": GroupDesign(event_ratio=lambda p: 1.0, death_ratio=lambda p: 1.0),
    "confounded": GroupDesign(uptake=uptake_with(2.5), responders=0.6, hidden_effects=(0.7, 0.5, 0.3)),
    "dropout": GroupDesign(
        setting=Setting(t=3, landmarks=(1, 2, 3)),
        censoring_rate=lambda p: 0.21 * np.exp(0.3 * p.A + 0.1 * p.L + 0.1 * p.Z + 0.2 * p.W1),
        frailty_variance=1,
    ),
    "lethal": GroupDesign(
        event_ratio=lambda p: 1 + 0.6 * np.tanh(2 * p.W1),
        death_ratio=lambda p: 0.4 + 12 * expit(-4 * (p.W2 + 0.5)),
        death_rate=lambda p: 0.15,
    ),
    "nonlinear": GroupDesign(
        assign=_bent_coins,
        uptake=lambda p: expit(
            (2 * p.Z - 1) * (2 * p.L - 1) * (1 + 2 * (np.abs(p.W2) < 1)) + 0.5 * (p.W1 + p.W2 + p.U)
        ),
        event_rate=lambda p: 0.7 + 2.5 * (np.abs(p.W1) > 0.7),
        censoring_rate=lambda p: 0.03 + 0.2 * (np.abs(p.W2) > 1) + 0.02 * p.A,
    ),
    "corner": GroupDesign(event_ratio=_in_corner, death_ratio=_in_corner),
    "providers": GroupDesign(setting=Setting(cluster="provider"), assign=_providers),
    "claims": CLAIMS,
    "gradual": _GRADUAL,
    "bent": replace(_GRADUAL, bend=lambda p: 0.6 * (p.Z >= 3) * p.L.isin([2, 3])),
    "edge": GroupDesign(event_ratio=_past_edge, death_ratio=_past_edge),
    "idle": GroupDesign(
        setting=Setting(covariates=" + ".join(_TEN), uniforms=len(_TEN)),
        covariates=lambda uniform: pd.DataFrame(ndtri(uniform), columns=_TEN),
    ),
    "misled": GroupDesign(uptake=_misleading_uptake, responders=0.6, hidden_effects=(0.7, 0.2, 0.2)),
    "crossed": GroupDesign(
        event_ratio=lambda p: 1 + 0.5 * np.tanh(2 * p.W1), death_ratio=lambda p: np.exp(0.8 * np.tanh(2 * p.W2) - 0.2)
    ),
    "multiplied": MultipliedDesign(event_ratio=lambda p: 1.0),
    "multiplied_varying": MultipliedDesign(event_ratio=lambda p: np.exp(0.5 * np.tanh(2 * p.W1) - 0.1)),
}
