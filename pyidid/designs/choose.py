"""The design that a call asks for."""

from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.additive import AdditiveTrends
from pyidid.designs.design import Design
from pyidid.designs.no_instrument import NoInstrument, WeightedByTreatment


def design_of(cohort: Cohort, method: str) -> Design:
    if method == "no_iv":
        return WeightedByTreatment(cohort)
    return AdditiveTrends(cohort) if cohort.cells.has_instrument else NoInstrument(cohort)
