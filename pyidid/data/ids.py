"""Ids of subjects and clusters, which must stay what they are from one table to another."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.columns import label, plain
from pyidid.errors import InputError, listing, plural


def refuse_lost_digits(ids: pd.Series) -> None:
    """Ids too long for their float have been rounded, and two people may now share one."""
    values = plain(ids)
    if values.dtype.kind == "f" and values.abs().max() >= 2 ** (np.finfo(values.dtype).nmant + 1):
        raise InputError(
            f"{ids.name!r} holds ids such as {values.abs().max():.0f} as floating-point numbers, which cannot keep "
            "that many digits. Read the column again from its source, as text."
        )


def refuse_repeats(ids: pd.Series, remedy: str) -> None:
    refuse_lost_digits(ids)
    repeated = ids[ids.duplicated()]
    if len(repeated):
        raise InputError(
            f"{ids.name!r} repeats for {plural(repeated.nunique(), 'subject')}, such as "
            f"{listing(repeated.iloc[:1])}, but the table must have one row per subject. {remedy}"
        )


def _bare(ids: pd.Series) -> pd.Series:
    return pd.Series(ids.unique()).map(label).astype(str).str.strip().str.lstrip("0")


def comparable_ids(*ids: pd.Series) -> list[pd.Series]:
    """Ids of several tables, as text if only some are numbers. A number must not be a text id less its zeros."""
    each = [plain(values) for values in ids]
    for values in each:
        refuse_lost_digits(values)
    numeric = [values.dtype.kind in "iuf" for values in each]
    if all(numeric) or not any(numeric):
        return each
    each = [values.map(label, na_action="ignore") for values in each]
    spellings = pd.concat([values.drop_duplicates() for values in each]).dropna().drop_duplicates()
    if (twice := _bare(spellings).duplicated(keep=False).to_numpy()).any():
        raise InputError(
            f"{ids[0].name!r} is numbers in one table and text in another, so that {listing(spellings[twice], 4)} may "
            "name the same people. Read it as text in every table, to keep the leading zeros."
        )
    return each


def find_ids(subjects: pd.Series, wanted: pd.Series) -> Array:
    """Each wanted id's row among the subjects, or −1. An id that is only spelt differently is refused."""
    known, asked = comparable_ids(subjects, wanted)
    refuse_repeats(known, "Give every id the same type.")
    rows = pd.Index(known).get_indexer(asked)
    if known.dtype.kind not in "iuf" and (rows < 0).any():
        strangers, unfound = asked[rows < 0].drop_duplicates(), np.bincount(rows + 1, minlength=len(known) + 1)[1:] == 0
        if (alike := _bare(strangers).isin(_bare(known[unfound])).to_numpy()).any():
            raise InputError(
                f"{wanted.name!r} holds {listing(strangers[alike], 3)} in one table, and the other differs only by "
                "spaces or leading zeros. Spell the ids alike in both."
            )
    return rows


def match_ids(subjects: pd.Series, wanted: pd.Series, drop: bool = False) -> Array:
    """Each event's row among the subjects. With `drop`, an unknown subject's is −1, unless all are unknown."""
    rows = find_ids(subjects, wanted)
    if (rows < 0).any() and (not drop or (rows < 0).all()):
        remedy = "Check" if (rows < 0).all() else 'Pass outside="drop" or remove those events, or check'
        raise InputError(
            f"The events table has {plural((rows < 0).sum(), 'event')} of unknown subjects ({wanted.name} "
            f"{listing(wanted[rows < 0].unique(), 3)}). {remedy} that both tables spell ids alike, leading zeros "
            "included."
        )
    return rows


def group_codes(values: pd.Series, sort: bool = False) -> tuple[Array, pd.Index]:
    """A number for each provider, subject or other group that a column of ids names, and those ids."""
    refuse_lost_digits(values)
    try:
        return pd.factorize(values, sort=sort)
    except TypeError:
        raise InputError(f"{values.name!r} mixes kinds of value. Give one number or label a row.") from None
