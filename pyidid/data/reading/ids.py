"""Ids of subjects and clusters, which must stay what they are within a table and from one table to another."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.adam import subject_column
from pyidid.data.reading.dtypes import plain
from pyidid.data.reading.labels import Labels, read_values
from pyidid.data.reading.table import column, refuse_missing
from pyidid.errors import InputError, listing, plural


def _refuse_lost_digits(ids: pd.Series) -> None:
    """Ids too long for their float have been rounded, and two people may now share one."""
    values = ids if ids.dtype.kind in "iu" or isinstance(ids.dtype, pd.StringDtype) else plain(ids)
    if values.dtype.kind == "f" and values.abs().max() >= 2 ** (np.finfo(values.dtype).nmant + 1):
        raise InputError(
            f"{ids.name!r} holds ids such as {values.abs().max():.0f} as floating-point numbers, which cannot keep "
            "that many digits. Read the column again from its source, as text."
        )


def read_ids(*columns: pd.Series) -> Labels:
    """The ids of one table or several. One table may mean two people by twins; two that each hold one do not."""
    for ids in columns:
        _refuse_lost_digits(ids)
    found = read_values(*columns, ids=True)
    if len(columns) == 1:
        return found.warn_of_twins()
    if len(twins := found.twins()):
        held = [twins[twins.index.isin(codes)] for codes in found.parts]
        together = [each[each.duplicated()] for each in held]
        apart = twins[~twins.isin(pd.concat(together))]
        if len(together[0]):  # Then case tells these ids apart, and only a lost zero is still suspect.
            apart = apart[apart.isin(apart[found.texts[apart.index].str.startswith("0")])]
        if len(apart):
            raise InputError(
                f"Between the tables, {found.name!r} holds {found.describe_twins(apart)}. Spell the ids alike in "
                "every table, and read them as text to keep their leading zeros."
            )
        found.warn_of_twins()
    return found


def complete_ids(frame: pd.DataFrame, name: str, role: str, remedy: str = "") -> Labels:
    found = read_ids(column(frame, name, role, remedy))
    if (found.codes < 0).any():
        refuse_missing(frame, [name], "Give every row an id, or remove those rows.")
    return found


def subject_ids(frame: pd.DataFrame, name: str | None, required: bool) -> pd.Series:
    """The id column of a table with a row per subject, or the index where there is none and none is needed."""
    if not required and (name is None or (name == "id" and name not in frame.columns)):
        return pd.Series(frame.index.to_flat_index(), index=frame.index, name="row")
    found = complete_ids(frame, subject_column(frame, name or "id"), "the subject's id", "Name it with id=.")
    if len(repeated := found.levels[np.bincount(found.codes, minlength=len(found.levels)) > 1]):
        raise InputError(
            f"{found.name!r} repeats for {plural(len(repeated), 'subject')}, such as {listing(repeated.iloc[:1])}, but "
            "the table must have one row per subject. For start-stop rows use pyidid.from_intervals; otherwise keep "
            "one row each."
        )
    return found.column(frame[found.name])


def _refuse_rounded(found: Labels) -> None:
    """Those who seem unknown may be there under a rounded id, and leaving them out would lose their events."""
    if found.levels.dtype.kind != "O":
        return
    signed = found.texts[found.texts.str.contains("+", regex=False)]
    rounded = signed.index[signed.str.fullmatch(r"\d(?:[.,]\d+)?[eE]\+\d+")]
    if len(lone := rounded[np.isin(rounded, found.parts[0]) != np.isin(rounded, found.parts[1])]):
        raise InputError(
            f"{found.name!r} holds {listing(found.levels[lone], 3)} in one table only, and an id written so may have "
            "lost digits. Export the ids again in full, as text."
        )


def find_ids(subjects: pd.Series, wanted: pd.Series) -> Array:
    """Each wanted id's row among the subjects, whose ids do not repeat, or −1."""
    found = read_ids(subjects, wanted)
    row = np.full(len(found.levels) + 1, -1)
    row[found.codes] = np.arange(len(subjects))
    if ((rows := row[found.parts[1]]) < 0).any():
        _refuse_rounded(found)
    return rows


def match_ids(subjects: pd.Series, wanted: pd.Series, drop: bool = False, noun: str = "event") -> Array:
    """Each event's row among the subjects. With `drop`, an unknown subject's is −1, unless all are unknown."""
    rows = find_ids(subjects, wanted)
    if (rows < 0).any() and (not drop or (rows < 0).all()):
        remedy = "Check" if (rows < 0).all() else f'Pass outside="drop" or remove those {noun}s, or check'
        raise InputError(
            f"The {noun}s table has {plural((rows < 0).sum(), noun)} of unknown subjects ({wanted.name} "
            f"{listing(wanted[rows < 0].unique(), 3)}). {remedy} that both tables spell ids alike, leading zeros "
            "included."
        )
    return rows
