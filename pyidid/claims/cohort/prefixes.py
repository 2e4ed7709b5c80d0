"""Codes of diagnoses, and the groups of prefixes that they fall in."""

import re
from collections.abc import Collection, Hashable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.dtypes import label
from pyidid.data.reading.labels import factorized, spelt
from pyidid.errors import InputError, listing, warn
from pyidid.files.cells import MISSING_NUMBER

#: In ICD-9, 250.0 is a code of its own. With more digits before it, ".0" is what a float left behind.
_POINT_OF_A_CODE = re.compile(r"^(\W*\d{1,3})\.(?=0\W*$)")
#: Spaces, slashes and the like occur inside other codes, so they part only these. English hospitals pad with a dash.
_ICD = re.compile(r"(?i)(?:[A-Z]\d[\dA-Z]|\d{3})[\dA-Z.]*(?:-[A-Z]?)?")
#: With or without the two digits of a term. ICD-9's E850. is not one.
_PADDED = re.compile(r"(?!E\d{3}\.$)(?:\w{4}\.|\w{3}\.{2}|\w{2}\.{3}|\w\.{4})(?:\d\d)?")
#: Five places in both cases, and neither a word nor a code of ICD.
_CASED = re.compile(r"(?![A-Za-z]\d\d)(?=.*[a-z])(?=.*[A-Z])(?=X|.*\d)[\dA-Za-z]{5}")
_DOTTED = re.compile(r"[A-Za-z\d]\d\d\.\d+")
_PATTERN = re.compile(r"(?i)[*%?,–-]|\.x+$")


def refuse_decimals(distinct: pd.Series) -> None:
    if has_decimals(distinct):
        raise InputError(
            f"{distinct.name!r} holds codes as numbers with decimals, which have lost their zeros: 008.40 has become "
            "8.4. Give them as text."
        )


def has_decimals(distinct: pd.Series) -> bool:
    return any(isinstance(value, float | np.floating) and value % 1 for value in distinct)


def _parted(part: str) -> list[str]:
    """Codes of ICD, without their daggers and the blanks that were pasted among them. Any other code stays whole."""
    pieces = [piece.strip("†‡*!()") for piece in re.split(r"[\s/+~^:&]+", re.sub(r"(?i)\bn/a\b", "", part))]
    pieces = [piece for piece in pieces if piece not in MISSING_NUMBER]
    others = [piece for piece in pieces if not _ICD.fullmatch(piece)]
    several = len(pieces) - len(others) > 1 and not any(map(str.isdigit, others))
    return pieces if pieces and (several or not others) else [part]


def _listed(cell: object) -> list:
    if isinstance(cell, tuple | frozenset):
        return [code for each in cell for code in _listed(each)]
    if not isinstance(cell, str):
        return [cell]
    parts = (part.strip(" '\"[]{}") for part in re.split(r"[,;|\t\n]", cell))
    return [code for part in parts for code in _parted(part) if code.strip()]


def _written(distinct: pd.Series) -> pd.Series:
    """Each code, under the place of its cell, which may list several."""
    return distinct.astype(object).map(_listed).explode().dropna()


def _tidied(codes: pd.Series, verbatim: bool) -> pd.Series:
    kept = [_POINT_OF_A_CODE.sub(r"\1", value) if isinstance(value, str) else value for value in codes]
    texts = codes.map(label).str.strip() if verbatim else spelt(kept).str.upper().str.replace(r"[. ]", "", regex=True)
    return pd.Series(texts.tolist(), codes.index, dtype=object)


def like_read_codes(values: pd.Series) -> Array:
    """For each distinct code. In British primary care, dots pad a code to five places, and case tells codes apart."""
    codes = map(str, _written(factorized(values)[1]))
    return np.array([bool(_PADDED.fullmatch(code) or _CASED.fullmatch(code)) for code in codes], dtype=bool)


def are_read_codes(values: pd.Series) -> bool:
    if (like := like_read_codes(values)).sum() <= len(like) / 10:
        return False
    codes = _written(factorized(values)[1]).map(str)
    if dotted := [*filter(_DOTTED.fullmatch, codes)]:
        raise InputError(
            f"{values.name!r} holds Read codes, such as {min(codes[like])!r}, whose dots and case matter, and others, "
            f"such as {min(dotted)!r}. Give verbatim=True or False, or each kind in a call of its own."
        )
    return True


def read_codes(values: pd.Series, verbatim: bool) -> tuple[Array, pd.Series]:
    """Each row's place among the distinct cells, and their codes. Unless `verbatim`, in capitals and without dots."""
    rows, distinct = factorized(values)
    return rows, _tidied(_written(distinct.rename(values.name)), verbatim) if len(distinct) else distinct.astype(object)


class Prefixes:
    """Groups of prefixes, or with `exact` of whole codes, as the user gave them."""

    def __init__(self, groups: Mapping[str, Collection[Hashable]], verbatim: bool, exact: bool) -> None:
        self._verbatim, self._exact = verbatim, exact
        self._given = {name: list(listed) for name, listed in groups.items()}
        self._tidy = {}
        for name, listed in self._given.items():
            refuse_decimals(given := pd.Series(listed, dtype=object, name=name))
            # A prefix's own padding stands for whatever follows.
            self._tidy[name] = [each if exact else each.rstrip(".") for each in _tidied(given, verbatim)]
            if not all(self._tidy[name]) or any(map(pd.isna, listed)):
                raise InputError(f"In groups, {name!r} has a blank prefix, which every code would match. Remove it.")

    def _fit(self, codes: pd.Series, listed: list[str]) -> Array:
        starts = tuple(listed)
        return codes.isin(listed).to_numpy() if self._exact else np.array([c.startswith(starts) for c in codes], bool)

    def matches(self, values: pd.Series) -> dict[str, Array]:
        """For each group, the rows that hold one of its codes."""
        rows, codes = read_codes(values, self._verbatim)
        return {name: np.isin(rows, codes.index[self._fit(codes, listed)]) for name, listed in self._tidy.items()}

    def check(self, values: pd.Series, partly_numbers: bool) -> None:
        """Against all the codes that the table holds. A long list always has some prefixes that nobody has."""
        codes, empty = read_codes(values, self._verbatim)[1].drop_duplicates().sort_values(), []
        numbers = partly_numbers or any(isinstance(value, Real) for value in factorized(values)[1])
        for name, listed in self._tidy.items():
            if numbers and (zeros := [prefix for prefix in listed if prefix.startswith("0")]):
                raise InputError(
                    f"{values.name!r} holds numbers, which have lost their leading zeros, so {listing(zeros)} in "
                    f"{name!r} cannot be found. Read the codes as text."
                )
            odd = [(each, prefix) for each, prefix in zip(self._given[name], listed) if _PATTERN.search(str(each))]
            if unused := [each for each, prefix in odd if not self._fit(codes, [prefix]).any()]:
                warn(
                    f"In {name!r}, no code starts with {listing(unused)}. Ranges and wildcards are not read: list each "
                    "prefix."
                )
            elif not self._fit(codes, listed).any():
                empty.append(name)
        if empty:
            warn(
                f"No code in {values.name!r} is in the group {listing(empty, 20)}, so nobody has that flag. Check the "
                f"prefixes and their leading zeros against codes such as {listing(codes.iloc[:3])}."
            )
