"""From a grid of cells to a table: finding the header, and the type of each column."""

import json
import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from pyidid.data.reading.dates import DATE, dates, day_orders
from pyidid.errors import InputError, listing, warn

_MISSING_TEXT = {"", "NA", "#N/A", "<NA>"}
_MISSING_NUMBER = _MISSING_TEXT | {
    ".",
    "N/A",
    "n/a",
    "na",
    "NaN",
    "nan",
    "NaT",
    "NULL",
    "null",
    "None",
    "-",
    r"\N",
}
_SPACES = " \u00a0\u202f\u2009'’"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{2,3}})*[{other}{_SPACES}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
#: Digits that are a name and not a quantity: a leading zero, more than a float can hold, or like 12E3.
_CODE = re.compile(r"0\d[\d.]*|\d{16,}|\d{2,}E\d+")
_DIAGNOSIS = re.compile(r"\d{3}(\.\d{1,2})?")
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d\.([1-9]|1[0-2])")
_SPREADSHEET_ID = re.compile(r"\d([.,]\d{1,5})?E\+1\d")
_HEADER_ROWS = 200
_PLAIN_CHARACTERS = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def _tidy(cell: str) -> str:
    cell = cell.strip()
    if cell.isascii() and not cell.startswith("="):
        return cell
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return re.sub(r'^="(.*)"$', r"\1", unicodedata.normalize("NFC", cell).strip("\u200b\ufeff"))


def _keyboard(text: str) -> str:
    """With typographic minus signs and full-width characters as a keyboard types them."""
    return text if text.isascii() else text.translate(_PLAIN_CHARACTERS)


class _Column:
    """A column's distinct texts, so that each is examined once."""

    def __init__(self, cells: pd.Series, as_text: bool) -> None:
        self.name, self.as_text = cells.name, as_text
        self.codes, distinct = pd.factorize(cells)
        self.texts = np.array([_tidy(cell) for cell in distinct], dtype=object)
        self.present = [_keyboard(text) for text in self.texts if text not in _MISSING_NUMBER]
        self.marks = set()
        if not as_text and not any(map(_CODE.fullmatch, self.present)):
            self.marks = {mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, self.present))}

        if "." in self.marks:
            self._mind_codes()

    def _mind_codes(self) -> None:
        """Where two spellings would become one number, the digits may be a code."""
        present = set(self.present)

        def pairs(pattern: str, other: Callable[[str], str]) -> list[str]:
            texts = filter(re.compile(pattern).fullmatch, present)
            return [f"{text} and {other(text)}" for text in texts if other(text) in present]

        diagnoses = all(map(_DIAGNOSIS.fullmatch, present))
        twins = pairs(r".*\.\d*[1-9]0+", lambda text: text.rstrip("0"))
        codes = pairs(r"\d+[eE]\d\d?", lambda text: f"{float(text):.0f}")
        if diagnoses:
            codes, twins = pairs(r".*\.\d0", lambda text: text[:-1]), pairs(r".*\.0+", lambda text: text[:3])
        # As a number, the October of 2019.9 and 2019.10 would be January.
        months = all(map(_YEAR_AND_MONTH.fullmatch, present)) and {6, 7} <= {*map(len, present)}
        if codes or (months and any(text.endswith(".10") for text in present)):
            self.as_text, self.marks = True, set()
        if codes or twins:
            verdict = "so it is kept as text" if codes else "read as one number. If they are codes, name it in text="
            warn(f"{self.name!r} holds both {min(codes or twins)}, {verdict}.")
        elif rounded := next(filter(_SPREADSHEET_ID.fullmatch, self.present), None):
            warn(
                f"{self.name!r} holds {rounded}. If that is an id, a spreadsheet has lost its digits: export it again."
            )

    def proves(self, usual: str | None) -> set[str]:
        """The decimal mark that this column settles for the others, which takes more than one odd cell."""
        if len(self.marks) != 1:
            return set()
        other = _NUMBER["," if "." in self.marks else "."]
        count = len(list(islice((text for text in self.present if not other.fullmatch(text)), 2)))
        return self.marks if count > 1 or (len(self.present) <= 2 and usual is None) else set()

    def has_points(self) -> bool:
        return "." in self.marks and any("." in text for text in self.present)

    def numbers(self, mark: str) -> np.ndarray:
        plain = str.maketrans({mark: "."} | dict.fromkeys(_SPACES + ".,".replace(mark, "")))
        values = np.array(
            [np.nan if text in _MISSING_NUMBER else float(_keyboard(text).translate(plain)) for text in self.texts]
        )
        whole = bool((np.abs(values) < 2**53).all() and (values % 1 == 0).all())
        return (values.astype(np.int64) if whole else values)[self.codes]

    def other(self, missing: set[str]) -> np.ndarray:
        return np.array([None if text in missing else text for text in self.texts], dtype=object)[self.codes]

    def lists(self) -> list | None:
        """Event times written as [1.5, 2]."""
        with suppress(ValueError):
            if all(text.startswith("[") for text in self.present):
                parsed = [None if text in _MISSING_NUMBER else json.loads(text) for text in self.texts]
                return [parsed[code] for code in self.codes]
        return None


def _find_header(filled: np.ndarray) -> int:
    """The first row that is as full as any, but for the blank corner that row names leave."""
    counts = filled[:_HEADER_ROWS].sum(axis=1)
    corner = ~filled[:_HEADER_ROWS, 0] & (counts > 1)
    return int(np.argmax((counts + corner >= counts.max()) | (counts > max(counts.max() / 2, 3))))


def _body(grid: pd.DataFrame, header_row: int | None) -> pd.DataFrame:
    """The rows under the header, with its names, and without empty rows, empty columns or closing notes."""
    filled = np.column_stack(
        [~cells.isin([cell for cell in cells.unique() if not cell.strip()]) for _, cells in grid.items()]
    )
    rows, used = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise InputError("It holds no table. Check the file.")
    grid, filled = grid.loc[rows, used], filled[rows][:, used]
    if header_row is not None and header_row not in grid.index:
        raise InputError(
            f"Row {header_row} is empty or past the end. Give the row of the column names, counting from 1."
        )
    top = _find_header(filled) if header_row is None else int(np.searchsorted(grid.index, header_row))
    names = [_tidy(cell) for cell in grid.iloc[top]]
    if (
        header_row is None
        and sum(bool(_NUMBER["."].fullmatch(name) or _NUMBER[","].fullmatch(name)) for name in names) > len(names) / 2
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
    last = len(grid)
    while last > top + 1 and filled[last - 1].sum() == 1 < len(names) and not filled[last - 1, 1:].any():
        last -= 1
    # Lone cells are notes only when a blank row sets them off; otherwise they are subjects with values missing.
    if last < len(grid) and grid.index[last] > grid.index[last - 1] + 1:
        warn(f"Rows from {grid.index[last]} on were taken as notes, not data: {listing(grid.iloc[last:, 0], 2)}.")
        grid = grid.iloc[:last]
    if len(grid) > top + 1 and re.fullmatch(r"(grand )?(totals?|sum):?", grid.iloc[-1, 0].strip().lower()):
        warn(f"Row {grid.index[-1]} was taken as a total, not data.")
        grid = grid.iloc[:-1]
    return grid.iloc[top + 1 :].set_axis([name or "row" for name in names], axis=1)


def table_from_grid(
    grid: pd.DataFrame,
    header_row: int | None,
    decimal: str | None,
    usual_decimal: str | None,
    dayfirst: bool | None,
    text: Collection[str],
) -> pd.DataFrame:
    body = _body(grid, header_row)
    columns = [_Column(cells, name in text) for name, cells in body.items()]
    proved = {mark for column in columns for mark in column.proves(usual_decimal)}
    file_mark = proved.pop() if len(proved) == 1 else usual_decimal
    pointed = usual_decimal == "." and not decimal and any(column.has_points() for column in columns)
    typed, dated = [], []
    for name, column in zip(body.columns, columns):
        marks = column.marks & {decimal} if decimal else column.marks
        if len(marks) == 2:
            unclear = next((cell for cell in column.present if "." in cell or "," in cell), None)
            # Commas in one column may be lists of codes, so they do not overrule another's points.
            if unclear and (file_mark is None or (file_mark == "," and pointed and column.has_points())):
                raise InputError(
                    f"{name!r} holds {unclear!r}, where the mark may be a decimal or for thousands. Give "
                    "decimal='.' or ','."
                )
            marks = {file_mark or "."}
        elif marks == {","} and pointed and file_mark == "." and not column.proves(usual_decimal):
            marks = set()
        if column.as_text:
            typed.append(pd.Series(column.other(_MISSING_TEXT), name=name))
        elif marks:
            typed.append(pd.Series(column.numbers(marks.pop()), name=name))
        elif all(re.fullmatch(DATE, text) for text in column.present):
            dated.append(len(typed))
            typed.append(pd.Series(column.other(_MISSING_NUMBER), name=name))
        elif {text.lower() for text in column.present} <= {"true", "false"}:
            typed.append(
                pd.Series(column.other(_MISSING_NUMBER), name=name).str.lower().map({"true": True, "false": False})
            )
        else:
            typed.append(pd.Series(column.lists() or column.other(_MISSING_TEXT), name=name))
    for k, order in zip(dated, day_orders([typed[k] for k in dated], dayfirst)):
        # Dates that stay in doubt stay text. Whatever then needs them as dates says why it cannot have them.
        with suppress(InputError):
            typed[k] = dates(typed[k], order)
    return pd.concat(typed, axis=1)
