"""Small cells: which counts to hide, so that none is shown or left over from a total."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyidid.arrays import Array
from pyidid.errors import check_integer

HIDDEN = "*"
_ONE = re.compile(r"(?<![\w.,])1 (death|row|subject|event|patient|time|term)\b")
_NUMBER = re.compile(r"(?<![\w.])(?<!\bt = )-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]?\d+)?%?(?!\w)")


@dataclass(frozen=True)
class Disclosure:
    #: The least count, other than 0, that may be shown. None shows everything.
    least: int | None = None

    def __post_init__(self) -> None:
        if self.least is not None:
            check_integer("min_cell", self.least, 2)

    def __bool__(self) -> bool:
        return self.least is not None

    def small(self, counts: ArrayLike) -> Array:
        counts = np.asarray(counts)
        return (counts > 0) & (counts < (self.least or 0))

    def any_small(self, *masks: Array) -> bool:
        """Whether few people are in any of these sets, or few are outside one."""
        return any(self.small([np.count_nonzero(mask), len(mask) - np.count_nonzero(mask)]).any() for mask in masks)

    def rows(self, counts: ArrayLike, already: Array | None = None) -> Array:
        """The rows to hide in a table whose columns' totals are known.

        They are those with a small count, and then the smallest others, until in each column what is hidden is spread
        over two rows or more and is not itself small.
        """
        table = np.asarray(counts).reshape(len(np.asarray(counts)), -1)
        hidden = np.array(self.small(table).any(axis=1) | (False if already is None else already))
        for row in np.argsort(table.sum(axis=1), kind="stable"):
            lacking = self.small(table[hidden].sum(axis=0))
            if not lacking.any() and hidden.sum() != 1:
                break
            hidden[row] |= bool(table[row][lacking].any() if lacking.any() else table[row].any())
        return hidden

    def text(self, text: str) -> str:
        """A note or warning without its numbers, any of which may be a small count or one person's value."""
        # A noun in the singular would say that its hidden count is 1.
        return _NUMBER.sub(HIDDEN, _ONE.sub(rf"{HIDDEN} \1s", text)) if self else text

    @property
    def footnote(self) -> str:
        return (
            f"{HIDDEN} Hidden, because it is a count under {self.least} or would give one away. Estimates are not "
            "hidden, and one that rests on a few people may tell their number."
        )
