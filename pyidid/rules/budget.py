"""What a saved rule may cost, worked out from its parsed terms before any of them is computed.

Every step of a term is charged the most numbers that it can make for one row. The interpreter keeps each step within
that: it pairs only values of one shape, and gives NumPy only numbers of a fixed size.
"""

import ast
import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyidid.data.formula.functions import BASES, CATEGORIES
from pyidid.data.formula.syntax import is_alias
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.limits import MAX_COLUMNS, MAX_RULE_COST

#: Comparing labels reads every level, and a spline keeps several copies of its basis while it works.
_COMPARISON, _BASIS = 10, 4


def _text_width(texts: Iterable[object]) -> int:
    """NumPy may copy the longest text into every row."""
    return max((2 + len(text) // 8 for text in texts if isinstance(text, str)), default=1)


def _constants(nodes: Iterable[ast.AST]) -> int:
    return sum(isinstance(each, ast.Constant) for node in nodes for each in ast.walk(node))


def _reads_columns(nodes: Iterable[ast.AST]) -> bool:
    return any(isinstance(each, ast.Name) and is_alias(each.id) for node in nodes for each in ast.walk(node))


def _state_size(state: Any) -> int:
    if not isinstance(state, dict):
        return int(np.size(state))
    return max([len(state), *map(_state_size, state.values())])


def _basis_width(name: str, node: ast.Call) -> int:
    """A size that is not written out is taken to be the largest allowed."""
    options = {str(word.arg): word.value for word in node.keywords}
    given = inspect.signature(BASES[name]).bind(*node.args, **options).arguments
    sizes = [given[each] for each in ("df", "degree") if each in given]
    written: list = [size.value or 0 if isinstance(size, ast.Constant) else MAX_COLUMNS for size in sizes]
    knots = given.get("knots", ast.List([]))
    listed = not _reads_columns([knots])
    return min(int(sum(map(abs, written))) + (_constants([knots]) if listed else MAX_COLUMNS), MAX_COLUMNS) + 4


class _Meter:
    def __init__(self, terms: Terms) -> None:
        self._spent, self._states = 0, terms.transforms
        self._columns = {
            alias: _text_width(terms.column_levels.get(name, ()))
            for name, alias in terms.parsed.aliases.by_column.items()
        }

    def charge(self, steps: int) -> None:
        self._spent += steps
        if self._spent > MAX_RULE_COST:
            raise ValueError(f"its terms take more than the limit of {MAX_RULE_COST:,} steps a row")

    def width(self, node: ast.AST) -> int:
        """Charges for a step and those inside it, and gives how many numbers a row its value can hold."""
        match node:
            case ast.Constant():
                return _text_width([node.value]) + (node.value.bit_length() // 64 if isinstance(node.value, int) else 0)
            case ast.Name() | ast.Attribute():
                return self._columns.get(ast.unparse(node), 1)
        inside = [
            self.width(each.value if isinstance(each, ast.keyword) else each)
            for each in ast.iter_child_nodes(node)
            if isinstance(each, ast.expr | ast.keyword)
        ]
        width, times = max(inside, default=1), 1
        match node:
            case ast.List() | ast.Tuple() if _reads_columns([node]):
                width = sum(inside) + 1
            case ast.List() | ast.Tuple():
                return width
            case ast.BinOp(op=ast.Add()):  # Texts and lists grow.
                width = sum(inside) - 1
            case ast.BoolOp():
                times = len(inside)
            case ast.Compare():
                times = max(_COMPARISON // width, 1) * len(node.ops)
            case ast.Call():
                width = max(width, _state_size(self._states.get(ast.unparse(node), 0)))
                if (name := ast.unparse(node.func)) in BASES:
                    width, times = max(width, _basis_width(name, node)), _BASIS
                elif name in CATEGORIES:  # A column for each level or contrast that it lists.
                    settings = [*node.args[1:], *(word for word in node.keywords if word.arg != "values")]
                    width = MAX_RULE_COST + 1 if _reads_columns(settings) else max(width, _constants(settings))
                elif name == "np.isin":
                    times = _COMPARISON
        self.charge(width * times)
        return width


def refuse_costly(terms: Terms) -> None:
    meter = _Meter(terms)
    for factor in terms.parsed.factors.values():
        meter.width(factor.tree)
    meter.charge(sum(len(term.factors) for term in terms.parsed.formula))
