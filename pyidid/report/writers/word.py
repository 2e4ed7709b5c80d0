"""A document as Word's .docx, with real headings, captions and tables."""

import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.errors import InputError
from pyidid.report.figures.canvas import png
from pyidid.report.tables.formats import text_rows, xml_safe
from pyidid.report.writers.document import Document, Heading, Paragraph, Table, marked_pieces

_DPI = 300
_MOST_COLUMNS = 63
_TEXT_INCHES = 6.5
_POINTS, _LEAST_POINTS = 9, 6
_NARROW, _LONGEST_WORD = " .,:;'()-fijlrt", 30
#: In inches.
_PADDING, _SHORT_LABEL, _NUMBER_WITH_INTERVAL, _LONG_TEXT = 0.17, 1.2, 1.9, 4.0
_STYLES = {"plain": "Normal", "strong": "Normal", "bullet": "List Bullet", "warning": "Intense Quote"}


def _rule(cell: Any, side: str) -> None:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    properties = cell._tc.get_or_add_tcPr()
    if (borders := properties.find(qn("w:tcBorders"))) is None:
        properties.append(borders := OxmlElement("w:tcBorders"))
    borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))


def _caption(file: Any, label: str, text: str) -> Any:
    paragraph = file.add_paragraph(style="Caption")
    paragraph.add_run(f"{label}. ")
    for run in _runs(paragraph, text):
        run.bold = False
    return paragraph


def _inches(text: str, bold: bool) -> float:
    """About how wide a cell must be for this text, in Times at the tables' size."""
    ems = sum(0.3 if each in _NARROW else 0.8 if each.isupper() or each in "mw%" else 0.51 for each in text)
    return _PADDING + ems * (1.1 if bold else 1) * _POINTS / 72


def _widths(rows: list[list[str]]) -> tuple[Array, float]:
    """In inches, with the size of type at which no word is broken.

    What room there is goes first to words, then to short labels, numbers with their intervals, long text and headings.
    """
    stages = []
    for head, *cells in zip(*rows):
        words = [_inches(word, True) for word in head.split()]
        words += [_inches(word[:_LONGEST_WORD], False) for cell in set(cells) for word in cell.split()]
        whole = min(max((_inches(cell, False) for cell in set(cells)), default=0), _LONG_TEXT)
        short = whole if whole <= _NUMBER_WITH_INTERVAL else _SHORT_LABEL
        wanted = [max(words, default=_PADDING), min(whole, _SHORT_LABEL), short, whole, _inches(head, True) / 2]
        stages.append(np.maximum.accumulate(wanted))
    by_stage = np.array(stages).reshape(-1, 5).T
    totals = by_stage.sum(axis=1)
    widths = np.array([np.interp(_TEXT_INCHES, totals, column) for column in by_stage.T])
    scale = _TEXT_INCHES / (widths.sum() or 1)
    return widths * scale, max(np.floor(2 * _POINTS * min(scale + 1e-9, 1)) / 2, _LEAST_POINTS)


def _table(file: Any, block: Table) -> None:
    """Three horizontal rules, a header that repeats on each page, and columns as wide as their text asks."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    if block.label:
        _caption(file, block.label, block.caption).paragraph_format.keep_with_next = True
    rows, labels = text_rows(block.frame, block.digits)
    if len(rows[0]) > _MOST_COLUMNS:
        raise InputError(
            f"The table has {len(rows[0]):,} columns, and Word holds {_MOST_COLUMNS}. Write a .xlsx or a .csv."
        )
    widths, points = _widths(rows)
    table = file.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths):
        column.width = Inches(width)
    for position, texts in enumerate(rows):
        for k, (cell, text) in enumerate(zip(table.add_row().cells, texts)):
            paragraph = cell.paragraphs[0]
            for run in _runs(paragraph, text):
                run.bold, run.font.size = position == 0, Pt(points)
            # An empty cell would otherwise be as tall as the body's type.
            paragraph.paragraph_format.line_spacing = Pt(1.25 * points)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if k < labels or block.prose else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(1.5)
            paragraph.paragraph_format.keep_with_next = len(rows) < 25 or position == 0
            ruled = {"top": position == 0, "bottom": position in (0, len(rows) - 1)}
            for side in filter(ruled.get, ruled):
                _rule(cell, side)
    table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
    note = file.add_paragraph()
    note.add_run(xml_safe(block.note)).font.size, note.paragraph_format.space_before = Pt(8), Pt(3)


def _runs(paragraph: Any, text: str, add: Callable[[Any, str], Any] | None = None) -> list[Any]:
    """With the places for the authors highlighted."""
    from docx.enum.text import WD_COLOR_INDEX

    runs = []
    for piece, marked in marked_pieces(xml_safe(text)):
        runs.append(add(paragraph, piece) if add else paragraph.add_run(piece))
        if marked:
            runs[-1].font.highlight_color = WD_COLOR_INDEX.YELLOW
    return runs


def _with_whole_numbers(paragraph: Any, text: str) -> Any:
    """A run in which no line can break between a minus sign and its number."""
    from docx.oxml import OxmlElement

    first, *rest = re.split(r"(?<=[ (])-(?=\d)", text)
    run = paragraph.add_run(first)
    for part in rest:
        run._r.append(OxmlElement("w:noBreakHyphen"))
        following = paragraph.add_run(part)._r
        run._r.extend(list(following))
        paragraph._p.remove(following)
    return run


def _number_pages(file: Any) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    footer = file.sections[0].footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    field = OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"})
    field.append(footer.add_run("1")._r)
    footer._p.append(field)


def to_word(document: Document) -> bytes:
    import docx
    from docx.shared import Inches, Pt, RGBColor

    file, written = docx.Document(), io.BytesIO()
    file.core_properties.title, file.core_properties.author = xml_safe(document.title)[:255], ""
    file.core_properties.comments = ""
    file.sections[0].left_margin = file.sections[0].right_margin = Inches(1)
    for name in ("Title", "Heading 1", "Caption"):
        file.styles[name].font.color.rgb = RGBColor(0, 0, 0)
    warning = file.styles[_STYLES["warning"]]
    warning.font.color.rgb, warning.font.italic = RGBColor(0xA0, 0x3C, 0), False
    warning.paragraph_format.left_indent = warning.paragraph_format.right_indent = 0
    warning.element.pPr.remove(warning.element.pPr.xpath("w:pBdr")[0])
    file.styles["Normal"].font.name = "Times New Roman"
    file.styles["Title"].font.size = Pt(18)
    if document.title:
        file.add_heading(xml_safe(document.title), 0)
        _number_pages(file)
    for block in document.blocks:
        if isinstance(block, Heading):
            file.add_heading(xml_safe(block.text), 1)
        elif isinstance(block, Paragraph):
            paragraph = file.add_paragraph(style=_STYLES[block.kind])
            if block.lead:
                paragraph.add_run(block.lead).bold = True
            for run in _runs(paragraph, block.text, _with_whole_numbers):
                run.bold = block.kind == "strong" or None
        elif isinstance(block, Table):
            _table(file, block)
        else:
            width = Inches(min(0.75 * block.figure.get_figwidth(), _TEXT_INCHES))
            picture = file.add_picture(io.BytesIO(png(block.figure, _DPI)), width=width)._inline
            # Unless told, LibreOffice pads a picture, which pushes a wide one into the margin.
            picture.attrib.update(dict.fromkeys(("distT", "distB", "distL", "distR"), "0"))
            picture.docPr.set("descr", xml_safe(block.caption))
            file.paragraphs[-1].paragraph_format.space_before = Pt(12)
            file.paragraphs[-1].paragraph_format.keep_with_next = True
            _caption(file, block.label, block.caption)
    file.save(written)
    return written.getvalue()
