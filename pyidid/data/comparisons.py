"""Comparisons in terms and conditions. A label is compared by what it stands for, and by its order."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data.dates import dates, day_orders, holds_dates
from pyidid.data.labels import positions, read_labels, read_values, spelt, truth, twin_hint
from pyidid.data.order import declares_order, natural_order
from pyidid.errors import listing

Comparison = Callable[[Any, Any], Any]
_MIRRORED = {operator.lt: operator.gt, operator.le: operator.ge, operator.gt: operator.lt, operator.ge: operator.le}


def _holds_labels(values: Any) -> bool:
    return np.ndim(values) == 1 and not isinstance(values, list | tuple) and values.dtype.kind in "OU"


def _as_number(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    number = pd.to_numeric(spelt([value]), errors="coerce").iloc[0]
    if pd.isna(number) and truth(value) is None:
        raise ValueError(f"{value!r} is text, and is compared with numbers")
    return truth(value) if pd.isna(number) else number


def is_among(values: Any, wanted: Any, fitting: bool = False) -> Any:
    """While `fitting`, values that cannot have been meant are refused. New rows may hold any few of the levels."""
    if not _holds_labels(values):
        is_number = np.asarray(values).dtype.kind in "biuf"
        return pd.Series(values).isin([*map(_as_number, wanted)] if is_number else pd.to_datetime(wanted)).to_numpy()
    found, wanted = read_values(pd.Series(values)), list(wanted)
    levels = found.levels.tolist()
    if fitting and (hint := twin_hint([str(value) for value in wanted], levels)):
        raise ValueError(hint.strip())
    held = positions(levels, list(dict.fromkeys(spelt(wanted)))) >= 0
    held |= np.array([truth(level) in [value for value in wanted if isinstance(value, bool)] for level in levels])
    only_numbers = not any(isinstance(value, str) for value in wanted)
    if fitting and only_numbers and not held.any() and pd.to_numeric(found.texts, errors="coerce").isna().all():
        raise ValueError(f"it holds {listing(levels)}, and none is a number, so name the label in quotes")
    return held[found.codes]


def _in_order(test: Comparison, values: pd.Series, bound: Any) -> Any:
    found = read_labels(values)
    texts, text = found.texts.tolist(), spelt([bound])[0]
    if declares_order(values) and (place := positions([bound], values.cat.categories.tolist())[0]) >= 0:
        return test(values.cat.codes.to_numpy(), place)
    numbers = pd.to_numeric(pd.Series([*texts, text]), errors="coerce").to_numpy()
    if not np.isnan(numbers).any():
        return test(numbers[:-1], numbers[-1])[found.codes]
    if not isinstance(bound, str) or declares_order(values):
        raise ValueError(f"{bound!r} has no place in the order of {listing(texts)}")
    if holds_dates(both := pd.Series([text, *texts], name="the comparison")) and holds_dates(both[:1]):
        days = dates(both, day_orders([both], None)[0]).to_numpy()
        return test(days[1:], days[0])[found.codes]
    pool = list(dict.fromkeys([*texts, text, *(spelt(values.cat.categories) if values.dtype == "category" else ())]))
    order = natural_order(pool)
    ranks = np.array(pool) if order is None else np.argsort(order)
    return test(ranks[: len(texts)], ranks[pool.index(text)])[found.codes]


def compare(test: Comparison, left: Any, right: Any, fitting: bool) -> Any:
    if np.ndim(left) == 0 and np.ndim(right) == 1 and not isinstance(right, list | tuple):
        test, left, right = _MIRRORED.get(test, test), right, left
    if np.ndim(left) != 1 or right is None or test in (operator.is_, operator.is_not):
        return test(left, right)
    listed = isinstance(right, list | tuple | set)
    if np.ndim(right) and not listed:
        if test in _MIRRORED or not (_holds_labels(left) or _holds_labels(right)):
            return test(left, right)
        return pd.Series(test(*read_values(pd.Series(left), pd.Series(right)).parts), getattr(left, "index", None))
    if test not in _MIRRORED and (listed or _holds_labels(left)):
        result = test(is_among(left, right if listed else [right], fitting), True)
    elif _holds_labels(left):
        result = _in_order(test, pd.Series(left), right)
    else:
        return test(left, _as_number(right) if np.asarray(left).dtype.kind in "biuf" else right)
    return pd.Series(result, getattr(left, "index", None))
