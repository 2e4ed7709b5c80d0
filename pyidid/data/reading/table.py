"""Whatever table the user brings, as a pandas frame of our own."""

import operator
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pyidid.arrays import Array, TableLike
from pyidid.data.reading.dtypes import from_polars, plain_dtype
from pyidid.data.reading.limits import MAX_ROWS
from pyidid.errors import InputError, listing, plural, suggestion

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_MOST_NAMED = 8


class Remote(ABC):
    """A table left in a database or a folder, as `claims.connect` gives it."""

    @abstractmethod
    def to_pandas(self, most_rows: int = MAX_ROWS) -> pd.DataFrame: ...


#: A data frame, or a table left where it is.
AnyTable: TypeAlias = TableLike | Remote


def in_memory(table: AnyTable, most_rows: int = MAX_ROWS) -> TableLike:
    """For a table that is needed whole, as a cohort is."""
    return table.to_pandas(most_rows) if isinstance(table, Remote) else table


def refuse_too_long(rows: int, name: str, most: int = MAX_ROWS) -> None:
    if rows > most:
        raise InputError(f"{name} has more rows than the limit of {most:,}. Use a sample.")


def as_frame(table: TableLike, name: str = "data", most_rows: int = MAX_ROWS) -> pd.DataFrame:
    """A frame of plain columns, whose changes never reach the caller's table, nor the caller's changes it."""
    given: Any = table
    if type(given).__module__.startswith("polars") and hasattr(
        given, "columns" if hasattr(given, "height") else "collect"
    ):
        given = given.head(most_rows + 1)
        given = given.collect() if hasattr(given, "collect") else given
        refuse_too_long(len(given), name, most_rows)
        given = {series.name: from_polars(series) for series in given.get_columns()}
    if isinstance(given, Mapping):
        refuse_too_long(max(map(operator.length_hint, given.values()), default=0), name, most_rows)
        try:
            given = pd.DataFrame(dict(given))
        except ValueError as error:
            raise InputError(f"{name} is not a table: {error}. Give each column as a list of one length.") from None
    if not isinstance(given, pd.DataFrame):
        remedy = " Read a file with pyidid.read_table(path)." if isinstance(given, str | PathLike) else ""
        remedy += " Pass its .data." if isinstance(getattr(given, "data", None), pd.DataFrame) else ""
        raise InputError(f"{name} must be a pandas or polars DataFrame, not {type(given).__name__}.{remedy}")
    refuse_too_long(len(given), name, most_rows)
    frame = given.copy(deep=not _COPY_ON_WRITE).rename(columns=str)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O" or not isinstance(dtype, np.dtype):
            values = frame.iloc[:, position]
            if (converted := plain_dtype(values)) is not values:
                frame.isetitem(position, converted)
    return frame


def meant(name: str, known: Collection[str]) -> str | None:
    """SAS and databases change the case of names, so another case will do if only one name fits."""
    if name in known:
        return name
    wanted = unicodedata.normalize("NFKC", name).lower()
    fitting = [each for each in known if unicodedata.normalize("NFKC", each).lower() == wanted]
    return fitting[0] if len(fitting) == 1 else None


def calling(frame: pd.DataFrame, *names: object) -> pd.DataFrame:
    """The frame, with the columns that these names mean renamed to them."""
    found = {meant(name, frame.columns): name for name in names if isinstance(name, str) and name not in frame.columns}
    changes = {own: name for own, name in found.items() if own is not None and own not in names}
    return frame.rename(columns=changes) if changes else frame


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
    if isinstance(values.dtype, pd.StringDtype):
        missing |= (values.str.strip() == "").to_numpy(dtype=bool, na_value=True)
    elif values.dtype.kind == "O" and pd.api.types.infer_dtype(values) != "boolean":
        with suppress(TypeError):  # Lists of event times cannot be compared, and are never blank.
            blank = [value for value in values.unique() if isinstance(value, str) and not value.strip()]
            missing |= values.isin(blank).to_numpy()
    return missing


def missing_rows(frame: pd.DataFrame, names: Iterable[str]) -> tuple[Array, str]:
    """One mask over all the named columns, and the count in each, in words."""
    mask, counts = np.zeros(len(frame), dtype=bool), []
    for name in dict.fromkeys(names):
        missing = is_missing(frame[name])
        if missing.any():
            mask |= missing
            counts.append(f"{missing.sum():,} in {name!r}")
    more = [f"and some in {plural(len(counts) - _MOST_NAMED, 'more column')}"] if len(counts) > _MOST_NAMED else []
    return mask, ", ".join(counts[:_MOST_NAMED] + more)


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
