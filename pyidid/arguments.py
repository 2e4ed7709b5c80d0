"""From the arguments that say which rule is wanted to a `Question`, ready to be answered."""

from dataclasses import replace
from typing import Any, Literal, TypeAlias

from pyidid.arrays import Time
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.reading.columns import one_time
from pyidid.errors import NO_SURVIVAL, InputError, check_choice, check_flag, listing
from pyidid.inference.analysis import Analysis, Question
from pyidid.nuisance.recipe import Recipe
from pyidid.r_bridge.rgenoud import Rgenoud
from pyidid.rules.reference import cohort_rule, rule_terms
from pyidid.search.native import NativeSearch
from pyidid.search.points import PointsSearch
from pyidid.search.problem import Constraint, Search, is_the_papers
from pyidid.search.tree_search import TreeSearch

SearchLike: TypeAlias = (
    Literal["native", "tree", "points", "rgenoud"] | NativeSearch | TreeSearch | PointsSearch | Rgenoud
)
Safety: TypeAlias = float | Literal["auto"] | None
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
        raise InputError(f"{NO_SURVIVAL} to constrain. Leave safety and margin out.")


def read_safety(safety: Any) -> tuple[float | None, bool]:
    """Its level, and whether it was left to the recipe."""
    if not isinstance(safety, str):
        return safety, False
    if safety != "auto":
        raise InputError(
            f'safety must be a level such as 0.95, "auto", or None for the paper\'s constraint, not {safety!r}.'
        )
    return None, True


def check_smooth(smooth: object) -> None:
    if smooth is not None:
        check_flag("smooth", smooth)


def default_method(cohort: Cohort, learners: Recipe, search: Search) -> str:
    has_history = cohort.events is not None or (cohort.updates is not None and not cohort.endpoint.of_events)
    return "aipw2" if learners.default and has_history and not is_the_papers(search) else "aipw"


def revised_question(analysis: Analysis, changes: dict[str, Any]) -> Question:
    """`changes` has the arguments of `Fit.relearn` that were given."""
    question, cohort = analysis.question, analysis.cohort
    limits: dict[str, Any] = {name: changes[name] for name in ("margin", "max_share") if name in changes}
    if "safety" in changes:
        limits["safety"], guard = read_safety(changes["safety"])
        question = replace(question, guard=guard)
    refuse_survival_settings(constraint := replace(question.constraint, **limits), analysis.has_survival)
    check_smooth(smooth := changes.get("smooth", question.smooth))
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
