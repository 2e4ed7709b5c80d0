"""The provider-preference instrument."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from pyidid.arrays import Array, Numbers, finite_values
from pyidid.claims.cohort.providers import unknown_codes
from pyidid.claims.sources.events import events_of
from pyidid.claims.sources.source import Source
from pyidid.data.cohort import flow
from pyidid.data.reading import columns, dates, days
from pyidid.data.reading.ids import read_ids, subject_ids
from pyidid.data.reading.limits import MAX_LEVELS
from pyidid.data.reading.table import (
    AnyTable,
    as_frame,
    calling,
    column,
    complete_column,
    in_memory,
    refuse_empty,
    refuse_overwriting,
)
from pyidid.errors import InputError, check_integer, check_number, listing, plural, warn
from pyidid.report.figures.canvas import HATCHES, Axes, Figure, canvas, literal
from pyidid.report.results import Tabulated


@dataclass(frozen=True, repr=False, eq=False)
class ProviderInstrument(Tabulated):
    """The result of `provider_instrument`.

    Attributes:
        data: The patients who remain, with the instrument as column `Z`.
        events: Their events, if a table was given.
        providers: Each provider's records and prescribing share in the two years, the change, and Z.
        exclusions: How many patients and providers each step removed, and how many were left.
        cut: Z is 1 where the change is above this. With several cuts, Z is the number that it is above.
    """

    data: pd.DataFrame
    events: pd.DataFrame | None
    providers: pd.DataFrame
    exclusions: pd.DataFrame
    cut: float | tuple[float, ...]
    _measure: str

    def _shown(self) -> tuple[str, pd.DataFrame]:
        sizes = self.providers["Z"].value_counts().sort_index()
        if isinstance(self.cut, tuple):
            cuts, counts = ", ".join(f"{cut:.3g}" for cut in self.cut), ", ".join(map(str, sizes))
            return f"Z rises with the {self._measure}, cut at {cuts}. Providers in each: {counts}.", self.exclusions
        words = f"Z = 1 where the {self._measure} is above {self.cut:.3g}: {sizes[1]:,} of {sizes.sum():,} providers."
        return words, self.exclusions

    def plot(self, ax: Axes = None) -> Figure:
        """The providers' changes, with the cuts."""
        figure, (panel,) = canvas(ax=ax)
        groups = {f"Z = {z}": changes for z, changes in self.providers.groupby("Z")["change"]}
        stacks = panel.hist(list(groups.values()), 40, stacked=True, label=list(groups))[2]
        for bars, hatch in zip(stacks, cycle(HATCHES)):
            for bar in bars:
                bar.set_hatch(hatch)
        for cut in np.atleast_1d(self.cut):
            panel.axvline(cut, color="black", linestyle="--", linewidth=1)
        panel.set(title="Provider preference", xlabel=literal(self._measure), ylabel="providers")
        panel.legend(frameon=False)
        return figure


def _cuts(changes: pd.Series, cut: Numbers | None, groups: int | None) -> Array:
    if cut is not None and groups is not None:
        raise InputError("cut and groups both say where to divide the providers. Give one of them.")
    if cut is None:
        check_integer("groups", groups := 2 if groups is None else groups, 2, MAX_LEVELS)
        cuts = np.quantile(changes, np.arange(1, groups) / groups)
    else:
        cuts = finite_values("cut", cut)
    for each in cuts:
        check_number("cut", each, -1, 1, closed=True)
    if len(np.unique(np.searchsorted(cuts, changes))) <= len(cuts):
        raise InputError(
            f"Cutting at {listing(cuts)} leaves a group with no providers. Their changes run from "
            f"{changes.min():.3g} to {changes.max():.3g}: choose other cuts, or fewer groups."
        )
    return cuts


def calendar(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A numeric column as it is, or the years of a column of dates."""
    values = complete_column(frame, name, "year=")
    return days.years(values) if dates.holds_dates(values) else columns.numbers(values)


def provider_instrument(
    data: AnyTable,
    events: AnyTable | None = None,
    *,
    provider: str = "provider",
    year: str = "index_date",
    treatment: str = "A",
    treated: Hashable = None,
    first: int | None = None,
    last: int | None = None,
    min_records: int = 10,
    cut: Numbers | None = None,
    groups: int | None = None,
    unknown: Hashable | Collection[Hashable] = None,
    id: str = "id",
) -> ProviderInstrument:
    """Make Z from the change in each provider's prescribing share between a first and a last year.

    Those two years define the instrument, so their patients are left out of the result.

    Args:
        data: A row per patient.
        events: An events table, to be cut down to the patients who remain.
        provider: The provider's column.
        year: A column of years, or of dates.
        treatment: As in `idid`.
        treated: As in `idid`.
        first: The first year; by default the earliest.
        last: The last year; by default the latest.
        min_records: A provider needs this many patients in each of the two years.
        cut: Z is 1 where the change is above this; by default the median over providers. Several cuts give
            Z = 0, 1, 2, … in order of the change.
        groups: In place of `cut`, this many groups with about as many providers in each.
        unknown: The codes of an unknown provider, whose patients are left out and counted, as are those with a blank.
            By default such words as "UNK", and a 0, -1 or 9999999999 that stands apart from the other codes.
        id: The patient's column, where there is an events table.
    """
    frame = calling(as_frame(in_memory(data)), provider, year, id, None if treatment == "A" else treatment)
    refuse_empty(frame)
    refuse_overwriting(frame, ["Z"])
    check_integer("min_records", min_records, 1)
    years = calendar(frame, year)
    given, labels = columns.treatment_codes(complete_column(frame, treatment, "treatment="), treated)
    prescribers = read_ids(column(frame, provider, "provider=")).sorted()
    placeholder = unknown_codes(prescribers, unknown)
    known = ~np.append(placeholder, True)[prescribers.codes]
    if not known.any():
        raise InputError(f"{provider!r} is blank or unknown for everyone. Name another column, or give unknown=.")
    names = prescribers.levels[~placeholder]
    who = np.where(known, (np.cumsum(~placeholder) - 1)[prescribers.codes], 0)
    ends = {"first": years.min() if first is None else first, "last": years.max() if last is None else last}
    providers = pd.DataFrame(index=pd.Index(names, name=provider))
    for role, value in ends.items():
        if not (years == value).any():
            raise InputError(f"Nobody has {role}={value!r}. Choose from {listing(np.unique(years), 12)}.")
        records = np.bincount(who[known & (years == value)], minlength=len(names))
        providers[f"records_{role}"] = records
        providers[f"share_{role}"] = np.bincount(who, given * known * (years == value)) / np.where(
            records > 0, records, np.nan
        )
    first_text, last_text = map(columns.label, ends.values())
    between = (years > ends["first"]) & (years < ends["last"])
    if not between.any():
        raise InputError(
            f"No patient lies between {first_text} and {last_text}. Choose years further apart, the earlier first."
        )
    eligible = (providers[["records_first", "records_last"]] >= min_records).all(axis=1).to_numpy()
    if eligible.sum() < 2:
        raise InputError(
            f"Fewer than two providers have {min_records} records in both {first_text} and {last_text}. "
            "Lower min_records."
        )

    # Rounded, so that equal fractions fall on the same side of the cut.
    providers["change"] = change = (providers["share_last"] - providers["share_first"]).round(12)
    cuts = _cuts(change[eligible], cut, groups)
    level = np.searchsorted(cuts, change.to_numpy())
    providers["Z"] = pd.Series(level, providers.index, dtype="Int64").where(eligible)

    codes = f" ({listing(prescribers.texts[placeholder])})" if placeholder.any() else ""
    steps = {
        "In the extract": np.ones(len(frame), dtype=bool),
        **({} if known.all() else {f"Unknown provider{codes}": known}),
        f"Before {first_text} or after {last_text}": (years >= ends["first"]) & (years <= ends["last"]),
        f"Provider with under {min_records} records in {first_text} or {last_text}": eligible[who],
        f"In {first_text} or {last_text}, which define Z": between,
    }
    remaining = np.logical_and.accumulate(list(steps.values()))
    left = pd.DataFrame(
        {"patients": remaining.sum(axis=1), "providers": [len(np.unique(who[mask & known])) for mask in remaining]},
        index=list(steps),
    )
    exclusions = pd.concat(
        [(-left.diff()).fillna(0).astype(int).add_suffix("_excluded"), left.add_suffix("_left")], axis=1
    )
    kept, listed = remaining[-1], None
    if events is not None:
        source, ids = Source(events, "events", id, [], others=True), subject_ids(frame, id, required=True)
        listed = source.among(ids)
        rows, strangers = events_of(ids, listed, source, drop=True)
        if strangers:
            warn(f"Left out {plural(strangers, 'event')} of people who are not in the table.")
        listed = listed[kept[rows] & (rows >= 0)].reset_index(drop=True)
    measure = f"change in the share with {treatment} = {labels[1]}, {first_text} to {last_text}"
    return ProviderInstrument(
        flow.record(frame.assign(Z=level[who])[kept], flow.steps_of(exclusions)),
        listed,
        providers,
        exclusions,
        float(cuts[0]) if len(cuts) == 1 else tuple(cuts.tolist()),
        measure,
    )
