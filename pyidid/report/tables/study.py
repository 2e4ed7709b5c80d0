"""The study as it was seen: people, follow-up, events and deaths, with no adjustment."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import DROPOUT, STOPPING
from pyidid.inference.diagnostics.leaving import leaving_table, reasons, ways_by
from pyidid.inference.effective_size import affected
from pyidid.report.figures.canvas import sentence
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.small_cells.register import HIDDEN
from pyidid.report.tables.formats import number


def study_table(group: Array, names: list[str], disclosure: Disclosure) -> pd.DataFrame:
    """A row for each group and one for all. Counts are of people, whatever their weights."""
    cohort, t, register = disclosure.cohort, disclosure.analysis.scores.t, disclosure.register
    naming, count, follow_up = cohort.naming, cohort.counts[t], cohort.follow_up
    members = [*(group == k for k in range(len(names))), np.ones(len(group), dtype=bool)]

    def each(cell: Callable[[Array], str], shown: bool) -> list[str]:
        return [cell(rows) if shown else HIDDEN for rows in members]

    def counted(who: Array, *told: Array) -> list[str]:
        return each(lambda rows: f"{np.count_nonzero(who[rows]):,}", register.counts(who, *told, by=group))

    table = {"People": counted(members[-1])}
    if follow_up is None or t is None:
        table[f"Mean {naming.outcome}"] = each(lambda rows: number(count[rows].mean()), disclosure.outcome_by(group))
    else:
        died, time = affected(cohort, t, survival=True), np.minimum(follow_up.time, t)
        deaths, dropouts = counted(died), counted(ways_by(cohort, t) == DROPOUT)
        timed, unit = register.means(time, by=group), f" ({naming.unit})" if naming.unit else ""
        table |= {
            f"Total follow-up{unit}": each(lambda rows: number(time[rows].sum()), timed),
            f"Mean follow-up{unit}": each(lambda rows: number(time[rows].mean()), timed),
        }
        if cohort.endpoint.has_count:
            shown = disclosure.outcome_by(group)
            table[sentence(naming.events)] = each(lambda rows: f"{count[rows].sum():,.0f}", shown)
            # Taken from the events, this counts those who had more than one.
            table["People with any"] = counted(count > 0, count > 1)
        table |= {"Deaths" if cohort.ending == "death" else f"Reached {cohort.ending}": deaths, "Dropouts": dropouts}
        if cohort.as_started:
            table["Stopped"] = counted(ways_by(cohort, t) == STOPPING)
        if not cohort.counts_events and not disclosure.analysis.is_rate:
            seen, shown = cohort.seen(t), disclosure.outcome_by(group)
            table[sentence(cohort.words.heading)] = each(lambda rows: number(seen[rows].mean()), shown)
    return pd.DataFrame(table, [*map(sentence, names), "All"])


def stopping_table(disclosure: Disclosure) -> pd.DataFrame:
    """For each treatment: who stopped, why and when, and the size of the weights that stand in for them."""
    analysis, cohort, register, arm = disclosure.analysis, disclosure.cohort, disclosure.register, disclosure.arm
    assert analysis.scores.t is not None
    found = leaving_table(replace(cohort, paired=False), analysis.scores)
    stopped = ways_by(cohort, analysis.scores.t) == STOPPING
    sets = {"stopped": stopped} | {f"stopped: {name}": who for name, who in reasons(cohort, stopped).items()}
    rows = {
        sentence(name): [f"{count:,}" if shown else HIDDEN for count in found[name]]
        for name, who in sets.items()
        for shown in [register.counts(who, by=arm)]
    }
    unit = f" ({cohort.naming.unit})" if cohort.naming.unit else ""
    # Each of these is one person's own value, or nearly so.
    figures = {f"Median time to stopping{unit}": "median_time_to_stop", "Largest weight": "largest_weight"}
    figures |= {"Mean weight": "mean_weight", "Effective number of complete histories": "effective_size"}
    if not register:
        rows |= {name: ["" if np.isnan(each) else number(each) for each in found[key]] for name, key in figures.items()}
    return pd.DataFrame(rows.values(), list(rows), [*map(sentence, cohort.received_names)])
