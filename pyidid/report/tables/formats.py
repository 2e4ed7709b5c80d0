"""One table as text, HTML, LaTeX or CSV. Text from the data stays text in each."""

import csv
import html
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import TableLike
from pyidid.data.reading.table import as_frame
from pyidid.errors import check_choice, check_integer
from pyidid.estimate import p_text

#: Keeps Jupyter from typesetting text between two dollar signs.
NO_MATHS = 'class="tex2jax_ignore mathjax_ignore"'
STYLES = {".txt": "text", ".html": "html", ".tex": "latex", ".csv": "csv"}
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"\ensuremath{\pm}",
    "\n": " ",
    # A row that starts with one of these would be read as an option of the \\ before it.
    "[": "{[}",
    "*": "{*}",
}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


def number(value: float, digits: int = 3) -> str:
    """Significant digits, without an exponent or a lost zero at the sizes that usually occur."""
    if value == 0 or not np.isfinite(value):
        return f"{value + 0.0:g}"
    if abs(value) < 1e-5:
        return f"{value:.{digits - 1}e}"
    decimals = digits - 1 - int(np.floor(np.log10(abs(float(f"{value:.{digits}g}")))))
    return f"{value:,.{max(decimals, 0)}f}"


def interval_parts(estimate: Any, scale: float = 1, digits: int = 2) -> list[str]:
    """An estimate and its ends, all to the decimal place that suits the interval's width.

    Text and tables both take their digits from here. An end is never rounded to 0, which would hide its side.
    """
    values = [scale * value for value in (estimate.estimate, estimate.lower, estimate.upper)]
    decimals = max(digits - 1 - int(np.floor(np.log10((values[2] - values[1]) / 2 or 10))), 0)

    def written(value: float, is_end: bool) -> str:
        places = (
            max(decimals, -int(np.floor(np.log10(abs(value)))))
            if is_end and value and not round(value, decimals)
            else decimals
        )
        return f"{round(value, places) + 0.0:,.{places}f}"

    return [written(value, position > 0) for position, value in enumerate(values)]


def interval_text(estimate: Any, scale: float = 1, digits: int = 2) -> str:
    if not np.isfinite([estimate.estimate, estimate.lower, estimate.upper]).all():
        return ""
    return "{} ({} to {})".format(*interval_parts(estimate, scale, digits))


def _cell(value: object, digits: int | None) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value)) if digits is None else number(float(value), digits)
    text = str(value)
    # A spreadsheet would run such text as a formula.
    runs = isinstance(value, str) and text.lstrip(" ")[:1] in tuple("=+-@\t\r") and not _NUMBER.fullmatch(text)
    return "'" + text if digits is None and runs else text


def _p_cell(value: object, digits: int | None) -> str:
    if isinstance(value, float | np.floating) and 0 <= value <= 1:
        return p_text(float(value)).removeprefix("p ").removeprefix("= ")
    return _cell(value, digits)


def table_frame(table: TableLike) -> pd.DataFrame:
    return as_frame(table.to_frame() if isinstance(table, pd.Series) else table, "table")


def value_rows(table: TableLike) -> tuple[list[list], int]:
    """Cells by row, header first, and how many leading columns are row labels."""
    frame = table_frame(table)
    labelled = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    levels = range(frame.index.nlevels if labelled else 0)
    columns = [(frame.index.names[k] or "", frame.index.get_level_values(k)) for k in levels]
    columns += list(frame.items())
    text_first = bool(columns) and columns[0][1].dtype.kind == "O"
    rows = zip(*([name, *values] for name, values in columns))
    return [list(row) for row in rows] or [[]], len(levels) or int(text_first)


def text_rows(table: TableLike, digits: int | None) -> tuple[list[list[str]], int]:
    rows, labels = value_rows(table)
    # Those who ask for more digits get them in p-values too.
    tests = [digits is not None and digits <= 3 and str(name).endswith("p_value") for name in rows[0]]
    return [
        [_p_cell(value, digits) if test else _cell(value, digits) for value, test in zip(row, tests)] for row in rows
    ], labels


def format_table(table: TableLike, style: str = "text", *, digits: int = 3) -> str:
    """A table as `"text"`, `"html"`, `"latex"` (with booktabs rules) or `"csv"`.

    Numbers keep `digits` significant digits, except in CSV, where they keep all. Up to 3 digits, a column `p_value`
    reads as in the summary. In CSV, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    check_choice("style", style, STYLES.values())
    check_integer("digits", digits, 1, 17)
    rows, labels = text_rows(table, None if style == "csv" else digits)
    if style == "csv":
        text = io.StringIO()
        csv.writer(text, lineterminator="\r\n").writerows(rows)
        return text.getvalue()
    if style == "text":
        widths = [max(map(len, cells)) for cells in zip(*rows)]
        padded = (
            [cell.ljust(width) if k < labels else cell.rjust(width) for k, (cell, width) in enumerate(zip(row, widths))]
            for row in rows
        )
        return "\n".join("  ".join(row).rstrip() for row in padded)
    if style == "latex":
        lines = [" & ".join(cell.translate(str.maketrans(_LATEX)) for cell in row) + r" \\" for row in rows]
        opening = rf"\begin{{tabular}}{{{'l' * labels}{'r' * (len(rows[0]) - labels)}}}"
        return "\n".join([opening, r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule", r"\end{tabular}"])

    def html_row(row: list[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if k < labels else "right"}">{escape(cell)}</{tag}>'
            for k, cell in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(html_row(row, "td") for row in rows[1:])
    head = html_row(rows[0], "th")
    return f"<table {NO_MATHS}>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def escape(text: object) -> str:
    return html.escape(str(text))


def xml_safe(text: str) -> str:
    """Office files cannot hold control characters, so each is spelt out."""
    return _NOT_XML.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def series(names: Sequence[str], last: str = "and", most: int = 12) -> str:
    names = [*names[:most], f"{len(names) - most:,} others"] if len(names) > most + 1 else names
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
