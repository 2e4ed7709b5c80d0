"""A folder of Parquet or CSV files, read in place by DuckDB. Each file or subfolder is a table."""

import glob
import re
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from pyidid.claims.engines.base import Stored
from pyidid.claims.engines.csv_types import CSV_TYPES, TEXT
from pyidid.claims.engines.duck import OwnDuckDB
from pyidid.errors import InputError, listing

_ENDING = re.compile(r"(?i)\.(?:(?P<parquet>parquet|pq)|(?:csv|tsv)(?:\.gz|\.zst)?)$")


def _is_shown(path: Path) -> bool:
    """Spark and Hive leave their bookkeeping under names that start with a dot or an underscore."""
    return not any(part.startswith((".", "_")) for part in path.parts)


def _files(entry: Path) -> list[Path]:
    found = sorted(each for each in entry.rglob("*") if _is_shown(each.relative_to(entry))) if entry.is_dir() else []
    return [each for each in found or [entry] if _ENDING.search(each.name) and each.is_file()]


def _is_parquet(file: Path) -> bool:
    return any(found["parquet"] for found in _ENDING.finditer(file.name))


def _zones(name: str, files: list[Path]) -> dict[str, str | None]:
    """The zone in which each column was written, which DuckDB does not keep."""
    import pyarrow.parquet as pq

    zones: dict[str, str | None] = {}
    for file in files:
        for field in pq.read_schema(file):
            zone = getattr(field.type, "tz", None)
            if str(field.type) != "null" and zones.setdefault(field.name, zone) != zone:
                raise InputError(
                    f"The files of {name!r} hold {field.name!r} in different time zones, or only some in one. "
                    "Connect to their own folder, and pass them as a list of tables."
                )
    return zones


class Folder(OwnDuckDB):
    def __init__(self, path: Path) -> None:
        super().__init__(None, None)
        self._path = path.resolve()
        self._typed: dict[tuple, Stored] = {}

    def _entries(self) -> list[tuple[str, Path]]:
        shown = (entry for entry in sorted(self._path.iterdir()) if _is_shown(Path(entry.name)))
        return [(_ENDING.sub("", entry.name), entry) for entry in shown if entry.is_dir() or _files(entry)]

    def table_names(self) -> list[str]:
        return list(dict.fromkeys(name for name, entry in self._entries() if _files(entry)))

    def describe(self, name: str) -> Stored:
        from sqlglot import exp

        entry, *rivals = (entry for each, entry in self._entries() if each == name and _files(entry))
        if rivals:
            raise InputError(
                f"{listing(each.name for each in (entry, *rivals))} are each {name!r}. Rename all but one."
            )
        files = _files(entry)
        if len(set(map(_is_parquet, files))) > 1:
            raise InputError(f"The folder {entry.name!r} holds both Parquet and CSV files. Keep one kind in it.")
        paths = ", ".join(exp.Literal.string(glob.escape(str(file))).sql(self.dialect) for file in files)
        partitions = {part.split("=")[0] for part in files[0].relative_to(self._path).parts[1:-1] if "=" in part}
        options = (
            f"[{paths}], union_by_name = true, hive_partitioning = {bool(partitions)}, hive_types_autocast = false"
        )
        if _is_parquet(files[0]):
            return self._parquet(f"read_parquet({options})", _zones(name, files), partitions)
        state = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files)
        if state not in self._typed:
            self._typed[state] = self._csv(
                f"read_csv({options}, all_varchar = true, header = true, skip = 0, comment = '', quote = '\"', "
                "escape = '\"', nullstr = ['', 'NA'])"
            )
        return self._typed[state]

    def _parquet(self, relation: str, zones: dict[str, str | None], partitions: set[str]) -> Stored:
        columns = tuple(
            replace(column, zone=zones.get(column.name) or column.zone, numerals=column.name in partitions)
            for column in self.columns_of(relation)
            if not re.fullmatch(r"__index_level_\d+__", column.name)  # The row labels of pandas.
        )
        order = ("file_index", "file_row_number")
        if any(column.name.lower() in order for column in columns):
            return Stored(relation, columns)
        return Stored(relation, columns, order)

    def _csv(self, relation: str) -> Stored:
        names = [self.quoted(column.name) for column in self.columns_of(relation)]
        checks = [kind.fits(name) for name in names for kind in CSV_TYPES]
        fit = self.connection.execute(f"SELECT {', '.join(checks)} FROM {relation}").fetchone()
        kinds = [next(compress(CSV_TYPES, row), TEXT) for row in np.reshape(fit, (len(names), -1))]
        casts = (f"{kind.cast.format(name)} AS {name}" for name, kind in zip(names, kinds))
        typed = f"(SELECT {', '.join(casts)} FROM {relation})"
        columns = (replace(column, numerals=kind.numerals) for column, kind in zip(self.columns_of(typed), kinds))
        return Stored(typed, tuple(columns))
