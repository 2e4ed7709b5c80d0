"""The user's account of their table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from pyidid.arrays import TableLike, Time, Times
from pyidid.data.reading.table import meant

Missing: TypeAlias = Literal["error", "drop", "indicate"]
Outside: TypeAlias = Literal["error", "drop"]
_NAMES = ("treatment", "time", "death", "id", "cluster", "weights", "folds", "propensity", "stopped")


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
    propensity: object = None
    endpoint: object = "count"
    arms: object = None
    #: For a placebo test, which compares cells: all treatments but the comparator count as one.
    merge_arms: bool = False
    stopped: str | None = None
    updates: TableLike | None = None
    maximize: bool = False
    #: Further columns that the rule or the reference reads, for the one mask of missing values.
    also_used: tuple[str, ...] = ()

    def spelt_as_in(self, columns: Collection[str]) -> "Layout":
        """With the table's own case for each name that was given. A default such as X never stands for a column x."""
        names = {role: getattr(self, role) for role in _NAMES}
        given = {role: name for role, name in names.items() if isinstance(name, str) and name != getattr(Layout, role)}
        found: dict = {role: meant(name, columns) or name for role, name in given.items()}
        return replace(self, **found)
