"""Compressed files and archives, and the formats that are recognised only to be refused by name."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pyidid.data.reading import limits
from pyidid.errors import InputError, listing


def _open_zstandard(file: Path) -> Any:
    try:
        import pyarrow as pa
    except ImportError:
        raise InputError('Zstandard needs pyarrow. Run: pip install ".[files]" in the pyidid folder') from None
    return pa.input_stream(str(file), compression="zstd")


_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _open_zstandard,
}
_UNPACK, _EXPORT = "Extract the table from it first.", "Export the table as CSV or Parquet."
_UNREAD = {
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"ARROW1|FEA1": ("a Feather file", "Read it with pandas.read_feather."),
    rb"SQLite format 3": ("an SQLite database", _EXPORT),
    rb".{8}DUCK\x40": ("a DuckDB database", _EXPORT),
    rb"\x00\x01\x00\x00Standard": ("an Access database", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"MATLAB \d": ("a MATLAB file", _EXPORT),
    rb"%PDF-": ("a PDF", _EXPORT),
    rb"\x80[\x02-\x05][\x95c}]": ("a Python pickle, which could run code", _EXPORT),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Save it from SAS as .sas7bdat."),
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!(?i:doctype)|(?i:html|table))": ("HTML or XML", _EXPORT),
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': ("JSON", "Read it with pandas.read_json."),
}
_UNREAD_ENDINGS = {".fst": "R's fst format", ".qs": "R's qs format", ".qs2": "R's qs format", ".jmp": "a JMP table"}
_UNREAD_MEMBERS = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "META-INF/manifest.xml": "an OpenDocument file",
    "Index/Document.iwa": "a Numbers file",
}


class Scratch(ExitStack):
    """A folder for unpacked copies. It is made only when one is needed, so a plain file is read on a full disk."""

    def __truediv__(self, name: str) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory()), name)


def refuse_too_large(size: int) -> None:
    if size > limits.MAX_BYTES:
        raise InputError(f"It holds more than the limit of {limits.MAX_BYTES:,} bytes. Use a sample, or Parquet.")


def refuse_unread(start: bytes, ending: str) -> None:
    found = next((named for pattern, named in _UNREAD.items() if re.match(pattern, start, re.DOTALL)), None)
    if found or ending in _UNREAD_ENDINGS:
        what, remedy = found or (_UNREAD_ENDINGS[ending], _EXPORT)
        raise InputError(f"It is {what}, which pyidid does not read. {remedy}")


def _copy(source: IO[bytes], target: Path) -> Path:
    """In pieces, so that a small file that unpacks to a vast one is stopped at the limit."""
    with target.open("wb") as copy:
        while piece := source.read(2**22):
            refuse_too_large(copy.tell() + len(piece))
            copy.write(piece)
    return target


def spooled(file: Path, folder: Scratch) -> Path:
    """A pipe can be read only once, so it is copied."""
    if file.is_file():
        return file
    with file.open("rb") as stream:
        return _copy(stream, folder / f"piped{file.suffix}")


def decompressed(file: Path, start: bytes, folder: Scratch) -> Path:
    start = re.sub(rb"^BZh\d(?=1AY)", b"BZh9", start)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
    if opener is None:
        return file
    with opener(file) as stream:
        name = file.stem if file.suffix.lower() in (".gz", ".bz2", ".xz", ".zst") else file.name
        return _copy(stream, folder / f"unpacked{Path(name).suffix}")


def unzipped(file: Path, wanted: str | None, folder: Scratch) -> tuple[Path, str | None]:
    """The archive's one table, or the one that `wanted` names, and what is left of that name. A workbook stays."""
    with zipfile.ZipFile(file) as archive:
        members = {member.filename: member for member in archive.infolist() if not member.is_dir()}
        for name, what in _UNREAD_MEMBERS.items():
            if name in members:
                raise InputError(f"It is {what}, which pyidid does not read. Save the table as .xlsx or CSV.")
        if "[Content_Types].xml" in members:
            refuse_too_large(sum(member.file_size for member in members.values()))
            return file, wanted
        names = [name for name in members if not re.search(r"(^|/)(\.|__MACOSX)", name)]
        tables = [name for name in names if not re.search(r"(?i)(readme|licen[sc]e)[^/]*$|\.(pdf|md|docx?)$", name)]
        chosen = [name for name in names if wanted in (name, PurePosixPath(name).name)]
        if len(chosen or tables) != 1:
            raise InputError(f"This zip archive holds {listing(names)}. Name one table as sheet, or extract it.")
        member = members[(chosen or tables)[0]]
        refuse_too_large(member.file_size)
        with archive.open(member) as stream:
            ending = "".join(PurePosixPath(member.filename).suffixes[-2:])
            return _copy(stream, folder / f"member{ending}"), None if chosen else wanted
