"""The formula `outcome ~ covariates | instrument | period`, of which the last parts may be left off."""

import ast
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from formulaic import Formula

from pyidid.data.expression import Aliased
from pyidid.data.limits import MAX_COLUMNS, MAX_FORMULA_LENGTH, MAX_FORMULA_TERMS
from pyidid.errors import InputError

_SHAPE = 'Write it as "outcome ~ covariates | instrument | period", such as "N ~ age + cfi | Z | L".'
_CALL = re.compile(r"[\w.]+\s*\([^()]*\)|\{[^{}]*\}")


@dataclass(frozen=True)
class ModelFormula:
    outcome: str
    covariates: str
    instrument: str | None
    period: str | None


def parse(aliased: Aliased, text: str, remedy: str) -> Any:
    """formulaic's reading of a formula, or an `InputError`."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, past the limit of {MAX_FORMULA_LENGTH:,}. Shorten it: "
            'columns("dx_*") names many columns at once.'
        )
    if re.search(r"(^|[~+(\s])\.($|[-+|)\s])", aliased.text):
        raise InputError("'.' would take in the outcome, treatment and follow-up too. Name each covariate.")
    if _most_terms(aliased.text) > MAX_FORMULA_TERMS:
        raise InputError(f"The formula's interactions expand past the limit of {MAX_COLUMNS} columns. Use fewer.")
    try:
        return Formula(aliased.text)
    except Exception as error:
        reason = aliased.restore(str(error).splitlines()[0]).rstrip(".")
        raise InputError(f"The formula {text!r} cannot be read: {reason}. {remedy}") from None


def _most_terms(text: str) -> float:
    """An upper bound on the expansion, which formulaic takes exponential time to carry out."""
    previous = None
    while text != previous:
        previous, text = text, _CALL.sub("x", text)
        text = re.sub(r"([\w.]\s*\([^()]*)\([^()]*\)", r"\1x", text)
    text = re.sub(r"[~|]", "+", text).replace("^", "**").replace(":", "@").replace("%in%", "/")

    def count(node: ast.AST) -> float:
        total = 0.0
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            total, node = total + count(node.right), node.left
        if isinstance(node, ast.UnaryOp):
            return total + count(node.operand)
        if not isinstance(node, ast.BinOp):
            return total + 1
        left, right = count(node.left), count(node.right)
        if isinstance(node.op, ast.Pow):
            power = getattr(node.right, "value", 1)
            # formulaic forms every ordered product before it removes repeats.
            return total + math.exp(min(power * math.log(left), 50)) / 10
        return total + left * right + (0 if isinstance(node.op, ast.MatMult) else left + right)

    try:
        return count(ast.parse(" ".join(text.split()), mode="eval").body)
    except (SyntaxError, RecursionError, TypeError):
        return 0


def check_formula(text: object) -> None:
    if not isinstance(text, str):
        raise InputError(f"The formula must be text and come first, but got {type(text).__name__}. {_SHAPE}")


def parse_formula(text: str, columns: Iterable[str]) -> ModelFormula:
    aliased = Aliased.of(text, columns)
    parsed = parse(aliased, text, _SHAPE)
    parts = getattr(parsed, "rhs", None)
    parts = parts if isinstance(parts, tuple) else (parts,)
    if parts[0] is None or len(parts) > 3 or isinstance(parsed.lhs, tuple):
        raise InputError(f"The formula {text!r} needs an outcome, and at most three parts after '~'. {_SHAPE}")

    def single_column(part: Any, role: str) -> str:
        terms = [str(term) for term in part if str(term) != "1"]
        if len(terms) != 1 or terms[0] not in aliased.aliases:
            found = " + ".join(map(aliased.restore, terms)) or "nothing"
            raise InputError(f"The {role} must be a single column, not {found!r}. Compute it in the table first.")
        return aliased.aliases[terms[0]]

    return ModelFormula(
        outcome=single_column(parsed.lhs, "outcome"),
        covariates=text[slice(*covariate_span(text))].strip(),
        instrument=single_column(parts[1], "instrument") if len(parts) > 1 else None,
        period=single_column(parts[2], "period") if len(parts) > 2 else None,
    )


def _outermost(text: str) -> Iterator[re.Match[str]]:
    """Each '~', '|' and '+' that is outside brackets and quotes."""
    depth = 0
    for token in re.finditer(r"""`[^`]*`|"[^"]*"|'[^']*'|[][(){}~|+]""", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if depth == 0 and token[0] in "~|+":
            yield token


def covariate_span(text: str) -> tuple[int, int]:
    """From '~' to the first '|', or else the end."""
    start = 0
    for token in _outermost(text):
        if token[0] == "~":
            start = token.end()
        elif token[0] == "|":
            return start, token.start()
    return start, len(text)


def summands(text: str) -> list[str]:
    signs = [-1, *(token.start() for token in _outermost(text) if token[0] == "+"), len(text)]
    return [text[start + 1 : stop].strip() for start, stop in pairwise(signs)]
