"""The files that make up one table of a folder, and the ways in which they may not fit together."""

import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from pyidid.errors import InputError, listing, warn

_TEXT = r"\.(?:csv|tsv|txt|tab|psv|dat)"
_USUAL = re.compile(r"(?i)\.(?:parquet|pq|(?:csv|tsv)(?:\.gz|\.zst)?)$")
ENDING = re.compile(
    rf"(?i)(?:\.parquet|\.pq|(?:{_TEXT}|\.(?:sas7bdat|xpt|dta|z?sav|rds|rda|rdata|xlsx?))(?:\.(?:gz|zst|bz2|xz|zip))?)$"
)
_NO_DATA = re.compile(r"(?i)^readme|\.(md|json|ya?ml|crc|log|pdf|docx?|html|ini)$|^thumbs\.db$")
#: A Parquet file whose first page header has a fourth whole number, its checksum, in Thrift's compact protocol.
_SUMMED = re.compile(rb"PAR1(?:\x15[\x80-\xff]*[\x00-\x7f]){3}\x15")
_LOGS = ("_delta_log", ".hoodie")
#: The types that DuckDB joins without changing a value, or an id's spelling.
_JOINABLE = (
    {"whole", "text"},
    {"whole", "decimal", "flag"},
    {"whole", "decimal", "double"},
    {"single", "double"},
    {"time", "text"},
)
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


def _is_data(file: Path) -> bool:
    return bool(_USUAL.search(file.name) or (ENDING.search(file.name) and not _NO_DATA.search(file.name)))


def data_files(entry: Path) -> list[Path]:
    return [each for each in every_file(entry) if _is_data(each) and each.is_file()]


def is_parquet(file: Path) -> bool:
    return file.suffix.lower() in (".parquet", ".pq")


def is_text(file: Path) -> bool:
    """Compressed, if at all, in a way that DuckDB reads."""
    return bool(re.search(rf"(?i:{_TEXT})(?:\.gz|\.zst)?$", file.name))


def is_export(entry: Path) -> bool:
    """Such a file gives way to the Parquet or CSV of the same name that was made from it."""
    return not entry.is_dir() and not _USUAL.search(entry.name)


def refuse_damaged(file: Path) -> None:
    """DuckDB heeds no checksum, so a file that has them is read through once."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pa.input_stream(str(file)) as stream:
            while file.suffix in (".gz", ".zst") and stream.read(2**22):
                pass
            summed = is_parquet(file) and _SUMMED.match(stream.read(64))
        if summed:
            with pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False) as parquet:
                for _ in parquet.iter_batches():
                    pass
    except (OSError, pa.ArrowInvalid) as error:
        raise InputError(f"{file.name!r} cannot be read: {str(error).strip()}. Copy or export it again.") from None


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


def _family(kind: Any) -> str:
    from pyarrow import types

    tests = {"whole": types.is_integer, "decimal": types.is_decimal, "flag": types.is_boolean}
    tests |= {"single": types.is_float32, "double": types.is_float64, "time": types.is_temporal}
    return "text" if "string" in str(kind) else next((name for name, test in tests.items() if test(kind)), str(kind))


def parquet_columns(name: str, files: list[Path]) -> tuple[dict[str, str | None], set[str]]:
    """The zone of each column, which DuckDB does not keep, and those that are numbers in only some of the files.

    Names are in lower case, since DuckDB joins the files' columns whatever their case.
    """
    import pyarrow.parquet as pq
    from pyarrow import types

    schemas = [
        [field for field in pq.read_schema(file) if not field.name.startswith("__index_level_")] for file in files
    ]
    warn_of_partial_columns(name, [[field.name for field in fields] for fields in schemas])
    held: dict[str, set] = {}
    for field in (field for fields in schemas for field in fields if not types.is_null(field.type)):
        held.setdefault(field.name.lower(), set()).add(getattr(field.type, "value_type", field.type))
    zones, partly_numbers = {}, set()
    for column, kinds in held.items():
        zones[column], *others = {getattr(kind, "tz", None) for kind in kinds}
        if others:
            raise InputError(
                f"The files of {name!r} hold {column!r} in different time zones, or only some in one. {_AS_A_LIST}"
            )
        families = set(map(_family, kinds))
        if len(families) > 1 and not any(families <= joinable for joinable in _JOINABLE):
            raise InputError(
                f"The files of {name!r} hold {column!r} as {listing(sorted(map(str, kinds)))}, which cannot be joined "
                f"without changing values. {_AS_A_LIST}"
            )
        partly_numbers |= {column} if families == {"whole", "text"} else set()
    return zones, partly_numbers
