"""The provider-preference instrument."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import pandas as pd

from pyidid.arrays import Numbers
from pyidid.claims.cohort.drift import directions, graded_cuts, watched
from pyidid.claims.cohort.providers import unknown_codes
from pyidid.claims.sources.events import events_of
from pyidid.claims.sources.source import Source
from pyidid.data.cohort import flow
from pyidid.data.reading import columns, dates, days
from pyidid.data.reading.ids import read_ids, subject_ids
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
from pyidid.errors import InputError, check_integer, listing, plural, warn
from pyidid.report.figures.canvas import BLUE, HATCHES, Axes, Figure, canvas, literal
from pyidid.report.results import Tabulated


@dataclass(frozen=True, repr=False, eq=False)
class ProviderInstrument(Tabulated):
    """The result of `provider_instrument`.

    Attributes:
        data: The patients who remain, with the instrument as column `Z`.
        events: Their events, if a table was given.
        providers: Each provider's records and prescribing share in the two years, the change, and Z. With three or
            more arms, the shares and the change have a column for each arm but the comparator, such as `change_b`.
        exclusions: How many patients and providers each step removed, and how many were left.
        cut: Z is 1 where the change is above this. With several cuts, Z is the number that it is above. With three
            or more arms, it holds the cut of each arm but the comparator.
    """

    data: pd.DataFrame
    events: pd.DataFrame | None
    providers: pd.DataFrame
    exclusions: pd.DataFrame
    cut: float | tuple[float, ...]
    _measure: str
    #: With three or more arms, all but the comparator.
    _towards: tuple[str, ...] = ()

    def _shown(self) -> tuple[str, pd.DataFrame]:
        sizes = self.providers["Z"].value_counts().sort_index()
        if self._towards:
            cuts = ", ".join(f"{cut:.3g} for {name}" for name, cut in zip(self._towards, np.ravel(self.cut)))
            counts = "; ".join(f"{name}, {size:,}" for name, size in sizes.items())
            words = f"Z names each treatment for which the {self._measure} is above its cut: {cuts}."
            return f"{words} Providers in each group: {counts}.", self.exclusions
        if isinstance(self.cut, tuple):
            cuts, counts = ", ".join(f"{cut:.3g}" for cut in self.cut), ", ".join(map(str, sizes))
            return f"Z rises with the {self._measure}, cut at {cuts}. Providers in each: {counts}.", self.exclusions
        words = f"Z = 1 where the {self._measure} is above {self.cut:.3g}: {sizes[1]:,} of {sizes.sum():,} providers."
        return words, self.exclusions

    def plot(self, ax: Axes = None) -> Figure:
        """The providers' changes, with the cuts. With three or more arms, each but the comparator has a row."""
        figure, (panel,) = canvas(ax=ax)
        (self._rows if self._towards else self._histogram)(panel)
        panel.set(title="Provider preference", xlabel=literal(self._measure))
        return figure

    def _histogram(self, panel: Axes) -> None:
        groups = {f"Z = {z}": changes for z, changes in self.providers.groupby("Z")["change"]}
        stacks = panel.hist(list(groups.values()), 40, stacked=True, label=list(groups))[2]
        for bars, hatch in zip(stacks, cycle(HATCHES)):
            for bar in bars:
                bar.set_hatch(hatch)
        for cut in np.atleast_1d(self.cut):
            panel.axvline(cut, color="black", linestyle="--", linewidth=1)
        panel.set(ylabel="providers")
        panel.legend(frameon=False)

    def _rows(self, panel: Axes) -> None:
        grouped = self.providers.dropna(subset="Z")
        for row, (name, cut) in enumerate(zip(self._towards, np.ravel(self.cut))):
            counts, edges = np.histogram(grouped[f"change_{name}"], 40)
            panel.stairs(row + 0.8 * counts / counts.max(), edges, baseline=row, fill=True, color=BLUE)
            panel.vlines(cut, row, row + 0.9, color="black", linestyle="--", linewidth=1)
        panel.set_yticks(np.arange(len(self._towards)) + 0.4, [*map(literal, self._towards)])
        panel.set(ylabel="providers, for each treatment")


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
    arms: Sequence[Hashable] | None = None,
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
        arms: In place of `treated`, the treatments to compare, with the comparator first. With three or more, Z says
            where each provider drifted, such as "towards b", "towards b and c" or "towards neither". Patients on any
            other treatment stay, and count in each share's denominator.
        first: The first year; by default the earliest.
        last: The last year; by default the latest.
        min_records: A provider needs this many patients in each of the two years.
        cut: Z is 1 where the change is above this; by default the median over providers. Several cuts give
            Z = 0, 1, 2, … in order of the change. With three or more arms, give one cut for them all, or one for each
            but the comparator.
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
    given = watched(complete_column(frame, treatment, "treatment="), treated, arms)
    suffixes = {name: f"_{name}" if len(given) > 1 else "" for name in given}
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
        for name, suffix in suffixes.items():
            got = np.bincount(who, given[name] * known * (years == value))
            providers[f"share_{role}{suffix}"] = got / np.where(records > 0, records, np.nan)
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
    for suffix in suffixes.values():
        providers[f"change{suffix}"] = (providers[f"share_last{suffix}"] - providers[f"share_first{suffix}"]).round(12)
    if len(given) > 1:
        changes = pd.DataFrame({name: providers[f"change{suffix}"] for name, suffix in suffixes.items()})
        cuts, providers["Z"] = directions(changes[eligible], cut, groups)
        level, share = providers["Z"].array, "the share"
    else:
        cuts = graded_cuts(providers["change"][eligible], cut, groups)
        level = np.searchsorted(cuts, providers["change"].to_numpy())
        share = f"the share with {treatment} = {next(iter(given))}"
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
    return ProviderInstrument(
        flow.record(frame.assign(Z=level[who])[kept], flow.steps_of(exclusions)),
        listed,
        providers,
        exclusions,
        float(cuts[0]) if len(cuts) == 1 else tuple(cuts.tolist()),
        f"change in {share}, {first_text} to {last_text}",
        tuple(given) if len(given) > 1 else (),
    )
