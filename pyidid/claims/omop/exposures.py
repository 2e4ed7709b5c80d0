"""How long each of the OMOP model's drug exposures lasts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.claims.cohort.fills import Fills
from pyidid.claims.cohort.stopping import with_stops
from pyidid.claims.cohort.supplies import Refilling, read_supplies
from pyidid.claims.omop.concepts import DOMAINS, columns_of, has_columns
from pyidid.claims.sources.calendar import Calendar
from pyidid.claims.sources.extracts import as_days
from pyidid.claims.sources.source import Source
from pyidid.claims.sql.table import Table
from pyidid.errors import plural, warn

_SUPPLY, _END = "days_supply", "drug_exposure_end_date"


def with_omop_stops(data: pd.DataFrame, exposures: Table, fills: Fills, rule: Refilling) -> pd.DataFrame:
    """The cohort with `stopped` and `stop_reason`. `fills` are those from which it was found."""
    _, product, start = DOMAINS["Drug"]
    ends = [_END] * has_columns(exposures, [_END])
    table = columns_of(exposures, id="person_id", **{name: name for name in (product, start, _SUPPLY, *ends)})
    roles = [(_SUPPLY, "supply="), *((name, "the OMOP model") for name in (product, start, *ends))]
    source = Source(table, table.name, "id", roles, others=False)
    dated: dict = {"index": data["index_date"], "fill": (source, start)} | ({"end": (source, _END)} if ends else {})
    calendar = Calendar(dated, None, ends=["end"])

    def supplies(rows: pd.DataFrame, first_day: Array) -> pd.Series:
        days = read_supplies(rows[_SUPPLY])
        if ends and (unknown := np.isnan(days) | (days == 0)).any():
            span = calendar.read(end=(rows, unknown))["end"] - first_day + 1
            # The model requires an end, so one that is not known is often written as the start.
            if (told := unknown & (span > 1)).any():
                days[told] = span[told]
                warn(f"{_SUPPLY!r} is blank or 0 in {plural(told.sum(), 'exposure')}, for which {_END!r} is used.")
        return pd.Series(days, name=_SUPPLY)

    index, length = as_days(data["index_date"]), data["X"].to_numpy()
    return with_stops(
        data, data["drug"], index, length, replace(fills, source=source, calendar=calendar), supplies, rule
    )
