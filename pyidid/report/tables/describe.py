"""The tables of exclusions and of the design's cells."""

from collections.abc import Sequence
from itertools import pairwise

import pandas as pd

from pyidid.data.cohort.flow import Step
from pyidid.inference.analysis import Analysis
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.figures.canvas import sentence
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.small_cells.register import HIDDEN, Register
from pyidid.report.tables.formats import number
from pyidid.report.wording.policies import shown_arms


def flow_table(steps: Sequence[Step], register: Register) -> pd.DataFrame:
    """A step that excludes only a few is joined to its neighbour, since the numbers left would give it away."""
    start, total = steps[0]
    rows: list[tuple[list[str], int, int]] = []
    for (_, before), (reason, left) in pairwise(steps):
        rows.append(([reason], before - left, left))
        while len(rows) > 1 and (register.small(rows[-2][1]) or register.small(rows[-1][1])):
            rows[-2:] = [(rows[-2][0] + rows[-1][0], rows[-2][1] + rows[-1][1], left)]
    cells = [["", f"{total:,}"], *([f"{excluded:,}", f"{left:,}"] for _, excluded, left in rows)]
    if rows and register.small(rows[0][1]):
        cells[0][1] = cells[1][0] = HIDDEN
    return pd.DataFrame(cells, [start, *("; or ".join(row[0]) for row in rows)], ["Excluded", "Remaining"])


def cell_table(analysis: Analysis, diagnostics: Diagnostics, disclosure: Disclosure) -> pd.DataFrame:
    cohort, naming, table, t = analysis.cohort, analysis.cohort.naming, diagnostics.cells, analysis.scores.t
    seen = naming.events if cohort.endpoint.has_count else f"{cohort.words.noun},"
    outcome = f"{sentence(seen)} seen per person" if t else f"Mean {naming.outcome}"
    columns = [("size", "People", table["subjects"].map("{:,}".format))]
    for arm in shown_arms(cohort):
        shares = cohort.sampling.means_by(cohort.cells.code, cohort.treatment.codes == arm)
        columns.append(("treatment", sentence(cohort.received_names[arm]), map("{:.1%}".format, shares)))
    columns.append(("count", outcome, table["mean_outcome"].map(number)))
    if t:
        columns.append(("followed", f"Followed to {naming.time(t)}", table["followed_to_t"].map("{:,}".format)))
    names = [sentence(naming.cell(cohort.cells, k)) for k in range(len(table))]
    texts = [list(texts) if disclosure.cells[key] else [HIDDEN] * len(names) for key, _, texts in columns]
    return pd.DataFrame(zip(*texts), names, [title for _, title, _ in columns])
