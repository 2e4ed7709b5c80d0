"""A trial's known chance of treatment."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells
from pyidid.data.reading import columns
from pyidid.errors import InputError, check_number, plural


def known_propensity(frame: pd.DataFrame, given: float | str | None, cells: Cells) -> Array | None:
    if given is None:
        return None
    if cells.has_instrument:
        raise InputError(
            "propensity= is for a trial in which the treatment itself was randomised, but the formula has an "
            "instrument. Leave out one or the other."
        )
    if not isinstance(given, str):
        if np.ndim(given):
            raise InputError("propensity must be a number or a column's name. Put the chances in a column.")
        check_number("propensity", given, 0, 1)
        return np.full(len(frame), float(given))
    chances = columns.numbers(frame[given])
    if (outside := (chances <= 0) | (chances >= 1)).any():
        raise InputError(
            f"The propensity {given!r} is not between 0 and 1 in {plural(outside.sum(), 'row')}, such as "
            f"{chances[outside][0]:g}. Give each person's chance of treatment, and leave out those who had no choice."
        )
    return chances
