"""A line as a reader would say it: solved for its leading term, with only the digits that decide something."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, as_typed
from pyidid.errors import plural
from pyidid.rules.line import Line

#: The shares of people that leaving terms out, and then rounding too, may move to the other treatment.
_MOVED_BY_TERMS, _MOVED_IN_ALL = 0.003, 0.005
_MOST_DIGITS = 16
#: Minus and times, for a terminal and for a page.
Signs = tuple[str, ...]
TYPED, PRINTED = ("-", "*"), ("−", " × ")


@dataclass(frozen=True)
class ReadableLine:
    """Treat where the leading term is above, or below, `bound[0]` plus `bound[1:]` times the terms."""

    leading: int
    above: bool
    bound: Array
    #: The terms that change almost nobody's treatment, and are held at their means.
    idle: tuple[int, ...]
    #: How many people it treats differently from the exact line.
    moved: int
    #: Whether even the leading term is a flag. Then all the terms are added up, and set against a number.
    flags_only: bool

    def condition(self, names: tuple[str, ...], signs: Signs = TYPED) -> str:
        constant, *slopes = self.bound.tolist()
        left, right = [(1.0, names[self.leading])], [(slope, name) for slope, name in zip(slopes, names) if slope]
        if self.flags_only:
            left, right = left + [(-slope, name) for slope, name in right], []
        right = [(constant, ""), *right] if constant or not right else right
        return f"{_sum(left, signs)} is {'above' if self.above else 'below'} {_sum(right, signs)}"

    def notes(self, names: tuple[str, ...], people: int, counted: bool) -> list[str]:
        said = []
        if idle := [names[j] for j in self.idle]:
            listed = (
                " and ".join(filter(None, [", ".join(idle[:-1]), idle[-1]]))
                if len(idle) < 5
                else plural(len(idle), "term")
            )
            verb = "changes" if len(idle) == 1 else "change"
            said.append(f"That leaves out {listed}, which {verb} almost nobody's treatment.")
        if not counted:
            return [*said, f"Its rounding moves at most {_MOVED_IN_ALL:.1%} of people; the saved rule is exact."]
        moved = f"{self.moved:,} of the {people:,} people; the saved rule is exact" if self.moved else "nobody"
        return [*said, f"Its rounding moves {moved}."]


def _product(size: float, name: str, times: str) -> str:
    digits = np.format_float_positional(size, trim="-") if 1e-5 <= size < 1e15 or not size else repr(size)
    return digits if not name else name if size == 1 else f"{digits}{times}{name}"


def _sum(parts: list[tuple[float, str]], signs: Signs) -> str:
    minus, times = signs
    text = "".join(f" {minus if value < 0 else '+'} {_product(abs(value), name, times)}" for value, name in parts)
    return text[3:] if text[1] == "+" else f"{minus}{text[3:]}"


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def readable(line: Line, matrix: Array) -> ReadableLine | None:
    """None where the line gives everyone the same treatment."""
    treated, means, slopes = line.decide(matrix), matrix.mean(axis=0), line.coef[1:]
    if treated.all() or not treated.any():
        return None
    reach, index = np.abs(slopes) * matrix.std(axis=0), line.index(matrix)
    *others, strongest = np.argsort(reach, kind="stable").tolist()
    idle: list[int] = []
    for j in (j for j in others if slopes[j]):
        without = index - slopes[j] * (matrix[:, j] - means[j])
        if np.mean((without > 0) != treated) <= _MOVED_BY_TERMS:
            index, idle = without, [*idle, j]
    kept = [j for j in (*others, strongest) if slopes[j] and j not in idle]
    # "Above" suits a measurement better than a flag.
    measured = {j: len(np.unique(matrix[:, j])) > 2 for j in kept}
    leading = max(kept, key=lambda j: (measured[j], reach[j]))
    exact, above = np.zeros(len(line.coef)), bool(slopes[leading] > 0)
    exact[1:][kept] = -slopes[kept] / slopes[leading]
    exact[0], exact[1 + leading] = -(line.coef[0] + slopes[idle] @ means[idle]) / slopes[leading], 0

    typed = as_typed(matrix)

    def moved(bound: Array) -> int:
        gap = typed[:, leading] - Line(bound).index(typed)
        return int(np.count_nonzero((gap > 0 if above else gap < 0) != treated))

    for bound in _roundings(exact, means):
        if (count := moved(bound)) <= _MOVED_IN_ALL * len(matrix):
            break
    return ReadableLine(leading, above, bound, tuple(sorted(idle)), count, not measured[leading])


def _roundings(exact: Array, means: Array) -> list[Array]:
    """From the shortest to the longest. The constant makes up for what rounding the slopes does on average."""
    found = []
    for digits in range(1, _MOST_DIGITS + 1):
        slopes = np.array([_rounded(slope, digits) for slope in exact[1:]])
        constant = exact[0] + (exact[1:] - slopes) @ means
        found += [np.r_[_rounded(constant, digits + more), slopes] for more in (0, 1)]
    return found


def line_words(
    line: Line,
    matrix: Array,
    names: tuple[str, ...],
    arms: tuple[str, ...],
    counted: bool = True,
    categories: Mapping[int, tuple[str, ...]] | None = None,
    signs: Signs = TYPED,
) -> list[str] | None:
    """`categories` has the variable and the level of each term that flags one."""
    if (found := readable(line, matrix)) is None:
        return None
    categories = categories or {}
    names = tuple("({} is {})".format(*categories[j]) if j in categories else name for j, name in enumerate(names))
    condition, notes = found.condition(names, signs), found.notes(names, len(matrix), counted)
    shown = {found.leading, *np.flatnonzero(found.bound[1:]).tolist()}
    if len(shown) == 1 and found.leading in categories and 0 < found.bound[0] < 1:
        variable, level = categories[found.leading]
        condition = f"{variable} {'is' if found.above else 'is not'} {level}"
    elif len(shown) == 1 and np.isin(matrix[:, found.leading], (0, 1)).all() and 0 < found.bound[0] < 1:
        condition = f"{names[found.leading]} is {int(found.above)}"
    elif shown & categories.keys():
        notes.append("A condition in brackets counts as 1 where it holds, and otherwise as 0.")
    return [f"Give {arms[1]} when {condition}; otherwise {arms[0]}.", " ".join(notes)]
