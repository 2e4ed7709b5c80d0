"""The baseline table."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pyidid.arrays import TableLike
from pyidid.data.columns import label, numbers, plain
from pyidid.data.table import as_frame, column, complete_column, is_missing, refuse_empty
from pyidid.errors import InputError
from pyidid.report.tables import number

_MOST_LEVELS = 50


def _levels(values: pd.Series) -> tuple[np.ndarray, list]:
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"{values.name!r} has {len(levels):,} categories, past the limit of {_MOST_LEVELS} for a table. Group them."
        )
    return codes, list(levels)


def baseline_table(data: TableLike, columns: Sequence[str] | Mapping[str, str], *, by: str = "A") -> pd.DataFrame:
    """Characteristics by treatment, as in the paper's Table S2.

    Numbers get a mean and standard deviation; 0/1 columns and categories get percentages. Missing values are
    left out of those and counted in a row of their own.

    Args:
        data: A row per patient.
        columns: The columns to describe, or a mapping from each to its label.
        by: The column of groups.
    """
    frame = as_frame(data)
    refuse_empty(frame)
    group, names = _levels(complete_column(frame, by, "by="))
    labels = (
        columns
        if isinstance(columns, Mapping)
        else {name: name for name in ([columns] if isinstance(columns, str) else columns)}
    )
    sizes = np.bincount(group)
    rows = [("Count", [f"{size:,}" for size in sizes])]
    for name, title in labels.items():
        values = column(frame, name, "the baseline table")
        missing = is_missing(values)
        known, members = values[~missing], [group[~missing] == k for k in range(len(names))]
        shares = {}
        if isinstance(known.dtype, pd.CategoricalDtype) or plain(known).dtype.kind == "O":
            codes, levels = _levels(known)
            shares = {f"{title}: {label(level)}": codes == k for k, level in enumerate(levels)}
        elif np.isin(quantity := numbers(known), (0, 1)).all():
            shares = {title: quantity == 1}
        else:
            groups = [pd.Series(quantity[mine]) for mine in members]
            rows.append(
                (
                    f"{title}, mean (SD)",
                    [f"{number(part.mean())} ({number(part.std(), 2)})" if len(part) else "" for part in groups],
                )
            )
        rows += [
            (text, [f"{has[mine].mean():.1%}" if mine.any() else "" for mine in members])
            for text, has in shares.items()
        ]
        if missing.any():
            rows.append(
                (
                    f"{title}: missing",
                    [f"{count:,}" for count in np.bincount(group[missing], minlength=len(names))],
                )
            )
    headings = [
        f"{label(name) if isinstance(name, str) else f'{by} = {label(name)}'} ({size / len(frame):.1%})"
        for name, size in zip(names, sizes)
    ]
    titles, cells = zip(*rows)
    return pd.DataFrame(list(cells), index=list(titles), columns=headings)
