"""A folder, in which each file or subfolder is a table.

DuckDB reads Parquet and plain delimited text in place. Any other file goes through `read_table`'s reader, into a copy
in a private folder.
"""

import os
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from pyidid.claims.engines import parts, text_files
from pyidid.claims.engines.base import Stored
from pyidid.claims.engines.duck import OwnDuckDB
from pyidid.claims.engines.text_files import Dialect
from pyidid.errors import InputError, listing
from pyidid.files.read import read_as_written

#: A file that DuckDB can read, with how to split it if it is text.
Readable = tuple[Path, Dialect | None]


def _keys(folders: Sequence[str]) -> set[str]:
    return {folder.split("=")[0] for folder in folders if "=" in folder}


def _relation(files: Sequence[Readable], partitioned: bool) -> str:
    runs = [([file for file, _ in run], dialect) for dialect, run in groupby(files, key=lambda each: each[1])]
    reads = [
        dialect.relation(run, partitioned) if dialect else f"read_parquet({text_files.listed(run, partitioned)})"
        for run, dialect in runs
    ]
    return reads[0] if len(reads) == 1 else f"({' UNION ALL BY NAME '.join(f'SELECT * FROM {each}' for each in reads)})"


class Folder(OwnDuckDB):
    def __init__(self, path: Path) -> None:
        super().__init__(None, None)
        self._path = Path(os.path.abspath(path))
        self._described: dict[tuple, Stored] = {}

    def _entries(self) -> list[tuple[str, Path]]:
        shown = (entry for entry in sorted(self._path.iterdir()) if parts.is_shown(entry.name))
        return [(parts.ENDING.sub("", entry.name), entry) for entry in shown if parts.data_files(entry)]

    def table_names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self._entries()))

    def describe(self, name: str) -> Stored:
        entries = [entry for each, entry in self._entries() if each == name]
        entry, *rivals = [each for each in entries if not parts.is_export(each)] or entries
        if rivals:
            raise InputError(
                f"{listing(each.name for each in (entry, *rivals))} are each {name!r}. Rename all but one."
            )
        parts.refuse_unread(entry)
        state = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in parts.data_files(entry))
        if state not in self._described:
            files = [file for file, *_ in state if not (parts.is_text(file) and text_files.is_empty(file))]
            files = files or [state[0][0]]
            self._described[state] = self._table(name, entry, files)
        return self._described[state]

    def _readable(self, file: Path, entry: Path) -> Readable:
        parts.refuse_damaged(file)
        if parts.is_parquet(file):
            return file, None
        if parts.is_text(file) and (dialect := text_files.plain_dialect(self, file)):
            return file, dialect
        table, separator = read_as_written(file)
        copy = Path(tempfile.mkdtemp(dir=self.private), *file.relative_to(entry).parts[:-1], "copy")
        copy.parent.mkdir(parents=True, exist_ok=True)
        if separator is None:
            table.to_parquet(copy, index=False)
            return copy, None
        table.to_csv(copy, sep=(separator := "," if separator == "," else ";"), index=False)
        return copy, Dialect(separator)

    def _table(self, name: str, entry: Path, paths: list[Path]) -> Stored:
        files = [self._readable(file, entry) for file in paths]
        if len({dialect is None for _, dialect in files}) > 1:
            raise InputError(f"The folder {entry.name!r} holds both text and other files. Keep one kind in it.")
        partitions = _keys(paths[0].relative_to(entry).parts[:-1])
        above = _keys(entry.parts) if partitions else set()
        if above:
            # DuckDB takes a partition from every folder in a path, and lets it overwrite a column.
            own = {column.name.lower() for column in self.columns_of(_relation(files, False))}
            if clash := [key for key in above if key.lower() in own | {each.lower() for each in partitions}]:
                raise InputError(
                    f"A folder above the files of {name!r} is named {clash[0]}=…, which would be read as that column. "
                    "Rename it, or connect through a link with a plain name."
                )
        relation = _relation(files, bool(partitions))
        if dialect := files[0][1]:
            headers = [[column.name for column in self.columns_of(_relation([file], False))] for file in files]
            parts.warn_of_partial_columns(name, headers)
            stored = text_files.typed(self, relation, dialect.separator)
        else:
            stored = self._parquet(name, relation, [file for file, _ in files], partitions)
        return replace(stored, columns=tuple(column for column in stored.columns if column.name not in above))

    def _parquet(self, name: str, relation: str, files: list[Path], partitions: set[str]) -> Stored:
        zones, partly_numbers = parts.parquet_columns(name, files)
        columns = tuple(
            replace(
                column,
                zone=zones.get(column.name.lower()) or column.zone,
                decimal="." if column.name in partitions else None,
                partly_numbers=column.name.lower() in partly_numbers,
            )
            for column in self.columns_of(relation)
            if not re.fullmatch(r"__index_level_\d+__", column.name)  # The row labels of pandas.
        )
        order = ("file_index", "file_row_number")
        if any(column.name.lower() in order for column in columns):
            return Stored(relation, columns)
        return Stored(relation, columns, order)
