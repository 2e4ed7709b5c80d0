"""Where the table is in a grid of cells: its header, and which rows are data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.errors import InputError, listing, plural, warn
from pyidid.files.cells import FIGURES, MISSING_NUMBER, NUMBER, tidy

TOTAL = r"(?i)(grand )?(totals?|sum):?"
RULED = "-{2,}"
_HEADER_ROWS = 200


@dataclass(frozen=True)
class Grid:
    #: As text, indexed by row number from 1.
    cells: pd.DataFrame
    #: Of a text file, with how many values each row wrote.
    separator: str | None = None
    written: pd.Series | None = None
    #: Whether a header that is one name short can be R's, rather than the sign of a separator inside every row.
    row_names: bool = False

    @property
    def usual_decimal(self) -> str | None:
        return "." if self.separator in (None, ",") else None

    @property
    def filled(self) -> np.ndarray:
        blank = (cells.isin([cell for cell in cells.unique() if not cell.strip()]) for _, cells in self.cells.items())
        return ~np.column_stack(list(blank))


def find_header(filled: np.ndarray) -> int:
    """The first row that is as full as most, but for the blank corner that row names leave."""
    counts = filled[:_HEADER_ROWS].sum(axis=1)
    corner = ~filled[:_HEADER_ROWS, 0] & (counts > 1)
    # A row with a stray separator is fuller than the header, and must not pass for it.
    enough = min(np.median(counts[counts > counts.max() / 2]), 4) if counts.max() else 0
    return int(np.argmax((counts + corner >= counts.max()) | ((counts > counts.max() / 2) & (counts >= enough))))


def _kinds(cells: Iterable[str]) -> set[int]:
    """Words are 0, figures with letters 1, and numbers or dates 2."""
    present = {tidy(cell) for cell in cells} - MISSING_NUMBER
    return {2 - bool(re.match(r"[^\W\d]", cell)) if FIGURES.fullmatch(cell) else 0 for cell in present}


def _is_data(grid: pd.DataFrame, row: int) -> bool | None:
    """Whether the row is like those under it. None where those are words or absent, and do not tell."""
    columns = grid.iloc[row : row + _HEADER_ROWS].to_numpy().T
    pairs = [(max(own), min(_kinds(cells[1:]), default=0)) for cells in columns if (own := _kinds(cells[:1]))]
    if any(own < below for own, below in pairs):
        return False
    return any(below for _, below in pairs) or None


def _header(grid: pd.DataFrame, filled: np.ndarray) -> int:
    """The first full row, unless that is data under a header that lacks a name."""
    top = find_header(filled)
    if not top or grid.index[top - 1] + 1 != grid.index[top] or filled[top - 1].sum() < max(2, filled.shape[1] / 2):
        return top
    if (is_data := _is_data(grid, top)) is None:
        raise InputError(f"The column names may be in row {grid.index[top - 1]} or {grid.index[top]}. Give header_row.")
    return top - is_data


def _names(whole: Grid, grid: pd.DataFrame, top: int, given: bool) -> list[str]:
    """R's write.table gives its row names no cell in the header. A blank between two names is called by its place."""
    names = [tidy(cell) for cell in grid.iloc[top]]
    if all(names[1:]) or not (given or _is_data(grid, top + 1) is not False):
        return names
    if whole.row_names and whole.written is not None and all(names[:-1]):
        own, rest = whole.written[grid.index[top]], whole.written[grid.index[top + 1 :]]
        if own + 1 == len(names) and (rest == len(names)).all() and grid.iloc[top + 1 :, 0].is_unique:
            return ["", *names[:-1]]
    return [name or (f"column{k}" if k and any(names[k:]) else "") for k, name in enumerate(names)]


def body(whole: Grid, header_row: int | None) -> pd.DataFrame:
    """The rows under the header, with its names, and without empty rows, empty columns or closing notes."""
    grid, filled = whole.cells, whole.filled
    rows, used = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise InputError("It holds no table. Check the file.")
    grid, filled = grid.loc[rows, used], filled[rows][:, used]
    if header_row is not None and header_row not in grid.index:
        raise InputError(
            f"Row {header_row} is empty or past the end. Give the row of the column names, counting from 1."
        )
    numbers = grid.index
    top = _header(grid, filled) if header_row is None else int(np.searchsorted(grid.index, header_row))
    names = _names(whole, grid, top, header_row is not None)
    if (
        header_row is None
        and sum(bool(NUMBER["."].fullmatch(name) or NUMBER[","].fullmatch(name)) for name in names) > len(names) / 2
    ):
        raise InputError(
            f"Row {grid.index[top]} holds numbers ({listing(names, 3)}), not column names. Add names, or "
            "give header_row."
        )
    unnamed = filled[top + 1 :, [k > 0 and not name for k, name in enumerate(names)]].any(axis=1)
    if unnamed.any():
        raise InputError(
            f"Row {grid.index[top]} leaves unnamed a column with data in row {grid.index[top + 1 + unnamed.argmax()]}. "
            "Name or clear it, quote any value that holds the separator, or give header_row."
        )
    grid = _without_frame(grid, top)
    filled, last = filled[np.isin(numbers, grid.index)], len(grid)
    while last > top + 1 and filled[last - 1].sum() == 1 < len(names) and not filled[last - 1, 1:].any():
        last -= 1
    # Lone cells are notes only when a blank row sets them off; otherwise they are subjects with values missing.
    set_off = last < len(grid) and grid.index[last] > grid.index[last - 1] + 1
    if set_off and not _kinds(grid.iloc[last:, 0]) <= _kinds(grid.iloc[top + 1 : last, 0][-_HEADER_ROWS:]) - {0}:
        warn(f"Rows from {grid.index[last]} on were taken as notes, not data: {listing(grid.iloc[last:, 0], 2)}.")
        grid = grid.iloc[:last]
    if len(grid) > top + 1 and re.fullmatch(TOTAL, grid.iloc[-1, 0].strip()):
        warn(f"Row {grid.index[-1]} was taken as a total, not data.")
        grid = grid.iloc[:-1]
    data = _without_headers(grid.iloc[top + 1 :], names)
    if whole.written is not None and len(short := data.index[whole.written[data.index] <= data.columns[-1]]):
        warn(
            f"There are fewer values than names in {plural(len(short), 'row')}, from row {short[0]:,}, so the last "
            "columns are blank there. If a line break has split a row in two, put quotes round that value."
        )
    return data.set_axis([name or "row" for name in names], axis=1)


def _without_frame(grid: pd.DataFrame, top: int) -> pd.DataFrame:
    """SQL clients rule a line under the header, and close with a count of the rows."""
    if len(grid) > top + 1 and all(re.fullmatch(f"{RULED}|-", cell.strip()) for cell in grid.iloc[top + 1]):
        grid = grid.drop(index=grid.index[top + 1]) if re.match(RULED, grid.iloc[top + 1, 0].strip()) else grid
    if stated := re.fullmatch(r"\((\d{1,12}) rows?(?: affected)?\)", "".join(grid.iloc[-1]).strip()):
        if int(stated[1]) != (rows := len(grid) - top - 2):
            raise InputError(f"It says that it holds {int(stated[1]):,} rows, but has {rows:,}. Export it again.")
        return grid.iloc[:-1]
    return grid


def _without_headers(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Files that were joined end to end each bring their own."""
    # Under the names A and B, both a, b and B, A are data.
    telling = max(map(len, names)) > 1
    fold = str.lower if telling else str
    folded, last = [fold(name) for name in names], data.iloc[:, -1]
    again = data[last.isin([cell for cell in last.unique() if len(names) > 1 and fold(cell.strip()) in folded])]
    found = {number: [fold(tidy(cell)) for cell in cells] for number, *cells in again.itertuples()}
    moved = [number for number, cells in found.items() if cells != folded and sorted(cells) == sorted(folded)]
    if moved and telling:
        raise InputError(f"Row {moved[0]:,} repeats the column names in another order. Save each part as its own file.")
    if rows := [number for number, cells in found.items() if cells == folded]:
        warn(f"Left out {plural(len(rows), 'row')} that only repeated the column names, from row {rows[0]:,}.")
    return data.drop(index=rows) if rows else data
