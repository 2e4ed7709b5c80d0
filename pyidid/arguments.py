"""From the arguments that say which rule is wanted to a `Question`, ready to be answered."""

from dataclasses import asdict, replace
from typing import Any, Literal, TypeAlias

from pyidid.arrays import Time
from pyidid.data.reading.columns import one_time
from pyidid.errors import InputError, check_choice, check_flag, listing
from pyidid.inference.analysis import Analysis, Question
from pyidid.r_bridge.rgenoud import Rgenoud
from pyidid.rules.reference import cohort_rule, rule_terms
from pyidid.search.native import NativeSearch
from pyidid.search.points import PointsSearch
from pyidid.search.problem import Constraint, Search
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


def refuse_survival_settings(constraint: Constraint, has_survival: bool) -> None:
    if not has_survival and (constraint.safety is not None or constraint.margin != 0):
        raise InputError("A plain outcome has no survival to constrain. Leave safety and margin out, or name time=.")


def revised_question(analysis: Analysis, changes: dict[str, Any]) -> Question:
    """`changes` has the arguments of `Fit.relearn` that were given."""
    question, cohort = analysis.question, analysis.cohort
    constraint = Constraint(**{name: changes.get(name, value) for name, value in asdict(question.constraint).items()})
    refuse_survival_settings(constraint, analysis.has_survival)
    check_flag("smooth", smooth := changes.get("smooth", question.smooth))
    question = replace(question, constraint=constraint, smooth=smooth)
    if "search" in changes:
        question = replace(question, search=resolve_search(changes["search"]))
    if "policy" in changes:
        terms, matrix = rule_terms(cohort, changes["policy"])
        question = replace(question, terms=terms, matrix=matrix)
    if "reference" in changes:
        rule, decisions = cohort_rule(changes["reference"], cohort)
        question = replace(question, reference=rule, reference_decisions=decisions)
    return question


def fitted_landmark(analysis: Analysis, t: Time) -> float:
    landmark, fitted = one_time(t, "t", in_days=True), analysis.scored.by_landmark
    if landmark not in fitted:
        raise InputError(f"t = {landmark:g} was not fitted, only {listing(fitted)}. Add it to t=[...].")
    return landmark
