"""Single columns read as numbers, times and codes."""

import datetime
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.dtypes import label, plain
from pyidid.data.reading.labels import Labels, positions, read_labels, spelt, truth, twin_hint
from pyidid.data.reading.limits import MAX_ARMS
from pyidid.errors import InputError, listing, plural

_DAY = pd.Timedelta(days=1)


def numbers(values: pd.Series) -> Array:
    """Finite floats, or an error that quotes a value that is not one."""
    values = plain(values)
    if values.dtype.kind in "Mm":
        raise InputError(
            f"{values.name!r} holds dates or durations where numbers are needed. "
            "Convert them first; pyidid.claims.follow_up turns dates into follow-up times."
        )
    try:
        parsed = pd.to_numeric(values, errors="coerce").to_numpy(
            dtype=float, na_value=np.nan, copy=values.dtype.kind == "O"
        )
        if values.dtype.kind == "O" and (unread := np.isnan(parsed)).any():
            parsed[unread] = pd.to_numeric(spelt(values[unread]), errors="coerce")
    except TypeError:
        parsed = np.full(len(values), np.nan)
    bad = ~np.isfinite(parsed)
    if bad.any():
        raise InputError(
            f"{values.name!r} must hold finite numbers, but has {plural(bad.sum(), 'other value')}, "
            f"such as {listing(values[bad].iloc[:1])}. Correct them, or mark them as missing."
        )
    return parsed


def is_duration(values: pd.Series) -> bool:
    return plain(values).dtype.kind == "m"


def times(values: pd.Series) -> Array:
    """Times since baseline. Durations are counted in days."""
    parsed = (plain(values) / _DAY).to_numpy(dtype=float) if is_duration(values) else numbers(values)
    if (parsed < 0).any():
        raise InputError(
            f"{values.name!r} has {plural((parsed < 0).sum(), 'negative time')}, such as {parsed.min():g}. "
            "Times count from the start of each subject's follow-up: correct or remove those rows."
        )
    return parsed


def one_time(value: object, name: str, in_days: bool) -> float:
    """A landmark or horizon, in the unit of the follow-up column."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        if not in_days:
            raise InputError(f"{name} is a duration but follow-up is a plain number. Give {name} in that unit.")
        value = pd.Timedelta(value) / _DAY
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive time, in the unit of follow-up, not {value!r}.")
    return float(value)


def distinct(values: pd.Series) -> tuple[Array, list]:
    """Each row's group, and the groups in their order."""
    found = read_labels(values).warn_of_twins()
    return found.codes, found.levels.tolist()


def indicator(values: pd.Series, meaning: str, remedy: Callable[[list], str]) -> Array:
    """A column that says yes or no beyond doubt. Otherwise `remedy` gives the advice for its levels."""
    found = read_labels(values)
    truths = [*map(truth, levels := found.levels.tolist())]
    if None in truths:
        raise InputError(
            f"{values.name!r} holds {listing(levels)}, so it is unclear which means {meaning}. {remedy(levels)}"
        )
    return np.array(truths, dtype=bool)[found.codes]


def two_levels(found: Labels, role: str, one: object = None) -> tuple[Array, tuple[str, str]]:
    """Codes 0 and 1 with their labels. Code 1 goes to `one`, else to yes, else to the later level."""
    codes, levels = found.codes, found.levels.tolist()
    truths = [truth(level) for level in levels]
    if set(truths) == {0, 1}:
        codes, levels = np.array(truths)[codes], [levels[truths.index(0)], levels[truths.index(1)]]
    elif len(twins := found.twins()):
        raise InputError(f"The {role} {found.name!r} holds {found.describe_twins(twins)}. Spell each level one way.")
    if len(levels) != 2:
        fits = "be binary" if len(levels) > 2 or role == "treatment" else "vary"
        remedy = "Recode it into two groups." if len(levels) > 2 else "At least two groups must be in the data."
        if role == "treatment" and len(levels) > 2:
            fits = "have two levels unless arms= is given"
            remedy = f"Name those to compare, with the comparator first, as in arms={levels[:MAX_ARMS]!r:.200}."
        raise InputError(
            f"The {role} {found.name!r} must {fits}, but holds {plural(len(levels), 'distinct value')}: "
            f"{listing(levels)}. {remedy}"
        )
    labels = (label(levels[0]), label(levels[1]))
    if one is not None:
        if not isinstance(one, Hashable) or (place := positions([one], levels)[0]) < 0:
            hint = twin_hint([str(one)], levels)
            raise InputError(f"{one!r:.60} is not a value of {found.name!r}. Choose from {listing(levels)}.{hint}")
        if place == 0:
            codes, labels = 1 - codes, (labels[1], labels[0])
    return codes.astype(np.int8), labels


def treatment_codes(values: pd.Series, treated: object) -> tuple[Array, tuple[str, str]]:
    """The paper's A. Unlike Z and L its direction matters, so labels are never guessed."""
    codes, labels = two_levels(read_labels(values), "treatment", treated)
    if treated is None and not says_no_yes(labels):
        raise InputError(
            f"{values.name!r} holds {listing(labels)}, so it is unclear which means treated. "
            f"Pass treated={labels[1]!r} or treated={labels[0]!r}, whichever it is."
        )
    return codes, labels


def says_no_yes(labels: tuple[str, ...]) -> bool:
    return [truth(text) for text in labels] == [0, 1]
