"""Survival-safe treatment rules for recurrent events, by instrumented difference-in-differences.

Start with `idid("N ~ age + cfi | Z | L", data)`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyidid import moved
from pyidid.version import __version__ as __version__

if TYPE_CHECKING:
    from pyidid import claims as claims
    from pyidid.api import idid as idid
    from pyidid.api import learn_policy as learn_policy
    from pyidid.api import mean_count as mean_count
    from pyidid.api import placebo as placebo
    from pyidid.data.histories.endpoints import DaysLost as DaysLost
    from pyidid.data.histories.endpoints import Weighted as Weighted
    from pyidid.data.histories.intervals import from_intervals as from_intervals
    from pyidid.errors import IdidWarning as IdidWarning
    from pyidid.errors import InputError as InputError
    from pyidid.errors import RBridgeError as RBridgeError
    from pyidid.estimate import Estimate as Estimate
    from pyidid.files.read import read_table as read_table
    from pyidid.fit import Fit as Fit
    from pyidid.inference.pooling import pool as pool
    from pyidid.nuisance.settings import Control as Control
    from pyidid.nuisance.settings import Learners as Learners
    from pyidid.planning import power as power
    from pyidid.planning import sample_size as sample_size
    from pyidid.r_bridge.rgenoud import Rgenoud as Rgenoud
    from pyidid.report.tables.formats import format_table as format_table
    from pyidid.report.writers.output import write_table as write_table
    from pyidid.rules.reference import Behavioural as Behavioural
    from pyidid.rules.rule import Rule as Rule
    from pyidid.rules.rule import load as load
    from pyidid.search.native import NativeSearch as NativeSearch
    from pyidid.search.points import PointsSearch as PointsSearch
    from pyidid.search.tree_search import TreeSearch as TreeSearch
    from pyidid.simulation.cohorts import simulate as simulate
    from pyidid.simulation.study import run_study as run_study

# Names load on first use, so that importing the package, and `pyidid --help`, stay quick.
_HOMES = {
    "idid": "api",
    "learn_policy": "api",
    "mean_count": "api",
    "placebo": "api",
    "DaysLost": "data.histories.endpoints",
    "Weighted": "data.histories.endpoints",
    "from_intervals": "data.histories.intervals",
    "IdidWarning": "errors",
    "InputError": "errors",
    "RBridgeError": "errors",
    "Estimate": "estimate",
    "read_table": "files.read",
    "Fit": "fit",
    "pool": "inference.pooling",
    "power": "planning",
    "sample_size": "planning",
    "Control": "nuisance.settings",
    "Learners": "nuisance.settings",
    "NativeSearch": "search.native",
    "Behavioural": "rules.reference",
    "Rule": "rules.rule",
    "load": "rules.rule",
    "PointsSearch": "search.points",
    "TreeSearch": "search.tree_search",
    "Rgenoud": "r_bridge.rgenoud",
    "format_table": "report.tables.formats",
    "write_table": "report.writers.output",
    "simulate": "simulation.cohorts",
    "run_study": "simulation.study",
}
__all__ = sorted([*_HOMES, "claims"])
moved.install()


def __getattr__(name: str) -> Any:
    if name == "claims":
        return import_module("pyidid.claims")
    if name not in _HOMES:
        raise AttributeError(f"module 'pyidid' has no attribute {name!r}")
    return getattr(import_module(f"pyidid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
