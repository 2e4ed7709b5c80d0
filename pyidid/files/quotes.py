"""Which double quotes of a delimited file enclose a value, and which are only text, as an inch mark is."""

import re
from itertools import zip_longest

from pyidid.errors import InputError
from pyidid.files.cells import FIGURES, MISSING_NUMBER

#: Exports with these separators seldom quote, and values seldom hold them.
SELDOM_QUOTED = "\t|"
_SAMPLE = 200_000


class Quotes:
    def __init__(self, separator: str) -> None:
        self._separator, mark = separator, re.escape(separator)
        pad = "" if separator == " " else " *+"
        on_a_line, on_any = (rf'{pad}"(?:[^"{stop}]|"")*+"{pad}(?![^{mark}\n])' for stop in (r"\n", ""))
        bare = rf'(?!{pad}")[^{mark}\n]*+'
        line, record = (rf"(?:{cell}|{bare})(?:{mark}(?:{cell}|{bare}))*+$" for cell in (on_a_line, on_any))
        self._odd_line = re.compile(rf"(?m)^(?!{line}).+")
        self._record = re.compile(rf"(?m){record}")
        self._cell = re.compile(rf"{mark}(?:({on_a_line})|([^{mark}]*))")
        self._enclosed = re.compile(rf"(?<![^{mark}\n]){on_any}")

    def _cells(self, line: str) -> list[str]:
        """Each value, properly quoted, if no quote reaches past this line."""
        found = self._cell.findall(self._separator + line)
        return [whole or '"{}"'.format(bare.replace('"', '""')) for whole, bare in found]

    def widths(self, text: str) -> list[int]:
        """How many values each row has."""
        rows = self._enclosed.sub("", text) if '"' in text else text
        return [row.count(self._separator) + 1 for row in rows.split("\n")]

    def _values(self, line: str) -> list[str]:
        return [cell.strip(' "') for cell in self._cells(line)]

    def _figures(self, text: str, width: int) -> list[bool]:
        """Which columns hold only ids, numbers or dates."""
        start = self._enclosed.sub(lambda cell: "" if "\n" in cell[0] else cell[0], text[:_SAMPLE])
        rows = [row for row in map(self._values, start.split("\n")[:500]) if 2 * len(row) > width][1:]
        columns = ({*column} - MISSING_NUMBER for column in zip_longest(*rows, fillvalue=""))
        return [bool(column) and all(map(FIGURES.fullmatch, column)) for column in columns]

    def _joins_rows(self, lines: list[str], width: int, figures: list[bool]) -> bool:
        """Whether two of a record's lines could be rows. A row may lack its last values."""
        least = max(2, min(len(self._cells(lines[0])), width // 2 + 1))
        rows = (row for row in map(self._values, lines) if len(row) >= least)
        fits = (
            all(not wanted or cell in MISSING_NUMBER or FIGURES.fullmatch(cell) for cell, wanted in zip(row, figures))
            for row in rows
        )
        return sum(fits) > 1

    def settled(self, text: str, width: int, multiline: bool | None) -> str:
        """The text with stray quotes escaped, so that none swallows the rows up to the next one."""
        if not self._odd_line.search(text):
            return text
        parts, done, figures = [], 0, self._figures(text, width)
        # A writer that quotes values leaves no quote outside one.
        unquoted = self._separator in SELDOM_QUOTED and '"' in self._enclosed.sub("", text)
        while odd := self._odd_line.search(text, done):
            record, cells = self._record.match(text, odd.start()), self._cells(odd[0])
            if multiline is False:
                is_text, is_sound = True, False
            elif record:
                is_sound = multiline or not self._joins_rows(record[0].split("\n"), width, figures)
                is_text = unquoted and not is_sound
            else:
                closed = not odd[0].count('"') % 2
                is_text, is_sound = len(cells) == width and (closed or odd.end() < len(text)), closed
            if is_text:
                parts += [text[done : odd.start()], self._separator.join(cells)]
                done = odd.end()
            elif is_sound:
                parts.append(text[done : (done := (record or odd).end())])
            else:
                number, lines = text.count("\n", 0, odd.start()) + 1, (record or odd)[0].count("\n") + 1
                problem = f"joins {lines:,} lines that look like rows" if record else "is never closed"
                other = ", or multiline=True if they are one value" if record else ""
                raise InputError(
                    f"A quote on line {number:,} {problem}. Give read_table multiline=False if each line is a "
                    f"row{other}. In the file, a quote that is text is written twice, with quotes round its value."
                )
        return "".join([*parts, text[done:]])
