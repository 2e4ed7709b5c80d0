"""Arrow-backed, nullable and polars columns as plain ones, so that later code meets one kind of each type."""

import decimal
from typing import Any

import numpy as np
import pandas as pd

#: Whole numbers from here on lose digits in a float.
EXACT_BELOW = 2**53


def _objects(values: list, like: pd.Series) -> pd.Series:
    return pd.Series([None if value is pd.NA else value for value in values], like.index, dtype=object, name=like.name)


def _integers(values: pd.Series) -> pd.Series:
    """With gaps they become floats, unless that would cost an id its digits."""
    known = values.dropna()
    if len(known) == len(values):
        return values.astype(values.dtype.numpy_dtype)
    exact = not len(known) or max(int(known.max()), -int(known.min())) < EXACT_BELOW
    return values.astype("Float64").astype(float) if exact else _objects(values.tolist(), values)


def _decimals(values: pd.Series) -> pd.Series:
    """Databases hand over both ids and measurements in this type."""
    listed = [None if pd.isna(value) else value for value in values.tolist()]
    if all(value is None or (value == value.to_integral_value() and abs(value) < 2**63) for value in listed):
        return _integers(_objects([None if value is None else int(value) for value in listed], values).astype("Int64"))
    if all(value is None or value == value.to_integral_value() for value in listed):
        return _objects([None if value is None else f"{value:.0f}" for value in listed], values)
    return _objects(listed, values).astype(float)


def _from_arrow(values: pd.Series) -> pd.Series:
    import pyarrow as pa

    kind, array = values.dtype.pyarrow_dtype, pa.array(values.array)
    if pa.types.is_decimal(kind):
        return _decimals(values)
    if pa.types.is_temporal(kind) or pa.types.is_dictionary(kind):
        return plain_dtype(array.to_pandas(date_as_object=False).set_axis(values.index).rename(values.name))
    return _objects(array.to_pylist(), values)


def plain_dtype(values: pd.Series) -> pd.Series:
    """The column in NumPy's types, pandas' own text or a category. One that already is comes back as it was."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        if isinstance(dtype.categories.dtype, np.dtype | pd.IntervalDtype):
            return values
        return values.cat.rename_categories(pd.Index(plain_dtype(dtype.categories.to_series())))
    if isinstance(dtype, np.dtype):
        first = next((value for value in values.iloc[:1000] if value is not None), None) if dtype.kind == "O" else None
        is_decimal = isinstance(first, decimal.Decimal) and pd.api.types.infer_dtype(values) == "decimal"
        return _decimals(values) if is_decimal else values
    if not hasattr(dtype, "numpy_dtype"):
        nullable_text = isinstance(dtype, pd.StringDtype) and dtype.na_value is pd.NA
        return _objects(values.tolist(), values) if nullable_text else values
    if dtype.kind in "iu":
        return _integers(values)
    if dtype.kind == "f":
        return pd.Series(values.to_numpy(dtype=dtype.numpy_dtype, na_value=np.nan), values.index, name=values.name)
    if dtype.kind == "b":
        return _objects(values.tolist(), values) if values.hasnans else values.astype(bool)
    return _from_arrow(values)


def _mixes_flags_and_numbers(values: pd.Series) -> bool:
    """As True beside 0, which a merge followed by fillna(0) leaves."""
    numbers = (isinstance(value, bool | np.bool_ | int | float | np.number | None) for value in values)
    return pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer") and all(numbers)


def inferred(values: pd.Series) -> pd.Series:
    """Objects in the type that they share, unless a gap would turn long whole numbers into floats."""
    if values.dtype != object:
        return values
    typed = values.infer_objects()
    if typed.dtype == object and _mixes_flags_and_numbers(values):
        return pd.to_numeric(values.map(lambda value: 1 * value, na_action="ignore"))
    rounds = typed.dtype.kind == "f" and typed.abs().max() >= EXACT_BELOW
    return values if rounds and pd.api.types.infer_dtype(values) == "integer" else typed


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


def from_polars(series: Any) -> pd.Series:
    # polars' own conversion needs pyarrow.
    kind = type(series.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True))
    if series.dtype.is_integer() and series.null_count():
        return pd.Series(series.to_list(), dtype="UInt64" if kind == "UInt64" else "Int64")
    if kind == "Datetime" and series.dtype.time_zone:
        return pd.Series(series.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(series.dtype.time_zone)
    return pd.Series(series.to_list(), dtype=object) if kind in ("Array", "Struct") else pd.Series(series.to_numpy())
