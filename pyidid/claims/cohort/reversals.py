"""Fills that were taken back. A pharmacy reverses a claim with a second row, of negative quantity."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.errors import plural, warn

#: Quantities that differ by less than this are equal, whatever precision they were stored in.
_ROUNDING = 1e-4
_FILL = ["person", "product", "day"]


def _paired(rows: pd.DataFrame) -> pd.Series:
    """The rows that cancel exactly on one day. The earlier fill goes, since a corrected claim comes after."""
    alike = [*(rows[name] for name in _FILL), rows["amount"].abs()]
    negative = rows["amount"] < 0
    reversals, fills = (sign.groupby(alike).transform("sum") for sign in (negative, ~negative))
    return rows.groupby([*alike, negative]).cumcount() < np.minimum(reversals, fills)


def standing(person: Array, product: Array, day: Array, amount: Array, name: str) -> Array:
    """Which rows are fills that stand.

    A negative row takes its amount off the person's latest fills of that product, on its day or before. A fill stands
    if any of it is left. One of quantity 0 stands too, since that is how an unknown quantity is often written.
    """
    stands = amount >= 0
    rows = pd.DataFrame({"person": person, "product": product, "day": day, "amount": amount})
    rows = rows[np.isin(person, person[~stands]) & (amount != 0)]
    paired = _paired(rows)
    stands[rows.index[paired]], rows = False, rows[~paired]
    if not len(rows):
        return stands

    daily = rows.groupby(_FILL)["amount"].sum()
    held = daily.groupby(level=_FILL[:2]).cumsum()
    before = held - daily
    least_later = held[::-1].groupby(level=_FILL[:2]).cummin()[::-1]
    stands[rows.index] &= (least_later > before + _ROUNDING).to_numpy()[rows.groupby(_FILL).ngroup()]
    short = held.groupby(level=_FILL[:2]).min() < -_ROUNDING
    if patients := short[short].index.get_level_values("person").nunique():
        warn(
            f"For {plural(patients, 'patient')}, {name!r} takes back more than had been dispensed by then. The excess "
            "reverses nothing. If the fills that it belongs to are before the extract, all is well."
        )
    return stands
