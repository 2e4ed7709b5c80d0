"""A folder of Parquet or CSV files, read in place by DuckDB. Each file or subfolder is a table."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from pyidid.claims.engines import parts
from pyidid.claims.engines.base import Stored
from pyidid.claims.engines.csv_types import CSV_TYPES, TEXT
from pyidid.claims.engines.duck import OwnDuckDB
from pyidid.errors import InputError, listing


def _keys(folders: Sequence[str]) -> set[str]:
    return {folder.split("=")[0] for folder in folders if "=" in folder}


class Folder(OwnDuckDB):
    def __init__(self, path: Path) -> None:
        super().__init__(None, None)
        self._path = Path(os.path.abspath(path))
        self._typed: dict[tuple, Stored] = {}

    def _entries(self) -> list[tuple[str, Path]]:
        shown = (entry for entry in sorted(self._path.iterdir()) if parts.is_shown(entry.name))
        return [
            (parts.ENDING.sub("", entry.name), entry) for entry in shown if entry.is_dir() or parts.data_files(entry)
        ]

    def table_names(self) -> list[str]:
        return list(dict.fromkeys(name for name, entry in self._entries() if parts.data_files(entry)))

    def describe(self, name: str) -> Stored:
        entry, *rivals = (entry for each, entry in self._entries() if each == name and parts.data_files(entry))
        if rivals:
            raise InputError(
                f"{listing(each.name for each in (entry, *rivals))} are each {name!r}. Rename all but one."
            )
        files = parts.data_files(entry)
        parts.refuse_unread(entry)
        if len(set(map(parts.is_parquet, files))) > 1:
            raise InputError(f"The folder {entry.name!r} holds both Parquet and CSV files. Keep one kind in it.")
        partitions = _keys(files[0].relative_to(entry).parts[:-1])
        above = _keys(entry.parts) if partitions else set()
        if above:
            # DuckDB takes a partition from every folder in a path, and lets it overwrite a column.
            own = {column.name.lower() for column in self.columns_of(self._relation(files, False))}
            if clash := [key for key in above if key.lower() in own | {each.lower() for each in partitions}]:
                raise InputError(
                    f"A folder above the files of {name!r} is named {clash[0]}=…, which would be read as that column. "
                    "Rename it, or connect through a link with a plain name."
                )
        relation = self._relation(files, bool(partitions))
        stored = (
            self._parquet(name, relation, files, partitions)
            if parts.is_parquet(files[0])
            else self._csvs(name, relation, files)
        )
        return replace(stored, columns=tuple(column for column in stored.columns if column.name not in above))

    def _relation(self, files: list[Path], partitioned: bool) -> str:
        from sqlglot import exp

        paths = ", ".join(exp.Literal.string(glob.escape(str(file))).sql(self.dialect) for file in files)
        options = f"[{paths}], union_by_name = true, hive_partitioning = {partitioned}, hive_types_autocast = false"
        if parts.is_parquet(files[0]):
            return f"read_parquet({options})"
        return (
            f"read_csv({options}, all_varchar = true, header = true, skip = 0, comment = '', quote = '\"', "
            "escape = '\"', nullstr = ['', 'NA'])"
        )

    def _parquet(self, name: str, relation: str, files: list[Path], partitions: set[str]) -> Stored:
        zones, partly_numbers = parts.parquet_columns(name, files)
        columns = tuple(
            replace(
                column,
                zone=zones.get(column.name) or column.zone,
                numerals=column.name in partitions,
                partly_numbers=column.name in partly_numbers,
            )
            for column in self.columns_of(relation)
            if not re.fullmatch(r"__index_level_\d+__", column.name)  # The row labels of pandas.
        )
        order = ("file_index", "file_row_number")
        if any(column.name.lower() in order for column in columns):
            return Stored(relation, columns)
        return Stored(relation, columns, order)

    def _csvs(self, name: str, relation: str, files: list[Path]) -> Stored:
        state = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files)
        if state not in self._typed:
            filled = [file for file, _, size in state if size] or files
            headers = [[column.name for column in self.columns_of(self._relation([file], False))] for file in filled]
            for file, header in zip(filled, headers):
                if len(header) == 1:
                    parts.refuse_ragged(file, header[0])
            parts.warn_of_partial_columns(name, headers)
            self._typed[state] = self._csv(relation)
        return self._typed[state]

    def _csv(self, relation: str) -> Stored:
        names = [self.quoted(column.name) for column in self.columns_of(relation)]
        checks = [kind.fits(name) for name in names for kind in CSV_TYPES]
        fit = self.connection.execute(f"SELECT {', '.join(checks)} FROM {relation}").fetchone()
        kinds = [next(compress(CSV_TYPES, row), TEXT) for row in np.reshape(fit, (len(names), -1))]
        casts = (f"{kind.cast.format(name)} AS {name}" for name, kind in zip(names, kinds))
        typed = f"(SELECT {', '.join(casts)} FROM {relation})"
        columns = (replace(column, numerals=kind.numerals) for column, kind in zip(self.columns_of(typed), kinds))
        return Stored(typed, tuple(columns))
