"""Which double quotes of a delimited file enclose a value, and which are only text, as an inch mark is."""

import re

from pyidid.errors import InputError

#: Exports with these separators seldom quote, and values seldom hold them.
SELDOM_QUOTED = "\t|"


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

    def settled(self, text: str, width: int) -> str:
        """The text with stray quotes escaped, so that none swallows the rows up to the next one."""
        if '"' not in text:
            return text
        parts, done = [], 0
        while odd := self._odd_line.search(text, done):
            record = self._record.match(text, odd.start())
            lines = [self._cells(line) for line in (record or odd)[0].split("\n") if line]
            are_rows, unclosed = 2 * sum(len(cells) == width for cells in lines) > len(lines), odd[0].count('"') % 2
            if not are_rows and (record or not unclosed):
                parts.append(text[done : (done := (record or odd).end())])
            elif (
                are_rows
                and (self._separator in SELDOM_QUOTED or not record)
                and (odd.end() < len(text) or not unclosed)
            ):
                parts += [text[done : odd.start()], self._separator.join(lines[0])]
                done = odd.end()
            else:
                number = text.count("\n", 0, odd.start()) + 1
                problem = f"joins {len(lines):,} lines that look like rows" if record else "is never closed"
                raise InputError(
                    f"A quote on line {number:,} {problem}. If it is part of the text, write it twice and put quotes "
                    "round the value. If the value has line breaks, take them out."
                )
        return "".join([*parts, text[done:]])
