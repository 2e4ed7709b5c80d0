"""`Cohort`: the one validated, immutable form of the input."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.outcome import Events
from pyidid.data.terms import Terms
from pyidid.sampling import Sampling


@dataclass(frozen=True)
class Binary:
    """A two-level column, as codes 0 and 1 with the user's own labels."""

    name: str
    codes: Array
    labels: tuple[str, str]

    def describe(self, code: int) -> str:
        return f"{self.name} = {self.labels[code]}"


@dataclass(frozen=True)
class FollowUp:
    """The paper's X, with whether it ended in death."""

    time: Array
    died: Array

    def complete(self, horizon: float) -> Array:
        """Δ: the history ends in death or reaches the horizon."""
        return self.died | (self.time >= horizon)

    def of(self, rows: Array | slice) -> "FollowUp":
        return FollowUp(self.time[rows], self.died[rows])


@dataclass(frozen=True)
class Cohort:
    """The subjects used, one a row."""

    #: The user's columns, for rules and references that name them.
    table: pd.DataFrame
    terms: Terms
    covariates: Array
    treatment: Binary
    instrument: Binary
    period: Binary
    outcome_name: str
    #: N(t) at each landmark. A plain outcome has the one landmark None, and no follow-up.
    counts: dict[float | None, Array]
    follow_up: FollowUp | None
    events: Events | None
    #: τ where the user set it; otherwise each landmark is its own horizon.
    fixed_horizon: float | None
    sampling: Sampling
    given_folds: Array | None
    ids: pd.Series
    #: Which rows of the user's table were kept.
    kept: Array
    #: Columns measured after baseline, which no rule may use.
    after_baseline: tuple[str, ...]
    #: What was assumed, merged or dropped in reading the table.
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        arrays = [self.covariates, self.treatment.codes, self.instrument.codes, self.period.codes]
        for part in (self.follow_up, self.events):
            arrays += vars(part).values() if part else []
        for array in [*arrays, *self.counts.values()]:
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def cell(self) -> Array:
        return cell_codes(self.period, self.instrument)

    @property
    def cell_names(self) -> list[str]:
        return cell_names(self.period, self.instrument)

    @property
    def landmarks(self) -> list[float | None]:
        return list(self.counts)

    def horizon(self, t: float | None) -> float:
        return self.fixed_horizon or t or np.inf


def cell_codes(period: Binary, instrument: Binary) -> Array:
    """2L + Z."""
    return 2 * period.codes + instrument.codes


def cell_names(period: Binary, instrument: Binary) -> list[str]:
    return [f"{period.describe(k // 2)}, {instrument.describe(k % 2)}" for k in range(4)]
