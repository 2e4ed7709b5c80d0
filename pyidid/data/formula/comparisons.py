"""Comparisons in terms and conditions. A label is compared by what it stands for, and by its order."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.formula.syntax import is_alias
from pyidid.data.reading.dates import DATE, dates, day_orders
from pyidid.data.reading.labels import Labels, as_numbers, positions, read_values, spelt, truth, twin_hint
from pyidid.data.reading.order import is_unplaced, natural_order, point_is_unclear
from pyidid.errors import listing, warn

Comparison = Callable[[Any, Any], Any]
_MIRRORED = {operator.lt: operator.gt, operator.le: operator.ge, operator.gt: operator.lt, operator.ge: operator.le}
#: Codes whose own lists run as the alphabet does: ICD, ATC and CPT, and grades from A to G.
_CODE = re.compile(r"[A-Z]\d[\dA-Z][\dA-Z.]*|\d{3}[\dA-Z.]*|[A-G]")
_ASK_FOR_ORDER = (
    "Make the column an ordered categorical or numbers, or list the labels that count, as in x in ['a', 'b']"
)


def _holds_labels(values: Any) -> bool:
    return np.ndim(values) == 1 and not isinstance(values, list | tuple) and values.dtype.kind in "OU"


def _is_ordered(values: Any) -> bool:
    return bool(getattr(getattr(values, "dtype", None), "ordered", False))


def _as_number(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    number = pd.to_numeric(spelt([value]), errors="coerce").iloc[0]
    if pd.isna(number) and truth(value) is None:
        raise ValueError(f"{value!r} is text, and is compared with numbers")
    return truth(value) if pd.isna(number) else number


def _coded(values: Any, fitting: bool = True) -> tuple[Array, list]:
    """New rows keep all the fit's levels, so that nobody's decision depends on who else is in the table."""
    series = pd.Series(values)
    if not fitting and isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(), series.cat.categories.tolist()
    found = read_values(series)
    return found.codes, found.levels.tolist()


def _refuse_unmeant(wanted: list, levels: list, held: Array) -> None:
    numbers = as_numbers(spelt(levels))
    for value in wanted:
        if not isinstance(value, str) and (fits := numbers == value).sum() > 1:
            raise ValueError(
                f"{value!r} may mean {listing(np.array(levels)[fits])}, which are separate. Name the labels in quotes"
            )
    if hint := twin_hint(wanted, levels):
        raise ValueError(hint.strip())
    if wanted and not any(isinstance(value, str) for value in wanted) and not held.any() and np.isnan(numbers).all():
        raise ValueError(f"it holds {listing(levels)}, and none is a number, so name the label in quotes")


def _warn_of_split_twins(found: Labels, held: Array) -> None:
    twins = found.twins()
    if len(split := twins[twins.isin(twins[held[twins.index]]) & twins.isin(twins[~held[twins.index]])]):
        warn(f"{found.name!r} holds {found.describe_twins(split)}. If they are the same, name both in the condition.")


def is_among(values: Any, wanted: Any, fitting: bool = False) -> Any:
    """While `fitting`, values that cannot have been meant are refused."""
    if not _holds_labels(values):
        is_number = np.asarray(values).dtype.kind in "biuf"
        return pd.Series(values).isin([*map(_as_number, wanted)] if is_number else pd.to_datetime(wanted)).to_numpy()
    (codes, levels), wanted = _coded(values, fitting), list(wanted)
    held = np.isin(np.arange(len(levels)), positions(wanted, levels))
    flags = {value for value in wanted if isinstance(value, bool)}
    held |= np.array([truth(level) in flags for level in levels], bool)
    if fitting:
        _refuse_unmeant(wanted, levels, held)
        if not is_alias(name := str(getattr(values, "name", ""))):  # A term's columns have been warned of.
            _warn_of_split_twins(Labels(name, [codes], pd.Series(levels, dtype=object)), held)
    return held[codes]


def _readings(labels: Sequence[str], bounds: Sequence[str], quoted: bool) -> list[Array]:
    """The ranks of the labels and then the bounds, in each order that may be meant. Words alone give none."""
    texts = pd.Series([*labels, *bounds], name="the comparison")
    letters, numbers = texts.to_numpy(dtype=str), as_numbers(texts)
    one_case = texts.equals(texts.str.upper()) or texts.equals(texts.str.lower())
    codes = quoted and one_case and all(_CODE.fullmatch(text.upper()) for text in labels)
    if not np.isnan(numbers).any():
        if ((numbers >= 1900) & (numbers < 2300)).all() and point_is_unclear(texts.tolist()):
            return []
        return [numbers, letters] if codes else [numbers]
    if texts.str.fullmatch(rf"{DATE}|\d{{8}}").all():
        return [dates(texts, day_orders([texts], None)[0]).to_numpy()]
    if not quoted or any(map(is_unplaced, texts)):
        return []
    places, distinct = pd.factorize(texts)
    if (order := natural_order(distinct.tolist())) is not None:
        return [np.argsort(order)[places], letters]
    return [letters] * codes


def _in_declared_order(test: Comparison, left: pd.Series, right: Any) -> Any:
    order = left.cat.categories.tolist()
    codes, levels = _coded(right) if np.ndim(right) else (np.zeros(1, int), [right])
    if ((places := positions(levels, order)) >= 0).all():
        return test(left.cat.codes.to_numpy(), places[codes])
    if (np.diff(as_numbers(spelt(order))) > 0).all() and not np.isnan(as_numbers(spelt(levels))).any():
        return None  # Numbers in their own order have a place for any other.
    raise ValueError(f"{levels[places.argmin()]!r} has no place in the order of {listing(order)}. Name one of those")


def _in_order(test: Comparison, left: pd.Series, right: Any, fitting: bool) -> Any:
    """By the declared order, or as numbers or dates. The alphabet serves only where it is the labels' order."""
    if _is_ordered(left) and (result := _in_declared_order(test, left, right)) is not None:
        return result
    codes, levels = _coded(left, fitting)
    other, bounds = _coded(right, fitting) if np.ndim(right) else (np.zeros(1, int), [right])
    texts, quoted = spelt([*levels, *bounds]).tolist(), all(isinstance(each, str) for each in (*levels, *bounds))
    held = len(texts) if np.ndim(right) else len(levels)
    results = [
        test(ranks[codes], ranks[len(levels) + other]) for ranks in _readings(texts[:held], texts[held:], quoted)
    ]
    if not results or not np.array_equal(results[0], results[-1]):
        name = "" if left.name is None else f" in '{left.name}'"
        raise ValueError(
            f"the order of {listing(levels)}{name} beside {listing(bounds, 3)} is in doubt. {_ASK_FOR_ORDER}"
        )
    return results[0]


def compare(test: Comparison, left: Any, right: Any, fitting: bool) -> Any:
    if np.ndim(right) == 1 and not isinstance(right, list | tuple) and (np.ndim(left) == 0 or _is_ordered(right)):
        test, left, right = _MIRRORED.get(test, test), right, left
    if np.ndim(left) != 1 or right is None or test in (operator.is_, operator.is_not):
        return test(left, right)
    listed = isinstance(right, list | tuple | set)
    labelled = _holds_labels(left) or _holds_labels(right)
    if (
        test in _MIRRORED
        and labelled
        and not listed
        and "M" not in (np.asarray(side).dtype.kind for side in (left, right))
    ):
        result = _in_order(test, pd.Series(left), right, fitting)
    elif test not in _MIRRORED and labelled and np.ndim(right) and not listed:
        result = test(*read_values(pd.Series(left), pd.Series(right)).parts)
    elif test not in _MIRRORED and (listed or labelled):
        result = test(is_among(left, right if listed else [right], fitting), True)
    else:
        return test(left, _as_number(right) if np.asarray(left).dtype.kind in "biuf" else right)
    return pd.Series(result, getattr(left, "index", None))
