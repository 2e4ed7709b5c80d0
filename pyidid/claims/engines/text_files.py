"""Delimited text in a folder, read as `read_table` reads it.

DuckDB is told the separator, and reads every cell as text, since it would guess from a sample and lose zeros. A file
that needs more than splitting is left to `read_table`'s own reader.
"""

import glob
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyidid.claims.engines.base import Stored
from pyidid.claims.engines.duck import DuckDB, literal
from pyidid.data.reading.dates import DATE
from pyidid.errors import InputError
from pyidid.files.cells import (
    CODE,
    DIGITS,
    EXPONENT,
    FIGURES,
    LIKE_CODES,
    MISSING_NUMBER,
    MISSING_TEXT,
    NUMBER,
    as_codes,
)
from pyidid.files.delimited import decode, text_grid
from pyidid.files.grid import RULED, TOTAL, find_header
from pyidid.files.quotes import SELDOM_QUOTED

_SAMPLE_BYTES = 200_000


class Dialect(NamedTuple):
    separator: str
    quote: str = '"'

    def relation(self, files: Sequence[Path], partitioned: bool = False) -> str:
        rows = (
            f"read_csv({listed(files, partitioned)}, all_varchar = true, header = true, skip = 0, comment = '', "
            f"delim = {literal(self.separator)}, quote = '{self.quote}', escape = '{self.quote}', strict_mode = true)"
        )
        if self.quote:
            return rf"""(SELECT trim(COLUMNS(*)) AS "\0" FROM {rows})"""
        unquoted = """replace(trim(COLUMNS(*))[2:-2], '""', '"')"""
        enclosed = """regexp_full_match(trim(COLUMNS(*)), '"([^"]|"")*"')"""
        return rf"""(SELECT CASE WHEN {enclosed} THEN {unquoted} ELSE trim(COLUMNS(*)) END AS "\0" FROM {rows})"""


def listed(files: Sequence[Path], partitioned: bool) -> str:
    """The arguments that DuckDB's readers of files share."""
    paths = ", ".join(literal(glob.escape(str(file))) for file in files)
    return f"[{paths}], union_by_name = true, hive_partitioning = {partitioned}, hive_types_autocast = false"


def _start(file: Path) -> bytes:
    import pyarrow as pa

    with pa.input_stream(str(file)) as stream:
        return stream.read(_SAMPLE_BYTES)


def is_empty(file: Path) -> bool:
    """As Spark writes a part with no rows."""
    return not file.stat().st_size or not _start(file)


def _separator(file: Path) -> str | None:
    """Where the file starts as UTF-8 text with the names of its columns."""
    start = _start(file)
    with suppress(InputError):
        text = decode(start[: start.rfind(b"\n") + 1] or start, "utf-8")
        if text.count('"') % 2 and len(start) == _SAMPLE_BYTES:  # The sample may end inside a value.
            text = text[: text.rfind("\n", 0, text.rfind('"')) + 1]
        grid = text_grid(text, None)
        filled = grid.filled
        named = find_header(filled) == 0 and filled[0, filled.any(axis=0)][1:].all()
        return grid.separator if named and grid.separator != " " else None
    return None


def plain_dialect(engine: DuckDB, file: Path) -> Dialect | None:
    """How DuckDB splits the file, if that gives rows of data and nothing else."""
    import duckdb

    if (separator := _separator(file)) is None:
        return None
    for dialect in [Dialect(separator), *[Dialect(separator, "")] * (separator in SELDOM_QUOTED)]:
        with suppress(duckdb.InvalidInputException, duckdb.ConversionException):
            relation = dialect.relation([file])
            header = [column.name for column in engine.columns_of(relation)]
            names = [*map(engine.quoted, header)]
            row, mark = f"concat({', '.join(names)})", literal(separator)
            in_figures = f"regexp_full_match(coalesce({names[0]}, '0'), {literal(FIGURES.pattern)})"
            odd = [
                f"{row} = '' OR contains({row}, '=\"')",
                f"lower({names[-1]}) IN ({', '.join(literal(name.lower()) for name in header)})",
                f"regexp_full_match({names[0]}, {literal(f'{TOTAL}|{RULED}')})",
                f"contains({row}, chr(26)) OR ({len(names) > 1} AND {row} = {names[0]} AND NOT {in_figures})",
            ]
            # A value with a line break may be rows that a stray quote has joined. Those would start as the others do.
            joined = " OR ".join(f"(contains({name}, chr(10)) AND contains({name}, {mark}))" for name in names)
            opening = literal(rf'\n *"?(?:{FIGURES.pattern})? *[{separator}]')
            odd += [f"(({joined}) AND (NOT {in_figures} OR regexp_matches({row}, {opening})))"]
            odd += [] if dialect.quote else [f"""(contains({row}, '"') AND NOT {in_figures})"""]
            found = engine.connection.execute(f"SELECT bool_or({' OR '.join(odd)}) FROM {relation}").fetchone()[0]
            return None if found else dialect
    return None


class _Type(NamedTuple):
    pattern: str
    cast: str = "{}"
    #: As in `Column`.
    decimal: str | None = None

    def fits(self, value: str) -> str:
        readable = f"regexp_full_match({value}, {literal(self.pattern)}) AND {self.cast.format(value)} IS NOT NULL"
        is_code = f" AND NOT regexp_full_match({value}, {literal(CODE.pattern)})" if self.decimal else ""
        return f"bool_and({value} IS NULL OR ({readable}{is_code}))"


_POINT, _COMMA = (_Type(pattern.pattern, decimal=mark) for mark, pattern in NUMBER.items())
#: A column gets the first that all its values fit.
_TYPES = (
    _Type("0|-?[1-9][0-9]{0,18}", "TRY_CAST({} AS BIGINT)"),
    _Type(r"[1-9][0-9]{2}\.0{1,2}|[1-9][0-9]{2,4}", decimal="."),  # These may be codes of ICD-9.
    _Type(r"(0|-?[1-9][0-9]{0,18})(\.0+)?", "TRY_CAST(split_part({}, '.', 1) AS BIGINT)"),
    _Type("[0-9]{4}-[0-9]{2}-[0-9]{2}", "TRY_CAST({} AS DATE)"),
    _Type("(?i)true|false", "TRY_CAST({} AS BOOLEAN)"),
    _POINT,
    _COMMA,
    _Type(f"{DIGITS.pattern}|{DATE}"),
)


def _unless(name: str, blanks: set[str]) -> str:
    return f"(CASE WHEN {name} NOT IN ({', '.join(map(literal, sorted(blanks)))}) THEN {name} END)"


def _codes(engine: DuckDB, relation: str, names: Sequence[str]) -> set[str]:
    """Those of these columns of numbers that `read_table` would keep as text."""
    values = [_unless(name, MISSING_NUMBER) for name in names]
    tests = [
        f"bool_and(regexp_full_match({value}, {literal(LIKE_CODES.pattern)})) "
        f"OR bool_or(regexp_full_match({value}, {literal(EXPONENT)}))"
        for value in values
    ]
    suspect = engine.connection.execute(f"SELECT {', '.join(tests)} FROM {relation}").fetchone() if names else ()

    def distinct(value: str) -> set[str]:
        return {
            text for (text,) in engine.connection.execute(f"SELECT DISTINCT {value} FROM {relation}").fetchall() if text
        }

    return {name for name, value, may in zip(names, values, suspect) if may and as_codes(name, distinct(value))[0]}


def typed(engine: DuckDB, relation: str, separator: str) -> Stored:
    names = [engine.quoted(column.name) for column in engine.columns_of(relation)]
    checks = [kind.fits(_unless(name, MISSING_NUMBER)) for name in names for kind in _TYPES]
    fit = engine.connection.execute(f"SELECT {', '.join(checks)} FROM {relation}").fetchone()
    fitting = [[kind for kind, fits in zip(_TYPES, row) if fits] for row in np.reshape(fit, (len(names), -1))]
    codes = _codes(engine, relation, [name for name, kinds in zip(names, fitting) if kinds and kinds[0].decimal == "."])
    fitting = [[] if name in codes else kinds for name, kinds in zip(names, fitting)]
    proved = {min(marks) for kinds in fitting if len(marks := {_POINT, _COMMA} & {*kinds}) == 1}
    settled = [*proved] if len(proved) == 1 and separator != "," else [_POINT] * (separator == ",")
    for kinds in fitting:
        # In 1.234 the mark may be for thousands, so it stays text unless the file settles that.
        if _POINT in kinds and _COMMA in kinds and kinds[0] != _TYPES[0] and settled != [_POINT]:
            kinds[:] = settled or _TYPES[-1:]
    casts = (
        f"{kinds[0].cast.format(_unless(name, MISSING_NUMBER)) if kinds else _unless(name, MISSING_TEXT)} AS {name}"
        for name, kinds in zip(names, fitting)
    )
    table = f"(SELECT {', '.join(casts)} FROM {relation})"
    decimals = (kinds[0].decimal if kinds else None for kinds in fitting)
    return Stored(
        table, tuple(replace(column, decimal=mark) for column, mark in zip(engine.columns_of(table), decimals))
    )
