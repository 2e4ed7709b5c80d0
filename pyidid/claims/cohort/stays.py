"""From claim lines to episodes of care."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyidid.claims.omop import concepts
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import Tables, as_dates, joined_spells, refuse_backwards
from pyidid.claims.sources.source import Source
from pyidid.claims.sql.table import Table
from pyidid.data.reading.dtypes import plain
from pyidid.data.reading.ids import complete_ids, find_ids
from pyidid.data.reading.table import AnyTable, as_frame, column, meant, refuse_missing
from pyidid.errors import InputError, check_flag, check_integer, warn

#: In the `attrs` of episodes whose column `days` is their length, which `follow_up` puts in its own unit.
LENGTHS = "lengths_in_days"


def _own_id(columns: Collection[str], id: str) -> str:
    """A cohort from `from_omop` has `id` where the model's tables have `person_id`."""
    return meant(id, columns) or (meant("id", columns) if str(id).lower() == "person_id" else None) or id


def _members(among: Any, id: str) -> pd.Series:
    """The distinct ids of a cohort, in whatever form it was given."""
    among = among.data if isinstance(getattr(among, "data", None), pd.DataFrame) else among
    if isinstance(among, Table):
        among = Source(among, "among", _own_id(among.columns, id), [], others=False).whole(distinct=True)
    elif isinstance(among, str) or not (isinstance(among, Mapping) or hasattr(among, "lazy") or np.ndim(among) == 2):
        if isinstance(among, str) or not isinstance(among, Collection):
            raise InputError(f"among must be a cohort's table or a list of ids, not {type(among).__name__}.")
        among = {id: plain(pd.Series(among.to_list() if hasattr(among, "to_list") else list(among), dtype=object))}
    frame = as_frame(among, "among")
    return complete_ids(frame, _own_id(frame.columns, id), "id= in among").levels.rename(id)


def episodes(
    stays: Tables,
    gap: int = 1,
    *,
    among: AnyTable | Collection | None = None,
    lengths: bool = False,
    visits: int | Collection[int] | None = None,
    id: str = "id",
    admitted: str = "admitted",
    discharged: str = "discharged",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Merge transfers, overlapping stays and stays billed twice, so that each episode counts once.

    Args:
        stays: A row per claim line, or a list of such tables. Any may be from `connect`.
        gap: A stay that starts at most this many days after a discharge continues that episode.
        among: A cohort's table, or a list of ids. Only these people's stays are read.
        lengths: Whether to add `days`, from an episode's first admission to its last discharge. It is 0 for a stay
            that ends on the day it began.
        visits: For the OMOP model's `visit_occurrence` from `connect`, which needs no column names, the concepts that
            are stays, with their descendants. By default the inpatient visits, 9201 and 262.
        id: The patient's column.
        admitted: The column of admission dates.
        discharged: The column of discharge dates. For visits with no length, name the admission column again.
        dayfirst: As in `follow_up`.

    Returns:
        A row per episode, with the id and its first day as `date`, ready for `follow_up`.
    """
    check_integer("gap", gap, 0, 36_500)
    check_flag("lengths", lengths)
    stays = concepts.as_stays(stays, visits, id, admitted, discharged)
    source = Source(stays, "stays", id, [(admitted, "admitted="), (discharged, "discharged=")], others=False)
    members = None if among is None else _members(among, id)
    frame = source.whole(distinct=True) if members is None else source.among(members, ordered=False)
    people = complete_ids(frame, id, "id=").sorted()
    ids, person, theirs = people.column(frame[id]), people.codes, np.ones(len(frame), dtype=bool)
    if members is not None:
        theirs = (find_ids(members, people.levels.rename(id)) >= 0)[person]
        if len(members) and not theirs.any() and source.count():
            warn(f"Nobody in among has a stay. If some should, check that both tables spell {id!r} alike.")
    given = column(frame, discharged, "discharged=")[theirs].to_frame()
    refuse_missing(given, [discharged], "For a stay that has not ended, give the claim's last day.")
    calendar = Calendar({"first": (source, admitted), "last": (source, discharged)}, dayfirst)
    first, last = calendar.read(first=(frame, theirs), last=(frame, theirs)).values()
    ids, first, last, person = ids[theirs], first[theirs], last[theirs], person[theirs]
    refuse_backwards(ids, first, last, admitted, discharged)
    rows, ends = joined_spells(person, first, last, gap)
    found = pd.DataFrame({id: ids.iloc[rows].reset_index(drop=True), "date": as_dates(first[rows])})
    if lengths:
        found["days"], found.attrs[LENGTHS] = ends - first[rows].astype(np.int64), True
    return found
