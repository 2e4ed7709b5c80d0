"""The formula `outcome ~ covariates | instrument | period`, of which the last parts may be left off.

formulaic expands the operators, but is shown only a numbered blank for each factor, so it runs none of the user's text.
"""

import ast
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from formulaic import Formula, SimpleFormula
from formulaic.parser.types import Factor, Term

from pyidid.data.formula.expression import Expression
from pyidid.data.formula.surv import Surv, parse_surv
from pyidid.data.formula.syntax import Aliases, Token, scan, source, split, unreadable
from pyidid.data.reading.limits import MAX_COLUMNS, MAX_FORMULA_LENGTH, MAX_FORMULA_TERMS
from pyidid.errors import InputError

_SHAPE = 'Write it as "outcome ~ covariates | instrument | period", such as "N ~ age + cfi | Z | L".'
TERMS_SHAPE = 'Write the terms as "~ age + cfi".'
#: Each operator, and one of Python's that binds alike.
_OPERATORS = {"+": "+", "-": "-", "*": "*", "/": "/", ":": "@", "^": "**", "%": "", "in": "/", "(": "(", ")": ")"}
_OPERATORS |= {"[": "(", "]": ")"}
#: Enough for every interaction of six columns, written as a power.
_MOST_WORK = 600_000


@dataclass(frozen=True)
class ModelFormula:
    outcome: str
    covariates: str
    instrument: str | None
    period: str | None
    surv: Surv | None = None


@dataclass(frozen=True)
class ParsedTerms:
    text: str
    aliases: Aliases
    #: By their code, which is also all that `formula` knows of them.
    factors: dict[str, Expression]
    formula: SimpleFormula

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.aliases.by_column)


def _pieces(tokens: Sequence[Token]) -> Iterator[str | Sequence[Token]]:
    """Operators and numbers as text, and the tokens of each factor between them."""
    start = 0
    while start < len(tokens):
        first, stop = tokens[start], start + 1
        if first.text == "{" or (first.kind in ("name", "quoted") and first.text != "in"):
            while stop < len(tokens) and (
                tokens[stop].depth > first.depth
                or tokens[stop].kind == "member"
                or (tokens[stop].depth == first.depth and tokens[stop].text in ("(", ")", "[", "]", "}"))
            ):
                stop += 1
            yield tokens[start + 1 : stop - 1] if first.text == "{" else tokens[start:stop]
        elif first.text == ".":
            raise InputError("'.' would take in the outcome, treatment and follow-up too. Name each covariate.")
        elif first.text in ("~", "|"):
            raise InputError(f"Terms must list covariates only, with no outcome and no '|'. {TERMS_SHAPE}")
        elif first.text in _OPERATORS or first.kind == "number":
            yield first.text
        else:
            raise SyntaxError(f"{first.text} stands outside I() or any other function")
        start = stop


class _Expansion(NamedTuple):
    """Upper bounds on what formulaic makes of some operators, which can take it exponential time."""

    terms: float = 1
    #: The factors in the longest term, and those handled on the way.
    longest: float = 1
    work: float = 0

    def joined(self, sign: ast.operator, other: "_Expansion") -> "_Expansion":
        terms, longest = self.terms + other.terms, max(self.longest, other.longest)
        if not isinstance(sign, ast.Add | ast.Sub):
            terms = self.terms * other.terms + (0 if isinstance(sign, ast.MatMult) else terms)
            longest = self.longest + other.longest
        each = 1 if isinstance(sign, ast.Add | ast.Sub) else longest
        return _Expansion(terms, longest, self.work + other.work + terms * each)

    def raised(self, power: object) -> "_Expansion":
        if not isinstance(power, int) or power > MAX_COLUMNS:
            raise SyntaxError("a power of terms must be a small whole number")
        # formulaic forms every ordered product before it removes repeats.
        products, longest = math.exp(min(power * math.log(self.terms), 50)), self.longest * min(power, self.terms)
        return _Expansion(max(self.terms, products / 10), longest, self.work + products * power * self.longest)


def _expansion(node: ast.AST) -> _Expansion:
    steps = []
    while isinstance(node, ast.BinOp):  # A long sum would exhaust the stack.
        steps.append(node)
        node = node.left
    found = _expansion(node.operand) if isinstance(node, ast.UnaryOp) else _Expansion()
    for step in reversed(steps):
        is_power = isinstance(step.op, ast.Pow)
        found = (
            found.raised(getattr(step.right, "value", None))
            if is_power
            else found.joined(step.op, _expansion(step.right))
        )
    return found


def _refuse_long(text: str) -> None:
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, past the limit of {MAX_FORMULA_LENGTH:,}. Shorten it: "
            'columns("dx_*") names many columns at once.'
        )


def parse_terms(text: str, known: Collection[str]) -> ParsedTerms:
    _refuse_long(text)
    aliases, outline = Aliases(), []
    blanks: dict[str, str] = {}
    expressions: dict[str, Expression] = {}
    try:
        for piece in _pieces(scan(text)):
            if not isinstance(piece, str):
                expression = Expression.parse(aliases.code(piece, known))
                piece = blanks.setdefault(expression.code, f"f{len(blanks)}")
                expressions[piece] = expression
            outline.append(piece if piece in _OPERATORS else f" {piece} ")
        as_python = "".join(_OPERATORS.get(piece, piece) for piece in outline)
        bound = _expansion(ast.parse(as_python.strip(), mode="eval").body)
        if bound.terms > MAX_FORMULA_TERMS or bound.work > _MOST_WORK:
            raise InputError(f"The formula's interactions expand past the limit of {MAX_COLUMNS} columns. Use fewer.")
        terms = [
            Term(
                Factor(expressions[f.expr].code, eval_method="lookup") if f.expr in expressions else f
                for f in term.factors
            )
            for term in Formula("".join(outline))
        ]
    except InputError:
        raise
    except Exception as error:  # formulaic has errors of several kinds for operators that are out of place.
        reason = error.msg if isinstance(error, SyntaxError) else "its operators do not fit together"
        raise unreadable(text, aliases.restore(reason), TERMS_SHAPE) from None
    used = {factor.expr for term in terms for factor in term.factors}
    factors = {each.code: each for each in expressions.values() if each.code in used}
    return ParsedTerms(text, aliases, factors, SimpleFormula(terms))


def check_formula(text: object) -> None:
    if not isinstance(text, str):
        raise InputError(f"The formula must be text and come first, but got {type(text).__name__}. {_SHAPE}")


def formula_parts(text: str) -> list[list[Token]]:
    """The tokens of the outcome, of the covariates, and of any instrument and period."""
    sides = split(scan(text), "~")
    parts = [sides[0], *split(sides[-1], "|")]
    if len(sides) != 2 or len(parts) > 4 or not parts[0] or len(split(parts[0], "|")) > 1:
        raise InputError(f"The formula {text!r:.200} needs an outcome, and at most three parts after '~'. {_SHAPE}")
    return parts


def parse_formula(text: str, columns: Collection[str]) -> ModelFormula:
    _refuse_long(text)
    outcome, covariates, *design = (source(text, part) for part in formula_parts(text))

    def single_column(part: str, role: str) -> str:
        # The outcome need not be a column, so its name stays as it was typed.
        parsed = parse_terms(part or "1", {*columns} & {part} if role == "outcome" else columns)
        if len(parsed.columns) != 1 or list(parsed.factors) != list(parsed.aliases.by_column.values()):
            raise InputError(
                f"The {role} must be a single column, not {part or 'nothing'!r:.200}. Compute it in the table first."
            )
        return parsed.columns[0]

    instrument, period = [*map(single_column, design, ("instrument", "period")), None, None][:2]
    surv = parse_surv(text, formula_parts(text)[0])
    return ModelFormula(outcome if surv else single_column(outcome, "outcome"), covariates, instrument, period, surv)
