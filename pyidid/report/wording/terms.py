"""A term of a formula as a journal would print it."""

import re

from pyidid.data.cohort.naming import Naming

_BASIS = re.compile(r"(bs|ns|cr|cs|cc|poly)\(([^,()]+)(?:,[^\[\]]*(?:\[[^\[\]]*\][^\[\]]*)*)?\)\[(\d+)\]")
_WRAPPED = re.compile(r"(I|center|scale|standardize)\((.*)\)")
_PREFIXES = {"I": "", "center": "centred ", "scale": "standardised ", "standardize": "standardised "}
_SIGNS = {"**": "^", "*": "×", "==": "=", "!=": "≠", ">=": "≥", "<=": "≤", "np.": ""}
#: A name in backticks and a text in quotes come first, so that no sign inside them is changed.
_PIECE = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|\s*\*\*\s*|\s*\*\s*|[=!<>]=|\bnp\.""")


def _factors(term: str) -> list[str]:
    """The parts of an interaction."""
    parts, depth = [""], 0
    for letter in term:
        depth += (letter in "([") - (letter in ")]")
        if letter == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def _piece(found: re.Match) -> str:
    sign = found[0].strip()
    return " × " if sign == "*" else _SIGNS.get(sign, sign.strip("`"))


def printed_term(naming: Naming, columns: frozenset[str], term: str) -> str:
    """`columns` are the table's own names, which stay as they are whatever signs they hold."""
    if term in columns:
        return naming.in_a_sum(term)
    if len(factors := _factors(term)) > 1:
        return " × ".join(printed_term(naming, columns, factor) for factor in factors)
    if basis := _BASIS.fullmatch(term):
        kind = "polynomial" if basis[1] == "poly" else "spline"
        return f"({kind} term {basis[3]} of {naming.term(basis[2].strip('`'))})"
    if wrapped := _WRAPPED.fullmatch(term):
        return f"({_PREFIXES[wrapped[1]]}{naming.term(_PIECE.sub(_piece, wrapped[2]))})"
    return naming.in_a_sum(term if "[T." in term else _PIECE.sub(_piece, term))
