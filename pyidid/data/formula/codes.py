"""Codes: the many columns named by `columns("dx_*")`. They adjust the scores, and enter no rule unasked."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from pyidid.data.formula.parts import formula_parts
from pyidid.data.formula.syntax import Token, source, split, texts
from pyidid.data.reading import columns
from pyidid.data.reading.limits import MAX_CODE_ENTRIES, MAX_CODES, MAX_COLUMNS, MAX_FORMULA_LENGTH
from pyidid.data.reading.table import column
from pyidid.errors import InputError, listing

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


def _matching(term: Sequence[Token], available: Collection[str]) -> list[str]:
    inside, names = term[2:-1], []
    if (
        texts(term[:2]) != ["columns", "("]
        or {t.kind for t in inside[::2]} != {"text"}
        or {*texts(inside[1::2])} - {","}
    ):
        raise InputError(
            f'{"".join(texts(term))!r:.200} cannot be read. Add columns("dx_*") as a term of its own, '
            "with quoted patterns."
        )
    for pattern in (token.text[1:-1] for token in inside[::2]):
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
    covariates = formula_parts(formula)[1]
    terms, others, names = split(covariates, "+"), [], []
    too_many = len(terms) > MAX_COLUMNS or len(formula) > MAX_FORMULA_LENGTH
    for term in terms:
        if ("columns", "(") in pairwise(texts(term)):
            names += _matching(term, frame.columns)
        elif too_many and len(term) == 1 and term[0].column in frame.columns and _is_rare_flag(frame, term[0].column):
            names.append(term[0].column)
        else:
            others.append(source(formula, term))
    if not names:
        return formula, ()
    if len(distinct := tuple(dict.fromkeys(names))) > MAX_CODES:
        raise InputError(f"The formula names {len(distinct):,} codes, past the limit of {MAX_CODES:,}. Name fewer.")
    return f"{formula[: covariates[0].start]}{' + '.join(others) or 1}{formula[covariates[-1].end :]}", distinct
