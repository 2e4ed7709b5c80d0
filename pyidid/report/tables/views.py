"""The tables that a fit hands to its user, each with what it assumes and its own picture."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from pyidid.errors import warn
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import simple_policies
from pyidid.inference.heterogeneity import benefit
from pyidid.inference.heterogeneity.curve import effect_curve_table
from pyidid.inference.heterogeneity.subgroups import leaf_table, outside_note, own_name, subgroup_table
from pyidid.inference.value import levels
from pyidid.inference.value.others import Others
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.extras import OUTCOMES_NOTE, Source
from pyidid.report.figures import effect_plots
from pyidid.report.figures.canvas import Figure
from pyidid.report.tables.noted import NotedTable
from pyidid.report.wording.leaving import which_effect


class Views:
    def __init__(self, analysis: Analysis, diagnostics: Diagnostics) -> None:
        self.analysis, self.diagnostics = analysis, diagnostics

    def _noted(self, table: pd.DataFrame, *notes: str | None, draw: Callable[..., Figure] | None = None) -> NotedTable:
        return NotedTable.of(table, [*notes, *which_effect(self.analysis.cohort), *self.diagnostics.doubts], draw)

    def _outside(self, name: str | None) -> str | None:
        if note := name and outside_note(self.analysis, name):
            warn(note)
        return note

    def values(self) -> NotedTable:
        note = levels.ASSUMPTION if self.analysis.scores.design.instrumented else None
        table, cohort = levels.values_table(self.analysis), self.analysis.cohort
        if cohort.many_arms:
            arms = {name: cohort.treatment.levels[arm] for name, arm in simple_policies(cohort).items()}
            table.insert(1, "arm", pd.Series([*map(arms.get, table["rule"])], dtype=object))
            table["rule"] = table["rule"].mask(table["arm"].notna(), "everyone")
        return self._noted(table, note)

    def subgroups(self, by: str | None) -> NotedTable:
        by = by and own_name(self.analysis, by)
        table = leaf_table(self.analysis) if by is None else subgroup_table(self.analysis, by)
        return self._noted(
            table, self._outside(by), draw=partial(effect_plots.forest, self.analysis, {by or "": table})
        )

    def effect_curve(self, covariate: str) -> NotedTable:
        covariate = own_name(self.analysis, covariate)
        table = effect_curve_table(self.analysis, covariate)
        lacking = "There are too few deaths for a curve of survival." if table["estimate"].isna().any() else None
        draw = partial(effect_plots.curve, self.analysis, covariate, table)
        return self._noted(table, self._outside(covariate), lacking, draw=draw)

    def benefit_groups(self, count: int) -> NotedTable:
        table, _ = benefit.benefit_table(self.analysis, count)
        return self._noted(table, benefit.READING, draw=partial(effect_plots.benefit, self.analysis, table))

    def outcomes(self, others: Others) -> NotedTable:
        table = self._noted(others.table.copy(), OUTCOMES_NOTE)
        table.draw, table.source = partial(effect_plots.outcomes, self.analysis, table), Source(self.analysis, others)
        return table
