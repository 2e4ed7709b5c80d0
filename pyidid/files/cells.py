"""What the texts in a column mean: blanks, numbers, codes, dates or flags. `connect` uses these patterns too."""

import json
import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from pyidid.data.reading.dates import DATE, dates, day_orders
from pyidid.data.reading.table import meant
from pyidid.errors import InputError, warn

MISSING_TEXT = {"", "NA", "#N/A", "<NA>", "NULL", r"\N"}
#: Among words, these may be words too.
MISSING_NUMBER = MISSING_TEXT | {".", "N/A", "n/a", "na", "NaN", "nan", "NaT", "null", "None", "-"}
_SPACES = " \u00a0\u202f\u2009'’"
NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{2,3}})*[{other}{_SPACES}]\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
#: Digits that are a name and not a quantity: a leading zero, more than a float can hold, or like 12E3.
CODE = re.compile(r"0\d[\d.]*|-?\d{16,}(?:\.0+)?|\d{2,}E\d+")
#: An id, a number or a date, as against words.
FIGURES = re.compile(r"[^\s\d]*\d\S*(?: [^\s\d]*\d\S*)*")
DIGITS = re.compile(r"-?\d[\d.]*")
#: Only a column that is all like the first, or has one like the second, can be kept as text by `as_codes`.
LIKE_CODES, EXPONENT = re.compile(r"(?:\d{3,5}|\d{3}(?:[, ]\d{3})+)(?:\.\d\d?)?"), r"\d+[eE]\d\d?"
_GROUPED = re.compile(r"\d{3}[, ]")
_NAME_OF_CODES = re.compile(r"(?i)code|diag|dgns|icd|dx")
_DIAGNOSIS = re.compile(r"\d{3}(\.\d{1,2})?")
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d\.([1-9]|1[0-2])")
_SPREADSHEET_ID = re.compile(r"\d([.,]\d{1,5})?E\+1\d")
_PLAIN_CHARACTERS = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def tidy(cell: str) -> str:
    cell = cell.strip()
    if cell.isascii() and not cell.startswith("="):
        return cell
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return re.sub(r'^="(.*)"$', r"\1", unicodedata.normalize("NFC", cell).strip("\u200b\ufeff"))


def _keyboard(text: str) -> str:
    """With typographic minus signs and full-width characters as a keyboard types them."""
    return text if text.isascii() else text.translate(_PLAIN_CHARACTERS)


def plain_digits(mark: str) -> dict[int, str | None]:
    """For `str.translate`, from a number with this decimal mark to one that Python reads."""
    return str.maketrans({mark: "."} | dict.fromkeys(_SPACES + ".,".replace(mark, "")))


def as_codes(name: str, present: set[str], decimal: str | None = None) -> tuple[bool, str | None]:
    """Whether texts that read as numbers must stay codes, and what the user should know of them."""

    def pairs(pattern: str, other: Callable[[str], str]) -> list[str]:
        texts = filter(re.compile(pattern).fullmatch, present)
        return [f"{text} and {other(text)}" for text in texts if other(text) in present]

    twins = pairs(r".*\.\d*[1-9]0+", lambda text: text.rstrip("0"))
    codes = pairs(EXPONENT, lambda text: f"{float(text):.0f}")
    if all(map(_DIAGNOSIS.fullmatch, present)):
        codes, twins = pairs(r".*\.\d0", lambda text: text[:-1]), pairs(r".*\.0+", lambda text: text[:3])
    if codes:
        return True, f"both {min(codes)}, so it is kept as text"
    # As a number, the October of 2019.9 and 2019.10 would be January.
    months = all(map(_YEAR_AND_MONTH.fullmatch, present)) and {6, 7} <= {*map(len, present)}
    if months and any(text.endswith(".10") for text in present):
        return True, None
    remedy = "read as one number. If they are codes, name it in text="
    if not decimal and all(map(LIKE_CODES.fullmatch, present)) and (lists := [*filter(_GROUPED.match, present)]):
        return (True, None) if _NAME_OF_CODES.search(name) else (False, f"the parts of {min(lists)!r}, {remedy}")
    if twins:
        return False, f"both {min(twins)}, {remedy}"
    rounded = min(filter(_SPREADSHEET_ID.fullmatch, present), default=None)
    return False, rounded and f"{rounded}. If that is an id, a spreadsheet has lost its digits: export it again"


class _Column:
    """A column's distinct texts, so that each is examined once."""

    def __init__(self, cells: pd.Series, as_text: bool, decimal: str | None) -> None:
        self.name, self.as_text = cells.name, as_text
        self.codes, distinct = pd.factorize(cells)
        self.texts = np.array([tidy(cell) for cell in distinct], dtype=object)
        self.present = [_keyboard(text) for text in self.texts if text not in MISSING_NUMBER]
        self.marks = set()
        if not as_text and not any(map(CODE.fullmatch, self.present)):
            self.marks = {mark for mark, pattern in NUMBER.items() if all(map(pattern.fullmatch, self.present))}

        if "." in self.marks:
            self._mind_codes(decimal)

    def _mind_codes(self, decimal: str | None) -> None:
        kept, doubt = as_codes(str(self.name), set(self.present), decimal)
        if kept:
            self.as_text, self.marks = True, set()
        if doubt:
            warn(f"{self.name!r} holds {doubt}.")

    def proves(self, usual: str | None) -> set[str]:
        """The decimal mark that this column settles for the others, which takes more than one odd cell."""
        if len(self.marks) != 1:
            return set()
        other = NUMBER["," if "." in self.marks else "."]
        count = len(list(islice((text for text in self.present if not other.fullmatch(text)), 2)))
        return self.marks if count > 1 or (len(self.present) <= 2 and usual is None) else set()

    def has_points(self) -> bool:
        return "." in self.marks and any("." in text for text in self.present)

    def numbers(self, mark: str) -> np.ndarray:
        plain = plain_digits(mark)
        values = np.array(
            [np.nan if text in MISSING_NUMBER else float(_keyboard(text).translate(plain)) for text in self.texts]
        )
        whole = bool((np.abs(values) < 2**53).all() and (values % 1 == 0).all())
        return (values.astype(np.int64) if whole else values)[self.codes]

    def other(self, missing: set[str]) -> np.ndarray:
        return np.array([None if text in missing else text for text in self.texts], dtype=object)[self.codes]

    def lists(self) -> list | None:
        """Event times written as [1.5, 2]."""
        with suppress(ValueError):
            if all(text.startswith("[") for text in self.present):
                parsed = [None if text in MISSING_NUMBER else json.loads(text) for text in self.texts]
                return [parsed[code] for code in self.codes]
        return None


def typed_table(
    body: pd.DataFrame, decimal: str | None, usual_decimal: str | None, dayfirst: bool | None, text: Collection[str]
) -> pd.DataFrame:
    kept = {meant(name, body.columns) for name in text}
    columns = [_Column(cells, name in kept, decimal) for name, cells in body.items()]
    proved = {mark for column in columns for mark in column.proves(usual_decimal)}
    file_mark = proved.pop() if len(proved) == 1 else usual_decimal
    pointed = usual_decimal == "." and not decimal and any(column.has_points() for column in columns)
    typed, dated = [], []
    for name, column in zip(body.columns, columns):
        marks = column.marks & {decimal} if decimal else column.marks
        if len(marks) == 2:
            unclear = next((cell for cell in column.present if "." in cell or "," in cell), None)
            # Commas in one column may be lists of codes, so they do not overrule another's points.
            if unclear and (file_mark is None or (file_mark == "," and pointed and column.has_points())):
                raise InputError(
                    f"{name!r} holds {unclear!r}, where the mark may be a decimal or for thousands. Give "
                    "decimal='.' or ','."
                )
            marks = {file_mark or "."}
        elif marks == {","} and pointed and file_mark == "." and not column.proves(usual_decimal):
            marks = set()
        if column.as_text:
            typed.append(pd.Series(column.other(MISSING_TEXT), name=name))
        elif marks:
            typed.append(pd.Series(column.numbers(marks.pop()), name=name))
        elif all(re.fullmatch(DATE, text) for text in column.present):
            dated.append(len(typed))
            typed.append(pd.Series(column.other(MISSING_NUMBER), name=name))
        elif {text.lower() for text in column.present} <= {"true", "false"}:
            typed.append(
                pd.Series(column.other(MISSING_NUMBER), name=name).str.lower().map({"true": True, "false": False})
            )
        else:
            blanks = MISSING_NUMBER if all(map(DIGITS.fullmatch, column.present)) else MISSING_TEXT
            typed.append(pd.Series(column.lists() or column.other(blanks), name=name))
    for k, order in zip(dated, day_orders([typed[k] for k in dated], dayfirst)):
        # Dates that stay in doubt stay text. Whatever then needs them as dates says why it cannot have them.
        with suppress(InputError):
            typed[k] = dates(typed[k], order)
    return pd.concat(typed, axis=1)
