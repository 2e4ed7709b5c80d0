"""Codes of diagnoses, and the groups of prefixes that they fall in."""

import re
from collections.abc import Collection, Hashable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.labels import factorized, spelt
from pyidid.errors import InputError, listing, warn

#: In ICD-9, 250.0 is a code of its own. With more digits before it, ".0" is what a float left behind.
_POINT_OF_A_CODE = re.compile(r"^(\W*\d{1,3})\.(?=0\W*$)")
_PATTERN = re.compile(r"(?i)[*%?,–-]|\.x+$")


def _tidied(distinct: pd.Series) -> pd.Series:
    if any(isinstance(value, float | np.floating) and value % 1 for value in distinct):
        raise InputError(
            f"{distinct.name!r} holds codes as numbers with decimals, which have lost their zeros: 008.40 has become "
            "8.4. Give them as text."
        )
    kept = [_POINT_OF_A_CODE.sub(r"\1", value) if isinstance(value, str) else value for value in distinct]
    return spelt(kept).str.upper().str.replace(r"[. ]", "", regex=True)


def read_codes(values: pd.Series) -> tuple[Array, pd.Series]:
    """Each row's place among the distinct codes, and those in order, in capitals and without dots."""
    rows, distinct = factorized(values)
    places, codes = pd.factorize(_tidied(distinct.rename(values.name)), sort=True)
    return places[rows], pd.Series(codes, dtype=object)


class Prefixes:
    """Groups of prefixes, as the user gave them."""

    def __init__(self, groups: Mapping[str, Collection[Hashable]]) -> None:
        self._given = {name: list(listed) for name, listed in groups.items()}
        self._tidy = {
            name: _tidied(pd.Series(listed, dtype=object, name=name)).tolist() for name, listed in self._given.items()
        }
        for name, listed in self._tidy.items():
            if not all(listed) or any(map(pd.isna, self._given[name])):
                raise InputError(f"In groups, {name!r} has a blank prefix, which every code would match. Remove it.")

    def matches(self, values: pd.Series) -> dict[str, Array]:
        """For each group, the rows whose codes start with one of its prefixes."""
        rows, codes = read_codes(values)
        return {
            name: np.array([code.startswith(tuple(listed)) for code in codes], dtype=bool)[rows]
            for name, listed in self._tidy.items()
        }

    def check(self, values: pd.Series, partly_numbers: bool) -> None:
        """Against all the codes that the table holds. A long list always has some prefixes that nobody has."""
        codes, empty = read_codes(values)[1].tolist(), []
        numbers = partly_numbers or any(isinstance(value, Real) for value in factorized(values)[1])
        for name, listed in self._tidy.items():
            if numbers and (zeros := [prefix for prefix in listed if prefix.startswith("0")]):
                raise InputError(
                    f"{values.name!r} holds numbers, which have lost their leading zeros, so {listing(zeros)} in "
                    f"{name!r} cannot be found. Read the codes as text."
                )
            odd = [(each, prefix) for each, prefix in zip(self._given[name], listed) if _PATTERN.search(str(each))]
            if unused := [each for each, prefix in odd if not any(code.startswith(prefix) for code in codes)]:
                warn(
                    f"In {name!r}, no code starts with {listing(unused)}. Ranges and wildcards are not read: list each "
                    "prefix."
                )
            elif not any(code.startswith(tuple(listed)) for code in codes):
                empty.append(name)
        if empty:
            warn(
                f"No code in {values.name!r} is in the group {listing(empty, 20)}, so nobody has that flag. Check the "
                f"prefixes and their leading zeros against codes such as {listing(codes[:3])}."
            )
