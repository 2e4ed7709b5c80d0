"""Delimited text as a grid of cells: finding its encoding and its separator."""

import codecs
import io
import re
from collections import Counter

import pandas as pd

from pyidid.data.reading.limits import MAX_ROWS
from pyidid.errors import InputError, warn
from pyidid.files.grid import Grid
from pyidid.files.quotes import Quotes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Ties go to the earlier one, since commas and spaces also occur inside values.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_ROWS = 500


def warn_of_windows_text(text: str) -> None:
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warn(
        f"The file is not UTF-8, so it was read as Windows-1252. If {example and example[0]!r} is misspelt, give its "
        "encoding."
    )


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:2000].count(0) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try one like 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"It is not {encoding} text (byte {error.start:,}). Give the right encoding.") from None
        lenient = raw.decode("utf-8", errors="replace")
        if b"\0" not in raw and len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
            line, failing = raw.count(b"\n", 0, error.start) + 1, len(re.findall("\ufffd.*", lenient))
            if failing == 1:
                raise InputError(
                    f"It is UTF-8 but for a stray byte on line {line}. Retype that line, or give the file's encoding."
                ) from None
            raise InputError(
                f"It is not UTF-8 on {failing:,} lines, from line {line}. Give its encoding, such as 'gbk', 'big5', "
                "'shift_jis' or 'cp949'. If it joins files of two encodings, save each as UTF-8 first."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn_of_windows_text(text)
    if "\0" in text:
        raise InputError("It is not a text file. Give it the ending of its format, such as .xlsx or .sas7bdat.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _widths(text: str, separator: str) -> list[int]:
    """Of the first rows that hold something."""
    lines = (line.strip(" ") for line in text[:2_000_000].split("\n")[:_SAMPLE_ROWS])
    sample = "\n".join(line for line in lines if line.strip(f'{separator}"\t '))
    return Quotes(separator).widths(re.sub(" +", " ", sample)) if sample else []


def _find_separator(text: str) -> str:
    """The one that gives the most rows the same number of cells."""

    def regularity(separator: str) -> int:
        widths = Counter(_widths(text, separator))
        usual = max(widths, key=widths.__getitem__, default=1)
        # R's write.table leaves the header one cell short.
        return 0 if usual == 1 else widths[usual] + (usual > 2 and widths[usual - 1] == 1)

    best = max(_SEPARATORS[:-1], key=regularity)
    if not regularity(best) and regularity(" ") == len(_widths(text, " ")):
        return " "
    return best if regularity(best) else ","


def text_grid(text: str, separator: str | None, multiline: bool | None = None) -> Grid:
    text = re.sub(r"(?m)^```\w*$", "", text) if text.startswith("```") else text
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = "\t" if separator == r"\t" else separator or _find_separator(text)
    if len(separator) != 1:
        raise InputError(f"separator must be one character, not {separator!r}.")
    if text.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"It has more rows than the limit of {MAX_ROWS:,}. Use a sample.")
    widths = _widths(text, separator)
    if not widths:
        raise InputError("It holds no table. Check the file, and that its quotes are closed.")
    quotes = Quotes(separator)
    text = quotes.settled(text, Counter(widths).most_common(1)[0][0], multiline)
    try:
        grid = pd.read_csv(
            io.StringIO(separator.join(["x"] * max(_widths(text, separator))) + "\n" + text),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        reason = re.sub(r"line (\d+)", lambda line: f"line {int(line[1]) - 1}", str(error).split("error: ")[-1].strip())
        raise InputError(
            f"Its rows do not line up ({reason}). Put quotes round values that hold {separator!r}."
        ) from None
    counts = quotes.widths(re.sub(" +", " ", text) if separator == " " else text)
    written = pd.Series(counts, range(1, len(counts) + 1)).reindex(grid.index)
    if not text.endswith("\n") and len(grid) > 2 and 1 < written.iloc[-1] < written.iloc[:-1].min():
        raise InputError(f"It ends in the middle of row {len(grid):,}, so it was cut short. Copy or export it again.")
    return Grid(grid.fillna(""), separator, written, row_names=separator == "\t" or text.startswith('"'))
