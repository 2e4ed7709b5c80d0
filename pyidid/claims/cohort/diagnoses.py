"""Covariates from what was recorded before the index date."""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from pyidid.arrays import Array
from pyidid.claims.cohort.prefixes import (
    Prefixes,
    are_read_codes,
    has_decimals,
    like_read_codes,
    read_codes,
    refuse_decimals,
)
from pyidid.claims.omop import concepts
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import Tables
from pyidid.claims.sources.source import Source
from pyidid.claims.sources.witnesses import end_to_end
from pyidid.claims.sql.database import Database
from pyidid.claims.sql.table import Table
from pyidid.data.reading.ids import find_ids, subject_ids
from pyidid.data.reading.labels import factorized
from pyidid.data.reading.limits import MAX_CODES
from pyidid.data.reading.table import (
    AnyTable,
    as_frame,
    calling,
    column,
    complete_column,
    in_memory,
    is_missing,
    refuse_overwriting,
)
from pyidid.errors import InputError, check_flag, check_integer, warn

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
    #: The columns of codes.
    codes: tuple[str, ...]
    dayfirst: bool | None
    verbatim: bool | None
    exact: bool
    #: Whether a record may have no code, as in all but the first of several columns.
    blanks: bool
    #: Those of the OMOP model that the tables are, where no column was named.
    domains: tuple[str, ...] = ()

    @cached_property
    def source(self) -> Source:
        roles = [(self.date, "date="), *((code, "code=") for code in self.codes)]
        return Source(self.tables, "codes", self.id, roles, others=False)

    @cached_property
    def values(self) -> pd.Series:
        """Every code that the table holds."""
        columns = (self.source.values(code, complete=False) for code in self.codes)
        return end_to_end([values[~is_missing(values)] for values in columns], self.codes[0])

    @cached_property
    def as_written(self) -> bool:
        """Only the cohort's own records settle how codes are read. They are fetched where the table leaves doubt."""
        distinct = factorized(self.values)[1]
        if not has_decimals(distinct) and (self.verbatim is not None or not like_read_codes(distinct).any()):
            return bool(self.verbatim)
        frame = self.source.among(self.ids, ordered=False)
        frame = frame[find_ids(self.ids, complete_column(frame, self.id, "id=")) >= 0]
        own = end_to_end([column(frame, code, "code=") for code in self.codes], self.codes[0])
        refuse_decimals(own := factorized(own)[1].rename(own.name))
        return are_read_codes(own) if self.verbatim is None else self.verbatim

    def records(self, useful: Callable[[pd.Series], Array]) -> Iterator[tuple[Array, pd.Series]]:
        """For each column of codes, the row in the cohort and the code of each `useful` record in the window."""
        source, anyone = self.source, False
        calendar = Calendar({"index": self.index, "code": (source, self.date)}, self.dayfirst)

        def chosen(values: pd.Series) -> Array:
            blank = is_missing(values)
            found = blank & (not self.blanks)
            found[~blank] = useful(values[~blank])
            return found

        for code in self.codes:
            if source.remote:
                index, wanted = calendar.first_look["index"], source.where(code, chosen, complete=False)
                frame = wanted.between(self.ids, index - self.days, index, calendar.plan("code"))
            else:
                frame = source.whole()
            rows = find_ids(self.ids, complete_column(frame, self.id, "id="))
            needed, anyone = (rows >= 0) & chosen(column(frame, code, "code=")), anyone or bool((rows >= 0).any())
            index, day = calendar.read(code=(frame, needed)).values()
            before = np.append(index, np.nan)[rows] - day
            inside = needed & (before >= 1) & (before <= self.days)
            yield rows[inside], complete_column(frame.loc[inside, [code]], code, "code=")
        if len(self.ids) and not anyone and not source.holds_any(self.ids):
            warn(f"Nobody in the cohort is in codes, so no flag is set. Check that both spell {self.id!r} alike.")

    def flags(self, matches: Matcher) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for rows, codes in self.records(lambda values: np.any(list(matches(values).values()), axis=0)):
            for name, hit in matches(codes).items():
                found[name] = found.get(name, False) | (np.bincount(rows[hit], minlength=len(self.ids)) > 0)
        return found


def _by_prefix(window: _Lookback, groups: Groups) -> dict[str, Array]:
    prefixes = Prefixes(groups, window.as_written, window.exact)
    prefixes.check(window.values, any(map(window.source.partly_numbers, window.codes)))
    return window.flags(prefixes.matches)


def _by_concept(window: _Lookback, groups: Groups) -> dict[str, Array]:
    tables = _remote(window.tables)
    if not tables:
        raise InputError(
            f"{window.codes[0]!r} holds concept ids, whose descendants are in concept_ancestor. Pass codes as a "
            "table from claims.connect."
        )
    table = tables[0]
    listed = {name: concepts.concept_ids(each, f"groups[{name!r}]") for name, each in groups.items()}
    named = [concept for each in listed.values() for concept in each]
    known = (
        {each: np.array([each]) for each in named} if window.exact else concepts.families(Database(table.engine), named)
    )
    if window.domains:
        wanted, db = concepts.members(known, named), Database(table.engine)
        for domain in concepts.domains_of(db, wanted):
            name, concept, date = concepts.DOMAINS[domain]
            if domain not in window.domains and name in db:
                other = concepts.columns_of(
                    db[name], **{window.id: "person_id", window.date: date, window.codes[0]: concept}
                )
                other, here = concepts.holding(other, window.codes[0], wanted)
                tables += [other] if len(here) else []
        window = replace(window, tables=tables) if len(tables) > 1 else window
    held = concepts.read_concepts(window.values)
    for name, each in listed.items():
        concepts.name_unmatched(known, each, held, f"groups[{name!r}]", table.name, needed=False)

    def matches(values: pd.Series) -> dict[str, Array]:
        found = concepts.read_concepts(values)
        return {name: np.isin(found, concepts.members(known, each)) for name, each in listed.items()}

    return window.flags(matches)


def _sparse_flags(window: _Lookback, prefix: str, digits: int | None) -> pd.DataFrame:
    parts = []
    for rows, values in window.records(lambda values: np.ones(len(values), dtype=bool)):
        cells, codes = read_codes(values, window.as_written)
        short = pd.Series([code[:digits] for code in codes], codes.index, dtype=object, name="code")
        parts.append(pd.DataFrame({"row": rows, "cell": cells}).join(short, on="cell", how="inner"))
    found = pd.concat(parts)
    places, names = pd.factorize(found["code"], sort=True)
    if len(names) > MAX_CODES:
        raise InputError(
            f"The cohort has {len(names):,} distinct codes, and columns() takes {MAX_CODES:,}. Shorten them with "
            "digits=, or give groups=."
        )
    matrix = csc_array((np.ones(len(found), dtype=bool), (found["row"], places)), (len(window.ids), len(names)))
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


def _remote(tables: Tables) -> list[Table]:
    """The tables, if an engine holds them all."""
    listed = list(tables) if isinstance(tables, list | tuple) else [tables]
    remote = [table for table in listed if isinstance(table, Table)]
    return remote if len(remote) == len(listed) else []


def _in_omop(window: _Lookback) -> tuple[_Lookback, str | None]:
    """Tables of the OMOP model need no names. Also gives the column of source codes, where no column was named."""
    tables = _remote(window.tables)
    domains = [domain for table in tables if (domain := concepts.domain_of(table))]
    if not tables or len(domains) < len(tables):
        return window, None
    _, concept, date = concepts.DOMAINS[domains[0]]
    renamed = [concepts.named_like(table, own, domains[0], window.id) for table, own in zip(tables, domains)]
    window = replace(
        window, tables=renamed if len(renamed) > 1 else renamed[0], date=date if window.date == "date" else window.date
    )
    if window.codes == ("code",):
        return replace(window, codes=(concept,), domains=tuple(domains)), concept.replace("concept_id", "source_value")
    return window, None


def _group_flags(window: _Lookback, groups: Groups, source_codes: str | None) -> dict[str, Array]:
    if source_codes is None:
        return _by_concept(window, groups) if _holds_concepts(window) else _by_prefix(window, groups)
    texts = {name: [each for each in listed if isinstance(each, str)] for name, listed in groups.items()}
    numbers = {name: [each for each in listed if not isinstance(each, str)] for name, listed in groups.items()}
    texts, numbers = ({name: listed for name, listed in kind.items() if listed} for kind in (texts, numbers))
    # The model does not require a source code.
    by_text = _by_prefix(replace(window, codes=(source_codes,), blanks=True), texts) if texts else {}
    by_number = _by_concept(window, numbers) if numbers else {}
    return {name: np.logical_or(by_text.get(name, False), by_number.get(name, False)) for name in groups}


def _holds_concepts(window: _Lookback) -> bool:
    return str(window.codes[0]).lower().endswith("concept_id")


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
    code: str | Sequence[str] = "code",
    exact: bool = False,
    verbatim: bool | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Add flags for what each patient had in the days before the index date. That date itself does not count.

    By default `"i50.9"` is `"I509"`. A table of the OMOP model from `connect`, such as
    `db["condition_occurrence"]`, needs no column names. There a number in `groups` is a concept, with its
    descendants, in whichever of the model's tables its records are, and text is a prefix of the source code.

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
        code: The column of codes, or a list of columns, which may have blanks. A cell may list several codes.
        exact: Whether `groups` lists whole codes and not prefixes, or concepts without their descendants.
        verbatim: Whether dots and case matter. By default they do only in Read codes, such as `G30..`.
        dayfirst: As in `follow_up`.

    Returns:
        `cohort`, with a column of 0 and 1 for each flag.
    """
    check_integer("lookback", lookback, 1, 73_000)
    if not isinstance(prefix, str):
        raise InputError(f'prefix must be text, such as "dx_", not {prefix!r:.40}.')
    data = calling(as_frame(in_memory(cohort), "cohort"), id, index)
    ids, dates = subject_ids(data, id, required=True), complete_column(data, index, "index=")
    check_flag("exact", exact)
    check_flag("verbatim", False if verbatim is None else verbatim)
    names = tuple(code) if isinstance(code, list | tuple) and code else (code,)
    window = _Lookback(ids, dates, lookback, codes, id, date, names, dayfirst, verbatim, exact, blanks=len(names) > 1)  # type: ignore[arg-type]
    window, source_codes = _in_omop(window)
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
