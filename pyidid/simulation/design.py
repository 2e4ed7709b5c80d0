"""What a simulation design must provide."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.histories.outcome import Events


@dataclass(frozen=True, kw_only=True)
class Setting:
    """How a design is meant to be analysed."""

    covariates: str = "W1 + W2"
    #: The default landmark, and all those that get a cumulative column.
    t: float = 2
    landmarks: tuple[float, ...] = (1, 2)
    #: The horizon that ididPolicy's authors would use: 10 in their designs, otherwise the end of follow-up.
    authors_horizon: float = 4
    cluster: str | None = None
    #: How many uniform numbers make one subject's covariates.
    uniforms: int = 4


class Design(Protocol):
    @property
    def setting(self) -> Setting: ...

    def covariates(self, uniform: Array) -> pd.DataFrame:
        """W from columns of uniforms, so that quasi-random points can stand for the population."""

    def draw(self, covariates: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Events]:
        """The columns Z, L, A, X and delta, with any others, and the observed events."""

    def effects(self, covariates: pd.DataFrame, t: float) -> tuple[Array, Array]:
        """τ_N(t, W) and τ_Y(t, W)."""
