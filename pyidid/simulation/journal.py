"""A study's record on disk: a header line, then a line of JSON for each finished replication."""

import json
import os
from pathlib import Path
from typing import IO, Any, Self

from pyidid.errors import InputError, listing
from pyidid.files.write import write_atomically

FORMAT = "pyidid-study"
FORMAT_VERSION = 1
#: Settings that a record may lack, having been written before they existed, with the values that it was run with.
_LATER_SETTINGS: dict[str, Any] = {"smooth": False}
_LATER_CONTROLS = {"repeats": 1}


class Journal:
    def __init__(self, path: str | os.PathLike | None, settings: dict[str, Any]) -> None:
        self.done: dict[tuple, list[dict[str, Any]]] = {}
        self._file: IO[bytes] | None = None
        if path is None:
            return
        target = Path(path)
        header = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "settings": json.loads(json.dumps(settings, default=repr)),
        }
        if not target.is_file() or not target.stat().st_size:
            write_atomically(target, json.dumps(header) + "\n")
        try:
            first, *lines = target.read_bytes().split(b"\n")
            _refuse_another_study(str(path), _parsed(first), header)
            # A line cut short by a crash does not parse; its replication simply runs again.
            entries = [entry for entry in map(_parsed, lines) if "rows" in entry]
            self.done = {tuple(entry["key"]): entry["rows"] for entry in entries}
            self._file = target.open("ab")
        except OSError as error:
            raise InputError(f"{str(path)!r} cannot be used: {error.strerror}. Choose another place.") from None
        if not lines or lines[-1]:
            self._file.write(b"\n")

    def record(self, key: tuple, rows: list[dict[str, Any]]) -> None:
        self.done[key] = rows
        if self._file:
            self._file.write(json.dumps({"key": key, "rows": rows}).encode() + b"\n")
            self._file.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _refuse_another_study(path: str, found: dict[str, Any], wanted: dict[str, Any]) -> None:
    if found.get("format") != FORMAT:
        raise InputError(f"{path!r} exists and is not a study's record. Give another path.")
    if found.get("version") != FORMAT_VERSION:
        raise InputError(f"{path!r} has format version {found.get('version')!r}. Upgrade pyidid to read it.")
    recorded = _LATER_SETTINGS | found["settings"] | {"control": _LATER_CONTROLS | found["settings"]["control"]}
    differing = [name for name, value in recorded.items() if wanted["settings"].get(name) != value]
    if differing:
        raise InputError(
            f"{path!r} records a study with other settings for {listing(differing)}. Use those, or another path."
        )
