"""From the `search=` argument to a search, ready to run."""

from typing import Literal, TypeAlias

from pyidid.errors import InputError, check_choice
from pyidid.r_bridge.rgenoud import Rgenoud
from pyidid.search.native import NativeSearch
from pyidid.search.points import PointsSearch
from pyidid.search.problem import Search
from pyidid.search.tree_search import TreeSearch

SearchLike: TypeAlias = (
    Literal["native", "tree", "points", "rgenoud"] | NativeSearch | TreeSearch | PointsSearch | Rgenoud
)
_NAMED: dict[str, type] = {"native": NativeSearch, "rgenoud": Rgenoud, "tree": TreeSearch, "points": PointsSearch}


def resolve_search(search: object) -> Search:
    """Anything missing for R is reported here, before any fitting."""
    if isinstance(search, str):
        check_choice("search", search, _NAMED)
        search = _NAMED[search]()
    if not isinstance(search, NativeSearch | TreeSearch | PointsSearch | Rgenoud):
        raise InputError(
            f'search={search!r} is not a search. Give "native", "tree", "points", "rgenoud", or one like '
            "TreeSearch(depth=1)."
        )
    if isinstance(search, Rgenoud):
        search.require()
    return search
