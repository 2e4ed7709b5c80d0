"""The user's account of their table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pyidid.arrays import Time, Times

Missing: TypeAlias = Literal["error", "drop", "indicate"]
Outside: TypeAlias = Literal["error", "drop"]


@dataclass(frozen=True)
class Layout:
    """Which column is which, and when outcomes are counted."""

    #: None only for a placebo test, which needs no treatment.
    treatment: str | None = "A"
    treated: object = None
    time: str | None = "X"
    death: str | None = "delta"
    id: str | None = "id"
    cluster: str | None = None
    weights: str | None = None
    folds: str | None = None
    t: Times | None = None
    horizon: Time | None = None
    missing: Missing = "error"
    outside: Outside = "error"
    labels: Mapping[str, str] | None = None
    unit: str | None = None
    propensity: float | str | None = None
    endpoint: object = "count"
    #: Further columns that the rule or the reference reads, for the one mask of missing values.
    also_used: tuple[str, ...] = ()
