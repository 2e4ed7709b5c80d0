"""The study as it was seen: people, follow-up, events and deaths, with no adjustment."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.inference.thinness import affected
from pyidid.report.canvas import sentence
from pyidid.report.disclosure import HIDDEN, Disclosure
from pyidid.report.tables import number


def study_table(
    cohort: Cohort, t: float | None, group: Array, names: list[str], disclosure: Disclosure
) -> pd.DataFrame:
    """A row for each group and one for all. Counts are of people, whatever their weights."""
    naming, count, follow_up = cohort.naming, cohort.counts[t], cohort.follow_up
    members = [*(group == k for k in range(len(names))), np.ones(len(group), dtype=bool)]

    def counted(who: Array) -> list[str]:
        return [f"{np.count_nonzero(who[rows]):,}" for rows in members]

    having = affected(cohort, t)
    # Each column, and the ways of dividing people that it gives away.
    columns = {"People": (counted(members[-1]), [members[-1]])}
    if follow_up is None or t is None:
        columns[f"Mean {naming.outcome}"] = ([number(count[rows].mean()) for rows in members], [having, ~having])
    else:
        died, followed = affected(cohort, t, survival=True), follow_up.time >= t
        lost, time = ~died & ~followed, np.minimum(follow_up.time, t)
        fates, unit = [died, lost, followed], f" ({naming.unit})" if naming.unit else ""
        columns |= {
            f"Mean follow-up{unit}": ([number(time[rows].mean()) for rows in members], fates),
            sentence(naming.events): ([f"{count[rows].sum():,.0f}" for rows in members], [having, ~having]),
            "People with any": (counted(having), [having, ~having]),
            "Deaths": (counted(died), fates),
            "Dropouts": (counted(lost), fates),
        }
    table = {}
    for title, (cells, divisions) in columns.items():
        # One small count hides its whole column, since the other rows and the total would give it back.
        small = disclosure.small([np.bincount(group[who], minlength=len(names)) for who in divisions]).any()
        table[title] = [HIDDEN] * len(members) if small else cells
    return pd.DataFrame(table, [*map(sentence, names), "All"])
