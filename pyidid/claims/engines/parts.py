"""The files that make up one table of a folder, and the ways in which they may not fit together."""

import csv
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from pyidid.errors import InputError, listing, warn

ENDING = re.compile(r"(?i)\.(?:(?P<parquet>parquet|pq)|(?:csv|tsv)(?:\.gz|\.zst)?)$")
_NO_DATA = re.compile(r"(?i)^readme|\.(md|json|ya?ml|crc|log|pdf|docx?|html|ini)$|^thumbs\.db$")
_LOGS = ("_delta_log", ".hoodie")
_AS_A_LIST = "Connect to their own folder, and pass them as a list of tables."


def is_shown(name: str) -> bool:
    """Spark and Hive leave their bookkeeping under names that start with a dot or an underscore."""
    return not name.startswith((".", "_"))


def every_file(entry: Path) -> list[Path]:
    if not entry.is_dir():
        return [entry]
    found, seen = [], set()
    for folder, below, names in os.walk(entry, followlinks=True):
        # A link may lead back to a folder that was read already.
        again = (real := os.path.realpath(folder)) in seen
        seen.add(real)
        below[:] = [] if again else sorted(filter(is_shown, below))
        found += [] if again else [Path(folder, name) for name in names if is_shown(name)]
    return sorted(found)


def data_files(entry: Path) -> list[Path]:
    return [each for each in every_file(entry) if ENDING.search(each.name) and each.is_file()]


def is_parquet(file: Path) -> bool:
    return any(found["parquet"] for found in ENDING.finditer(file.name))


def refuse_unread(entry: Path) -> None:
    """A year that is passed over would make new users of old ones."""
    if logs := [name for name in _LOGS if (entry / name).is_dir()] + [
        *map(str, entry.glob("metadata/*.metadata.json"))
    ]:
        raise InputError(
            f"{entry.name!r} has a log, {Path(logs[0]).name!r}, that says which of its files still count. Read it "
            "through Spark, or through a view in a DuckDB connection."
        )
    unread = [each for each in every_file(entry) if not ENDING.search(each.name) and not _NO_DATA.search(each.name)]
    if unread := [each for each in unread if not each.is_file() or each.stat().st_size]:
        raise InputError(
            f"The folder {entry.name!r} also holds {listing(each.name for each in unread)}, which would not be read. "
            "End a file of data in .parquet, .csv or .csv.gz, and start any other's name with an underscore."
        )


def warn_of_partial_columns(name: str, columns: Sequence[Collection[str]]) -> None:
    everywhere = set.intersection(*({each.lower() for each in own} for own in columns))
    if partial := sorted({each for own in columns for each in own if each.lower() not in everywhere}):
        warn(f"Only some of the files of {name!r} have {listing(partial)}, so the other rows are blank there.")


def parquet_columns(name: str, files: list[Path]) -> tuple[dict[str, str | None], set[str]]:
    """The zone of each column, which DuckDB does not keep, and those that are numbers in only some of the files."""
    import pyarrow.parquet as pq
    from pyarrow import types

    schemas = [
        [field for field in pq.read_schema(file) if not field.name.startswith("__index_level_")] for file in files
    ]
    warn_of_partial_columns(name, [[field.name for field in fields] for fields in schemas])
    held: dict[str, set] = {}
    for field in (field for fields in schemas for field in fields if not types.is_null(field.type)):
        held.setdefault(field.name, set()).add(getattr(field.type, "value_type", field.type))
    zones, partly_numbers = {}, set()
    for column, kinds in held.items():
        zones[column], *others = {getattr(kind, "tz", None) for kind in kinds}
        if others:
            raise InputError(
                f"The files of {name!r} hold {column!r} in different time zones, or only some in one. {_AS_A_LIST}"
            )
        floats, whole = (any(map(test, kinds)) for test in (types.is_floating, types.is_integer))
        text = any(types.is_string(kind) or types.is_large_string(kind) for kind in kinds)
        narrowed = whole and any(map(types.is_float32, kinds))
        if (floats and text) or narrowed or (whole and any(map(types.is_temporal, kinds))):
            raise InputError(
                f"The files of {name!r} hold {column!r} as {listing(sorted(map(str, kinds)))}, which cannot be joined "
                f"without changing values. {_AS_A_LIST}"
            )
        partly_numbers |= {column} if whole and text else set()
    return zones, partly_numbers


def refuse_ragged(file: Path, header: str) -> None:
    """Where its lines do not agree on a separator, DuckDB reads a file as one column."""
    if (separator := next((mark for mark in ",\t;|" if mark in header), None)) is None:
        return
    where = ""
    if file.suffix.lower() in (".csv", ".tsv"):
        with file.open(newline="", encoding="utf-8", errors="replace") as lines:
            rows, width = csv.reader(lines, delimiter=separator), len(header.split(separator))
            where = next((f", such as line {rows.line_num:,}" for row in rows if row and len(row) != width), "")
    raise InputError(f"Some lines of {file.name!r} have more or fewer values than its header{where}. Correct them.")
