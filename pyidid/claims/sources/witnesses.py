"""Reading some rows of a table as the whole would be read.

Whether the day comes first, which dates are placeholders and which drugs there are depends on a whole column. So its
distinct values, the witnesses, are read beside the rows that came into memory.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import pandas as pd

from pyidid.errors import IdidWarning, InputError, warn

T = TypeVar("T")


def end_to_end(parts: Sequence[pd.Series], name: str) -> pd.Series:
    filled = [part for part in parts if len(part)] or parts[:1]
    if len(filled) == 1:
        return filled[0].rename(name)
    # Beside nanoseconds, another part's 9999-12-31 would overflow.
    alike = [part.dt.as_unit("us") if part.dtype.kind == "M" else part for part in filled]
    return pd.concat(alike, ignore_index=True).rename(name)


def beside(values: pd.Series, witnesses: pd.Series) -> pd.Series:
    return end_to_end([values, witnesses], str(values.name))


def _uncounted(message: object) -> str:
    return re.sub(r" in [\d,]+ rows?\b(?! \()", " in some rows", str(message))


@contextmanager
def counted_in_part(partial: bool = True, quiet: bool = False) -> Iterator[None]:
    """A reader counts the rows that it is shown, which are not the table's. `quiet` is for a first look."""
    if not partial:
        yield
        return
    try:
        with warnings.catch_warnings(record=True, action="always", category=IdidWarning) as heard:
            yield
    except InputError as error:
        raise InputError(_uncounted(error)) from None
    for each in heard:
        if not issubclass(each.category, IdidWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif not quiet:
            warn(_uncounted(each.message))


def warning_once(work: Callable[[], T]) -> T:
    """For work that reads a column in several parts, each of which would raise the whole column's warnings."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=IdidWarning) as heard:
            return work()
    finally:
        for each in {str(each.message): each for each in heard}.values():
            if issubclass(each.category, IdidWarning):
                warn(str(each.message))
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
