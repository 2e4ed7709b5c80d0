"""From a cohort and its fills to the time on the first drug."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.cohort.drugs import Drugs, Others, check_drugs, contents, members
from pyidid.claims.cohort.fills import Fills
from pyidid.claims.cohort.supplies import LONGEST_SUPPLY, Refilling, first_lapse, read_supplies, stops, usable_supplies
from pyidid.claims.cohort.timing import DAYS, STOPS, Unit, stops_in_unit
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import Tables
from pyidid.claims.sources.source import Source
from pyidid.data.reading.columns import is_duration, times
from pyidid.data.reading.ids import subject_ids
from pyidid.data.reading.labels import positions, read_values, twin_hint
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
from pyidid.errors import InputError, check_choice, listing, plural, warn

_ENDINGS = {"end": "enrolment_end", "death": "death_date"}


def _own_bits(started: pd.Series, fills: Fills) -> Array:
    found, names = read_values(started), fills.held.names
    places = positions(found.levels.tolist(), names)
    if strange := found.levels[places < 0].tolist():
        raise InputError(
            f"In the cohort, {started.name!r} holds {listing(strange)}, but drugs names "
            f"{listing(names)}. Give drugs= as it was given to new_users.{twin_hint(strange, names)}"
        )
    return (1 << places)[found.codes]


def with_stops(
    data: pd.DataFrame,
    started: pd.Series,
    index: Array,
    length: Array,
    fills: Fills,
    supplies: Callable[[pd.DataFrame, Array], pd.Series],
    rule: Refilling,
) -> pd.DataFrame:
    """The cohort with its stops, in days. `supplies` is given some rows of the fills, and their dates."""
    ids, own_bit = subject_ids(data, fills.source.id, required=True), _own_bits(started, fills)
    frame, person, date, held = fills.of(ids, lambda held: held.bits > 0)
    day = date - index[person]
    followed = (day >= 0) & (day <= length[person])
    own, other = (followed & (held.bits & bits[person] > 0) for bits in (own_bit, ~own_bit))
    if (unstarted := np.bincount(person[own & (day == 0)], minlength=len(ids)) == 0).any():
        raise InputError(
            f"There is no fill of their own drug on the index date for {plural(unstarted.sum(), 'patient')} "
            f"({ids.name} {listing(ids[unstarted][:1])}). Give the fills, and the drugs=, that were given to new_users."
        )
    given = supplies(frame[own], date[own])
    supply = usable_supplies(read_supplies(given), str(given.name), ids.iloc[person[own]], rule)
    other_fill = np.full(len(ids), np.inf)
    np.minimum.at(other_fill, person[other], day[other])
    stopped, reason = stops(*first_lapse(person[own], day[own], supply, rule), other_fill)
    seen = stopped <= length
    return data.assign(stopped=np.where(seen, stopped, np.nan), stop_reason=pd.Series(reason, data.index).where(seen))


def _drugs_started(started: pd.Series, dispensed: pd.Series, others: Others) -> list:
    """Stands in for `drugs=`. A member of a group that it misses would look like a lapse, so the rest are named."""
    named, written = (read_values(values).levels.tolist() for values in (started, dispensed))
    if ((places := positions(named, written)) < 0).any():
        raise InputError(
            f"The cohort started {listing(named)}, but the fills' {dispensed.name!r} holds {listing(written)}. Give "
            f"drugs= as it was given to new_users.{twin_hint(named, written)}"
        )
    check_drugs(named, others, least=1)
    known = {*places, *positions([] if others is None else members(others), written)}
    if ignored := [level for k, level in enumerate(written) if k not in known]:
        warn(
            f"Fills of {listing(ignored)} count as neither a refill nor a switch. Give drugs= as it was given to "
            "new_users, and name in others= any further drug to which people switch."
        )
    return named


def _unit_of(data: pd.DataFrame, unit: Unit | None) -> str:
    """That of X, which `stopped` must share."""
    if unit is not None:
        check_choice("unit", unit, DAYS)
    if "X" not in data.columns:
        if unit is not None:
            raise InputError("unit is that of the cohort's 'X', and there is none. Give it to follow_up instead.")
        return "days"
    known = "days" if is_duration(column(data, "X", "follow-up")) else data.attrs.get("unit")
    if known in DAYS and unit not in (None, known):
        raise InputError(f"The cohort's 'X' is in {known}, not {unit}. Leave unit out.")
    if known not in DAYS and unit is None:
        warn("The cohort's 'X' is taken to be in days, and so is 'stopped'. Give its unit with unit=.")
    return unit or (known if known in DAYS else "days")


def _days_followed(data: pd.DataFrame, days: dict[str, Array], unit: str) -> Array:
    if "X" in data.columns:
        # Rounded, so that whole days come back whole from weeks or years.
        return (times(complete_column(data, "X", "follow-up")) * DAYS[unit]).round(6)
    length = np.full(len(data), np.inf)
    for role in _ENDINGS.keys() & days.keys():
        if (early := days[role] < days["index"]).any():
            raise InputError(
                f"{_ENDINGS[role]!r} is before the index date for {plural(early.sum(), 'patient')}. Correct or remove "
                "those rows."
            )
        length = np.fmin(length, days[role] - days["index"])
    if endless := np.isinf(length).sum():
        warn(
            f"Follow-up has no end for {plural(endless, 'patient')}, who will seem to discontinue when the extract "
            "ends. Pass the result to follow_up with study_end=, which blanks those stops."
        )
    return length


def time_on_drug(
    cohort: AnyTable,
    fills: Tables,
    supply: str = "days_supply",
    grace: int = 30,
    stockpile: bool = True,
    *,
    drugs: Drugs | None = None,
    others: Others = None,
    assume_supply: int | None = None,
    max_supply: int = LONGEST_SUPPLY,
    unit: Unit | None = None,
    id: str = "id",
    index: str = "index_date",
    treatment: str = "drug",
    date: str = "date",
    drug: str = "drug",
    quantity: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Find when, and why, each person left the drug that they started, for `idid(stopped="stopped")`.

    That is the earlier of two days: the first fill of another listed drug, and the end of the supply plus the grace
    period, if no refill has come by then. Of several fills of a drug on one day, the longest counts.

    Args:
        cohort: A row per patient, from `new_users` or `follow_up`. Follow-up ends at `X`, or where there is none, at
            the first of `enrolment_end` and `death_date`.
        fills: As in `new_users`.
        supply: The fills' column of days supplied.
        grace: A refill may come this many days after the supply has run out.
        stockpile: Whether an early refill starts when the last supply ends, or else on its own day.
        drugs: As in `new_users`. By default they are the drugs that the cohort started.
        others: Further drugs whose first fill ends the time on the drug.
        assume_supply: The days to use, with a count, where a supply is blank, 0 or above `max_supply`. By default
            those are refused.
        max_supply: The longest supply that is believed.
        unit: The unit of the cohort's `X`, where the table no longer carries it from `follow_up`.
        id: The patient's column, in both tables.
        index: The cohort's column of index dates.
        treatment: The cohort's column of the drugs started.
        date: The fills' date column.
        drug: The fills' drug column.
        quantity: As in `new_users`. A reversed fill supplies nothing, and a partly reversed one its whole supply.
        dayfirst: As in `follow_up`.

    Returns:
        The cohort with `stopped` and `stop_reason`, which are blank for anyone still on the drug when follow-up ends.
        `stopped` is in days from the index date, or in the unit of `X` once `follow_up` has made that. The reason is
        `"discontinued"`, `"switched"`, or `"added on"` where the first drug was filled again in time.
    """
    rule = Refilling(grace, stockpile, assume_supply, max_supply)
    check_drugs(drugs, others, least=1)
    data = calling(as_frame(in_memory(cohort), "cohort"), id, index, treatment, *_ENDINGS.values())
    refuse_empty(data)
    refuse_overwriting(data, ["stopped", "stop_reason"])
    started, in_unit = complete_column(data, treatment, "treatment="), _unit_of(data, unit)
    roles = [(date, "date="), (drug, "drug="), (supply, "supply=")]
    source = Source(fills, "fills", id, roles + ([] if quantity is None else [(quantity, "quantity=")]), others=False)
    endings = {role: data[name] for role, name in _ENDINGS.items() if name in data.columns and "X" not in data.columns}
    dated = {"index": complete_column(data, index, "index="), **endings}
    calendar = Calendar({**dated, "fill": (source, date)}, dayfirst, _ENDINGS)
    named = _drugs_started(started, source.values(drug), others) if drugs is None else drugs
    listed = Fills(source, calendar, drug, quantity, lambda values: contents(values, named, others))
    days = calendar.first_look
    length = _days_followed(data, days, in_unit)
    data = with_stops(
        data, started, days["index"], length, listed, lambda rows, _: column(rows, supply, "supply="), rule
    )
    data.attrs[STOPS] = True
    return stops_in_unit(data, in_unit) if "X" in data.columns else data
