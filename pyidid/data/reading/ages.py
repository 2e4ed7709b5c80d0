"""Ages that nobody has."""

import re
from collections.abc import Iterable

import pandas as pd

from pyidid.errors import listing, plural, warn

#: Sources hide the very old by moving their birth back, or write an unknown age as 999.
OLDEST = 120
_IN_YEARS = re.compile(r"(?i)((index|baseline)[_. ]?)?age([_. ]?(y|yrs?|years|(at[_. ]?)?(index|baseline|entry)))?")


def warn_of_impossible_ages(frame: pd.DataFrame, names: Iterable[str]) -> None:
    for name in (name for name in names if _IN_YEARS.fullmatch(str(name)) and frame[name].dtype.kind in "iuf"):
        ages = frame[name].dropna()
        odd = ages[(ages < 0) | (ages > OLDEST)]
        # Ages that were centred, or are in days, are often outside and in many ways.
        rescaled = len(ages) and (ages.max() < 18 or (odd.nunique() > 5 and len(odd) > len(ages) / 10))
        if len(odd) and not rescaled:
            warn(
                f"{name!r} is below 0 or above {OLDEST} in {plural(len(odd), 'row')} ({listing(odd.unique(), 3)}), and "
                "is used as it stands. If that means unknown, make it blank."
            )
