"""Whatever table the user brings, as a pandas frame of our own."""

from collections.abc import Iterable, Mapping
from os import PathLike

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.limits import MAX_ROWS
from pyidid.errors import InputError, listing, plural, suggestion

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_frame(table: TableLike, name: str = "data", most_rows: int = MAX_ROWS) -> pd.DataFrame:
    """A frame whose changes never reach the caller's table, nor the caller's changes it."""
    if type(table).__module__.startswith("polars"):
        table = _from_polars(table.collect() if hasattr(table, "collect") else table)
    elif isinstance(table, Mapping):
        try:
            table = pd.DataFrame(dict(table))
        except ValueError as error:
            raise InputError(f"{name} is not a table: {error}. Give each column as a list of one length.") from None
    if not isinstance(table, pd.DataFrame):
        remedy = " Read a file with pyidid.read_table(path)." if isinstance(table, str | PathLike) else ""
        remedy += " Pass its .data." if isinstance(getattr(table, "data", None), pd.DataFrame) else ""
        raise InputError(f"{name} must be a pandas or polars DataFrame, not {type(table).__name__}.{remedy}")
    if len(table) > most_rows:
        raise InputError(f"{name} has {len(table):,} rows, past the limit of {most_rows:,}. Use a sample.")
    return table.copy(deep=not _COPY_ON_WRITE).rename(columns=str)


def _from_polars(table: TableLike) -> dict[str, pd.Series]:
    # Column by column, because polars' own conversion needs pyarrow.
    columns = {}
    for series in table.get_columns():
        if type(series.dtype).__name__ == "Enum":
            values = pd.Categorical(series.to_list(), categories=series.dtype.categories.to_list())
        else:
            values = series.to_numpy()
        columns[series.name] = pd.Series(values)
    return pd.DataFrame(columns)


def column(frame: pd.DataFrame, name: str, role: str, remedy: str = "") -> pd.Series:
    """The one column of that name."""
    if not isinstance(name, str):
        raise InputError(f"Give {role} as the name of a column, not as {type(name).__name__}.")
    if name not in frame.columns:
        hint = suggestion(name, frame.columns) or f" The columns are {listing(frame.columns, 12)}."
        raise InputError(f"There is no column {name!r} for {role}.{hint} {remedy}".strip())
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"{values.shape[1]} columns are named {name!r}. Rename or remove all but one.")
    return values


def is_missing(values: pd.Series) -> Array:
    """Missing by pandas' rules, or blank text, which is how SAS and Stata store a missing string."""
    missing = values.isna().to_numpy(copy=True)
    if values.dtype.kind == "O" and pd.api.types.infer_dtype(values) in ("string", "categorical"):
        blank = [value for value in values.unique() if isinstance(value, str) and not value.strip()]
        missing |= values.isin(blank).to_numpy()
    elif values.dtype.kind == "f":
        # A nullable float can hold NaN apart from its own NA.
        missing |= np.isnan(values.to_numpy(dtype=float, na_value=np.nan))
    return missing


def missing_rows(frame: pd.DataFrame, names: Iterable[str]) -> tuple[Array, str]:
    """One mask over all the named columns, and the count in each, in words."""
    mask, counts = np.zeros(len(frame), dtype=bool), []
    for name in dict.fromkeys(names):
        missing = is_missing(frame[name])
        if missing.any():
            mask |= missing
            counts.append(f"{missing.sum():,} in {name!r}")
    return mask, ", ".join(counts)


def refuse_missing(
    frame: pd.DataFrame, names: Iterable[str], remedy: str = "Fill them in or remove those rows."
) -> None:
    mask, counts = missing_rows(frame, names)
    if mask.any():
        first = listing([frame.index[mask.argmax()]])
        raise InputError(
            f"Values are missing in {plural(mask.sum(), 'row')} ({counts}; first at index {first}). {remedy}"
        )


def complete_column(frame: pd.DataFrame, name: str, role: str) -> pd.Series:
    """The one column of that name, with no value missing."""
    values = column(frame, name, role)
    refuse_missing(frame, [name])
    return values


def refuse_overwriting(frame: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if name in frame.columns:
            raise InputError(f"The table already has a column {name!r}, which would be overwritten. Rename it.")


def refuse_empty(frame: pd.DataFrame) -> None:
    if not len(frame):
        raise InputError("The table has no rows. Check the filter or the file that it came from.")
