"""Concepts of the OMOP model: what each stands for, and where its records are."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.sources.extracts import Tables
from pyidid.claims.sql import queries
from pyidid.claims.sql.database import Database
from pyidid.claims.sql.table import Table
from pyidid.data.reading.columns import numbers
from pyidid.data.reading.table import is_missing, meant
from pyidid.errors import InputError, listing, warn

#: For each domain that holds events: its table, its concept and its date. They are the same in versions 5.3 and 5.4.
DOMAINS = {
    "Condition": ("condition_occurrence", "condition_concept_id", "condition_start_date"),
    "Visit": ("visit_occurrence", "visit_concept_id", "visit_start_date"),
    "Procedure": ("procedure_occurrence", "procedure_concept_id", "procedure_date"),
    "Drug": ("drug_exposure", "drug_concept_id", "drug_exposure_start_date"),
    "Device": ("device_exposure", "device_concept_id", "device_exposure_start_date"),
    "Measurement": ("measurement", "measurement_concept_id", "measurement_date"),
    "Observation": ("observation", "observation_concept_id", "observation_date"),
}
VISIT_END = "visit_end_date"
#: An inpatient visit, and one that began in the emergency room.
_INPATIENT = (9201, 262)
#: Each concept that the user named, with itself and all its descendants.
Families = Mapping[int, Array]


def columns_of(table: Table, **names: str) -> Table:
    """Some columns of one of the model's tables, under names of ours."""
    return table.calling({ours: table.column(theirs, "the OMOP model") for ours, theirs in names.items()})


def has_columns(table: Table, names: Iterable[str]) -> bool:
    return all(meant(name, table.columns) for name in names)


def domain_of(table: Table) -> str | None:
    fitting = (domain for domain, (_, *columns) in DOMAINS.items() if has_columns(table, ["person_id", *columns]))
    return next(fitting, None)


def named_like(table: Table, own: str, other: str, id: str) -> Table:
    """A table of its `own` domain, with the names that another gives to the concept, the date and the source code."""
    ours, theirs = (
        [*DOMAINS[each][1:], DOMAINS[each][1].replace("concept_id", "source_value")] for each in (other, own)
    )
    names = {id: "person_id"} | {
        new: old for new, old in zip(ours, theirs) if own != other and has_columns(table, [old])
    }
    return table.calling({new: table.column(old, "the OMOP model") for new, old in names.items()}, others=True)


def concept_ids(given: object, argument: str) -> list[int]:
    def whole(value: object) -> int:
        number = int(value) if isinstance(value, str) and value.strip().isdecimal() else value
        if isinstance(number, Real) and not isinstance(number, bool) and 0 < float(number) < 2**53 and number % 1 == 0:
            return int(float(number))
        raise InputError(f"{argument} takes concept ids, which are whole numbers above 0, not {value!r:.60}.")

    listed = list(given) if isinstance(given, Collection) and not isinstance(given, str | Mapping) else [given]
    if not listed:
        raise InputError(f"{argument} is empty. Give at least one concept id.")
    return list(dict.fromkeys(map(whole, listed)))


def read_concepts(values: pd.Series) -> Array:
    """A column of concept ids, however it is stored. A blank is 0, which the model reads as no concept."""
    found, known = np.zeros(len(values), dtype=np.int64), ~is_missing(values)
    found[known] = numbers(values[known])
    return found


def holding(table: Table, name: str, concepts: Collection[int] | Array) -> tuple[Table, Array]:
    """The table's rows of these concepts, and which of the concepts it holds."""
    found = queries.distinct_values(table, name)
    held = read_concepts(found["value"].rename(table.shown[name].name))
    wanted = np.isin(held, np.asarray(concepts))
    return table.where(name, found["written"][wanted]), held[wanted]


def families(db: Database, concepts: Collection[int]) -> Families:
    if "concept_ancestor" not in (terms := db.vocabulary):
        raise InputError(
            "There is no table 'concept_ancestor'. If the vocabulary is in a schema or a folder of its own, pass that "
            "to connect as vocabulary=."
        )
    table = columns_of(terms["concept_ancestor"], ancestor="ancestor_concept_id", descendant="descendant_concept_id")
    pairs = queries.distinct_rows(holding(table, "ancestor", concepts)[0])
    above, below = read_concepts(pairs["ancestor"]), read_concepts(pairs["descendant"])
    return {concept: np.union1d([concept], below[(above == concept) & (below > 0)]) for concept in concepts}


def members(known: Families, concepts: Iterable[int]) -> Array:
    return np.unique(np.concatenate([known[concept] for concept in concepts]))


def _can_read(db: Database, name: str, columns: Iterable[str]) -> bool:
    """A table that no concept belongs in today need not be there, nor be granted."""
    try:
        return name in db and has_columns(db[name], columns)
    except InputError as error:
        warn(f"{name!r} was not searched for records of concepts that have changed domain. {error}")
        return False


def domains_of(db: Database, concepts: Array) -> list[str]:
    """The domains to search. A concept may have changed domain since its older records were loaded, so that is all."""
    named = set()
    if "concept" in (terms := db.vocabulary):
        table, _ = holding(columns_of(terms["concept"], id="concept_id", domain="domain_id"), "id", concepts)
        named = set(queries.distinct_values(table, "domain")["value"].dropna().str.strip().str.capitalize())
    return [domain for domain, (name, *columns) in DOMAINS.items() if domain in named or _can_read(db, name, columns)]


def as_stays(stays: Tables, visits: object, id: str, admitted: str, discharged: str) -> Tables:
    """The hospital stays in `visit_occurrence`, under those names. Any other table comes back as it was."""
    _, concept, start = DOMAINS["Visit"]
    if not isinstance(stays, Table) or not has_columns(stays, ["person_id", concept, start]):
        if visits is not None:
            raise InputError("visits is for the OMOP model's visit_occurrence from connect. Leave it out.")
        return stays
    if visits is None and not meant(admitted, stays.columns):
        visits = _INPATIENT
    names = {id: "person_id", admitted: start, discharged: VISIT_END}
    table = columns_of(
        stays, concept=concept, **{ours: meant(ours, stays.columns) or own for ours, own in names.items()}
    )
    if visits is None:
        return table
    listed = concept_ids(visits, "visits")
    known = families(Database(stays.engine), listed)
    table, held = holding(table, "concept", members(known, listed))
    if visits is not _INPATIENT or not len(held):
        name_unmatched(known, listed, held, "visits", stays.name)
    return table


def name_unmatched(
    known: Families, concepts: Collection[int], held: Array, argument: str, place: str, needed: bool = True
) -> None:
    """Name each concept of which neither it nor a descendant has a record. If none has, and one is `needed`, refuse."""
    if not (absent := [concept for concept in concepts if not np.isin(known[concept], held).any()]):
        return
    message = (
        f"In {argument}, no record in {place} has the concept {listing(absent, 20)} or a descendant. Check that each "
        "is a standard concept, and not the concept of a source code."
    )
    if needed and len(absent) == len(concepts):
        raise InputError(message)
    warn(message)
