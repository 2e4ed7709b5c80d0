"""The baseline table."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pyidid.arrays import Array, ratio
from pyidid.data.columns import distinct, label, numbers, plain
from pyidid.data.table import column, is_missing
from pyidid.errors import InputError
from pyidid.report.disclosure import HIDDEN, Disclosure
from pyidid.report.tables import number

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


def unusual(values: Array) -> Array:
    """Who differs from the commonest value. If they are few, a mean gives them away."""
    found, counts = np.unique(values, return_counts=True)
    return values != found[counts.argmax()] if len(values) else np.zeros(0, dtype=bool)


class Baseline:
    def __init__(self, group: Array, weight: Array, disclosure: Disclosure) -> None:
        self.group, self.weight, self.disclosure, self.count = group, weight, disclosure, group.max() + 1

    def _mean(self, values: Array, weight: Array) -> str:
        if not weight.sum():
            return ""
        if self.disclosure.small([len(values), unusual(values).sum()]).any():
            return HIDDEN
        mean, share = np.average(values, weights=weight), weight / weight.sum()
        spread = np.sqrt(share @ (values - mean) ** 2 / (1 - share @ share)) if share.max() < 1 else np.nan
        shown = number(mean), number(spread, 2)
        decimals = [len(text.partition(".")[2]) for text in shown]
        coarse = decimals[0] < decimals[1] and "e" not in "".join(shown)
        return f"{mean:,.{decimals[1]}f} ({shown[1]})" if coarse else "{} ({})".format(*shown)

    def _rows(self, values: pd.Series, title: str, coded: bool) -> Iterator[Row]:
        missing = is_missing(values)
        known, group, weight = values[~missing], self.group[~missing], self.weight[~missing]
        codes, titles = np.zeros(len(known), dtype=int), [""]
        if coded or is_category(values):
            codes, levels = levels_of(known)
            titles = [f"{title}: {label(level)}" for level in levels]
        elif np.isin(quantity := numbers(known), (0, 1)).all():
            codes, titles = quantity.astype(int), ["", title]
        else:
            yield (
                f"{title}, mean (SD)",
                [self._mean(quantity[group == k], weight[group == k]) for k in range(self.count)],
            )
        place, size = codes * self.count + group, len(titles) * self.count
        gaps = np.bincount(self.group[missing], minlength=self.count)
        totals = np.bincount(place, weight, size).reshape(-1, self.count)
        hidden = self.disclosure.rows(np.vstack([np.bincount(place, minlength=size).reshape(-1, self.count), gaps]))
        # Of a 0/1 column one row is shown, and it gives the other away.
        hidden[:2] |= len(titles) == 2 and hidden[:2].any()
        for text, shares, hide in zip(titles, ratio(totals, totals.sum(axis=0)), hidden):
            if text:
                cells = [f"{share:.1%}" if total else "" for share, total in zip(shares, totals.sum(axis=0))]
                yield text, [HIDDEN] * self.count if hide else cells
        if missing.any():
            # Percentages of those known would give away how many are not.
            yield f"{title}: missing", [HIDDEN if hidden.any() else f"{gap:,}" for gap in gaps]

    def table(
        self, frame: pd.DataFrame, labels: Mapping[str, str], names: Sequence[str], coded: Collection[str] = ()
    ) -> pd.DataFrame:
        """`coded` names the columns whose numbers stand for categories."""
        sizes, shares = np.bincount(self.group), np.bincount(self.group, self.weight) / self.weight.sum()
        rows = [("Count", [f"{size:,}" for size in sizes])]
        for name, title in labels.items():
            rows += self._rows(column(frame, name, "the baseline table"), title, name in coded)
        hidden = self.disclosure.rows(sizes)
        headings = [name if hide else f"{name} ({share:.1%})" for name, share, hide in zip(names, shares, hidden)]
        titles, cells = zip(*rows)
        return pd.DataFrame(np.where(hidden, HIDDEN, np.array(cells, dtype=object)), list(titles), headings)
