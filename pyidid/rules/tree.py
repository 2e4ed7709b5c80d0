"""Decision-tree rules."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array

#: A column's range (above, up to] on the way to a leaf.
Path = dict[int, tuple[float, float]]


@dataclass(frozen=True)
class Leaf:
    #: Whether to treat, or with more than two treatments the number of the one to give.
    treat: int

    def decide(self, matrix: Array) -> Array:
        return np.full(len(matrix), self.treat)


@dataclass(frozen=True)
class Split:
    """Rows with `column` at or below `cut` go to `low`."""

    column: int
    cut: float
    #: Whether the column held only 0 and 1, which reads differently.
    binary: bool
    low: "Tree"
    high: "Tree"

    def decide(self, matrix: Array) -> Array:
        return np.where(matrix[:, self.column] > self.cut, self.high.decide(matrix), self.low.decide(matrix))


Tree = Leaf | Split


def splits(tree: Tree) -> Iterator[Split]:
    if isinstance(tree, Split):
        yield tree
        yield from splits(tree.low)
        yield from splits(tree.high)


def leaves(tree: Tree, path: Path | None = None) -> Iterator[tuple[Path, int]]:
    path = path or {}
    if isinstance(tree, Leaf):
        yield path, tree.treat
        return
    above, up_to = path.get(tree.column, (-np.inf, np.inf))
    yield from leaves(tree.low, {**path, tree.column: (above, min(up_to, tree.cut))})
    yield from leaves(tree.high, {**path, tree.column: (max(above, tree.cut), up_to)})


def phrase(name: str, above: float, up_to: float, binary: bool) -> str:
    """One condition in words. Cuts are printed in full, so that the words are the rule."""
    if binary:
        yes = above > -np.inf
        if name.endswith("]") and name.count("[T.") == 1 and ":" not in name:
            variable, level = name[:-1].split("[T.")
            return f"{variable} is {'' if yes else 'not '}{level}"
        return f"{name} is {int(yes)}"
    low, high = (np.format_float_positional(cut, trim="-") for cut in (above, up_to))
    if up_to == np.inf:
        return f"{name} above {low}"
    return f"{name} at most {high}" if above == -np.inf else f"{name} above {low} but at most {high}"


def conditions(tree: Tree, names: Sequence[str]) -> list[str]:
    """Who is in each leaf, in words."""
    binary = {split.column for split in splits(tree) if split.binary}
    return [
        " and ".join(phrase(names[j], *ends, j in binary) for j, ends in path.items()) or "everyone"
        for path, _ in leaves(tree)
    ]


def sentences(tree: Tree, names: Sequence[str], arms: Sequence[str]) -> list[str]:
    return [f"{who}: {arms[treat]}" for who, (_, treat) in zip(conditions(tree, names), leaves(tree))]


def leaf_numbers(tree: Tree, matrix: Array) -> Array:
    """Each row's leaf, in the order of `leaves`."""
    if isinstance(tree, Leaf):
        return np.zeros(len(matrix), dtype=int)
    high = len(list(leaves(tree.low))) + leaf_numbers(tree.high, matrix)
    return np.where(matrix[:, tree.column] > tree.cut, high, leaf_numbers(tree.low, matrix))
