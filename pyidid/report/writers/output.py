"""Writing a table or a document in the format that a path's ending names."""

from collections.abc import Callable
from importlib import util
from os import PathLike
from pathlib import Path

from pyidid.arrays import TableLike
from pyidid.errors import InputError, check_integer
from pyidid.files.write import write_atomically
from pyidid.report.tables.formats import STYLES, format_table, table_frame
from pyidid.report.writers.document import Document, Table
from pyidid.report.writers.html import to_html
from pyidid.report.writers.word import to_word
from pyidid.report.writers.workbook import to_workbook

#: Each one's writer, the module that it needs, and the package that has it.
_OFFICE = {".docx": (to_word, "docx", "python-docx"), ".xlsx": (to_workbook, "openpyxl", "openpyxl")}


def document_writer(path: str | PathLike) -> Callable[[Document], str | bytes]:
    suffix = Path(path).suffix.lower()
    if suffix not in _OFFICE:
        return to_html
    writer, module, package = _OFFICE[suffix]
    if util.find_spec(module) is None:
        raise InputError(f"Writing {suffix} needs {package}. Run: pip install {package}")
    return writer


def check_table_path(path: str | PathLike) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in STYLES | _OFFICE:
        raise InputError(f"{str(path)!r} does not say which style to write. End it in {', '.join(STYLES | _OFFICE)}.")
    document_writer(path)
    return suffix


def write_table(table: TableLike, path: str | PathLike, *, digits: int = 3) -> None:
    """Write a table in the style that the path's ending names: `.txt`, `.html`, `.tex`, `.csv`, `.docx` or `.xlsx`.

    CSV and Excel keep every digit. If the write fails, an older file of that name is left whole.
    """
    suffix = check_table_path(path)
    check_integer("digits", digits, 1, 17)
    if suffix in _OFFICE:
        content = document_writer(path)(Document("", [Table("", "", table_frame(table), digits=digits)]))
    else:
        opening = '<meta charset="utf-8">\n' if suffix == ".html" else ""
        content = opening + format_table(table, STYLES[suffix], digits=digits) + ("" if suffix == ".csv" else "\n")
    write_atomically(path, content)
