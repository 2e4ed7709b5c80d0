"""`Expression`: one term or condition as a syntax tree, which is parsed once, checked, and then interpreted."""

import ast
import builtins
import operator
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyidid.data.formula import functions
from pyidid.data.formula.comparisons import compare
from pyidid.data.formula.syntax import is_alias
from pyidid.errors import InputError

_SUMMARIES = {"mean", "median", "std", "var", "sum", "min", "max", "quantile", "percentile", "average", "ptp", "mode"}
_SUMMARIES |= {"rank", "cumsum", "shift", "diff", "lag", "groupby", "value_counts", "argsort", "nunique", "len"}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.MatMult: operator.matmul,
    ast.BitXor: operator.xor,
}
_SIGNS: dict[type, Any] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: np.logical_not,
}
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: operator.eq,
    ast.NotIn: operator.ne,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
}


def _code(node: ast.AST) -> str:
    return ast.unparse(node).replace("\n", " ")


def _aliases(node: ast.AST) -> list[str]:
    return list(dict.fromkeys(each.id for each in ast.walk(node) if isinstance(each, ast.Name) and is_alias(each.id)))


def _is_standard(node: ast.AST) -> bool:
    match node:
        case ast.Constant():
            return True
        case ast.Name() | ast.Attribute():
            return (name := _code(node)) in functions.STANDARD or is_alias(name)
        case ast.Call():
            named = all(word.arg and not word.arg.startswith("_") for word in node.keywords)
            arguments = [*node.args, *(word.value for word in node.keywords)]
            return named and _code(node.func) in functions.STANDARD and all(map(_is_standard, arguments))
        case ast.BinOp():
            return _is_standard(node.left) and _is_standard(node.right)
        case ast.UnaryOp():
            return _is_standard(node.operand)
        case ast.Compare():
            return all(map(_is_standard, [node.left, *node.comparators]))
        case ast.List(parts) | ast.Tuple(parts) | ast.BoolOp(_, parts):
            return all(map(_is_standard, parts))
    return False


def _as_flag(values: Any) -> Any:
    """A logical column reaches a term as numbers, and on whole numbers ~ would give −1 and −2."""
    if not np.isin(np.asarray(values), (0, 1)).all():
        raise ValueError("~, & and | need true or false, or 0 and 1. Compare the column with a value, as in x == 2")
    return np.not_equal(values, 0)


@dataclass(frozen=True)
class Expression:
    tree: ast.expr
    #: The tree written out. It names the expression, in saved files too, and is never read again.
    code: str
    #: Whether it is only columns, constants, arithmetic and listed functions, and so fit for a saved file.
    standard: bool

    @classmethod
    def parse(cls, code: str) -> "Expression":
        """Raises `SyntaxError` for whatever is not an expression."""
        try:
            tree = ast.parse(code.strip(), mode="eval").body
            return cls(tree, _code(tree), _is_standard(tree))
        except (ValueError, RecursionError, MemoryError):
            raise SyntaxError("it is nested too deeply, or holds what is not text") from None

    @property
    def aliases(self) -> list[str]:
        return _aliases(self.tree)

    def _calls(self) -> Iterator[tuple[str, ast.Call]]:
        return ((_code(node.func), node) for node in ast.walk(self.tree) if isinstance(node, ast.Call))

    @property
    def may_read_other_rows(self) -> bool:
        """Standard code works row by row, unless it looks values up in a list that could be a column."""
        return not self.standard or any(name in functions.LOOK_UPS for name, _ in self._calls()) or self._tests_member()

    def _tests_member(self) -> bool:
        return any(isinstance(node, ast.In | ast.NotIn) for node in ast.walk(self.tree))

    @property
    def summarises_rows(self) -> bool:
        """Whether it takes a summary of one column, which may happen to change nothing in the rows at hand."""
        return any(
            name.rpartition(".")[2].removeprefix("nan") in _SUMMARIES
            and len(_aliases(node)) == 1
            and not any(word.arg == "axis" for word in node.keywords)
            for name, node in self._calls()
        )

    def refuse_r_habits(self, shown: str) -> None:
        """Catch what is valid in both R and Python but means something else in Python."""
        for node in ast.walk(self.tree):
            match node:
                case ast.BinOp(op=ast.BitXor()):
                    raise InputError(f"In {shown!r}, ^ is Python's exclusive or. Write a power with **.")
                case ast.Call(ast.Name("cluster")):
                    raise InputError(f"{shown!r} is no covariate. Leave it out, and name the column with cluster=.")
                case ast.BinOp(ast.Compare(), ast.Add(), ast.Compare()):
                    raise InputError(
                        f"In {shown!r}, + between conditions means 'or'. To count them, write 1*(a > b) + …"
                    )

    def value(self, columns: Mapping[str, Any], states: dict[str, Any], fitting: bool) -> Any:
        """Its value for columns by their aliases. Transforms keep what they learn in `states`."""
        with np.errstate(all="ignore"):
            return _Interpreter(self.standard, columns, states, fitting).value(self.tree)


@dataclass(frozen=True)
class _Interpreter:
    #: A standard tree may come from a file. It reaches only listed functions, and only within their limits.
    standard: bool
    columns: Mapping[str, Any]
    states: dict[str, Any]
    fitting: bool

    def value(self, node: ast.AST | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant():
                return node.value
            case ast.Name() if node.id in self.columns:
                return self.columns[node.id]
            case ast.Name() | ast.Attribute() if _code(node) in functions.STANDARD:
                return functions.STANDARD[_code(node)]
            case ast.List():
                return [*map(self.value, node.elts)]
            case ast.Tuple():
                return tuple(map(self.value, node.elts))
            case ast.UnaryOp(ast.Invert(), ast.Name()):
                return ~_as_flag(self.value(node.operand))
            case ast.UnaryOp():
                return _SIGNS[type(node.op)](self.value(node.operand))
            case ast.BinOp():
                return self._combined(_ARITHMETIC[type(node.op)], self.value(node.left), self.value(node.right))
            case ast.BoolOp():
                joined = operator.and_ if isinstance(node.op, ast.And) else operator.or_
                return reduce(lambda left, right: self._combined(joined, left, right), map(self.value, node.values))
            case ast.Compare():
                sides = [*map(self.value, [node.left, *node.comparators])]
                return reduce(operator.and_, map(self._compared, node.ops, sides, sides[1:]))
            case ast.Call():
                return self._called(node)
        if self.standard:
            raise NameError(f"{_code(node)} is not known")
        return self._other_python(node)

    def _combined(self, operation: Any, left: Any, right: Any) -> Any:
        if operation in (operator.and_, operator.or_):
            left, right = (_as_flag(side) if np.asarray(side).dtype.kind == "f" else side for side in (left, right))
        return functions.bounded_arithmetic(operation, left, right) if self.standard else operation(left, right)

    def _compared(self, sign: ast.cmpop, left: Any, right: Any) -> Any:
        if self.standard and not (isinstance(right, list | tuple) and np.ndim(left) == np.ndim(right) == 1):
            functions.refuse_unlike_shapes([left, right])
        if isinstance(sign, ast.In | ast.NotIn):
            right = list(right) if np.ndim(right) or isinstance(right, set) else [right]
        test = _COMPARISONS[type(sign)]
        return compare(test, left, right, self.fitting) if self._reads_labels() else test(left, right)

    def _reads_labels(self) -> bool:
        """Release 0.1.0 compared values as written, with "2" unlike 2. Its rules, which have no mark, still must."""
        if self.fitting:
            self.states["comparisons"] = {"read_labels": True}
        return "comparisons" in self.states

    def _called(self, node: ast.Call) -> Any:
        function, arguments = self.value(node.func), [*map(self.value, node.args)]
        options: dict[Any, Any] = {word.arg: self.value(word.value) for word in node.keywords}
        functions.refuse_too_large(_code(node.func), arguments, options, self.standard)
        if _code(node.func) == "np.isin" and not self._reads_labels():
            function = np.isin
        if _code(node.func) in functions.STATEFUL:
            options["_state"] = self.states.setdefault(_code(node), {})
        return function(*arguments, **options)

    def _other_python(self, node: ast.AST) -> Any:
        """What a user's own formula may do, and a saved one may not."""
        match node:
            case ast.Name() if node.id in (names := ChainMap(functions.OTHERS, vars(builtins))):
                return names[node.id]
            case ast.Attribute():
                return getattr(self.value(node.value), node.attr)
            case ast.Subscript():
                return self.value(node.value)[self.value(node.slice)]
            case ast.Slice():
                return slice(*map(self.value, (node.lower, node.upper, node.step)))
            case ast.Dict():
                return dict(zip(map(self.value, node.keys), map(self.value, node.values)))
            case ast.Set():
                return set(map(self.value, node.elts))
            case ast.IfExp():
                return self.value(node.body if self.value(node.test) else node.orelse)
        raise NameError(f"{_code(node)} is not known")
