"""The search for a decision tree under the survival constraint. See docs/algorithms.md."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from pyidid.arrays import Array, as_typed, ratio
from pyidid.errors import InputError, check_integer, warn
from pyidid.rules.tree import Leaf, Split, Tree
from pyidid.runtime import Runtime, checkpoint
from pyidid.search.problem import ROUNDING, Found, Problem, Solver

#: The most cuts over all terms at each depth, and the number at which depth 3 becomes slow.
MOST_CUTS = {1: 2_000, 2: 2_000, 3: 400}
_SLOW_CUTS = 150
_PRICES = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 32])
_BOUNDING_PRICES = np.array([0, 0.25, 1])
#: After the four columns of `Sums` comes the number of subjects.
_SIZE = 4


@dataclass(frozen=True, kw_only=True)
class TreeSearch:
    """Settings of `search="tree"`.

    With K cuts over p terms it costs O(n·p² + K³) at depth 2, where it tries every tree, and
    O(n·p³ + K³) at depth 3, where it reports how far from the best its tree may be.

    Attributes:
        depth: 1, 2 or 3.
        bins: Each term is cut at up to `bins` − 1 rounded quantiles.
        min_leaf: The fewest subjects in a leaf. By default 2% of them.
    """

    depth: int = 2
    bins: int = 32
    min_leaf: int | None = None

    def __post_init__(self) -> None:
        check_integer("depth", self.depth, 1, 3)
        check_integer("bins", self.bins, 2, 1024)
        if self.min_leaf is not None:
            check_integer("min_leaf", self.min_leaf, 1)

    def solver(self, matrix: Array) -> Solver:
        return TreeSolver(matrix, self)


def cut_points(values: Array, bins: int) -> Array:
    """Quantiles rounded to numbers that a reader can use, each of which divides the values differently."""
    distinct = np.unique(values)
    if len(distinct) <= bins:
        return distinct[:-1]
    exact = np.quantile(values, np.arange(1, bins) / bins, method="lower")
    gaps = np.diff(np.unique(np.r_[distinct[0], exact, distinct[-1]]))
    cuts = np.unique(np.round(exact, -int(np.floor(np.log10(gaps.min() if len(gaps) < 4 else np.median(gaps)))))) + 0.0
    ranks, first = np.unique(np.searchsorted(distinct, cuts, side="right"), return_index=True)
    inside = (ranks > 0) & (ranks < len(distinct))
    cuts, ranks, typed = cuts[first[inside]], ranks[inside], as_typed(distinct)
    # A value that single precision puts just above a cut would read as on it, so the cut moves down a little.
    return np.where(
        typed[ranks] == cuts, as_typed(((typed[ranks - 1] + cuts) / 2).astype(np.float32).astype(float)), cuts
    )


@dataclass(frozen=True)
class Options:
    """Subtrees for one group of subjects: the sums of whom each treats, and a way to build each."""

    sums: Array
    build: Callable[[int], Tree]

    def worth_trying(self) -> tuple[Array, Array]:
        """Sums in order of the objective, and their positions, without any that a better one dominates."""
        order = np.flatnonzero(np.isfinite(self.sums[:, 0]))
        order = order[np.argsort(self.sums[order, 0], kind="stable")]
        if not self.sums[order, 2:_SIZE].any():
            change = self.sums[order, 1]
            order = order[change > np.maximum.accumulate(np.r_[-np.inf, change[:-1]])]
        return self.sums[order], order


class TreeSolver:
    def __init__(self, matrix: Array, settings: TreeSearch) -> None:
        self.settings, self.n = settings, len(matrix)
        by_column = [cut_points(values, settings.bins) for values in matrix.T]
        counts = np.array([len(cuts) for cuts in by_column], dtype=int)
        if counts.sum() > MOST_CUTS[settings.depth]:
            raise InputError(
                f"A tree of depth {settings.depth} over {counts.sum():,} cuts is past the limit of "
                f"{MOST_CUTS[settings.depth]:,}. Name fewer terms in policy=, or lower TreeSearch(bins=)."
            )
        if settings.depth == 3 and counts.sum() > _SLOW_CUTS:
            warn(f"A depth-3 tree over {counts.sum()} cuts may take minutes. Fewer terms or bins are much faster.")
        if settings.min_leaf is not None and 2 * settings.min_leaf > self.n:
            raise InputError(f"min_leaf={settings.min_leaf} leaves no way to split {self.n:,} subjects. Lower it.")
        self.cut = np.concatenate([np.empty(0), *by_column])
        self.column = np.repeat(np.arange(len(counts)), counts)
        self.binary = [bool(np.isin(values, (0, 1)).all()) for values in matrix.T]
        # Bins are numbered across all columns; cut c has bins first_bin[c] to last_bin[c] at or below it.
        offsets = np.r_[0, np.cumsum(counts + 1)]
        self.first_bin, self.last_bin = offsets[self.column], np.arange(len(self.cut)) + self.column
        self.offsets, self.bin_count = offsets, offsets[-1]
        bins = np.empty(matrix.shape, dtype=np.int32)
        self.group = np.zeros(self.n, dtype=np.intp)
        for j, cuts in enumerate(by_column):
            bins[:, j] = offsets[j] + np.searchsorted(cuts, matrix[:, j])
            self.group = pd.factorize(self.group * self.bin_count + bins[:, j])[0]
        self.bins = np.empty((self.group.max() + 1, matrix.shape[1]), dtype=np.int32)
        self.bins[self.group] = bins

    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        return _TreeProblem(self, problem).solve()

    def least_in_leaf(self, rows: int) -> float:
        """A resample keeps the leaf's share of the subjects."""
        return max((self.settings.min_leaf or np.ceil(0.02 * self.n)) * rows / self.n, 1) - 1e-9

    def split(self, c: int, low: Tree, high: Tree) -> Tree:
        column = int(self.column[c])
        return low if low == high else Split(column, float(self.cut[c]), self.binary[column], low, high)

    def below_both(self, pairs: Array) -> Array:
        """From sums by pair of bins, the sums of those at or below each pair of cuts."""
        for _ in range(2):
            running = np.concatenate([np.zeros((1, *pairs.shape[1:])), np.cumsum(pairs, axis=0)])
            pairs = (running[self.last_bin + 1] - running[self.first_bin]).swapaxes(0, 1)
        return pairs


class _TreeProblem:
    def __init__(self, solver: TreeSolver, problem: Problem) -> None:
        self.solver, self.n = solver, len(problem.rows)
        groups = len(solver.bins)
        weights, self.base, self.limits = problem.sums(solver.group, groups)
        self.weights = np.column_stack([weights, np.bincount(solver.group[problem.rows], minlength=groups)])
        self.total = self.weights.sum(axis=0)
        self.min_leaf = solver.least_in_leaf(self.n)
        self.slack = ROUNDING * np.abs(problem.count).sum()
        self.noise = float(np.linalg.norm(problem.count)), float(np.linalg.norm(problem.survival))
        self.value: float = np.inf
        self.tree: Tree | None = None

    def _add_pairs(self, table: Array, rows: Array) -> Array:
        from pyidid.search.tree_kernels import add_pairs

        add_pairs(table, self.solver.bins, self.weights, rows)
        return table

    def _no_pairs(self) -> Array:
        return np.zeros((self.solver.bin_count, self.solver.bin_count, _SIZE + 1))

    def _allowed(self, total: Array, low: Array) -> Array:
        return (low[..., _SIZE] >= self.min_leaf) & (total[..., _SIZE] - low[..., _SIZE] >= self.min_leaf)

    def _stump(self, option: int) -> Tree:
        """Options run: treat nobody, everybody, those below each cut, those above each cut."""
        if option < 2:
            return Leaf(bool(option))
        above, c = divmod(option - 2, len(self.solver.cut))
        return self.solver.split(c, Leaf(not above), Leaf(bool(above)))

    def _stumps(self, total: Array, low: Array) -> Options:
        sums = np.vstack([np.zeros_like(total), total, low, total - low])
        sums[2:, 0][~np.tile(self._allowed(total, low), 2)] = np.inf
        return Options(sums, self._stump)

    def _try(self, low: Options, high: Options, join: Callable[[Tree, Tree], Tree]) -> None:
        from pyidid.search.tree_kernels import best_pair

        if low.sums[:, 0].min() + high.sums[:, 0].min() >= self.value - self.slack:
            return
        (low_sums, low_order), (high_sums, high_order) = low.worth_trying(), high.worth_trying()
        value, i, j = best_pair(low_sums, high_sums, self.base, self.limits, self.value - self.slack)
        if i >= 0:
            self.value, self.tree = value, join(low.build(int(low_order[i])), high.build(int(high_order[j])))

    def _below_each_cut(self, rows: Array) -> Array:
        from pyidid.search.tree_kernels import add_bins

        solver, running = self.solver, np.zeros((self.solver.bin_count + 1, _SIZE + 1))
        add_bins(running[1:], solver.bins, self.weights, rows)
        running = np.cumsum(running, axis=0)
        return running[solver.last_bin + 1] - running[solver.first_bin]

    def _root_bounds(self) -> Array:
        """For each root, a value that no feasible tree of depth 2 beats. Each price on survival gives such a bound."""
        from pyidid.search.tree_kernels import add_by_column, root_costs

        solver, least = self.solver, self.limits[2]
        prices = _BOUNDING_PRICES * ratio(*map(np.array, self.noise)) * (least > -np.inf)
        priced = np.column_stack([self.weights[:, :1] - prices * self.weights[:, 1:2], self.weights[:, _SIZE]])
        costs, total, start = np.empty((len(solver.cut), 3)), priced.sum(axis=0), 0
        for column, (first, end) in enumerate(pairwise(solver.offsets)):
            checkpoint()
            table, own = np.zeros((end - first, solver.bin_count, 4)), costs[start : start + end - first - 1]
            add_by_column(table, solver.bins, priced, column, first)
            root_costs(table, table.sum(axis=0), solver.offsets[1:], total, self.min_leaf, own)
            start += len(own)
        return (costs + prices * (least - self.base[1] if least > -np.inf else 0)).max(axis=1)

    def _try_root(self, c: int, low: Array) -> None:
        solver = self.solver
        both = self._below_each_cut(np.flatnonzero(solver.bins[:, solver.column[c]] <= solver.last_bin[c]))
        self._try(self._stumps(low[c], both), self._stumps(self.total - low[c], low - both), partial(solver.split, c))

    def _try_roots(self, roots: Array, low: Array) -> None:
        """The most promising root shows which others can matter. Those go in order, so that the first wins a tie."""
        bounds, shallow = self._root_bounds(), (self.value, self.tree)
        self._try_root(int(roots[bounds[roots].argmin()]), low)
        reachable, (self.value, self.tree) = self.value, shallow
        for c in roots.tolist():
            checkpoint()
            if bounds[c] <= min(reachable, self.value) + 100 * self.slack:
                self._try_root(c, low)

    def solve(self) -> Found:
        depth, everyone = self.solver.settings.depth, np.arange(len(self.weights))
        low, nothing = self._below_each_cut(everyone), Options(np.zeros((1, _SIZE + 1)), self._stump)
        # Shallow trees go first, and win ties.
        self._try(self._stumps(self.total, low[:0]), nothing, lambda tree, _: tree)
        self._try(self._stumps(self.total, low), nothing, lambda tree, _: tree)
        roots = np.flatnonzero(self._allowed(self.total, low))
        if depth > 1 and len(roots):
            self._try_roots(roots, low)
        if depth < 3 or not len(roots):
            return Found(self.tree, certified=True, gap=0.0)
        both = self.solver.below_both(self._add_pairs(self._no_pairs(), everyone))
        bound = self._sweep(both, roots)
        if self.tree is None:
            return Found(None)
        certified = bool(self.value - bound <= 100 * self.slack)
        return Found(self.tree, certified, 0.0 if certified else float(self.value - bound) / self.n)

    def _prices(self) -> Array:
        """A column for each Lagrangian: objective − λ·(survival change) + μ·(number treated)."""
        (count_noise, survival_noise), (_, _, least, most) = self.noise, self.limits
        lambdas = _PRICES * ratio(np.array(count_noise), np.array(survival_noise)) if least > -np.inf else np.zeros(1)
        mus = _PRICES[[0, 1, 3, 5]] * count_noise / np.sqrt(self.n) if most < np.inf else np.zeros(1)
        return np.array([[1, -lam, 0, mu, 0] for lam in np.unique(lambdas) for mu in mus]).T

    def _priced(self, total: Array, both: Array, prices: Array) -> tuple[Options, Array]:
        """For each price, the cheapest tree of depth 2 or less on one side of the root, and its cost."""
        low = np.diagonal(both).T
        sides = [(low, both), (total - low, low[None] - both)]
        costs, choices = np.where(self._allowed(total, low), 0, np.inf)[:, None], []
        for side_total, side_low in sides:
            whole, part = (side_total @ prices)[:, None], side_low @ prices
            barred = np.where(self._allowed(side_total[:, None], side_low), 0, np.inf)[..., None]
            options = np.concatenate([np.zeros_like(whole), whole, part + barred, whole - part + barred], axis=1)
            choices.append(options.argmin(axis=1))
            costs = costs + options.min(axis=1)
        picks = sorted(
            {
                (c, int(choices[0][c, k]), int(choices[1][c, k]))
                for k, c in enumerate(costs.argmin(axis=0))
                if costs[c, k] < np.inf
            }
        )
        sums = [
            sum(self._stumps(part[c], below[c]).sums[pick] for (part, below), pick in zip(sides, pair))
            for c, *pair in picks
        ]
        shallow = self._stumps(total, low)

        def build(option: int) -> Tree:
            if option < len(shallow.sums):
                return self._stump(option)
            c, first, second = picks[option - len(shallow.sums)]
            return self.solver.split(c, self._stump(first), self._stump(second))

        cheapest = np.minimum(costs.min(axis=0), np.minimum(total @ prices, 0))
        return Options(np.vstack([shallow.sums, *sums]), build), cheapest

    def _sweep(self, both: Array, roots: Array) -> float:
        """Try depth 3 by Lagrangian prices, and return the dual bound on any feasible tree's objective."""
        solver, prices = self.solver, self._prices()
        low, dual = np.diagonal(both).T, np.full(prices.shape[1], np.inf)
        for c in range(len(solver.cut)):
            checkpoint()
            if solver.first_bin[c] == solver.last_bin[c]:
                pairs = self._no_pairs()
            self._add_pairs(pairs, np.flatnonzero(solver.bins[:, solver.column[c]] == solver.last_bin[c]))
            if c in roots:
                inside = solver.below_both(pairs)
                below, below_cost = self._priced(low[c], inside, prices)
                above, above_cost = self._priced(self.total - low[c], both - inside, prices)
                self._try(below, above, partial(solver.split, c))
                dual = np.minimum(dual, below_cost + above_cost)
        least, most = (limit if np.isfinite(limit) else 0 for limit in self.limits[2:])
        return float((dual + prices[1] * (self.base[1] - least) - prices[3] * most).max())


#: The name in fits that release 0.2.0 pickled.
_TreeSolver = TreeSolver
