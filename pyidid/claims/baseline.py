"""The baseline table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pyidid.claims.table import AnyTable, in_memory
from pyidid.data.cohort.prepare import sampling_weights
from pyidid.data.reading.columns import label
from pyidid.data.reading.table import as_frame, complete_column, refuse_empty
from pyidid.report.small_cells.register import Register
from pyidid.report.tables.baseline import Baseline, levels_of


def baseline_table(
    data: AnyTable,
    columns: Sequence[str] | Mapping[str, str],
    *,
    by: str = "A",
    weights: str | None = None,
    min_cell: int | None = None,
) -> pd.DataFrame:
    """Characteristics by treatment, as in the paper's Table S2.

    Numbers get a mean and standard deviation; 0/1 columns and categories get percentages. Missing values are
    left out of those and counted in a row of their own.

    Args:
        data: A row per patient.
        columns: The columns to describe, or a mapping from each to its label.
        by: The column of groups.
        weights: A column of sampling weights. Counts stay counts of rows.
        min_cell: As in `Fit.report`.
    """
    frame = as_frame(in_memory(data))
    refuse_empty(frame)
    listed = [columns] if isinstance(columns, str) else columns
    labels = columns if isinstance(columns, Mapping) else {name: name for name in listed}
    group, names = levels_of(complete_column(frame, by, "by="))
    weight = np.ones(len(frame)) if weights is None else sampling_weights(frame, weights)
    headings = [name if isinstance(name, str) else f"{by} = {label(name)}" for name in names]
    return Baseline(group, weight, Register(min_cell, len(frame))).table(frame, labels, headings)
