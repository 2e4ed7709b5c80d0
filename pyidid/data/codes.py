"""Codes: the many columns named by `columns("dx_*")`. They adjust the scores, and enter no rule unasked."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from pyidid.data import columns
from pyidid.data.formula import covariate_span, summands
from pyidid.data.limits import MAX_CODE_ENTRIES, MAX_CODES, MAX_COLUMNS, MAX_FORMULA_LENGTH
from pyidid.data.table import column
from pyidid.errors import InputError, listing

_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_PATTERNS = re.compile(rf"columns\(\s*{_TEXT}(?:\s*,\s*{_TEXT})*\s*\)")
_LONGEST_NAME = 100
#: Where too many columns are typed, a 0/1 column is a code if it is 1 in less than this share of rows.
_RARE = 0.2


@dataclass(frozen=True)
class Codes:
    names: tuple[str, ...]
    matrix: csc_array

    @classmethod
    def of(cls, frame: pd.DataFrame, names: tuple[str, ...]) -> "Codes":
        """Read one column at a time, so that no dense copy of them all is ever made."""
        rows, values, entries = [np.empty(0, dtype=np.int32)], [np.empty(0)], 0
        for name in names:
            if columns.plain(frame[name]).dtype.kind not in "biuf":
                raise InputError(
                    f"columns() takes numbers or 0/1 flags, but {name!r} holds {listing(frame[name].unique()[:3])}. "
                    "Convert it, or narrow the pattern and name it as a term of its own."
                )
            numbers = columns.numbers(frame[name])
            rows.append(np.flatnonzero(numbers).astype(np.int32))
            values.append(numbers[rows[-1]])
            if (entries := entries + len(rows[-1])) > MAX_CODE_ENTRIES:
                raise InputError(f"columns() holds more than {MAX_CODE_ENTRIES:,} values other than 0. Name fewer.")
        starts = np.cumsum([len(part) for part in rows], dtype=np.int32)
        matrix = csc_array((np.concatenate(values), np.concatenate(rows), starts), shape=(len(frame), len(names)))
        return cls(names, matrix)


def _matching(term: str, available: Collection[str]) -> list[str]:
    names = []
    for pattern in (text[1:-1] for text in re.findall(_TEXT, term)):
        found = [name for name in available if name == pattern or fnmatchcase(name, pattern)]
        if not found:
            raise InputError(f"No column matches {pattern!r}. The columns are {listing(available, 12)}; * is any text.")
        names += found
    return names


def _is_rare_flag(frame: pd.DataFrame, name: str) -> bool:
    values = columns.plain(column(frame, name, "a covariate")).dropna()
    return values.dtype.kind in "biuf" and bool(((values == 0) | (values == 1)).all()) and values.mean() < _RARE


def set_codes_aside(formula: str, frame: pd.DataFrame) -> tuple[str, tuple[str, ...]]:
    """The formula without its codes, and their names.

    In a formula that would be past the limits, the rare 0/1 columns are codes even if each is typed.
    """
    if len(formula) > MAX_CODES * _LONGEST_NAME:
        return formula, ()
    start, stop = covariate_span(formula)
    terms, others, names = summands(formula[start:stop]), [], []
    too_many = len(terms) > MAX_COLUMNS or len(formula) > MAX_FORMULA_LENGTH
    for term in terms:
        if _PATTERNS.fullmatch(term):
            names += _matching(term, frame.columns)
        elif re.search(r"(?<![\w.`])columns\(", term) and "`" not in term:
            raise InputError(
                f'{term!r} cannot be read. Add columns("dx_*") as a term of its own, with quoted patterns.'
            )
        elif too_many and term.strip("`") in frame.columns and _is_rare_flag(frame, term.strip("`")):
            names.append(term.strip("`"))
        else:
            others.append(term)
    if not names:
        return formula, ()
    if len(distinct := tuple(dict.fromkeys(names))) > MAX_CODES:
        raise InputError(f"The formula names {len(distinct):,} codes, past the limit of {MAX_CODES:,}. Name fewer.")
    return f"{formula[:start]} {' + '.join(others) or 1} {formula[stop:]}", distinct
