"""The one reader of keys and labels: which values are the same, which may be, and in what order they come.

17, 17.0 and "17" are one value, and so are texts that differ only in outer or no-break spaces, or in full-width
letters. Texts that differ only in case or leading zeros are twins: they stay apart, and a message names both. Among
codes, "250.0" is not "250".
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.dtypes import label, plain
from pyidid.data.reading.order import declares_order, natural_order, point_is_unclear
from pyidid.errors import InputError, listing, plural, warn

_TRUTH = {"1": 1, "yes": 1, "y": 1, "true": 1, "0": 0, "no": 0, "n": 0, "false": 0}
_MOST_IN_ORDER = 10_000
_WHOLE = r"-?\d+\.0"
#: R writes 100000 as 1e+05, also after a prefix. No other spelling is taken for a number, since 1E5 may be a code.
_R_EXPONENT = re.compile(r"(?<![\d.])[1-9](?:\.\d+)?e\+(?:0\d|1[0-5])$")
_DECIMAL = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]\d+)?"


def _tidy(text: str) -> str:
    narrow = re.sub("[\uff01-\uffee]+", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
    visible = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", narrow))
    return re.sub(r"\s", " ", visible).strip() or text.strip()


def _in_full(number: re.Match[str]) -> str:
    """R uses an exponent only to save space. A longer one is another program's, which has rounded the number."""
    digits = f"{float(number[0]):.0f}"
    return digits if len(number[0]) < len(digits) else number[0]


def _has_decimals(texts: pd.Series) -> bool:
    """Beside a code such as 250.1 or 250.00, the .0 of 250.0 is not one that a float left."""
    dotted = texts[texts.str.contains(".", regex=False)]
    return bool((dotted.str.fullmatch(r"[A-Z]?\d+\.\d+") & ~dotted.str.fullmatch(_WHOLE)).any())


def _may_be_diagnoses(texts: pd.Series) -> bool:
    """As where both 250 and 250.0 are written, and the numbers all have ICD-9's three digits, or all its two."""
    numbers = texts[texts.str.fullmatch(r"\d+(?:\.0)?")].drop_duplicates().str.removesuffix(".0")
    return bool(set(numbers.str.len()) in ({2}, {3}) and numbers.duplicated().any())


def spelt(values: Any, ids: bool = False) -> pd.Series:
    """Each of some distinct values as the text that stands for it. That depends on the others, so give them all."""
    given = pd.Series(values, dtype=getattr(values, "dtype", object)).reset_index(drop=True)
    is_text = pd.api.types.infer_dtype(given) == "string"
    texts = (given if is_text or given.dtype.kind in "iu" else given.astype(object).map(label)).astype(str)
    if (odd := texts.str.contains(r"^ | $|[^ -~]|e\+")).any():
        texts = texts.mask(odd, texts[odd].map(lambda text: _R_EXPONENT.sub(_in_full, _tidy(text))))
    if not (whole := texts.str.endswith(".0")).any():
        return texts
    whole &= texts.str.fullmatch(_WHOLE)
    if not _has_decimals(texts) and (ids or not is_text or not _may_be_diagnoses(texts)):
        return texts.mask(whole, texts.str.removesuffix(".0"))
    # A true number has no digits of its own, and so takes those of the one text that writes it.
    written = given.astype(object).map(lambda value: isinstance(value, str))
    return texts.mask(~written & ~texts.isin(texts[written]) & (texts + ".0").isin(texts[whole]), texts + ".0")


def as_numbers(texts: pd.Series) -> Array:
    """The number that each label plainly is, or NaN."""
    return pd.to_numeric(texts.where(texts.str.fullmatch(_DECIMAL)), errors="coerce").to_numpy(dtype=float)


def folded(texts: pd.Series) -> pd.Series:
    """What twins have in common."""
    if texts.str.endswith(".0").any() and not _has_decimals(texts) and not texts.str.match(r"[EV]\d\d").any():
        texts = texts.str.removesuffix(".0")
    return texts.str.lower().str.lstrip("0").str.rstrip(".")


def _difference(twins: Sequence) -> str:
    texts = pd.Series([*map(label, twins)]).str.strip()
    if texts.str.endswith(".0").nunique() > 1:
        return "a closing .0"
    return "leading zeros" if texts.str.startswith("0").any() else "case or a full stop"


def truth(value: object) -> int | None:
    return _TRUTH.get(_tidy(label(value)).lower().removesuffix(".0"))


@dataclass(frozen=True)
class Labels:
    """One column, or the same column of several tables, as numbers from 0. A missing value is −1."""

    name: str
    parts: list[Array]
    #: Each value as the user wrote it, or where it was written in several ways, as `spelt` writes it.
    levels: pd.Series
    #: Whether the levels' order means something.
    ordered: bool = False
    respelt: bool = False

    @property
    def codes(self) -> Array:
        return self.parts[0]

    @cached_property
    def texts(self) -> pd.Series:
        return spelt(self.levels)

    def column(self, like: pd.Series, part: int = 0) -> pd.Series:
        """The column that was read, with each value written one way."""
        if not self.respelt and (len(self.parts) == 1 or like.dtype == self.levels.dtype):
            return like
        return self.levels.reindex(self.parts[part]).set_axis(like.index).rename(like.name)

    def arranged(self, order: Array, ordered: bool = False) -> "Labels":
        place = np.full(len(order) + 1, -1)
        place[order] = np.arange(len(order))
        levels = self.levels.iloc[order].reset_index(drop=True)
        return replace(self, parts=[place[codes] for codes in self.parts], levels=levels, ordered=ordered)

    def sorted(self) -> "Labels":
        """Numbers by size, and text by its letters."""
        keys = self.levels if self.levels.dtype.kind != "O" else self.texts
        return self.arranged(keys.argsort(kind="stable").to_numpy(), self.levels.dtype.kind != "O")

    def as_declared(self, values: pd.Series) -> "Labels":
        """In the order of the categories of the column that was read."""
        place = np.full(len(self.levels) + 1, len(values.cat.categories))
        np.minimum.at(place, self.codes, values.cat.codes.to_numpy())
        return self.arranged(np.argsort(place[:-1]), declares_order(values))

    def twins(self) -> pd.Series:
        """The levels that have a twin, by their numbers, each with what it shares."""
        if self.levels.dtype.kind != "O":
            return pd.Series([], dtype=object)
        shared = folded(self.texts)
        if shared.equals(self.texts) or shared.str.upper().equals(self.texts):  # Far quicker than looking for repeats.
            return shared[:0]
        return shared[shared.duplicated(keep=False)].sort_values(kind="stable")

    def describe_twins(self, twins: pd.Series) -> str:
        pair = self.levels[twins.index[twins == twins.iloc[0]]]
        how = _difference(pair.tolist())
        others = f", as do {plural(twins.nunique() - 1, 'other pair')}" if twins.nunique() > 1 else ""
        return f"{listing(sorted(pair, key=str))}, which count as separate but differ only in {how}{others}"

    def warn_of_twins(self) -> "Labels":
        if len(twins := self.twins()):
            warn(f"{self.name!r} holds {self.describe_twins(twins)}. If they are the same, spell them one way.")
        return self


def factorized(values: pd.Series) -> tuple[Array, pd.Series]:
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise InputError(f"{values.name!r} holds lists or the like. Give one number or label a row.") from None
    return codes, plain(pd.Series(distinct))


def _warn_of_merges(name: str, parts: list[tuple[Array, pd.Series]], same: list[Array], levels: pd.Series) -> None:
    """A table whose numbers are text in another has not been changed, and is not counted."""
    rows = 0
    example: list[str] = []
    for (codes, spellings), level in zip(parts, same):
        written, meant = spellings[level >= 0].astype(object), levels.iloc[level[level >= 0]].to_numpy()
        moved = written.map(label).to_numpy() != meant
        moved |= pd.Series(meant).duplicated(keep=False).to_numpy() & ~written.map(
            lambda v: isinstance(v, str)
        ).to_numpy(bool)
        rows += np.isin(codes, written.index[moved]).sum()
        example = example or [listing([each]) for each in (*written[moved][:1], *meant[moved][:1])]
    if rows:
        warn(
            f"{name!r} was respelt in {plural(rows, 'row')} to match the others, as from {example[0]} to {example[1]}."
        )


def _spellings(parts: list[pd.Series]) -> pd.Series:
    """The distinct values of several columns, end to end, in a type that loses nothing of any."""
    filled = [each for each in parts if len(each)] or parts[:1]
    kinds = {each.dtype.kind for each in filled}
    if len(kinds) > 1:
        whole = kinds <= set("biuf") and all((each % 1 == 0).all() and each.max() < 2**63 for each in filled)
        filled = [each.astype(np.int64 if whole else object) for each in filled]
    return pd.concat(filled, ignore_index=True)


def read_values(*columns: pd.Series, ids: bool = False) -> Labels:
    """The columns' values, numbered in the order met."""
    name, parts = str(columns[0].name), [*map(factorized, columns)]
    keys = spellings = _spellings([distinct for _, distinct in parts])
    if spellings.dtype.kind == "O":
        keys = (texts := spelt(spellings, ids)).mask(texts == "")
    as_written = keys.equals(spellings)
    if as_written and len(parts) == 1:
        return Labels(name, [parts[0][0]], spellings)
    level, distinct = pd.factorize(keys)
    same = np.split(level, np.cumsum([len(each) for _, each in parts])[:-1])
    levels, respelt = pd.Series(distinct), False
    if not as_written and len(levels):
        if not (respelt := pd.api.types.infer_dtype(spellings).startswith("mixed")):
            written = spellings[level >= 0].groupby(level[level >= 0])
            varies = written.nunique().to_numpy() > 1
            levels, respelt = written.first().reset_index(drop=True).mask(varies, levels), bool(varies.any())
        if respelt:
            _warn_of_merges(name, parts, same, levels)
    codes = [np.append(each, -1)[codes] for (codes, _), each in zip(parts, same)]
    return Labels(name, codes, levels, respelt=respelt)


def read_labels(values: pd.Series) -> Labels:
    """A column's values in the order that it declares, else in their natural order, else alphabetical."""
    found = read_values(values)
    found = found.as_declared(values) if isinstance(values.dtype, pd.CategoricalDtype) else found.sorted()
    if getattr(values.dtype, "ordered", False) or len(found.levels) > _MOST_IN_ORDER:
        return found
    kind, declared = found.levels.dtype.kind, declares_order(values)
    if kind == "O":
        order = natural_order(found.texts.tolist())
    else:
        years = kind == "f" and found.levels.between(1900, 2300).all()
        order = None if years and point_is_unclear(found.texts.tolist()) else found.levels.argsort().to_numpy()
    if declared:  # Against the labels' own order, that of the categories may be just relevel's, or the rows'.
        return replace(found, ordered=order is None or bool((np.diff(order) > 0).all()))
    return replace(found, ordered=False) if order is None else found.arranged(order, ordered=True)


def _only(keys: Sequence) -> dict:
    """Where each key is, or −1 if it is in several places."""
    places: dict = {}
    for place, key in enumerate(keys):
        places[key] = -1 if key in places else place
    return places


def positions(wanted: Sequence, levels: Sequence) -> Array:
    """Each value's place in the levels, or −1. A number has lost its zeros, and names a code that alone fits."""
    pool = pd.Series([*wanted, *levels], dtype=object)
    texts = spelt(pool)
    numbers = np.where(texts.str.len() < 16, as_numbers(texts), np.nan).tolist()
    by_value, by_text, by_number = (_only(keys[len(wanted) :]) for keys in (pool.tolist(), texts.tolist(), numbers))
    has_text = any(isinstance(level, str) for level in levels)
    has_flags = any(isinstance(value, bool | np.bool_) for value in pool)
    by_truth = _only([*map(truth, levels)]) if has_flags else {}

    def position(value: object, text: str, number: float) -> int:
        if value in by_value:
            return by_value[value]
        if not (has_text and isinstance(value, str)) and number in by_number and not np.isnan(number):
            return by_number[number]
        return by_text.get(text, -1 if truth(value) is None else by_truth.get(truth(value), -1))

    return np.array([*map(position, wanted, texts, numbers)], dtype=np.intp)


def twin_hint(wanted: Sequence, levels: Sequence) -> str:
    """A sentence on a wanted value that is absent though a twin that is not wanted is there, or nothing."""
    shared, places = folded(spelt([*wanted, *levels])).tolist(), positions(wanted, levels)
    known = {shared[len(wanted) + k]: levels[k] for k in np.setdiff1d(np.arange(len(levels)), places)}
    for value, key, place in zip(wanted, shared, places):
        if place < 0 and key in known:
            pair = [value, known[key]]
            return f" {listing(pair)} differ only in {_difference(pair)}: spell them one way."
    return ""
