"""Which searches can choose among more than two treatments."""

from pyidid.arrays import Array
from pyidid.errors import InputError
from pyidid.search.arm_lines import LinesSolver
from pyidid.search.arm_tree import ArmTreeSolver
from pyidid.search.native import NativeSearch
from pyidid.search.problem import Constraint, Search, Solver
from pyidid.search.tree_search import TreeSearch

FOR_A_PAIR = "For two of them, use fit.between(arm, comparator)"


def refuse_two_arm_settings(search: Search, constraint: Constraint) -> None:
    is_line = isinstance(search, NativeSearch) and not search.certify
    if not is_line and not (isinstance(search, TreeSearch) and search.depth < 3):
        raise InputError(
            "A rule chooses among several treatments by a score for each, which is not certified, or by a tree of "
            f"depth 1 or 2. {FOR_A_PAIR}.relearn(search=...)."
        )
    if constraint.max_share < 1:
        raise InputError(f"max_share caps one treatment against one other. {FOR_A_PAIR}.relearn(max_share=...).")


def arms_solver(search: Search, matrix: Array) -> Solver:
    if isinstance(search, TreeSearch):
        return ArmTreeSolver(matrix, search)
    assert isinstance(search, NativeSearch)
    return LinesSolver(matrix, search.effort)
