"""`read_table`: one reader for the files that users bring."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pyidid.data.reading.dtypes import inferred
from pyidid.data.reading.limits import MAX_EVENTS
from pyidid.data.reading.table import as_frame, refuse_too_long
from pyidid.errors import InputError, check_choice, check_flag, check_integer, listing
from pyidid.files import containers, statistical, transport
from pyidid.files.cells import tidy, typed_table
from pyidid.files.delimited import decode, text_grid, warn_of_windows_text
from pyidid.files.grid import Grid, body
from pyidid.files.r_data import altrep_readers, data_frames
from pyidid.files.sheets import sheet_grid

_WORKBOOKS = {b"PK\x03\x04": "openpyxl", b"\xd0\xcf\x11\xe0": "xlrd"}


def read_table(
    path: str | PathLike,
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    text: str | Collection[str] = (),
    multiline: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or RDS file. All but text need the `files` extra.

    Every option is worked out from the file where the file settles it; where it does not, the error says which
    to give. Ids with leading zeros stay text.

    Args:
        path: The file, which may be zipped or compressed.
        sheet: By name, a workbook's sheet, a data set of an R or SAS transport file, or an archive's file.
        header_row: The row of the column names, counting from 1.
        encoding: Such as `"cp1250"`.
        separator: One character.
        decimal: `"."` or `","`.
        dayfirst: Whether 01/02/2020 is in February.
        text: Columns of codes, to be kept just as they are written.
        multiline: Whether a quoted value may hold line breaks. If not, a quote left open on its line is text.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    if header_row is not None:
        check_integer("header_row", header_row, 1)
    check_flag("multiline", False if multiline is None else multiline)
    kept = [text] if isinstance(text, str) else list(text)
    with _blamed(path):
        found = _content(Path(path).expanduser(), sheet, encoding, separator, multiline)
        if isinstance(found, Grid):
            return typed_table(body(found, header_row), decimal, found.usual_decimal, dayfirst, kept)
        return found


def read_as_written(file: Path) -> tuple[pd.DataFrame, str | None]:
    """As `read_table`, but a text file's cells stay text, and come with its separator."""
    with _blamed(file):
        found = _content(file, None, None, None, None)
        if not isinstance(found, Grid):
            return found, None
        cells = body(found, None)
        return (cells.map(tidy) if found.separator else typed_table(cells, None, ".", None, ())), found.separator


def _content(
    file: Path, sheet: str | None, encoding: str | None, separator: str | None, multiline: bool | None
) -> pd.DataFrame | Grid:
    with containers.Scratch() as folder:
        plain, sheet = _unpacked(file, sheet, folder)
        start, suffix = _start(plain), plain.suffix.lower()
        containers.refuse_unread(start, suffix)
        if suffix == ".xpt" and (member := transport.one_member(plain, sheet)):
            (plain := folder / "member.xpt").write_bytes(member)
        if suffix in statistical.FORMATS:
            return _read_statistical(plain, suffix, encoding)
        if start[:4] == b"PAR1":
            return _read_parquet(plain)
        containers.refuse_too_large(plain.stat().st_size)
        if suffix in (".rds", ".rda", ".rdata") or start.startswith((b"RDX", b"X\n\0\0\0")):
            return _read_r(plain, sheet, encoding)
        if start[:4] in _WORKBOOKS:
            return Grid(sheet_grid(plain, _needs(_WORKBOOKS[start[:4]]), sheet))
        return text_grid(decode(plain.read_bytes(), encoding), separator, multiline)


@contextmanager
def _blamed(path: str | PathLike) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{Path(path).name}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # Each format's library has errors of its own for a damaged file.
        reason = getattr(error, "strerror", None) or " ".join(str(error).split()) or type(error).__name__
        raise InputError(f"{str(path)!r} cannot be read: {reason.rstrip('.')}. Check the path and the file.") from None


def _needs(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'This format needs {module.partition(".")[0]}. Run: pip install ".[files]" in the pyidid folder'
        ) from None


def _start(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(512)


def _unpacked(file: Path, sheet: str | None, folder: containers.Scratch) -> tuple[Path, str | None]:
    file = containers.spooled(file, folder)
    if _start(file).startswith((b"PK\x03\x04", b"PK\x05\x06")):
        file, sheet = containers.unzipped(file, sheet, folder)
    return containers.decompressed(file, _start(file), folder), sheet


def _refuse_miscount(table: pd.DataFrame, stated: int | None) -> None:
    if stated and 0 < stated != len(table):
        raise InputError(f"It says that it holds {stated:,} rows, but has {len(table):,}, {transport.CUT_SHORT}")


def _read_statistical(file: Path, ending: str, encoding: str | None) -> pd.DataFrame:
    reader = getattr(_needs("pyreadstat"), statistical.FORMATS[ending][0])
    read = partial(reader, str(file), encoding=encoding and statistical.iconv_name(encoding))
    try:
        refuse_too_long((stated := read(metadataonly=True)[1].number_rows) or 0, "It", MAX_EVENTS)
        table, about = read(disable_datetime_conversion=True)
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"It is not {encoding} text. Give the right encoding.") from None
        warn_of_windows_text(error.object.decode("cp1252", errors="replace"))
        return _read_statistical(file, ending, "cp1252")
    _refuse_miscount(table, stated)
    if ending == ".xpt":
        transport.refuse_partial_row(file, len(table), sum(about.variable_storage_width.values()))
    return statistical.as_displayed(table, about, ending)


def _read_parquet(file: Path) -> pd.DataFrame:
    refuse_too_long(stated := _needs("pyarrow.parquet").read_metadata(file).num_rows, "It", MAX_EVENTS)
    # Nullable types keep the digits of an id column that has gaps.
    # Spark's and Hive's timestamps would wrap round in nanoseconds.
    table = pd.read_parquet(
        file, dtype_backend="numpy_nullable", coerce_int96_timestamp_unit="us", page_checksum_verification=True
    )
    _refuse_miscount(table, stated)
    table = as_frame(table.reset_index(drop=table.index.names == [None]), "It", MAX_EVENTS)
    return pd.concat([inferred(values) for _, values in table.items()], axis=1)


def _read_r(file: Path, wanted: str | None, encoding: str | None) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Of an ending that does not match the content.
        parser = _needs("rdata.parser")
        parsed = parser.parse_data(
            file.read_bytes(), extension=file.suffix.lower(), altrep_constructor_dict=altrep_readers(parser)
        )
    frames = data_frames(parsed, encoding)
    if wanted in frames or (wanted is None and len(frames) == 1):
        return (frames[wanted] if wanted else next(iter(frames.values())))()
    if not frames:
        raise InputError("It holds no data frame. In R, convert it with as.data.frame and save again.")
    raise InputError(f"It holds the data frames {listing(frames)}. Name one of them as sheet.")
