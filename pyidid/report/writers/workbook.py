"""A document's tables as an Excel workbook, a sheet for each. Numbers stay numbers, and text stays text."""

import datetime
import io
from typing import Any

import numpy as np
import pandas as pd

from pyidid.errors import InputError
from pyidid.report.tables.formats import value_rows, xml_safe
from pyidid.report.writers.document import Document, Table

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_570, 16_384, 32_767
#: Excel keeps 15 digits of a number, so a longer id must be text.
_EXACT_BELOW = 10**15


def _put(cell: Any, value: Any) -> None:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    exact = isinstance(value, int) and abs(value) < _EXACT_BELOW
    dated = isinstance(value, datetime.date) and value.year >= 1900 and not getattr(value, "tzinfo", None)
    if exact or dated or (isinstance(value, float) and np.isfinite(value)):
        cell.value = value
        return
    if len(text := xml_safe(str(value))) > _LONGEST_TEXT:
        raise InputError(f"A cell has {len(text):,} characters, and Excel holds {_LONGEST_TEXT:,}. Write a .csv.")
    cell.value = text
    # openpyxl would take text that starts with = for a formula.
    cell.data_type, cell.quotePrefix = "s", text[:1] in tuple("=+-@")


def to_workbook(document: Document) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, written = Workbook(), io.BytesIO()
    book.remove(book.active)
    for block in (block for block in document.blocks if isinstance(block, Table)):
        sheet, (rows, _) = book.create_sheet(block.label or "Table"), value_rows(block.frame)
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
            raise InputError(f"A table of {len(rows) - 1:,} by {len(rows[0]):,} is too large for Excel. Write a .csv.")
        above = [[f"{block.label}. {block.caption}"]] if block.label else []
        for position, values in enumerate([*above, *rows, *[[block.note]] * bool(block.note)], 1):
            for k, value in enumerate(values, 1):
                _put(sheet.cell(position, k), value)
        for k, column in enumerate(zip(*rows[:200]), 1):
            sheet.cell(len(above) + 1, k).font = Font(bold=True)
            sheet.column_dimensions[get_column_letter(k)].width = min(max(len(str(v)) for v in column) + 2, 60)
    book.save(written)
    return written.getvalue()
