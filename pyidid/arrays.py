"""Array types and helpers that every stage shares."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyidid.errors import InputError

Array: TypeAlias = NDArray[Any]


class PolarsFrame(Protocol):
    """A polars frame, eager or lazy, known by its shape so that polars need not be installed."""

    def lazy(self) -> Any: ...


TableLike: TypeAlias = pd.DataFrame | PolarsFrame | Mapping[str, Any]
Numbers: TypeAlias = float | Sequence[float] | Array | pd.Series
#: A time in the unit of follow-up, or a duration where follow-up is one.
Time: TypeAlias = float | datetime.timedelta | np.timedelta64
Times: TypeAlias = Time | Sequence[Time] | Array | pd.Series

_UNEXPLAINED_SHARE = 1e-11


def blocks(length: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `length` rows."""
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def pivots(gram: Array) -> Array:
    """Indices of the columns that earlier ones do not determine, from their cross-products."""
    spread = np.sqrt(np.diag(gram))
    left = ratio(gram, np.outer(spread, spread))
    kept = []
    for column in range(len(left)):
        if left[column, column] > _UNEXPLAINED_SHARE:
            kept.append(column)
            left -= np.outer(left[column], left[column]) / left[column, column]
    return np.array(kept, dtype=int)


def independent_columns(matrix: Array) -> Array:
    """Indices of the columns that a constant and the columns before them do not determine."""
    columns = np.ascontiguousarray(matrix.T)
    low, high = columns.min(axis=1), columns.max(axis=1)
    varying = np.flatnonzero(high - low > 1e-13 * np.maximum(high, -low))
    centred = columns - columns.mean(axis=1, keepdims=True)
    return varying[pivots(np.dot(centred, centred.T)[np.ix_(varying, varying)])]


def with_intercept(matrix: Array) -> Array:
    """The matrix after a column of ones, stored by column, which suits tall and narrow work."""
    design = np.ones((len(matrix), matrix.shape[1] + 1), order="F")
    design[:, 1:] = matrix
    return design


def standardize(matrix: Array) -> Array:
    """The independent columns, each with mean 0 and standard deviation 1."""
    kept = matrix[:, independent_columns(matrix)]
    return (kept - kept.mean(axis=0)) / kept.std(axis=0)


def quantile_points(values: Array, most: int, weights: Array | None = None) -> Array:
    """The distinct values, or `most` evenly ranked ones where there are more. The largest is always one.

    A weight counts as so many repeats of the least-weighted value.
    """
    ordered = np.sort(values)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    if len(distinct) <= most:
        return distinct
    if weights is None:
        return np.unique(ordered[np.arange(1, most + 1) * len(ordered) // most - 1])
    rank = np.cumsum(weights[np.argsort(values, kind="stable")] / weights.min())
    wanted = np.r_[np.floor(np.arange(1, most) * rank[-1] / most + 1e-6), rank[-1]]
    return np.unique(ordered[np.searchsorted(rank, wanted - 1e-6)])


def ratio(numerator: Array | np.floating, denominator: Array | np.floating) -> Array:
    """Elementwise division that gives 0 where the denominator is 0."""
    out = np.zeros(np.broadcast_shapes(np.shape(numerator), np.shape(denominator)))
    return np.divide(numerator, denominator, out=out, where=denominator != 0)


def finite_values(name: str, values: Any) -> Array:
    try:
        parsed = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        parsed = np.empty(0)
    if parsed.ndim != 1 or not len(parsed) or not np.isfinite(parsed).all():
        raise InputError(f"{name} must be one finite number or a list of them, not {values!r}.")
    return np.unique(parsed)


def telling_samples(order: Array) -> list[Array]:
    """A few sets of rows, from their order by some column, whose summaries are far from the whole table's."""
    return [order[:1], order[-1:], order[len(order) // 2 :][:1], order[:50], order[::-1][:50]]


def as_typed(values: Array) -> Array:
    """Single precision holds 6.4 as 6.4000001, which is above a cut at 6.4. Such values get their decimals back."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if not (held := (single == values) & (values % 1 != 0) & (np.abs(values) > 1e-12)).any():
        return values
    own, typed = values[held], values.copy()
    for digits in (7, 6):
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(own))))
        rounded = np.round(own * scale) / scale
        typed[held] = np.where(rounded.astype(np.float32) == single[held], rounded, typed[held])
    return typed


def records_of(subject: Array, rows: Array) -> tuple[Array, Array]:
    """The positions of these subjects' records among sorted ones, and each one's subject as a place in `rows`."""
    first = np.searchsorted(subject, rows)
    sizes = np.searchsorted(subject, rows, side="right") - first
    whose = np.repeat(np.arange(len(rows)), sizes)
    return np.arange(len(whose)) + (first - np.cumsum(sizes) + sizes)[whose], whose
