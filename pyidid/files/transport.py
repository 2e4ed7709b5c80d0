"""A SAS transport file is a library of data sets in records of 80 bytes (SAS's TS-140). ReadStat reads on past one."""

import re
from pathlib import Path

from pyidid.errors import InputError, listing

_RECORD = 80
_LIBRARY = 3 * _RECORD
_HEADER = re.compile(rb"HEADER RECORD\*{7}(LIBRARY |LIBV8   |MEMBER  |MEMBV8  |OBS     |OBSV8   )HEADER RECORD!{7}")
CUT_SHORT = "so it was cut short or is damaged. Copy or export it again."


def _headers(content: bytes) -> list[re.Match[bytes]]:
    return [found for found in _HEADER.finditer(content) if not found.start() % _RECORD]


def one_member(file: Path, wanted: str | None) -> bytes | None:
    """A library of the one data set that is wanted, or None if the file is one already."""
    content = file.read_bytes()
    starts = [found for found in _headers(content) if not found[1].startswith(b"OBS")]
    members = []
    for found, end in zip(starts, [*(each.start() for each in starts[1:]), len(content)]):
        if found[1].startswith(b"MEMB"):
            name = content[(at := found.start() + 2 * _RECORD + 8) : at + (32 if b"V8" in found[1] else 8)]
            members.append((name.decode("latin-1").strip(), slice(found.start(), end)))
    if len(members) < 2:
        return None
    chosen = [part for name, part in members if wanted and name.lower() == wanted.lower()]
    if len(chosen) != 1:
        raise InputError(f"It holds the data sets {listing(name for name, _ in members)}. Name one of them as sheet.")
    return content[:_LIBRARY] + content[chosen[0]]


def refuse_partial_row(file: Path, rows: int, row_bytes: int) -> None:
    """The format need not count its rows, but it pads the last one with spaces to a whole record."""
    content = file.read_bytes()
    first = _headers(content)[-1]
    rest = content[first.start() + _RECORD + rows * row_bytes :]
    stated = re.match(rb" *(\d{1,15}) ", content[first.end() : first.start() + _RECORD]) if b"V8" in first[1] else None
    if rest.strip(b" \0") or len(content) % _RECORD or (stated and int(stated[1]) > rows + len(rest) // row_bytes):
        raise InputError(f"It ends unfinished after {rows:,} rows, {CUT_SHORT}")
    # A row of zeros is all NUL bytes, and so is what a failed copy leaves at the end.
    data, zeros = content[first.start() + _RECORD :], bytes(row_bytes)
    filled = -(-len(data.rstrip(b"\0")) // max(row_bytes, 1))
    counted = stated and int(stated[1]) == rows
    if filled < rows and not counted and not any(data.startswith(zeros, k * row_bytes) for k in range(filled)):
        raise InputError(
            f"From row {filled + 1:,} it holds only NUL bytes, which may be padding or rows of zeros. Export it again, "
            "as version 8 or CSV."
        )
