"""Where to split calendar time into the two periods."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.claims.cohort.instrument import calendar
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.cohort.design import read_factor
from pyidid.data.cohort.prepare import grouping
from pyidid.data.formula.terms import Terms
from pyidid.data.reading import columns
from pyidid.data.reading.labels import read_labels
from pyidid.data.reading.table import AnyTable, as_frame, calling, complete_column, in_memory
from pyidid.designs.strength import WEAK_F, first_stage_f
from pyidid.errors import InputError, listing
from pyidid.report.figures.canvas import BLUE, RED, Axes, Figure, canvas
from pyidid.report.results import Tabulated
from pyidid.sampling import Sampling

_MOST_CUTS = 200


@dataclass(frozen=True, repr=False, eq=False)
class PeriodSplit(Tabulated):
    """The result of `period_split`.

    Attributes:
        table: For each year that could open the second period: both periods' sizes, δ_A and the robust F.
        best: The year with the largest F.
    """

    table: pd.DataFrame
    best: float

    def _shown(self) -> tuple[str, pd.DataFrame]:
        words = (
            f"F is largest when the second period starts in {self.best}. Choosing the largest flatters F, so "
            "prefer a cut known beforehand."
        )
        return words, self.table.rename(index=str)

    def plot(self, ax: Axes = None) -> Figure:
        """The first-stage F at each candidate cut."""
        figure, (panel,) = canvas(ax=ax)
        panel.plot(self.table.index, self.table["F"], "o-", color=BLUE)
        panel.axhline(WEAK_F, color=RED, linestyle="--", linewidth=1, label=f"F = {WEAK_F}")
        panel.set(
            title="First stage by cut (the largest F is flattered)",
            xlabel="first year of the second period",
            ylabel="robust F",
        )
        if len(self.table) <= 12:
            panel.set_xticks(self.table.index)
        panel.legend(frameon=False)
        return figure


def period_split(
    data: AnyTable,
    *,
    year: str = "index_date",
    instrument: str = "Z",
    treatment: str = "A",
    treated: Hashable = None,
    covariates: str = "~ 1",
    cluster: str | None = None,
) -> PeriodSplit:
    """The first stage's robust F for each way to split the years in two.

    The largest of several F statistics overstates the strength at the cut that gave it.

    Args:
        data: A row per patient.
        year: A column of dates, or of numbers such as years or quarters.
        instrument: The instrument's column.
        treatment: As in `idid`.
        treated: As in `idid`.
        covariates: Terms to adjust for, as `"~ age + cfi"`.
        cluster: As in `idid`.
    """
    frame = calling(as_frame(in_memory(data)), year, cluster)
    years = calendar(frame, year)
    found = read_labels(taken := complete_column(frame, treatment, "treatment="))
    if len(found.levels) > 2 and not len(found.twins()):
        raise InputError(
            f"{treatment!r} holds {listing(found.levels)}, and a split is for two treatments. Give idid the year "
            "itself as the period, which needs no split, and name the treatments with arms=."
        )
    given, _ = columns.treatment_codes(taken, treated)
    encouraged = read_factor(complete_column(frame, instrument, "instrument="), "instrument")
    if len(encouraged.labels) > 2:
        raise InputError(
            f"{instrument!r} has {len(encouraged.labels)} groups, and a split is for two. Give idid the year itself "
            "as the period, which needs no split."
        )
    _, matrix = Terms.read(covariates, frame).fit(frame)
    if cluster is not None:
        complete_column(frame, cluster, "cluster=")
    sampling, cuts = Sampling.of(len(frame), grouping(frame, cluster, "cluster")), np.unique(years)[1:].tolist()
    if not 0 < len(cuts) <= _MOST_CUTS:
        raise InputError(
            f"{year!r} has {len(cuts) + 1:,} distinct values. Give a column with 2 to {_MOST_CUTS}, such as the year."
        )
    rows = {}
    for cut in cuts:
        later = (years >= cut).astype(np.int8)
        cells = Cells.of("idid", encouraged, Factor(year, later, ("before", "after")))
        strength = first_stage_f(given, cells, matrix, sampling) if cells.overidentifying_df >= 0 else (np.nan, np.nan)
        rows[int(cut) if cut % 1 == 0 else cut] = (len(later) - later.sum(), later.sum(), *strength)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["before", "after", "first_stage", "F"]).rename_axis(
        "cut"
    )
    if table["F"].isna().all():
        raise InputError(f"No cut leaves both values of {instrument!r} in both periods. Choose another instrument.")
    return PeriodSplit(table, table.index.tolist()[table["F"].argmax()])
