"""Data frames in R's files, with each column as R shows it. rdata parses; its own conversion drops classes."""

import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dateutil import tz

from pyidid.data.reading.dtypes import inferred, plain_dtype
from pyidid.data.reading.table import refuse_too_long
from pyidid.errors import InputError, listing

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
#: Classes that change nothing of what the values mean.
_PLAIN = {"AsIs", "labelled", "numeric", "integer", "character", "logical", "double", "matrix", "array", "list"}
_PLAIN |= {"table", "glue", "vctrs_vctr", "vctrs_list_of", "poly", "bs", "ns", "basis", "Surv", "noquote"}
_KNOWN = {"factor", "integer64", "Date", "POSIXct", "difftime", "ITime", "haven_labelled"}
#: What R prints for the level that `addNA` makes, which is a category and not a gap.
_NA_LEVEL = "<NA>"
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3


def _text(node: Any, encoding: str) -> str | None:
    while node.info.type.name != "CHAR":
        node = node.referenced_object or node.value
    if node.value is None:
        return None
    try:
        return node.value.decode(
            "cp1252" if node.info.gp & _LATIN_1 else "utf-8" if node.info.gp & _UTF_8 else encoding
        )
    except (UnicodeDecodeError, LookupError):
        raise InputError(f"The text {node.value[:40]!r} is not {encoding}. Give the right encoding.") from None


def labelled(codes: pd.Series, labels: dict) -> pd.Series:
    """Fully labelled codes become categories, so that they are not taken as quantities; 0/1 codes stay."""
    present = set(codes.dropna())
    if not present <= set(labels) or present <= {0, 1}:
        return codes
    levels = list(dict.fromkeys(labels[code] for code in sorted(present)))
    return pd.Series(pd.Categorical(codes.map(labels), levels), codes.index)


class _Reader:
    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def pairs(self, node: Any) -> dict[str, Any]:
        """A pairlist: an object's attributes, or the objects of an .rda file."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            found[str(_text(node.tag, self.encoding))], node = node.value
        return found

    def attribute(self, node: Any, name: str) -> list:
        value = self.pairs(node.attributes).get(name)
        return [] if value is None else self.values(value, name).tolist()

    def values(self, node: Any, name: str) -> pd.Series:
        """A vector's bare values."""
        kind = node.info.type.name
        if kind == "STR":
            return pd.Series([_text(item, self.encoding) for item in node.value], dtype=object)
        if kind == "REAL":
            return pd.Series(np.ma.filled(node.value, np.nan), dtype=float)
        if kind in ("INT", "LGL"):
            masked = pd.arrays.IntegerArray if kind == "INT" else pd.arrays.BooleanArray
            bare = np.ma.getdata(node.value).astype(np.int64 if kind == "INT" else bool)
            return plain_dtype(pd.Series(masked(bare, np.ma.getmaskarray(node.value))))
        if kind == "VEC":
            items: list[list] = [
                [] if item.info.type.name == "NILVALUE" else self.vector(item, name).tolist() for item in node.value
            ]
            return pd.Series(items, dtype=object)
        raise InputError(f"The column {name!r} has R's type {kind.lower()}. In R, convert or remove it and save again.")

    def vector(self, node: Any, name: str) -> pd.Series:
        """A vector's values as its class means them."""
        classes = set(self.attribute(node, "class")) - _PLAIN
        if unknown := None if classes & _KNOWN else classes:
            raise InputError(
                f"The column {name!r} has R's class {listing(sorted(unknown))}, which pyidid cannot read as R shows "
                "it. In R, convert it with as.numeric, as.character, as.Date or as.POSIXct, and save again."
            )
        values = self.values(node, name)
        if values.dtype.kind == "f" and "integer64" not in classes:
            values = values.mask(values.isna())  # R's NA is a NaN that raises warnings in arithmetic.
        if "factor" in classes:
            levels = [level if isinstance(level, str) else _NA_LEVEL for level in self.attribute(node, "levels")]
            codes = values.fillna(0).to_numpy(dtype=int) - 1
            return pd.Series(pd.Categorical.from_codes(codes, levels, "ordered" in classes))
        if "integer64" in classes:
            whole = values.to_numpy().view(np.int64)
            return plain_dtype(pd.Series(pd.arrays.IntegerArray(whole.copy(), whole == np.iinfo(np.int64).min)))
        if "Date" in classes:
            return from_seconds(np.floor(values.astype(float)) * 86400, "M8[us]")
        if "POSIXct" in classes:
            zone, instants = [*self.attribute(node, "tzone"), ""][0], from_seconds(values, "M8[us]")
            zone = zone or tz.gettz()  # With none, R shows the machine's own clock.
            if isinstance(zone, str | tz.tzfile):
                return instants.dt.tz_localize("UTC").dt.tz_convert(zone)
            return from_seconds(values + (values // 900 * 900).map(_local_offset, na_action="ignore"), "M8[us]")
        if classes & {"difftime", "ITime"}:
            return from_seconds(values * _SECONDS[[*self.attribute(node, "units"), "secs"][0]], "m8[us]")
        return self._with_labels(node, values, name) if "haven_labelled" in classes else values

    def _with_labels(self, node: Any, values: pd.Series, name: str) -> pd.Series:
        declared = values.isin(self.attribute(node, "na_values"))
        if span := self.attribute(node, "na_range"):
            declared |= values.between(*span)
        codes = self.pairs(node.attributes).get("labels")
        labels = {} if codes is None else dict(zip(self.values(codes, name), self.attribute(codes, "names")))
        return labelled(values.mask(declared), labels)

    def is_frame(self, node: Any) -> bool:
        return node.info.type.name == "VEC" and "data.frame" in self.attribute(node, "class")

    def columns(self, node: Any, name: str) -> list[pd.Series]:
        """One column, or as R prints them the several of a matrix or an inner data frame."""
        if self.is_frame(node):
            parts = zip(self.attribute(node, "names"), node.value)
            return [column for part, item in parts for column in self.columns(item, f"{name}.{part}" if name else part)]
        values, shape = self.vector(node, name), self.attribute(node, "dim")
        if len(shape) > 2:
            raise InputError(f"The column {name!r} is an array of {len(shape)} dimensions. In R, remove or split it.")
        if len(shape) < 2 or shape[1] == 1:
            return [values.rename(name)]
        headings: Any = [*self.attribute(node, "dimnames"), [], []][1] or range(1, shape[1] + 1)
        return [
            values.iloc[k * shape[0] : (k + 1) * shape[0]].reset_index(drop=True).rename(f"{name}.{part}")
            for k, part in enumerate(headings)
        ]

    def frame(self, node: Any) -> pd.DataFrame:
        refuse_too_long(max((len(item.value) for item in node.value[:1]), default=0), "It")
        columns, rows = self.columns(node, ""), self.attribute(node, "row.names")
        if rows and isinstance(rows[0], str) and not all(row.isdigit() for row in rows):
            columns.insert(0, pd.Series(rows, name="row"))
        return pd.concat(map(inferred, columns), axis=1)


def from_seconds(seconds: pd.Series, dtype: str) -> pd.Series:
    """Missing where R has NA or an infinite end."""
    known = np.isfinite(seconds.to_numpy(dtype=float))
    ticks = np.round(np.where(known, seconds.to_numpy(dtype=float), 0) * 1e6).astype(np.int64).view(dtype)
    return pd.Series(ticks).where(known)


def _local_offset(seconds: float) -> float:
    """Windows has no local time before 1970 or after 3000, so those take that of a year with the same calendar."""
    cycle = (28 * 365 + 7) * 86_400
    within = seconds if 86_400 <= seconds < 4 * cycle else seconds % cycle + cycle
    return time.localtime(within).tm_gmtoff if np.isfinite(seconds) else np.nan


def _as_character(number: Any, scipen: int) -> bytes | None:
    """As R writes a number: to 15 digits, and with an exponent where that is shorter."""
    if number is np.ma.masked or (np.isnan(number) and np.float64(number).view(np.uint64) & 0xFFFFFFFF == 1954):
        return None
    if isinstance(number, np.integer) or not np.isfinite(number):
        return str(number).replace("nan", "NaN").replace("inf", "Inf").encode()
    rounded = float(f"{number:.15g}") + 0.0
    fixed = f"{number + 0.0:.0f}" if rounded.is_integer() else np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return (scientific if len(fixed) > len(scientific) + scipen else fixed).encode()


def altrep_readers(parser: Any) -> dict[bytes, Any]:
    """R saves the result of `as.character` as its numbers, which rdata would write out in its own way."""

    def deferred_string(state: Any) -> tuple[Any, list]:
        text, vector = (
            parser.RObjectInfo(parser.RObjectType[kind], False, False, False, 0, 0) for kind in ("CHAR", "STR")
        )
        numbers, scipen = state.value[0].value, int(state.value[1].value[0])
        return vector, [parser.RObject(text, _as_character(number, scipen), None) for number in numbers]

    return {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": deferred_string}


def data_frames(parsed: Any, encoding: str | None) -> dict[str, Any]:
    """A way to read each data frame of a parsed file, by its name."""
    reader, root = _Reader(encoding or parsed.extra.encoding or "utf-8"), parsed.object
    objects = reader.pairs(root) or {"": root}
    if root.info.type.name == "VEC" and not reader.is_frame(root):
        objects = dict(zip(reader.attribute(root, "names"), root.value))
    return {name: partial(reader.frame, node) for name, node in objects.items() if reader.is_frame(node)}
