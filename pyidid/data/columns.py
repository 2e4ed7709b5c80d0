"""Single columns read as numbers, times and codes."""

import datetime

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.dtypes import inferred, plain_dtype
from pyidid.errors import InputError, listing, plural

_TRUTH = {"1": 1, "yes": 1, "y": 1, "true": 1, "0": 0, "no": 0, "n": 0, "false": 0}
_DAY = pd.Timedelta(days=1)


def plain(values: pd.Series) -> pd.Series:
    """The values without a categorical, nullable, sparse or object wrapper."""
    values = values.sparse.to_dense() if isinstance(values.dtype, pd.SparseDtype) else plain_dtype(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    return inferred(values)


def label(value: object) -> str:
    """A value as a reader would write it: 2022, not 2022.0."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def numbers(values: pd.Series) -> Array:
    """Finite floats, or an error that quotes a value that is not one."""
    values = plain(values)
    if values.dtype.kind in "Mm":
        raise InputError(
            f"{values.name!r} holds dates or durations where numbers are needed. "
            "Convert them first; pyidid.claims.follow_up turns dates into follow-up times."
        )
    try:
        parsed = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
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


def truth(value: object) -> int | None:
    return _TRUTH.get(label(value).strip().lower())


def distinct(values: pd.Series) -> tuple[Array, list]:
    try:
        codes, levels = pd.factorize(values, sort=True)
    except TypeError:
        raise InputError(f"{values.name!r} mixes kinds of value. Give one number or label a row.") from None
    return codes, list(levels)


def indicator(values: pd.Series, meaning: str, remedy: str) -> Array:
    """A column that says yes or no beyond doubt. `{}` in `remedy` stands for its last value."""
    codes, levels = distinct(values)
    truths = [truth(level) for level in levels]
    if None in truths:
        raise InputError(
            f"{values.name!r} holds {listing(levels)}, so it is unclear which means {meaning}. "
            + remedy.replace("{}", listing(levels[-1:]))
        )
    return np.array(truths, dtype=bool)[codes]


def two_levels(values: pd.Series, role: str, one: object = None) -> tuple[Array, tuple[str, str]]:
    """Codes 0 and 1 with their labels. Code 1 goes to `one`, else to yes, else to the later level."""
    codes, levels = distinct(values)
    truths = [truth(level) for level in levels]
    if set(truths) == {0, 1}:
        codes, levels = np.array(truths)[codes], [levels[truths.index(0)], levels[truths.index(1)]]
    if len(levels) != 2:
        fits = "be binary" if len(levels) > 2 or role == "treatment" else "vary"
        remedy = "Recode it into two groups." if len(levels) > 2 else "At least two groups must be in the data."
        raise InputError(
            f"The {role} {values.name!r} must {fits}, but holds {plural(len(levels), 'distinct value')}: "
            f"{listing(levels)}. {remedy}"
        )
    labels = (label(levels[0]), label(levels[1]))
    if one is not None:
        matches = [level == one or label(level) == label(one) for level in levels]
        if not any(matches):
            raise InputError(f"{one!r} is not a value of {values.name!r}. Choose from {listing(levels)}.")
        if matches[0]:
            codes, labels = 1 - codes, (labels[1], labels[0])
    return codes.astype(np.int8), labels


def treatment_codes(values: pd.Series, treated: object) -> tuple[Array, tuple[str, str]]:
    """The paper's A. Unlike Z and L its direction matters, so labels are never guessed."""
    codes, labels = two_levels(values, "treatment", treated)
    if treated is None:
        indicator(values, "treated", "Pass treated={} or the other value.")
    return codes, labels


def matching_level(value: object, levels: list) -> object:
    """The level that a value stands for, though a file may have typed 10 for "10", or 1 for "01"; else the value."""
    if value in levels:
        return value
    alike = [level for level in levels if label(level) == label(value).strip()]
    if not alike and any(isinstance(each, bool) for each in (value, *levels)) and truth(value) is not None:
        alike = [level for level in levels if truth(level) == truth(value)]
    as_numbers = pd.to_numeric(pd.Series([value, *levels], dtype=object), errors="coerce").to_numpy()
    same = [level for level, number in zip(levels, as_numbers[1:]) if number == as_numbers[0]]
    if not isinstance(value, str) or not any(isinstance(level, str) for level in levels):
        # A number has lost its zeros, so it names a code only if one alone fits.
        alike = same or alike
    return alike[0] if len(alike) == 1 else value


def says_no_yes(labels: tuple[str, ...]) -> bool:
    return [truth(text) for text in labels] == [0, 1]
