"""Covariates from what was recorded before the index date."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from pyidid.arrays import Array
from pyidid.claims.cohort.prefixes import Prefixes, read_codes
from pyidid.claims.omop import concepts
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import Tables
from pyidid.claims.sources.source import Source
from pyidid.claims.sql.database import Database
from pyidid.claims.sql.table import Table
from pyidid.data.reading.ids import find_ids, subject_ids
from pyidid.data.reading.limits import MAX_CODES
from pyidid.data.reading.table import (
    AnyTable,
    as_frame,
    complete_column,
    in_memory,
    is_missing,
    meant,
    refuse_overwriting,
)
from pyidid.errors import InputError, check_integer, warn

Groups = Mapping[str, list]
Matcher = Callable[[pd.Series], dict[str, Array]]


@dataclass(frozen=True)
class _Lookback:
    """The cohort, the records, and how to read them."""

    ids: pd.Series
    index: pd.Series
    days: int
    tables: Tables
    id: str
    date: str
    code: str
    dayfirst: bool | None

    def source(self) -> Source:
        return Source(self.tables, "codes", self.id, [(self.date, "date="), (self.code, "code=")], others=False)

    def records(self, source: Source, wanted: Source) -> tuple[Array, pd.Series]:
        """The row in the cohort and the code of each record in the window. `wanted` is the useful part of `source`."""
        calendar = Calendar({"index": self.index, "code": (source, self.date)}, self.dayfirst)
        if source.remote:
            index = calendar.first_look["index"]
            frame = wanted.between(self.ids, index - self.days, index, calendar.plan("code"))
        else:
            frame = source.whole()
        index, day = calendar.read(code=frame).values()
        rows = find_ids(self.ids, complete_column(frame, self.id, "id="))
        if len(self.ids) and not (rows >= 0).any() and not source.holds_any(self.ids):
            warn(f"Nobody in the cohort is in codes, so no flag is set. Check that both spell {self.id!r} alike.")
        before = np.append(index, np.nan)[rows] - day
        inside = (before >= 1) & (before <= self.days)
        return rows[inside], complete_column(frame, self.code, "code=")[inside]

    def flags(self, source: Source, matches: Matcher) -> dict[str, Array]:
        wanted = source.where(self.code, lambda values: np.any(list(matches(values).values()), axis=0))
        rows, codes = self.records(source, wanted)
        return {name: np.bincount(rows[hit], minlength=len(self.ids)) > 0 for name, hit in matches(codes).items()}


def _by_prefix(window: _Lookback, groups: Groups, blanks: bool = False) -> dict[str, Array]:
    prefixes, source = Prefixes(groups), window.source()
    source = source.where(window.code, lambda values: ~is_missing(values), complete=False) if blanks else source
    prefixes.check(source.values(window.code), source.partly_numbers(window.code))
    return window.flags(source, prefixes.matches)


def _by_concept(window: _Lookback, groups: Groups) -> dict[str, Array]:
    table = window.tables
    if not isinstance(table, Table):
        raise InputError(
            f"{window.code!r} holds concept ids, whose descendants are in concept_ancestor. Pass codes as one table "
            "from claims.connect."
        )
    listed = {name: concepts.concept_ids(each, f"groups[{name!r}]") for name, each in groups.items()}
    known = concepts.families(Database(table.engine), [concept for each in listed.values() for concept in each])
    held = concepts.read_concepts((source := window.source()).values(window.code))
    for name, each in listed.items():
        concepts.name_unmatched(known, each, held, f"groups[{name!r}]", table.name, needed=False)

    def matches(values: pd.Series) -> dict[str, Array]:
        found = concepts.read_concepts(values)
        return {name: np.isin(found, concepts.members(known, each)) for name, each in listed.items()}

    return window.flags(source, matches)


def _sparse_flags(window: _Lookback, prefix: str, digits: int | None) -> pd.DataFrame:
    source = window.source()
    source.values(window.code)  # Refuses a blank code wherever it is, as for groups.
    rows, values = window.records(source, source)
    places, codes = read_codes(values)
    merged, names = pd.factorize(codes.str[:digits])
    if len(names) > MAX_CODES:
        raise InputError(
            f"The cohort has {len(names):,} distinct codes, and columns() takes {MAX_CODES:,}. Shorten them with "
            "digits=, or give groups=."
        )
    matrix = csc_array((np.ones(len(rows), dtype=bool), (rows, merged[places])), (len(window.ids), len(names)))
    return pd.DataFrame.sparse.from_spmatrix(matrix.astype(np.uint8), columns=[prefix + name for name in names])


def _read_groups(groups: object) -> Groups:
    if not isinstance(groups, Mapping) or not groups or not all(isinstance(name, str) for name in groups):
        raise InputError('groups must map names to code prefixes, as in {"heart_failure": ["I50", "428"]}.')
    listed = {
        name: list(each) if isinstance(each, Collection) and not isinstance(each, str) else [each]
        for name, each in groups.items()
    }
    for name, each in listed.items():
        if not each or not all(isinstance(member, str | Real) for member in each):
            raise InputError(f"In groups, {name!r} must be a code prefix or a list of them, not {groups[name]!r:.60}.")
    return listed


def _in_omop(window: _Lookback) -> tuple[_Lookback, str | None]:
    """A table of the OMOP model needs no names. Also gives the column of source codes, where no column was named."""
    table = window.tables
    if not isinstance(table, Table) or not meant("person_id", table.columns):
        return window, None
    for _, concept, date in concepts.DOMAINS.values():
        if concepts.has_columns(table, [concept, date]):
            table = table.calling({window.id: table.column("person_id", "id=")}, others=True)
            window = replace(window, tables=table, date=date if window.date == "date" else window.date)
            if window.code == "code":
                return replace(window, code=concept), concept.replace("concept_id", "source_value")
    return window, None


def _group_flags(window: _Lookback, groups: Groups, source_codes: str | None) -> dict[str, Array]:
    if source_codes is None:
        return _by_concept(window, groups) if _holds_concepts(window) else _by_prefix(window, groups)
    texts = {name: [each for each in listed if isinstance(each, str)] for name, listed in groups.items()}
    numbers = {name: [each for each in listed if not isinstance(each, str)] for name, listed in groups.items()}
    texts, numbers = ({name: listed for name, listed in kind.items() if listed} for kind in (texts, numbers))
    # The model does not require a source code.
    by_text = _by_prefix(replace(window, code=source_codes), texts, blanks=True) if texts else {}
    by_number = _by_concept(window, numbers) if numbers else {}
    return {name: np.logical_or(by_text.get(name, False), by_number.get(name, False)) for name in groups}


def _holds_concepts(window: _Lookback) -> bool:
    return str(window.code).lower().endswith("concept_id")


def history(
    cohort: AnyTable,
    codes: Tables,
    lookback: int = 365,
    groups: Mapping[str, Hashable | Collection[Hashable]] | None = None,
    *,
    prefix: str = "dx_",
    digits: int | None = None,
    id: str = "id",
    index: str = "index_date",
    date: str = "date",
    code: str = "code",
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Add flags for what each patient had in the days before the index date. That date itself does not count.

    Dots and case do not matter, so `"i50.9"` is `"I509"`. A table of the OMOP model from `connect`, such as
    `db["condition_occurrence"]`, needs no column names. There a number in `groups` is a concept, with its
    descendants, and text is a prefix of the source code.

    Args:
        cohort: A row per patient, with the index date.
        codes: A row per diagnosis, with the id, a date and a code, or a list of such tables. Any may be from
            `connect`.
        lookback: How many days before the index date count. Keep it within the washout, where nothing is unseen.
        groups: A mapping from each flag's name to its code prefixes. Without it, each code that a patient had gets a
            sparse flag, for `columns("dx_*")` in a formula.
        prefix: What the names of the sparse flags start with.
        digits: For the sparse flags, how many characters of each code to keep; 3 gives ICD's categories.
        id: The patient's column, in both tables.
        index: The cohort's column of index dates.
        date: The column of the codes' dates.
        code: The column of codes.
        dayfirst: As in `follow_up`.

    Returns:
        `cohort`, with a column of 0 and 1 for each flag.
    """
    check_integer("lookback", lookback, 1, 73_000)
    if not isinstance(prefix, str):
        raise InputError(f'prefix must be text, such as "dx_", not {prefix!r:.40}.')
    data = as_frame(in_memory(cohort), "cohort")
    ids, dates = subject_ids(data, id, required=True), complete_column(data, index, "index=")
    window, source_codes = _in_omop(_Lookback(ids, dates, lookback, codes, id, date, code, dayfirst))
    if digits is not None:
        check_integer("digits", digits, 1)
        if groups is not None or _holds_concepts(window):
            raise InputError("digits shortens the codes of sparse flags. Leave it out with groups or concept ids.")
    if groups is None:
        flags = _sparse_flags(window, prefix, digits)
    else:
        refuse_overwriting(data, listed := _read_groups(groups))
        flags = pd.DataFrame(_group_flags(window, listed, source_codes), dtype=np.int64)
    refuse_overwriting(data, flags.columns)
    joined = pd.concat([data, flags.set_axis(data.index)], axis=1)
    joined.attrs = data.attrs
    return joined
