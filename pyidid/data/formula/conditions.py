"""Conditions on rows, such as `status == 2`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.formula.expression import Expression
from pyidid.data.formula.syntax import Aliases, scan
from pyidid.data.reading.adam import is_bare_flag, with_no
from pyidid.data.reading.dtypes import plain
from pyidid.data.reading.table import column, refuse_missing
from pyidid.errors import InputError, listing

#: As in R and pandas' `query`, these bind less tightly than a comparison.
_JOINS = {"&": " and ", "|": " or "}
_BLANK_AS_NO = dict.fromkeys(("''", '""', "' '", '" "'), "'N'")


def _aliased(frame: pd.DataFrame, text: str, role: str, words: dict[str, str] = _JOINS) -> tuple[str, Aliases]:
    aliases = Aliases()
    code = aliases.code([replace(token, text=words.get(token.text, token.text)) for token in scan(text)], frame.columns)
    for name in aliases.by_column:
        column(frame, name, role)
    return code, aliases


def _values(values: pd.Series) -> pd.Series:
    """Labels keep the order that their column declares."""
    return values if getattr(values.dtype, "ordered", False) else plain(values)


def condition_columns(frame: pd.DataFrame, text: str, role: str) -> tuple[str, ...]:
    return tuple(_aliased(frame, text, role)[1].by_column)


def condition(frame: pd.DataFrame, text: str, role: str) -> Array:
    """The rows where the condition holds."""
    code, aliases = _aliased(frame, text, role)
    if flags := {name: with_no(frame[name]) for name in aliases.by_column if is_bare_flag(frame[name])}:
        frame, code = frame.assign(**flags), _aliased(frame, text, role, _JOINS | _BLANK_AS_NO)[0]
    refuse_missing(frame, aliases.by_column)
    scope = {alias: _values(frame[name]) for name, alias in aliases.by_column.items()}
    try:
        result = np.asarray(Expression.parse(code).value(scope, {}, fitting=True))
    except Exception as error:
        reason = aliases.restore(getattr(error, "msg", error)).rstrip(".")
        remedy = "" if ". " in reason else ' Write a condition like "status == 2".'
        raise InputError(f"{text!r:.200} cannot be evaluated for {role}: {reason}.{remedy}") from None
    if result.dtype != bool or result.shape != (len(frame),):
        raise InputError(f'{text!r:.200} is not true or false for each row. For {role}, write one like "status == 2".')
    return result


def describe_values(frame: pd.DataFrame, names: Iterable[str]) -> str:
    return "; ".join(f"{name!r} holds {listing(frame[name].unique())}" for name in names)
