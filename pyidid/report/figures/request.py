"""What every plot of a fit is given."""

from dataclasses import dataclass, field
from typing import Any

from pyidid.errors import InputError, check_choice
from pyidid.report.figures.canvas import Axes, Figure, canvas
from pyidid.report.small_cells.disclosure import Disclosure


@dataclass(frozen=True)
class Panels:
    ax: Axes = None
    #: The one panel that is wanted, if only one is.
    term: str | None = None

    def panels(self, terms: list[str], height: float = 3.8, **options: Any) -> tuple[Figure, dict[str, Axes]]:
        """A panel for each term. On a single Axes of the user's, it is the count's unless `term` names another."""
        if self.term is not None:
            check_choice("term", self.term, terms)
            terms = [self.term]
        elif self.ax is not None and not hasattr(self.ax, "__len__"):
            terms = ["count" if "count" in terms else terms[0]]
        figure, axes = canvas(len(terms), height, self.ax, **options)
        return figure, dict(zip(terms, axes))

    def panel(self, height: float = 3.8) -> tuple[Figure, Axes]:
        if self.term is not None:
            raise InputError("This plot has a single panel. Leave term= out.")
        figure, (panel,) = canvas(1, height, self.ax)
        return figure, panel


@dataclass(frozen=True)
class Request(Panels):
    disclosure: Disclosure = field(kw_only=True)
