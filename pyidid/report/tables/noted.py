"""A data frame that shows what it assumes, and knows its own picture."""

import textwrap
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import pandas as pd

from pyidid.report.tables.formats import NO_MATHS, escape, number


class NotedTable(pd.DataFrame):
    """A pandas data frame. What is taken or computed from it is a plain one.

    Attributes:
        notes: What the numbers assume, shown beneath them.
    """

    _metadata: ClassVar[list[str]] = ["notes", "draw", "source"]
    notes: tuple[str, ...] = ()
    draw: Callable[..., Any] | None = None
    #: What a report needs to show it, where it can be given to one.
    source: object = None

    @classmethod
    def of(
        cls, table: pd.DataFrame, notes: Iterable[str | None], draw: Callable[..., Any] | None = None
    ) -> "NotedTable":
        noted = cls(table)
        noted.notes, noted.draw = tuple(filter(None, notes)), draw
        return noted

    @property
    def plot(self) -> Any:
        """Draw it: `plot()` has a panel for each term, and `plot(term="effect", ax=ax)` draws one on your axes."""
        return self.draw or pd.DataFrame(self).plot

    def __reduce__(self) -> tuple:
        # Its picture holds the whole cohort, which a saved table must not.
        return NotedTable.of, (pd.DataFrame(self), self.notes)

    def __repr__(self) -> str:
        table = pd.DataFrame(self).to_string(float_format=number, na_rep="", max_rows=60, min_rows=10, index=False)
        return "\n\n".join([table, *(textwrap.fill(note, 88) for note in self.notes)])

    def _repr_html_(self) -> str:
        return (super()._repr_html_() or "") + "".join(f"<p {NO_MATHS}>{escape(note)}</p>" for note in self.notes)
