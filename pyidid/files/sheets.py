"""A workbook's sheet as a grid of cells. Only cells that hold something are kept, however far apart they lie."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data.reading.dtypes import label
from pyidid.errors import InputError, listing

#: A sheet's row numbers, column numbers and texts.
Cells = tuple[list[int], list[int], list[str]]
_MOST_BLANKS = 20_000_000
_ERRORS = {"#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A"}


def _text(cell: Any) -> str:
    # The exponent marks a typed number's point as a decimal one, whatever the text cells use.
    return f"{cell:.17e}" if isinstance(cell, float) and cell % 1 else label(cell)


def _filled(rows: Any) -> Cells:
    numbers, places, texts = [], [], []
    for number, row in enumerate(rows, 1):
        for place, cell in enumerate(row):
            if cell is not None and cell == cell and cell != "" and cell not in _ERRORS:
                numbers.append(number)
                places.append(place)
                texts.append(_text(cell))
    return numbers, places, texts


def _sheets(file: Path, engine: Any) -> Iterator[tuple[str, Cells]]:
    if engine.__name__ == "xlrd":  # Its sheets end at 65,536 rows and 256 columns.
        options: dict[str, Any] = {"header": None, "dtype": object, "keep_default_na": False}
        for name, table in pd.read_excel(file, sheet_name=None, engine="xlrd", **options).items():
            yield name, _filled(table.itertuples(index=False))
        return
    with file.open("rb") as stream, closing(engine.load_workbook(stream, read_only=True, data_only=True)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Or else every row is padded to the width of the widest.
            yield sheet.title, _filled(sheet.values)


def _only_table(sheets: dict[str, Cells], wanted: str | None) -> Cells:
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"There is no sheet {wanted!r}. Choose from {listing(sheets)}.")
        return sheets[wanted]
    # A sheet of notes has one column, or one row.
    names = [name for name, (rows, places, _) in sheets.items() if min(len(set(rows)), len(set(places))) > 1]
    names = names or [name for name, cells in sheets.items() if cells[0]]
    if len(names) != 1:
        raise InputError(f"It holds {len(names)} tables ({listing(names)}). Name one as sheet.")
    return sheets[names[0]]


def sheet_grid(file: Path, engine: Any, wanted: str | None) -> pd.DataFrame:
    """Every cell of the rows and columns in use as text, indexed by row number from 1."""
    *numbers, texts = _only_table(dict(_sheets(file, engine)), wanted)
    if not texts:
        raise InputError("It holds no table. Check the file.")
    (rows, row), (places, place) = (np.unique(each, return_inverse=True) for each in numbers)
    if len(rows) * len(places) > _MOST_BLANKS + 100 * len(texts):
        raise InputError("Its cells are scattered, and make no table. Copy the table to a sheet of its own.")
    grid = np.full((len(rows), len(places)), "", dtype=object)
    grid[row, place] = texts
    return pd.DataFrame(grid, rows, dtype=object)
