"""A document's content, apart from any format. `html`, `word` and `workbook` each write one."""

import re
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from pyidid.report.figures.canvas import Figure

_FOR_AUTHORS = re.compile(r"(\[Authors: [^\]<]*\])")


def for_authors(request: str) -> str:
    """A place for what only they know, which each writer makes stand out."""
    return f"[Authors: {request}.]"


def marked_pieces(text: str) -> list[tuple[str, bool]]:
    """The text in pieces, each with whether it is such a place."""
    return [(piece, bool(k % 2)) for k, piece in enumerate(_FOR_AUTHORS.split(text)) if piece]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    #: "plain", "strong", "bullet" or "warning".
    kind: str = "plain"
    #: A heading that is run into its first line.
    lead: str = ""


@dataclass(frozen=True)
class Table:
    #: Such as "Table 1".
    label: str
    caption: str
    frame: pd.DataFrame
    note: str = ""
    digits: int = 3
    #: Whether its cells hold sentences.
    prose: bool = False


@dataclass(frozen=True)
class Picture:
    label: str
    caption: str
    figure: Figure


@dataclass
class Document:
    title: str
    blocks: list[Heading | Paragraph | Table | Picture] = field(default_factory=list)
    _numbers: Counter[str] = field(default_factory=Counter)

    def _next(self, kind: str) -> str:
        self._numbers[kind] += 1
        return f"{kind} {self._numbers[kind]}"

    def heading(self, text: str) -> None:
        self.blocks.append(Heading(text))

    def say(self, *texts: str, kind: str = "plain") -> None:
        self.blocks += [Paragraph(text, kind) for text in texts if text]

    def sections(self, texts: dict[str, str]) -> None:
        self.blocks += [Paragraph(text, lead=f"{lead}. ") for lead, text in texts.items() if text]

    def table(self, caption: str, frame: pd.DataFrame, note: str = "", prose: bool = False) -> None:
        self.blocks.append(Table(self._next("Table"), caption, frame, note, prose=prose))

    def picture(self, caption: str, figure: Figure) -> None:
        self.blocks.append(Picture(self._next("Figure"), caption, figure))
