"""The design that a call asks for."""

from dataclasses import replace
from typing import get_args

from pyidid.data.cohort.cells import Trends
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.additive import AdditiveTrends
from pyidid.designs.arms import SeveralArms, TwoOfSeveral
from pyidid.designs.design import Design
from pyidid.designs.no_instrument import NoInstrument, WeightedByTreatment
from pyidid.designs.ratio import RatioTrends
from pyidid.errors import InputError, check_choice, plural
from pyidid.nuisance.recipe import Recipe


def design_of(cohort: Cohort, method: str) -> Design:
    if cohort.cells.arms > 2:
        return TwoOfSeveral(cohort) if cohort.paired else SeveralArms(cohort)
    if method == "no_iv":
        return WeightedByTreatment(cohort)
    if not cohort.cells.has_instrument:
        return NoInstrument(cohort)
    return RatioTrends(cohort) if cohort.cells.trends == "ratio" else AdditiveTrends(cohort)


def scale_matters(design: Design) -> bool:
    """Whether the data could have trends that add or trends that multiply, and the choice matters."""
    return design.instrumented and design.cohort.cells.has_periods and not design.cohort.negative_outcomes


def other_scale(design: Design) -> Design | None:
    """The design that differs only in its scale, where there is one."""
    cohort = design.cohort
    if not scale_matters(design) or cohort.cells.arms > 2:
        return None
    return AdditiveTrends(cohort) if design.multiplies else RatioTrends(cohort)


def with_trends(cohort: Cohort, trends: Trends | None, learners: Recipe, method: str | None) -> Cohort:
    """The cohort on the scale that `trends=` names."""
    if trends is None:
        return cohort
    check_choice("trends", trends, get_args(Trends))
    if not cohort.cells.has_instrument or method == "no_iv":
        note = "With no instrument no trend is assumed, so trends= changes nothing."
        return replace(cohort, notes=(*cohort.notes, note))
    if trends == "ratio" and cohort.cells.arms > 2:
        raise InputError(
            'trends="ratio" is for two treatments: with more, several sets of ratios can fit the cells equally well. '
            "Leave trends= out, and no advice is given that trends which multiply could explain."
        )
    if trends == "ratio" and learners.by_authors:
        raise InputError('learners="reference" is the authors\' recipe, whose trends add. Use "parametric" or "auto".')
    if trends == "ratio" and cohort.negative_outcomes:
        raise InputError(
            f"{cohort.naming.outcome_column!r} is negative in {plural(cohort.negative_outcomes, 'row')}, such as "
            f'{cohort.counts[None].min():g}, so its means cannot multiply. Use trends="additive", or an outcome with a '
            "true zero."
        )
    return replace(cohort, cells=replace(cohort.cells, trends=trends))
