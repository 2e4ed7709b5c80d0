"""Rules that are a card of whole points, added up by hand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from pyidid.arrays import Array, as_typed
from pyidid.data.formula.syntax import quoted
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.columns import label

Test: TypeAlias = Literal["<=", ">", "=="]
_WORDS = {"<=": "at most", ">": "above", "==": "is"}


@dataclass(frozen=True)
class Column:
    """One of the user's columns, and where a design matrix of plain terms holds it."""

    name: str
    #: One position for a number. For a category, those of the indicators of every level but the first.
    at: tuple[int, ...]
    levels: tuple[Any, ...] | None = None
    #: For the flag of a gap, the column that has it.
    gap_in: str | None = None

    def values(self, matrix: Array) -> Array:
        """The numbers, or the positions of the levels."""
        if self.levels is None:
            return as_typed(matrix[:, self.at[0]])
        return matrix[:, list(self.at)] @ np.arange(1.0, len(self.levels))


def plain_terms(terms: Terms, frame: pd.DataFrame) -> tuple[Terms, Array]:
    """The columns that the terms read, each as it is."""
    coded = set(terms.categories) - set(terms.column_levels)
    named = (f"C({quoted(name)})" if name in coded else quoted(name) for name in terms.variables)
    return Terms.read(" + ".join(named) or "1", frame, indicate=terms.fills is not None).fit(frame)


def columns_of(plain: Terms) -> list[Column]:
    columns, start = [], 0
    for name in plain.variables:
        levels = plain.categories.get(name)
        width = 1 if levels is None else len(levels) - 1
        columns.append(Column(name, tuple(range(start, start + width)), None if levels is None else tuple(levels)))
        start += width
    if start + len(plain.indicated) != len(plain.names):
        raise ValueError("a card's terms must be plain columns")
    return columns + [Column(plain.names[k], (k,), gap_in=name) for k, name in enumerate(plain.indicated, start)]


@dataclass(frozen=True)
class Item:
    column: Column
    test: Test
    value: Any
    points: int

    def holds(self, matrix: Array) -> Array:
        values, levels = self.column.values(matrix), self.column.levels
        if self.test == "==":
            return values == (self.value if levels is None else levels.index(self.value))
        return values > self.value if self.test == ">" else values <= self.value

    def words(self, rename: Callable[[str], str]) -> str:
        if self.column.gap_in:
            return f"{rename(self.column.gap_in)} is {'missing' if self.value else 'recorded'}"
        value = label(self.value) if self.column.levels else np.format_float_positional(self.value, trim="-")
        return f"{rename(self.column.name)} {_WORDS[self.test]} {value}"


@dataclass(frozen=True)
class Card:
    """Treat where the points of the items that hold add up to at least the threshold."""

    items: tuple[Item, ...]
    threshold: int

    def totals(self, matrix: Array) -> Array:
        return sum((item.points * item.holds(matrix) for item in self.items), np.zeros(len(matrix), dtype=int))

    def decide(self, matrix: Array) -> Array:
        return self.totals(matrix) >= self.threshold

    def table(self) -> pd.DataFrame:
        rows = [(item.column.name, item.test, item.value, item.points) for item in self.items]
        table = pd.DataFrame(rows, columns=["column", "test", "value", "points"], dtype=object)
        return table.infer_objects().astype({"points": int})

    def sentences(self, rename: Callable[[str], str], arms: Sequence[str]) -> list[str]:
        if not self.items:
            return [f"Give everyone {arms[self.threshold <= 0]}."]
        lead = f"Add up the points. Give {arms[1]} at a total of {self.threshold} or more; otherwise {arms[0]}."
        return [lead, *(f"  {item.points:+d}  {item.words(rename)}" for item in self.items)]
