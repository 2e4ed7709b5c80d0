"""The provider-preference instrument."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import TableLike
from pyidid.data import columns, dates
from pyidid.data.limits import MAX_EVENTS
from pyidid.data.prepare import subject_ids
from pyidid.data.table import as_frame, complete_column, refuse_empty, refuse_overwriting
from pyidid.errors import InputError, check_integer, check_number, listing
from pyidid.report.canvas import BLUE, ORANGE, Figure, canvas, literal
from pyidid.report.results import Tabulated


@dataclass(frozen=True, repr=False, eq=False)
class ProviderInstrument(Tabulated):
    """The result of `provider_instrument`.

    Attributes:
        data: The patients who remain, with the instrument as column `Z`.
        events: Their events, if a table was given.
        providers: Each provider's records and prescribing share in the two years, the change, and Z.
        exclusions: How many patients and providers each step removed, and how many were left.
        cut: Z is 1 where the change is above this.
    """

    data: pd.DataFrame
    events: pd.DataFrame | None
    providers: pd.DataFrame
    exclusions: pd.DataFrame
    cut: float
    _measure: str

    def _shown(self) -> tuple[str, pd.DataFrame]:
        above = self.providers["Z"].dropna()
        return (
            f"Z = 1 where the {self._measure} is above {self.cut:.3g}: {above.sum():,} of {len(above):,} providers.",
            self.exclusions,
        )

    def plot(self) -> Figure:
        """The providers' changes, with the cut."""
        figure, (panel,) = canvas()
        groups = [self.providers["change"][self.providers["Z"].eq(z).fillna(False)] for z in (0, 1)]
        panel.hist(groups, 40, stacked=True, color=[ORANGE, BLUE], label=["Z = 0", "Z = 1"])
        panel.axvline(self.cut, color="black", linestyle="--", linewidth=1)
        panel.set(title="Provider preference", xlabel=literal(self._measure), ylabel="providers")
        panel.legend(frameon=False)
        return figure


def calendar(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A numeric column as it is, or the years of a column of dates."""
    values = complete_column(frame, name, "year=")
    return dates.years(values) if dates.holds_dates(values) else columns.numbers(values)


def provider_instrument(
    data: TableLike,
    events: TableLike | None = None,
    *,
    provider: str = "provider",
    year: str = "index_date",
    treatment: str = "A",
    treated: Hashable = None,
    first: int | None = None,
    last: int | None = None,
    min_records: int = 10,
    cut: float | None = None,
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
        cut: Z is 1 where the change is above this; by default the median over providers.
        id: The patient's column, where there is an events table.
    """
    frame = as_frame(data)
    refuse_empty(frame)
    refuse_overwriting(frame, ["Z"])
    check_integer("min_records", min_records, 1)
    years = calendar(frame, year)
    given, labels = columns.treatment_codes(complete_column(frame, treatment, "treatment="), treated)
    who, names = columns.group_codes(complete_column(frame, provider, "provider="), sort=True)
    ends = {"first": years.min() if first is None else first, "last": years.max() if last is None else last}
    providers = pd.DataFrame(index=pd.Index(names, name=provider))
    for role, value in ends.items():
        if not (years == value).any():
            raise InputError(f"Nobody has {role}={value!r}. Choose from {listing(np.unique(years), 12)}.")
        records = np.bincount(who[years == value], minlength=len(names))
        providers[f"records_{role}"] = records
        providers[f"share_{role}"] = np.bincount(who, given * (years == value)) / np.where(records > 0, records, np.nan)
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
    cut = float(change[eligible].median()) if cut is None else cut
    check_number("cut", cut, -1, 1, closed=True)
    providers["Z"] = (change > cut).astype("Int64").where(eligible)
    if providers["Z"].nunique() < 2:
        raise InputError(
            f"All providers fall on one side of cut={cut:g}. Their changes run from "
            f"{change[eligible].min():.3g} to {change[eligible].max():.3g}."
        )

    steps = {
        "In the extract": np.ones(len(frame), dtype=bool),
        f"Before {first_text} or after {last_text}": (years >= ends["first"]) & (years <= ends["last"]),
        f"Provider with under {min_records} records in {first_text} or {last_text}": eligible[who],
        f"In {first_text} or {last_text}, which define Z": between,
    }
    remaining = np.logical_and.accumulate(list(steps.values()))
    left = pd.DataFrame(
        {"patients": remaining.sum(axis=1), "providers": [len(np.unique(who[mask])) for mask in remaining]},
        index=list(steps),
    )
    exclusions = pd.concat(
        [(-left.diff()).fillna(0).astype(int).add_suffix("_excluded"), left.add_suffix("_left")], axis=1
    )
    kept, listed = remaining[-1], None
    if events is not None:
        listed = as_frame(events, "events", MAX_EVENTS)
        rows = columns.match_ids(subject_ids(frame, id, required=True), complete_column(listed, id, "id="))
        listed = listed[kept[rows]].reset_index(drop=True)
    measure = f"change in the share with {treatment} = {labels[1]}, {first_text} to {last_text}"
    return ProviderInstrument(
        frame.assign(Z=(change > cut).to_numpy(dtype=int)[who])[kept],
        listed,
        providers,
        exclusions,
        cut,
        measure,
    )
