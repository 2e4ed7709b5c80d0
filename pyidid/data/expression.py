"""Python expressions over columns: naming the columns safely, and deciding what is safe to evaluate."""

import ast
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.columns import plain
from pyidid.data.limits import MAX_COLUMNS
from pyidid.data.table import column, refuse_missing
from pyidid.errors import InputError, listing

_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>(?:[^`]|``)*)`|(?P<number>\d[\d.]*(?:[eE][-+]?\d+)?)"""
    r"""|(?<![\w.)\]])(?P<name>[^\W\d][\w.]*)(?P<use>\s*(?:\(|=(?!=)))?"""
)
_ALIAS = re.compile(r"\b_c(\d+)_")
_WORDS = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else"}
_BASES = ("bs", "cr", "cs", "cc", "poly")
_CONTRASTS = {"treatment", "sum", "helmert", "poly", "diff", "SAS"}
_MATHS = {"log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum", "clip", "where"}
_MATHS |= {"floor", "ceil", "round", "sin", "cos", "tanh", "square", "sign", "isin", "digitize"}
_SAFE_NAMES = {"bs", "cr", "cs", "cc", "poly", "center", "scale", "C", "factor", "I", "log", "log2", "log10"}
_SAFE_NAMES |= {"exp", "sqrt", "abs", "Treatment", "Sum", "Helmert", "Poly", "Diff"}
_SAFE_NAMES |= {f"np.{name}" for name in _MATHS} | {f"contr.{name}" for name in _CONTRASTS}
_SUMMARIES = {"mean", "median", "std", "var", "sum", "min", "max", "quantile", "percentile", "average", "ptp", "mode"}
_SUMMARIES |= {"rank", "cumsum", "shift", "diff", "lag", "groupby", "value_counts", "argsort", "nunique", "len"}


def quoted(name: str) -> str:
    """A column's name as a term. A backtick in it is doubled, so that no part of it is ever read as code."""
    return f"`{name.replace('`', '``')}`"


@dataclass(frozen=True)
class Aliased:
    """Text in which each column goes by a plain alias, so that `age.years` or `center` parse as columns."""

    text: str
    columns: tuple[str, ...]

    @classmethod
    def of(cls, text: str, known: Iterable[str] = ()) -> "Aliased":
        available, found = set(known), []

        def alias(name: str) -> str:
            if name not in found:
                found.append(name)
            return f"_c{found.index(name)}_"

        def replace(token: re.Match[str]) -> str:
            if token["quoted"] is not None:
                return alias(token["quoted"].replace("``", "`"))
            name, use = token["name"], token["use"] or ""
            if name is None or name in _WORDS:
                return token[0]
            owner, _, attribute = name.rpartition(".")
            if use.endswith("(") and owner in available and owner not in ("np", "contr"):
                return f"{alias(owner)}.{attribute}{use}"
            if use or (owner in ("np", "contr") and name not in available):
                return token[0]
            return alias(name)

        return cls(_TOKEN.sub(replace, text), tuple(found))

    @property
    def aliases(self) -> dict[str, str]:
        return {f"_c{index}_": name for index, name in enumerate(self.columns)}

    def restore(self, text: object) -> str:
        """The text with the user's own column names."""
        return _ALIAS.sub(lambda match: self.columns[int(match[1])], str(text))


def refuse_r_habits(code: str, shown: str) -> None:
    """Catch what is valid in both R and Python but means something else in Python."""
    for node in ast.walk(ast.parse(code.strip(), mode="eval")):
        match node:
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f"In {shown!r}, ^ is Python's exclusive or. Write a power with **.")
            case ast.BinOp(ast.Compare(), ast.Add(), ast.Compare()):
                raise InputError(f"In {shown!r}, + between conditions means 'or'. To count them, write 1*(a > b) + …")
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _BASES:
            sizes = [*node.args[1:2], *(word.value for word in node.keywords if word.arg in ("df", "degree"))]
            for size in sizes:
                numbers = [part.value for part in ast.walk(size) if isinstance(part, ast.Constant)]
                if isinstance(size, ast.BinOp) and all(isinstance(number, int) for number in numbers):
                    numbers = [_whole_value(size)]
                if any(isinstance(number, int | float) and number > MAX_COLUMNS for number in numbers):
                    raise InputError(f"{shown!r} has more columns than the limit of {MAX_COLUMNS}. Ask for fewer.")


def _whole_value(node: ast.AST) -> float:
    """An upper bound on arithmetic of constants, found in floats so that it is quick however large."""
    if not isinstance(node, ast.BinOp):
        return min(getattr(node, "value", 1), 1e9) if isinstance(node, ast.Constant) else 1.0
    left, right = _whole_value(node.left), _whole_value(node.right)
    grown = {ast.Pow: left ** min(right, 20), ast.Mult: left * right, ast.Add: left + right}
    return min(grown.get(type(node.op), left), 1e9)


def is_basis(code: str) -> bool:
    return code.partition("(")[0] in _BASES


def aliases_in(code: str) -> list[str]:
    return [match[0] for match in _ALIAS.finditer(code)]


def may_read_other_rows(code: str) -> bool:
    """Inert code works row by row, but for two functions whose second argument could be a column."""
    return not is_inert(code) or "np.isin" in code or "np.digitize" in code


def summarises_rows(code: str) -> bool:
    """Whether it takes a summary of one column, which may happen to change nothing in the rows at hand."""
    for node in ast.walk(ast.parse(code.strip(), mode="eval")):
        if isinstance(node, ast.Call) and len(set(aliases_in(ast.unparse(node)))) == 1:
            name = ast.unparse(node.func).rpartition(".")[2].removeprefix("nan")
            across = any(word.arg == "axis" for word in node.keywords)
            if name in _SUMMARIES and not across:
                return True
    return False


def is_inert(code: str) -> bool:
    """Whether the code is only columns, constants, arithmetic and listed transforms, so fit for a saved file."""
    try:
        return _inert(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, RecursionError):
        return False


def _inert(node: ast.AST) -> bool:
    match node:
        case ast.Constant():
            return True
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            return name in _SAFE_NAMES or _ALIAS.fullmatch(name) is not None
        case ast.Call():
            named = all(word.arg and not word.arg.startswith("_") for word in node.keywords)
            arguments = [*node.args, *(word.value for word in node.keywords)]
            return named and ast.unparse(node.func) in _SAFE_NAMES and all(map(_inert, arguments))
        case ast.BinOp():
            # Powers and repeats of constants alone can be made to fill memory.
            sides = (node.left, node.right)
            grows = isinstance(node.op, ast.Pow | ast.LShift) and not _ALIAS.search(ast.unparse(node))
            repeats = any(
                isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str | bytes)
                for side in sides
            )
            return not grows and not repeats and all(map(_inert, sides))
        case ast.UnaryOp():
            return _inert(node.operand)
        case ast.Compare():
            return all(map(_inert, [node.left, *node.comparators]))
        case ast.List() | ast.Tuple():
            return all(map(_inert, node.elts))
    return False


def condition_columns(frame: pd.DataFrame, text: str, role: str) -> tuple[str, ...]:
    names = Aliased.of(text, frame.columns).columns
    for name in names:
        column(frame, name, role)
    return names


def condition(frame: pd.DataFrame, text: str, role: str) -> Array:
    """The rows where a condition such as `status == 2` holds."""
    names = condition_columns(frame, text, role)
    refuse_missing(frame, names)
    aliased = Aliased.of(text, frame.columns)
    scope: Mapping[str, Any] = {alias: plain(frame[name]) for alias, name in aliased.aliases.items()}
    try:
        result = pd.DataFrame(scope).eval(aliased.text, engine="python")
    except Exception as error:
        raise InputError(
            f'{text!r} cannot be evaluated for {role}: {aliased.restore(error)}. Write a condition like "status == 2".'
        ) from None
    if not isinstance(result, pd.Series) or result.dtype.kind != "b":
        raise InputError(f'{text!r} is not true or false for each row. For {role}, write one like "status == 2".')
    return np.asarray(result, dtype=bool)


def describe_values(frame: pd.DataFrame, names: Iterable[str]) -> str:
    return "; ".join(f"{name!r} holds {listing(frame[name].unique())}" for name in names)
