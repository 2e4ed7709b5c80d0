"""From claim lines to episodes of care."""

import pandas as pd

from pyidid.claims.extracts import Tables, as_dates, joined_spells, refuse_backwards, stacked
from pyidid.data.dates import day_numbers, day_orders
from pyidid.data.ids import group_codes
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
    ids = complete_column(frame, id, "id=")
    raw = [complete_column(frame, admitted, "admitted="), column(frame, discharged, "discharged=")]
    refuse_missing(frame, [discharged], "For a stay that has not ended, give the claim's last day.")
    first, last = (day_numbers(values, order) for values, order in zip(raw, day_orders(raw, dayfirst)))
    refuse_backwards(ids, first, last, admitted, discharged)
    rows, _ = joined_spells(group_codes(ids, sort=True)[0], first, last, gap)
    return pd.DataFrame({id: ids.iloc[rows].reset_index(drop=True), "date": as_dates(first[rows])})
