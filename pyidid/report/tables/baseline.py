"""The baseline table."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.prepare import sampling_weights
from pyidid.data.reading.columns import distinct, label, numbers, plain
from pyidid.data.reading.table import (
    AnyTable,
    as_frame,
    calling,
    column,
    complete_column,
    in_memory,
    is_missing,
    refuse_empty,
)
from pyidid.errors import InputError
from pyidid.report.small_cells.register import HIDDEN, Register
from pyidid.report.tables.formats import number

MOST_LEVELS = 50
Row = tuple[str, list[str]]


def levels_of(values: pd.Series) -> tuple[Array, list]:
    codes, levels = distinct(values)
    if len(levels) > MOST_LEVELS:
        raise InputError(
            f"{values.name!r} has {len(levels):,} categories, past the limit of {MOST_LEVELS} for a table. Group them."
        )
    return codes, levels


def is_category(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) or plain(values[~is_missing(values)]).dtype.kind == "O"


class Baseline:
    def __init__(self, group: Array, weight: Array, register: Register) -> None:
        self.group, self.weight, self.register, self.count = group, weight, register, group.max() + 1

    def _mean(self, values: Array, rows: Array) -> str:
        values, weight = values[rows], self.weight[rows]
        if not weight.sum():
            return ""
        mean, share = np.average(values, weights=weight), weight / weight.sum()
        spread = np.sqrt(share @ (values - mean) ** 2 / (1 - share @ share)) if share.max() < 1 else np.nan
        shown = number(mean), number(spread, 2)
        decimals = [len(text.partition(".")[2]) for text in shown]
        coarse = decimals[0] < decimals[1] and "e" not in "".join(shown)
        return f"{mean:,.{decimals[1]}f} ({shown[1]})" if coarse else "{} ({})".format(*shown)

    def _shares(self, codes: Array, titles: list[str], counted: bool) -> Iterator[Row]:
        """`codes` is -1 where the value is missing. A level with no title gets no row."""
        known = codes >= 0
        place = (codes * self.count + self.group)[known]
        totals = np.bincount(place, self.weight[known], len(titles) * self.count).reshape(-1, self.count)
        # Percentages of those known would give away how many are not. Where that is hidden, they are of everyone.
        wholes = totals.sum(axis=0) if counted else np.bincount(self.group, self.weight)
        shown = self.register.levels(codes, len(titles), self.group)
        for text, shares, show in zip(titles, ratio(totals, wholes), shown):
            if text:
                cells = [f"{share:.1%}" if total else "" for share, total in zip(shares, wholes)]
                yield text, cells if show else [HIDDEN] * self.count

    def _rows(self, values: pd.Series, title: str, coded: bool) -> Iterator[Row]:
        missing = is_missing(values)
        known, counted = values[~missing], self.register.counts(missing, by=self.group)
        codes, quantity = np.full(len(values), -1), np.zeros(len(values))
        if coded or is_category(values):
            codes[~missing], levels = levels_of(known)
            yield from self._shares(codes, [f"{title}: {label(level)}" for level in levels], counted)
        elif np.isin(read := numbers(known), (0, 1)).all():
            codes[~missing] = read
            yield from self._shares(codes, ["", title], counted)
        else:
            quantity[~missing] = read
            shown = self.register.means(quantity, by=self.group, among=~missing, spread=True)
            cells = [self._mean(quantity, ~missing & (self.group == k)) if shown else HIDDEN for k in range(self.count)]
            yield f"{title}, mean (SD)", cells
        if missing.any():
            gaps = np.bincount(self.group[missing], minlength=self.count)
            yield f"{title}: missing", [f"{gap:,}" if counted else HIDDEN for gap in gaps]

    def table(
        self, frame: pd.DataFrame, labels: Mapping[str, str], names: Sequence[str], coded: Collection[str] = ()
    ) -> pd.DataFrame:
        """`coded` names the columns whose numbers stand for categories."""
        sizes, shares = np.bincount(self.group), np.bincount(self.group, self.weight) / self.weight.sum()
        sized = self.register.levels(self.group, self.count)
        rows = [("Count", [f"{size:,}" if shown else HIDDEN for size, shown in zip(sizes, sized)])]
        for name, title in labels.items():
            rows += self._rows(column(frame, name, "the baseline table"), title, name in coded)
        headings = [f"{name} ({share:.1%})" if shown else name for name, share, shown in zip(names, shares, sized)]
        titles, cells = zip(*rows)
        return pd.DataFrame(np.array(cells, dtype=object), list(titles), headings)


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
    frame = calling(frame, by, weights, *labels)
    group, names = levels_of(complete_column(frame, by, "by="))
    weight = np.ones(len(frame)) if weights is None else sampling_weights(frame, weights)
    headings = [name if isinstance(name, str) else f"{by} = {label(name)}" for name in names]
    return Baseline(group, weight, Register(min_cell, len(frame))).table(frame, labels, headings)
