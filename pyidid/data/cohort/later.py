"""What happens after baseline besides events: `updates=` and `stopped=`."""

from collections.abc import Mapping
from dataclasses import replace

from pyidid.data.cohort.cohort import Cohort
from pyidid.data.cohort.layout import Layout
from pyidid.data.cohort.stopping import on_treatment
from pyidid.data.histories.updates import read_updates
from pyidid.data.reading.table import column
from pyidid.errors import InputError


def with_later_records(cohort: Cohort, layout: Layout, roles: Mapping[str, str]) -> Cohort:
    if layout.stopped is None and layout.updates is None:
        return cohort
    if layout.time is None:
        raise InputError("stopped= and updates= need follow-up, which a plain outcome lacks. Name it with time=.")
    table = cohort.table
    if layout.stopped is not None:
        if not isinstance(layout.stopped, str):
            raise InputError("stopped= names a column. Put the times in the table, and give that column's name.")
        column(table, layout.stopped, "stopped=")
        if layout.stopped in roles:
            raise InputError(f"{layout.stopped!r} is {roles[layout.stopped]}, so it cannot be stopped= too.")
        roles = {**roles, layout.stopped: "the time of stopping", "stop_reason": "the reason for stopping"}
        for name in (layout.stopped, "stop_reason"):
            if cohort.adjusts_for(name):
                raise InputError(
                    f"{name!r} is {roles[name]}, so it cannot be a covariate too. Remove it from the terms."
                )
        cohort = replace(cohort, after_baseline=tuple(name for name in roles if name in table.columns))
    if layout.updates is not None:
        updates, notes = read_updates(
            layout.updates, table, cohort.listed_ids, cohort.kept, table[layout.time], roles, layout.outside
        )
        cohort = replace(cohort, updates=updates, notes=(*cohort.notes, *notes))
    return cohort if layout.stopped is None else on_treatment(cohort, layout.stopped, layout.time)
