"""The search for a card of whole points under the survival constraint. See docs/algorithms.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import comb, gcd

import numpy as np
import pandas as pd

from pyidid.arrays import Array, blocks
from pyidid.data.formula.terms import Terms
from pyidid.errors import check_integer
from pyidid.rules.card import Card, Column, Item, columns_of, plain_terms
from pyidid.runtime import Runtime, checkpoint
from pyidid.search.problem import ROUNDING, Found, Problem, Search, Solver

_MOST_BINS = 16
#: Rough counts of the operations that a search may take: the reported one, and each of the many in a resampling.
_EXACT_WORK = (4e8, 4e6)
_KICK_WORK = (4e8, 4e7)
_MOST_KICKS = (600, 40)
_LEAST_KICKS = 4
_REFILLS_PER_KICK = 10
_PRICES = (0.1, 0.3, 1, 3, 30)


@dataclass(frozen=True, kw_only=True)
class PointsSearch:
    """Settings of `search="points"`: a card of conditions on the table's own columns, each worth whole points.

    On a small problem it tries every card. Otherwise it takes the best of many local searches, each of whose steps
    costs O(n·p) for p columns.

    Attributes:
        items: The most conditions on the card.
        largest: The most points that a condition adds or takes away.
    """

    items: int = 5
    largest: int = 3

    def __post_init__(self) -> None:
        check_integer("items", self.items, 1, 10)
        check_integer("largest", self.largest, 1, 10)

    def solver(self, matrix: Array, columns: Sequence[Column] | None = None) -> Solver:
        if columns is None:
            columns = [Column(f"x{j + 1}", (j,)) for j in range(matrix.shape[1])]
        return _PointsSolver(matrix, columns, self)


def searched(search: Search, terms: Terms, matrix: Array, frame: pd.DataFrame) -> tuple[Solver, Terms, Array]:
    """A search's solver, with the terms that its rule reads. A card reads the columns themselves, untransformed."""
    if not isinstance(search, PointsSearch):
        return search.solver(matrix), terms, matrix
    terms, matrix = plain_terms(terms, frame)
    return search.solver(matrix, columns_of(terms)), terms, matrix


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits from `low` up to, but short of, `high`; a 5 counts as half a digit."""
    if low <= 0 < high:
        return 0.0
    for exponent in range(int(np.floor(np.log10(max(abs(low), abs(high))))), -324, -1):
        for step in (10, 5, 1):
            unit = step * 10.0**exponent
            middle = (low + high) / 2 / unit
            near = sorted((np.floor(middle), np.ceil(middle)), key=lambda count: abs(count - middle))
            for value in (float(f"{int(count) * step}e{exponent}") for count in near):
                if low <= value < high:
                    return value
    return low


def round_cuts(values: Array) -> Array:
    """Round cut-offs near evenly spaced quantiles, each of which divides the values differently."""
    distinct = np.unique(values)
    edges = distinct
    if len(distinct) > _MOST_BINS:
        edges = np.unique(np.quantile(values, (np.arange(_MOST_BINS) + 0.5) / _MOST_BINS, method="lower"))
        # Where most people share a value, the few others still get cuts.
        edges = edges if len(edges) > 4 else np.union1d(edges, np.quantile(distinct, [0.25, 0.5, 0.75], method="lower"))
    whole = bool((distinct % 1 == 0).all())
    cuts = np.array([roundest(low, high) for low, high in zip(edges[:-1].tolist(), edges[1:].tolist())])
    return np.floor(cuts) if whole else cuts


class _PointsSolver:
    def __init__(self, matrix: Array, columns: Sequence[Column], settings: PointsSearch) -> None:
        self.settings, self.matrix = settings, matrix
        #: Each condition as an item, and as its column and range of bins. Bins are numbered across all columns.
        self.items: list[Item] = []
        binned: list[Array] = []
        conditions, ends, self.group = [], [0], np.zeros(len(matrix), dtype=np.intp)
        for column in columns:
            bins, found = self._conditions(column)
            if found:
                self.items += [item for item, _, _ in found]
                conditions += [(len(binned), ends[-1] + low, ends[-1] + high) for _, low, high in found]
                binned.append(ends[-1] + bins)
                ends.append(ends[-1] + max(high for _, _, high in found) + 1)
                self.group = pd.factorize(self.group * ends[-1] + binned[-1])[0]
        self.conditions, self.ends = np.array(conditions, dtype=np.int64), np.array(ends[1:], dtype=np.int64)
        self.bins = np.empty((self.group.max() + 1, len(binned)), dtype=np.int32)
        self.bins[self.group] = np.reshape(binned, (len(binned), len(matrix))).T

    def _conditions(self, column: Column) -> tuple[Array, list[tuple[Item, int, int]]]:
        values, levels = column.values(self.matrix), column.levels
        if levels is None and np.isin(values, (0, 1)).all():
            return values.astype(int), [(Item(column, "==", 1, 1), 1, 1)] if np.ptp(values) else []
        if levels is None:
            cuts = round_cuts(values)
            above = [(Item(column, ">", cut, 1), k + 1, len(cuts)) for k, cut in enumerate(cuts.tolist())]
            return np.searchsorted(cuts, values), above
        # Of two levels, each is just the other's absence.
        return values.astype(int), [(Item(column, "==", level, 1), k, k) for k, level in enumerate(levels)][
            len(levels) <= 2 :
        ]

    def _starts(self) -> Iterator[Array]:
        """Every card with an empty last slot, the shortest first."""
        slots, largest = self.settings.items, self.settings.largest
        worths = [points for points in range(-largest, largest + 1) if points]
        for size in range(min(slots, len(self.items))):
            points = np.array([*product(worths, repeat=size)], dtype=np.int64).reshape(len(worths) ** size, size)
            for chosen in combinations(range(len(self.items)), size):
                cards = np.zeros((len(points), 2, slots), dtype=np.int64)
                cards[:, 0, :size], cards[:, 1, :size] = chosen, points
                yield cards

    def _kicks(self, count: int, rng: np.random.Generator) -> Array:
        slots, largest = self.settings.items, self.settings.largest
        points = rng.integers(1, largest + 1, (count, slots)) * rng.choice([-1, 1], (count, slots))
        # The first is the greedy card. Of the rest, most stay near the best so far, and some start afresh.
        kicked = rng.random((count, slots)) < rng.choice([0.3, 0.5, 1], (count, 1))
        kicked[0] = False
        return np.stack([rng.integers(len(self.items), size=(count, slots)), points * kicked], axis=1)

    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        from pyidid.search.points_kernels import complete_each, descend_from_each

        slots, largest, count = self.settings.items, self.settings.largest, len(self.items)
        if not count:
            return self._one_treatment(problem)
        weights, base, limits = problem.sums(self.group, len(self.bins))
        slack, best = ROUNDING * np.abs(problem.count).sum(), np.r_[np.inf, np.zeros(1 + 2 * slots)]
        given = (self.bins, weights, self.conditions, self.ends, largest, base, limits, slack)
        refill_work = 4 * self.bins.size + 4 * count * largest**2 * slots
        starts = sum(comb(count, size) * (2 * largest) ** size for size in range(min(slots, count)))
        if exact := starts * refill_work <= _EXACT_WORK[quick]:
            for cards in self._starts():
                checkpoint()
                complete_each(cards, given, best)
        else:
            rng = runtime.rng("points")
            kicks = int(np.clip(_KICK_WORK[quick] / refill_work / _REFILLS_PER_KICK, _LEAST_KICKS, _MOST_KICKS[quick]))
            unit = np.linalg.norm(problem.count) / (np.linalg.norm(problem.survival) or np.sqrt(len(problem.rows)))
            cards, prices = self._kicks(kicks, rng), unit * rng.choice(_PRICES, kicks)
            for part in blocks(kicks, 20):
                checkpoint()
                descend_from_each(cards[part], prices[part], given, best)
        if best[0] == np.inf:
            return Found(None, certified=exact)
        chosen = zip(*best[2:].astype(int).reshape(2, slots).tolist())
        card = Card(
            tuple(replace(self.items[c], points=points) for c, points in sorted(chosen) if points), int(best[1])
        )
        return Found(_tidied(card, self.matrix[np.unique(self.group, return_index=True)[1]], quick), certified=exact)

    def _one_treatment(self, problem: Problem) -> Found:
        decisions = {threshold: np.full(len(problem.rows), 1.0 - threshold) for threshold in (1, 0)}
        allowed = [threshold for threshold, each in decisions.items() if problem.feasible(each)]
        best = min(allowed, key=lambda threshold: problem.gain(decisions[threshold]), default=None)
        return Found(None if best is None else Card((), best), certified=True)


def _deciding_alike(items: Sequence[Item], matrix: Array, treated: Array) -> Card | None:
    """The card with these items that treats just these rows, if there is one."""
    totals = Card(tuple(items), 0).totals(matrix)
    threshold = totals[treated].min() if treated.any() else totals.max() + 1
    return Card(tuple(items), int(threshold)) if (totals[~treated] < threshold).all() else None


def _tidied(card: Card, matrix: Array, quick: bool) -> Card:
    """The same decisions, with no idle item, the smallest points, and none negative where a test can be turned."""
    treated = card.decide(matrix)

    def simpler(items: tuple[Item, ...]) -> Iterator[list[Item]]:
        yield from ([*items[:k], *items[k + 1 :]] for k in range(len(items)))
        for k, item in enumerate(items):
            if abs(item.points) > 1 and not quick:
                yield [*items[:k], replace(item, points=item.points - int(np.sign(item.points))), *items[k + 1 :]]
        if (factor := gcd(*(item.points for item in items))) > 1:
            yield [replace(item, points=item.points // factor) for item in items]

    while found := next(filter(None, (_deciding_alike(items, matrix, treated) for items in simpler(card.items))), None):
        card = found
    return _deciding_alike([*map(_positive, card.items)], matrix, treated) or card


def _positive(item: Item) -> Item:
    levels = item.column.levels
    if item.points > 0 or (levels is not None and len(levels) > 2):
        return item
    if item.test == ">":
        return replace(item, test="<=", points=-item.points)
    return replace(item, value=0 if levels is None else levels[0], points=-item.points)
