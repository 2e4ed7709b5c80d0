"""`read_table`: one reader for the files that users bring."""

import gzip
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pyidid.data.columns import label
from pyidid.errors import InputError, check_choice, check_integer, listing
from pyidid.files.delimited import decode, text_grid
from pyidid.files.grid import table_from_grid

_STATISTICAL = {
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}
_WORKBOOKS = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}


def read_table(
    path: str | PathLike,
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or RDS file. All but text need the `files` extra.

    Every option is worked out from the file where the file settles it; where it does not, the error says which
    to give. Ids with leading zeros stay text.

    Args:
        path: The file. Text may be gzipped.
        sheet: A workbook's sheet, by name.
        header_row: The row of the column names, counting from 1.
        encoding: Such as `"cp1250"`.
        separator: One character.
        decimal: `"."` or `","`.
        dayfirst: Whether 01/02/2020 is in February.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    if header_row is not None:
        check_integer("header_row", header_row, 1)
    file = Path(path).expanduser()
    suffix = file.suffix.lower()
    try:
        with file.open("rb") as stream:
            magic = stream.read(4)
            raw = b"" if file.is_file() else magic + stream.read()
        if suffix in _STATISTICAL:
            return _read_statistical(file, _STATISTICAL[suffix], encoding)
        if suffix in (".rds", ".rda", ".rdata"):
            table = _only_table(_needs("pyreadr").read_r(str(file)), sheet, "object")
            return table.reset_index(drop=bool(table.index.astype(str).str.isdigit().all()), names="row")
        if magic == b"PAR1":
            _needs("pyarrow")
            table = pd.read_parquet(file)
            return table.reset_index(drop=table.index.names == [None])
        if magic in _WORKBOOKS:
            return table_from_grid(_sheet_grid(file, _WORKBOOKS[magic], sheet), header_row, decimal, ".", dayfirst)
        raw = raw or file.read_bytes()
        grid, separator = text_grid(
            decode(gzip.decompress(raw) if magic[:2] == b"\x1f\x8b" else raw, encoding), separator
        )
        return table_from_grid(grid, header_row, decimal, "." if separator == "," else None, dayfirst)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # Each format's library has errors of its own for a damaged file.
        reason = getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{str(path)!r} cannot be read: {reason.rstrip('.')}. Check the path and the file.") from None


def _needs(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f'This format needs {module}. Run: pip install ".[files]" in the pyidid folder') from None


def _read_statistical(file: Path, reader: str, encoding: str | None) -> pd.DataFrame:
    """Fully labelled codes become categories, so that they are not taken as quantities; 0/1 codes stay."""
    table, about = getattr(_needs("pyreadstat"), reader)(str(file), encoding=encoding, dates_as_pandas_datetime=True)
    for name, labels in about.variable_value_labels.items():
        present = set(table[name].dropna())
        if present <= set(labels) and not present <= {0, 1}:
            table[name] = pd.Categorical(
                table[name].map(labels), list(dict.fromkeys(labels[code] for code in sorted(present)))
            )
    return table


def _only_table(tables: dict[Any, pd.DataFrame], wanted: str | None, noun: str) -> pd.DataFrame:
    if wanted is not None:
        if wanted not in tables:
            raise InputError(f"There is no {noun} {wanted!r}. Choose from {listing(tables)}.")
        return tables[wanted]
    # A sheet of notes has one column, or one row.
    candidates = {
        name: table
        for name, table in tables.items()
        if min(table.dropna(how="all").dropna(axis=1, how="all").shape) > 1
    }
    candidates = candidates or {name: table for name, table in tables.items() if table.size}
    if len(candidates) != 1:
        raise InputError(f"It holds {len(candidates)} tables ({listing(candidates)}). Name the {noun} as sheet.")
    return next(iter(candidates.values()))


def _sheet_grid(file: Path, engine: str, sheet: str | None) -> pd.DataFrame:
    _needs(engine)
    sheets = pd.read_excel(
        file, sheet_name=None, header=None, dtype=object, engine=engine, keep_default_na=False, na_values=[""]
    )
    cells = _only_table(sheets, sheet, "sheet")
    # The exponent marks a typed number's point as a decimal one, whatever the text cells use.
    grid = cells.map(
        lambda cell: "" if pd.isna(cell) else f"{cell:.17e}" if isinstance(cell, float) and cell % 1 else label(cell)
    )
    return grid.astype(object).set_axis(grid.index + 1)
