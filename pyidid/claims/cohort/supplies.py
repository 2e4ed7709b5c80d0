"""When someone leaves the drug that they started. Days count from the index date, on which a supply's first is 0."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.columns import numbers
from pyidid.data.reading.table import is_missing
from pyidid.errors import InputError, check_flag, check_integer, listing, plural, warn

#: The longest that a pharmacy dispenses is a year's. Past that, a supply is usually a code for unknown, as 999 is.
LONGEST_SUPPLY = 366


@dataclass(frozen=True)
class Refilling:
    """What counts as staying on a drug. The fields are as in `time_on_drug`."""

    grace: int
    stockpile: bool
    assume_supply: int | None
    max_supply: int

    def __post_init__(self) -> None:
        check_integer("grace", self.grace, 0, 36_500)
        check_flag("stockpile", self.stockpile)
        check_integer("max_supply", self.max_supply, 1, 36_500)
        if self.assume_supply is not None:
            check_integer("assume_supply", self.assume_supply, 1, self.max_supply)


def read_supplies(values: pd.Series) -> Array:
    """As numbers, with NaN for a blank."""
    days, known = np.full(len(values), np.nan), ~is_missing(values)
    if known.any():
        days[known] = numbers(values[known])
    return days


def usable_supplies(days: Array, name: str, ids: pd.Series, rule: Refilling) -> Array:
    """`ids` says whose each fill is."""
    if (negative := days < 0).any():
        raise InputError(
            f"{name!r} is negative in {plural(negative.sum(), 'fill')} ({ids.name} {ids.iloc[negative.argmax()]}). "
            "Correct those rows. If they are reversals, name their column of quantities with quantity=."
        )
    faults = {"blank": np.isnan(days), "0": days == 0, f"above {rule.max_supply}": days > rule.max_supply}
    if not (bad := np.logical_or.reduce(list(faults.values()))).any():
        return days
    found = ", ".join(f"{how} in {plural(rows.sum(), 'fill')}" for how, rows in faults.items() if rows.any())
    found = f"Of {len(days):,} during follow-up, {name!r} is {found} (first for {ids.name} {listing(ids[bad][:1])})."
    if rule.assume_supply is None:
        longer = " If such long supplies are real, raise max_supply." if (days > rule.max_supply).any() else ""
        raise InputError(f"{found} Correct them, or give the days to use there, as in assume_supply=30.{longer}")
    warn(f"{found} Each is taken to last {plural(rule.assume_supply, 'day')}.")
    return np.where(bad, rule.assume_supply, days)


def first_lapse(person: Array, day: Array, supply: Array, rule: Refilling) -> tuple[Array, Array]:
    """The day on which each person's supply and grace first run out, and the day of their last fill before that.

    The fills are those of each person's own drug, and everyone has at least one.
    """
    # Two strengths taken together, or a claim sent twice, last no longer than one.
    daily = pd.Series(supply).groupby([person, day]).max()
    if rule.stockpile and (repeats := len(supply) - len(daily)):
        warn(
            f"{plural(repeats, 'fill')} came on the same day as another of the same drug. Only the longest supply of "
            "the day counts. If they were to be taken one after the other, add them up into one row."
        )
    person, day = (daily.index.get_level_values(k).to_numpy() for k in (0, 1))
    daily = daily.reset_index(drop=True)
    # With stockpiling, the supply ends at the latest of each fill's day plus all that came from then on.
    total = daily.groupby(person).cumsum() if rule.stockpile else 0
    lapse = ((day + daily - total).groupby(person).cummax() + total).to_numpy() + rule.grace
    refilled = np.r_[(person[1:] == person[:-1]) & (day[1:] <= lapse[:-1]), False][: len(day)]
    breaks = np.flatnonzero(~refilled)
    first = breaks[np.unique(person[breaks], return_index=True)[1]]
    return lapse[first], day[first]


def stops(lapse: Array, last_fill: Array, other_fill: Array) -> tuple[Array, Array]:
    """The day of each stop, and its reason. `other_fill` is the first of another drug, or infinity.

    Only the reason looks past the stop: a second drug was added on if the first was filled again in time.
    """
    reason = np.select([other_fill > lapse, other_fill > last_fill], ["discontinued", "switched"], "added on")
    return np.minimum(lapse, other_fill), reason
