"""The tables that count people, and what in them is too small to show."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort import Cohort
from pyidid.data.flow import Step
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics import Diagnostics
from pyidid.report.baseline import unusual
from pyidid.report.canvas import sentence
from pyidid.report.disclosure import HIDDEN, Disclosure
from pyidid.report.tables import number
from pyidid.rules.tree import Split, leaf_numbers


def flow_table(steps: Sequence[Step], disclosure: Disclosure) -> pd.DataFrame:
    """A step that excludes only a few is joined to its neighbour, since the numbers left would give it away."""
    start, total = steps[0]
    rows: list[tuple[list[str], int, int]] = []
    for (_, before), (reason, left) in pairwise(steps):
        rows.append(([reason], before - left, left))
        while len(rows) > 1 and disclosure.small([rows[-2][1], rows[-1][1]]).any():
            rows[-2:] = [(rows[-2][0] + rows[-1][0], rows[-2][1] + rows[-1][1], left)]
    cells = [["", f"{total:,}"], *([f"{excluded:,}", f"{left:,}"] for _, excluded, left in rows)]
    if rows and disclosure.small(rows[0][1]):
        cells[0][1] = cells[1][0] = HIDDEN
    return pd.DataFrame(cells, [start, *("; or ".join(row[0]) for row in rows)], ["Excluded", "Remaining"])


def _halves(group: Array, member: Array) -> Array:
    return np.column_stack([np.bincount(group, member), np.bincount(group, ~member)])


def hidden_cells(analysis: Analysis, disclosure: Disclosure) -> dict[str, Array]:
    """For each of the design's cells, whether to hide its size, its share treated, its outcome and its follow-up."""
    cohort, t, cell = analysis.cohort, analysis.scores.t, analysis.cohort.cells.code
    hidden = {"size": disclosure.rows(np.bincount(cell))}
    members = {"treatment": cohort.treatment.codes == 1, "count": unusual(cohort.counts[t])}
    members |= {"followed": cohort.follow_up.time >= t} if cohort.follow_up and t else {}
    return hidden | {name: disclosure.rows(_halves(cell, member), hidden["size"]) for name, member in members.items()}


def cell_table(analysis: Analysis, diagnostics: Diagnostics, disclosure: Disclosure) -> pd.DataFrame:
    cohort, naming, table, t = analysis.cohort, analysis.cohort.naming, diagnostics.cells, analysis.scores.t
    outcome = f"{sentence(naming.events)} seen per person" if t else f"Mean {naming.outcome}"
    columns = {
        "size": ("People", table["subjects"].map("{:,}".format)),
        "treatment": (sentence(cohort.arm_names[1]), table["share_treated"].map("{:.1%}".format)),
        "count": (outcome, table["mean_outcome"].map(number)),
    }
    if t:
        columns["followed"] = (f"Followed to {naming.time(t)}", table["followed_to_t"].map("{:,}".format))
    names = [naming.cell(cohort.cells, k) for k in range(len(table))]
    if cohort.cells.kind == "none":
        del columns["treatment"]
    hidden = hidden_cells(analysis, disclosure)
    cells = np.column_stack([np.where(hidden[key], HIDDEN, texts) for key, (_, texts) in columns.items()])
    return pd.DataFrame(cells, [*map(sentence, names)], [title for title, _ in columns.values()])


def few_in_an_arm(cohort: Cohort, member: Array, disclosure: Disclosure) -> bool:
    return bool(disclosure.small(_halves(cohort.treatment.codes, member)).any())


def rare_terms(cohort: Cohort, disclosure: Disclosure) -> Array:
    """The terms on which only a few people in an arm differ from the rest."""
    rare = (disclosure and few_in_an_arm(cohort, unusual(values), disclosure) for values in cohort.covariates.T)
    return np.array([bool(each) for each in rare], dtype=bool)


def singles_out(analysis: Analysis, disclosure: Disclosure) -> bool:
    """Whether the rule or the reference sets a few people apart, so that its cut or its share would point at them."""
    ours, theirs, model = analysis.decisions > 0.5, analysis.question.reference_decisions > 0.5, analysis.choice.learned
    leaves = np.bincount(leaf_numbers(model, analysis.question.matrix)) if isinstance(model, Split) else np.empty(0)
    counts = [*leaves, abs(ours.sum() - theirs.sum())]
    return disclosure.any_small(ours, theirs, ours != theirs) or bool(disclosure.small(counts).any())
