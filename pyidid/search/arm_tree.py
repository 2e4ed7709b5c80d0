"""The best tree of depth 1 or 2 whose leaves choose among K > 2 treatments, under the survival constraint."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise, permutations

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.rules.tree import Leaf, Tree
from pyidid.runtime import Runtime, checkpoint
from pyidid.search.problem import ROUNDING, Found, Problem
from pyidid.search.tree_search import Options, TreeSolver


class ArmTreeSolver(TreeSolver):
    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        return _ArmTreeProblem(self, problem).solve()


class _ArmTreeProblem:
    """A sum holds each arm's count, then each arm's change in survival, and last the number of subjects."""

    def __init__(self, solver: TreeSolver, problem: Problem) -> None:
        self.solver, self.arms, n = solver, problem.arms, len(problem.rows)
        change = problem.survival - (problem.survival * problem.reference).sum(axis=1, keepdims=True)
        terms = np.column_stack([problem.sampling.weighted(np.hstack([problem.count, change])), np.ones(n)])
        group = solver.group[problem.rows]
        self.weights = np.column_stack([np.bincount(group, column, len(solver.bins)) for column in terms.T])
        self.total, self.limits = self.weights.sum(axis=0), np.array([n, 0, problem.least_survival * n, np.inf])
        self.min_leaf, self.slack = solver.least_in_leaf(n), ROUNDING * np.abs(problem.count).sum()
        self.pairs = np.array(list(permutations(range(self.arms), 2)))
        noise = ratio(np.linalg.norm(problem.count), np.linalg.norm(change))
        self.prices = np.array([0, noise / 4, noise]) if problem.least_survival > -np.inf else np.zeros(1)
        self.value: float = np.inf
        self.tree: Tree | None = None

    def _below_each_cut(self, rows: Array) -> Array:
        from pyidid.search.tree_kernels import add_bins

        solver, running = self.solver, np.zeros((self.solver.bin_count + 1, len(self.total)))
        add_bins(running[1:], solver.bins, self.weights, rows)
        running = np.cumsum(running, axis=0)
        return running[solver.last_bin + 1] - running[solver.first_bin]

    def _allowed(self, total: Array, low: Array) -> Array:
        return (low[..., -1] >= self.min_leaf) & (total[..., -1] - low[..., -1] >= self.min_leaf)

    def _stumps(self, total: Array, low: Array) -> Options:
        """Each arm for all, and then each cut with each pair of arms."""
        cuts, (first, second) = np.flatnonzero(self._allowed(total, low)), self.pairs.T
        sums = np.zeros((self.arms + len(cuts) * len(first), 5))
        for place, start in enumerate((0, self.arms)):
            split = low[cuts][:, start + first] + (total - low[cuts])[:, start + second]
            sums[:, place] = np.r_[total[start : start + self.arms], split.ravel()]

        def build(option: int) -> Tree:
            if option < self.arms:
                return Leaf(option)
            c, pair = divmod(option - self.arms, len(first))
            return self.solver.split(int(cuts[c]), Leaf(int(first[pair])), Leaf(int(second[pair])))

        return Options(sums, build)

    def _try(self, low: Options, high: Options, c: int | None = None) -> None:
        from pyidid.search.tree_kernels import best_pair

        (low_sums, low_order), (high_sums, high_order) = low.worth_trying(), high.worth_trying()
        value, i, j = best_pair(low_sums, high_sums, np.zeros(4), self.limits, self.value - self.slack)
        if i >= 0:
            join = (lambda tree, _: tree) if c is None else partial(self.solver.split, c)
            self.value, self.tree = value, join(low.build(int(low_order[i])), high.build(int(high_order[j])))

    def _cheapest(self, total: Array, low: Array, price: float) -> Array:
        """For each of some groups, the least priced cost of a stump. `low` is (groups, cuts, sums)."""
        whole, part = (each[..., : self.arms] - price * each[..., self.arms : -1] for each in (total, low))
        arms = range(self.arms)
        split = np.minimum.reduce([part[..., k] for k in arms]) + np.minimum.reduce(
            [whole[:, None, k] - part[..., k] for k in arms]
        )
        return np.minimum(whole.min(axis=1), np.where(self._allowed(total[:, None], low), split, np.inf).min(axis=1))

    def _root_bounds(self, low: Array) -> Iterator[Array]:
        """For each column's roots, a value that no feasible tree beats. Each price on survival gives such a bound."""
        solver, start = self.solver, 0
        for column, (first, end) in enumerate(pairwise(solver.offsets)):
            checkpoint()
            if not (count := end - first - 1):
                continue
            order = np.argsort(solver.bins[:, column], kind="stable")
            members = np.split(order, np.searchsorted(solver.bins[order, column], np.arange(first + 1, end)))
            both, own = np.cumsum([*map(self._below_each_cut, members[:-1])], axis=0), low[start : start + count]
            yield np.max(
                [
                    self._cheapest(own, both, price)
                    + self._cheapest(self.total - own, low - both, price)
                    + (price and price * self.limits[2])
                    for price in self.prices
                ],
                axis=0,
            )
            start += count

    def solve(self) -> Found:
        solver, low = self.solver, self._below_each_cut(np.arange(len(self.weights)))
        nothing = Options(np.zeros((1, 5)), Leaf)
        # Shallow trees go first, and win ties.
        self._try(self._stumps(self.total, low[:0]), nothing)
        self._try(self._stumps(self.total, low), nothing)
        if solver.settings.depth > 1 and (allowed := self._allowed(self.total, low)).any():
            bounds = np.where(allowed, np.concatenate([*self._root_bounds(low)]), np.inf)
            for c in np.argsort(bounds, kind="stable").tolist():
                if bounds[c] >= self.value:
                    break
                checkpoint()
                both = self._below_each_cut(np.flatnonzero(solver.bins[:, solver.column[c]] <= solver.last_bin[c]))
                self._try(self._stumps(low[c], both), self._stumps(self.total - low[c], low - both), c)
        return Found(self.tree, certified=True, gap=0.0)
