"""From the formula's instrument and period to the design's `Cells`."""

import pandas as pd

from pyidid.data import columns
from pyidid.data.cells import Cells, Factor
from pyidid.data.formula import ModelFormula
from pyidid.errors import InputError


def read_factor(values: pd.Series, role: str) -> Factor:
    return Factor(str(values.name), *columns.two_levels(values, role))


def read_cells(frame: pd.DataFrame, parts: ModelFormula, treatment: Factor) -> Cells:
    if parts.instrument is None:
        if not treatment.codes.any():
            raise InputError("With no instrument the two treatments are compared. Name their column with treatment=.")
        return Cells.of("none", treatment)
    instrument = read_factor(frame[parts.instrument], "instrument")
    if parts.period is None:
        return Cells.of("instrument", instrument)
    cells = Cells.of("idid", instrument, read_factor(frame[parts.period], "period"))
    if cells.spare < 0:
        period, group = divmod(int(cells.held.argmin()), len(instrument.labels))
        raise InputError(
            f"Nobody has {cells.period.describe(period)}, {instrument.describe(group)}, and no interaction of period "
            "and instrument is left to compare. Two groups must share two periods: choose other periods or groups."
        )
    return cells
