"""From claim lines to episodes of care."""

import pandas as pd

from pyidid.claims.extracts import Tables, as_dates, joined_spells, refuse_backwards, stacked
from pyidid.data.days import read_days
from pyidid.data.ids import complete_ids
from pyidid.data.table import column, complete_column, refuse_missing
from pyidid.errors import check_integer


def episodes(
    stays: Tables,
    gap: int = 1,
    *,
    id: str = "id",
    admitted: str = "admitted",
    discharged: str = "discharged",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Merge transfers, overlapping stays and stays billed twice, so that each episode counts once.

    Args:
        stays: A row per claim line, or a list of such tables.
        gap: A stay that starts at most this many days after a discharge continues that episode.
        id: The patient's column.
        admitted: The column of admission dates.
        discharged: The column of discharge dates. For visits with no length, name the admission column again.
        dayfirst: As in `follow_up`.

    Returns:
        A row per episode, with the id and its first day as `date`, ready for `follow_up`.
    """
    check_integer("gap", gap, 0, 36_500)
    frame = stacked(stays, "stays", id)
    people = complete_ids(frame, id, "id=").sorted()
    raw = {"first": complete_column(frame, admitted, "admitted="), "last": column(frame, discharged, "discharged=")}
    refuse_missing(frame, [discharged], "For a stay that has not ended, give the claim's last day.")
    ids, (first, last) = people.column(frame[id]), read_days(raw, dayfirst).values()
    refuse_backwards(ids, first, last, admitted, discharged)
    rows, _ = joined_spells(people.codes, first, last, gap)
    return pd.DataFrame({id: ids.iloc[rows].reset_index(drop=True), "date": as_dates(first[rows])})
