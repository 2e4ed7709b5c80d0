"""The one scanner of formulas and conditions, and the plain aliases under which their columns are parsed."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from pyidid.data.reading.table import meant
from pyidid.errors import InputError

_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')|(?P<quoted>`(?:[^`]|``)*+`)"""
    r"""|(?P<number>\.?\d[\d.]*(?:[eE][-+]?\d+)?\w*)|(?P<name>[^\W\d][\w.]*)|(?P<member>\.[^\W\d][\w.]*)"""
    r"""|(?P<sign>[<>=!]=|\S)""",
    re.DOTALL,
)
_ALIAS = re.compile(r"\b_c(\d{1,6})_")
_WORDS = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else"}
_MODULES = ("np", "contr")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    start: int
    end: int
    #: How many brackets are round it. A bracket is outside itself.
    depth: int

    @property
    def column(self) -> str:
        return self.text[1:-1].replace("``", "`") if self.kind == "quoted" else self.text


def unreadable(text: str, reason: str, remedy: str = "") -> InputError:
    return InputError(f"{text!r:.200} cannot be read: {reason}. {remedy}".strip())


def scan(text: str) -> list[Token]:
    tokens: list[Token] = []
    awaited: list[str] = []
    for match in _TOKEN.finditer(text):
        if match[0] in ("'", '"', "`"):
            raise unreadable(text, f"a {match[0]} is never closed", "Close it.")
        if match[0] in _CLOSING.values() and (not awaited or awaited.pop() != match[0]):
            raise unreadable(text, f"a {match[0]} closes nothing", "Pair the brackets.")
        tokens.append(Token(str(match.lastgroup), match[0], *match.span(), len(awaited)))
        if match[0] in _CLOSING:
            awaited.append(_CLOSING[match[0]])
    if awaited:
        raise unreadable(text, f"a {awaited[-1]} is missing", "Pair the brackets.")
    return tokens


def split(tokens: Sequence[Token], sign: str) -> list[list[Token]]:
    """The stretches between each `sign` that is outside brackets."""
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.text == sign and not token.depth:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def source(text: str, tokens: Sequence[Token]) -> str:
    return text[tokens[0].start : tokens[-1].end] if tokens else ""


def quoted(name: str) -> str:
    """A column's name as a term. A backtick in it is doubled, so that no part of it is ever read as code."""
    return f"`{name.replace('`', '``')}`"


def as_term(name: str) -> str:
    """A column's name as a user must type it."""
    return name if name.isidentifier() and name not in _WORDS else quoted(name)


class Aliases:
    """Columns go by `_c0_`, `_c1_`, … in the order met, so that `age.years` or `center` parse as columns."""

    def __init__(self) -> None:
        self.by_column: dict[str, str] = {}

    def _of(self, name: str) -> str:
        return self.by_column.setdefault(name, f"_c{len(self.by_column)}_")

    def code(self, tokens: Sequence[Token], known: Collection[str]) -> str:
        """Those tokens as Python."""
        gaps = (" " if before.end < after.start else "" for before, after in pairwise(tokens))
        return "".join(word + gap for word, gap in zip(self._words(tokens, known), [*gaps, ""]))

    def _words(self, tokens: Sequence[Token], known: Collection[str]) -> Iterator[str]:
        for token, following in zip(tokens, [*(each.text for each in tokens[1:]), ""]):
            owner = token.text.rpartition(".")[0]
            # In age.years.clip(…) and site.str.lower(), the column is the longest start that names one.
            while following == "(" and "." in owner and owner not in known:
                owner = owner.rpartition(".")[0]
            if token.kind == "quoted":
                yield self._of(meant(token.column, known) or token.column)
            elif token.kind != "name" or token.text in _WORDS:
                yield token.text
            elif following == "(" and owner in known and owner not in _MODULES:
                yield self._of(owner) + token.text.removeprefix(owner)
            elif following in ("(", "=") or (owner in _MODULES and token.text not in known):
                yield token.text
            else:
                yield self._of(meant(token.text, known) or token.text)

    def restore(self, text: object) -> str:
        """The text with the user's own column names."""
        names = {alias: name for name, alias in self.by_column.items()}
        return _ALIAS.sub(lambda match: names.get(match[0], match[0]), str(text))


def is_alias(name: str) -> bool:
    return _ALIAS.fullmatch(name) is not None


def texts(tokens: Iterable[Token]) -> list[str]:
    return [token.text for token in tokens]
