"""A trial's known chance of each treatment."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.arms import Arms
from pyidid.data.cohort.cells import Cells
from pyidid.data.reading import columns
from pyidid.data.reading.labels import positions
from pyidid.data.reading.limits import MAX_LEVELS
from pyidid.data.reading.table import meant
from pyidid.errors import InputError, check_number, listing, plural

#: A number or a column; with `arms=`, also one of those for each arm.
Propensity: TypeAlias = float | str | Sequence[float | str] | Mapping[Any, float | str]
#: Three chances of 0.33 add up to 1, for a reader.
_ROUNDED = 0.025


def _is_listed(given: object) -> bool:
    return isinstance(given, Mapping) or np.ndim(given) > 0  # type: ignore[arg-type]


def _by_label(given: Any) -> Any:
    """A Series of a few chances, such as `value_counts` gives, is read by its index and never by position."""
    return given.to_dict() if isinstance(given, pd.Series) and len(given) <= MAX_LEVELS else given


def propensity_columns(given: Any, frame: pd.DataFrame) -> list[str]:
    given = _by_label(given)
    each = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
    return [meant(name, frame.columns) or name for name in each if isinstance(name, str)]


def _chances(frame: pd.DataFrame, given: Any) -> Array:
    if not isinstance(given, str):
        check_number("propensity", given, 0, 1)
        return np.full(len(frame), float(given))
    chances = columns.numbers(frame[meant(given, frame.columns) or given])
    if (outside := (chances <= 0) | (chances >= 1)).any():
        raise InputError(
            f"The propensity {given!r} is not between 0 and 1 in {plural(outside.sum(), 'row')}, such as "
            f"{chances[outside][0]:g}. Give each person's chance of treatment, and leave out those who had no choice."
        )
    return chances


def _for_each_arm(given: Any, arms: Arms) -> list:
    count, given = len(arms.levels), _by_label(given)
    if isinstance(given, Mapping):
        named = dict(zip(positions(list(given), arms.levels), given.values()))
        given = [named[k] for k in range(count) if k in named]
    elif not _is_listed(given):
        equal = np.array([1 / count, 1 / (count + len(arms.others))])
        is_equal = isinstance(given, float) and np.abs(given - equal).min() < _ROUNDED / count
        given = [given] * count if is_equal else []
    if len(given) != count:
        raise InputError(
            f"propensity needs a chance for each of {listing(arms.levels)}, as numbers or columns: in that order, as "
            f"in propensity=[{', '.join([f'1/{count}'] * count)}], or in a dict."
        )
    return list(given)


def known_propensity(frame: pd.DataFrame, given: Any, cells: Cells, arms: Arms | None) -> Array | None:
    """(n,) the chance of the second of two treatments, or (n, K) that of each, among those that are compared."""
    if given is None:
        return None
    if cells.has_instrument:
        raise InputError(
            "propensity= is for a trial in which the treatment itself was randomised, but the formula has an "
            "instrument. Leave out one or the other."
        )
    if cells.arms == 2 and not _is_listed(given):
        return _chances(frame, given)
    if arms is None:
        raise InputError(
            "propensity must be a number or a column's name, unless arms= is given. Put the chances in a column."
        )
    chances = np.column_stack([_chances(frame, each) for each in _for_each_arm(given, arms)])
    totals = chances.sum(axis=1)
    if (wrong := (totals > 1 + _ROUNDED) | ((totals < 1 - _ROUNDED) & (not arms.others))).any():
        raise InputError(
            f"The chances in propensity add up to {totals[wrong][0]:.3g}, not 1. Give one for each arm that anybody "
            "could have been assigned; if the table lacks an arm, give those among the rest."
        )
    chances /= totals[:, None]
    return chances[:, 1] if cells.arms == 2 else chances
