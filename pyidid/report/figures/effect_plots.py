"""Pictures of who benefits: the forest plot, and the effect along a covariate."""

import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pyidid.data.reading.columns import label
from pyidid.errors import check_choice
from pyidid.estimate import p_text
from pyidid.inference.analysis import Analysis
from pyidid.inference.heterogeneity.subgroups import groups_of
from pyidid.report.figures.canvas import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    Figure,
    axis_label,
    canvas,
    legend_below,
    literal,
    reach,
    zero_line,
)
from pyidid.report.wording.changes import survival_name


def effect_axis(analysis: Analysis, term: str, timed: bool = True) -> tuple[str, int]:
    """What a difference in that outcome is called, and what to multiply it by."""
    naming = analysis.cohort.naming
    if not analysis.cohort.follow_up:
        return axis_label(f"Difference in mean {naming.outcome}"), 1
    when, words = naming.time(analysis.scores.t), analysis.cohort.words
    if "survival" in term:
        return literal(
            f"Difference in {survival_name(analysis.cohort)}{f' at {when}' if timed else ''}\n(percentage points)"
        ), 100
    return literal(
        f"Difference in {words.noun}\nper {words.per}{f' {naming.over(analysis.scores.t)}' if timed else ''}"
    ), 1


def _chosen(terms: list[str], term: str | None, ax: Axes) -> list[str]:
    if term is not None:
        check_choice("term", term, terms)
    return [term] if term else terms[:1] if ax is not None and not hasattr(ax, "__len__") else terms


def _terms(analysis: Analysis, term: str | None, ax: Axes) -> list[str]:
    return _chosen(list(analysis.outcomes()), term, ax)


def group_names(analysis: Analysis, by: str, groups: Iterable[object]) -> tuple[str, ...]:
    """For some of a column's subgroups, or with no column for a tree's leaves."""
    cohort = analysis.cohort
    among = [*map(label, groups_of(cohort.table[by], by in cohort.terms.categories)[1])] if by else None
    return cohort.naming.values([*map(label, groups)], among)


def forest(analysis: Analysis, tables: dict[str, pd.DataFrame], *, term: str | None = None, ax: Axes = None) -> Figure:
    terms, naming = _terms(analysis, term, ax), analysis.cohort.naming
    lines = sum(1 + (table["term"] == "effect").sum() for table in tables.values())
    figure, panels = canvas(len(terms), max(2.6, 1.3 + (0.42 if "" in tables else 0.27) * lines), ax, sharey=True)
    for panel, shown in zip(panels, terms):
        title, scale = effect_axis(analysis, shown)
        names: list[tuple[str, str]] = []
        beside = {"transform": panel.get_yaxis_transform(), "va": "center", "fontsize": 8.5, "backgroundcolor": "white"}
        for by, table in tables.items():
            rows = table[table["term"] == shown]
            if by:
                if np.isfinite(p_value := rows["p_interaction"].iloc[0]):
                    panel.text(1, len(names), f"interaction {p_text(p_value)}", ha="right", **beside)
                names.append((literal(naming.column(by)), "bold"))
            for row, group in zip(rows.itertuples(), group_names(analysis, by, rows["group"])):
                if np.isnan(row.estimate):
                    panel.text(0.02, len(names), row.note, color=GREY, style="italic", **beside)
                else:
                    panel.errorbar(
                        scale * row.estimate, len(names), xerr=reach(row, scale), fmt="s", color=BLUE, markersize=5
                    )
                size = "" if pd.isna(row.n) else f" (n = {row.n:,.0f})"
                names.append((literal(textwrap.fill(group + size, 52)), "normal"))
        overall = analysis.effect(analysis.outcomes()[shown]).estimate
        panel.axvline(scale * overall, color=GREY, linestyle=":", linewidth=1, zorder=1)
        zero_line(panel, vertical=True)
        panel.set_yticks(range(len(names)), [name for name, _ in names])
        for tick, (_, weight) in zip(panel.get_yticklabels(), names):
            tick.set_fontweight(weight)
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=6)
        panel.set(xlabel=title, ylim=(len(names) - 0.4, -0.7))
    return figure


def curve(
    analysis: Analysis, covariate: str, table: pd.DataFrame, *, term: str | None = None, ax: Axes = None
) -> Figure:
    terms = _terms(analysis, term, ax)
    figure, panels = canvas(len(terms), ax=ax)
    for panel, shown in zip(panels, terms):
        rows, (title, scale) = table[table["term"] == shown], effect_axis(analysis, shown)
        panel.plot(rows["value"], scale * rows["estimate"], color=BLUE)
        band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "95% simultaneous band"}
        panel.fill_between(rows["value"], scale * rows["lower"], scale * rows["upper"], **band)
        if rows["estimate"].isna().all():
            panel.text(0.5, 0.6, "too few deaths", transform=panel.transAxes, ha="center", color=GREY, style="italic")
        zero_line(panel)
        panel.set(xlabel=literal(analysis.cohort.naming.column(covariate)), ylabel=title)
    panels[0].legend(frameon=False, fontsize="small")
    return figure


def benefit(analysis: Analysis, table: pd.DataFrame, *, term: str | None = None, ax: Axes = None) -> Figure:
    terms = _terms(analysis, term, ax)
    figure, panels = canvas(len(terms), ax=ax)
    for panel, shown in zip(panels, terms):
        rows, (title, scale) = table[table["term"] == shown], effect_axis(analysis, shown)
        bars, style = reach(rows, scale), {"fmt": "s", "color": BLUE, "markersize": 5}
        panel.errorbar(rows["group"], scale * rows["estimate"], bars, label="estimated, with 95% interval", **style)
        if shown == "effect":
            panel.plot(rows["group"] + 0.12, rows["predicted"], "D", color=ORANGE, markersize=5, label="predicted")
        for row in rows[rows["estimate"].isna()].itertuples():
            note = {"transform": panel.get_xaxis_transform(), "rotation": 90, "ha": "center", "va": "center"}
            panel.text(row.group, 0.5, row.note, color=GREY, style="italic", fontsize=8.5, **note)
        zero_line(panel)
        panel.set_xticks(rows["group"])
        panel.set_title("Predicted and estimated effects" if shown == "effect" else "Survival in the same groups")
        panel.set(xlabel="Group by predicted benefit (1 has the most)", ylabel=title, xlim=(0.5, len(rows) + 0.5))
    legend_below(figure, panels[0])
    return figure


def outcomes(analysis: Analysis, table: pd.DataFrame, *, term: str | None = None, ax: Axes = None) -> Figure:
    titles = {"effect": "Treating everyone against no one", "gain": "The rule against the reference"}
    terms, naming = _chosen(list(titles), term, ax), analysis.cohort.naming
    figure, panels = canvas(len(terms), max(2.6, 1.5 + 0.13 * len(table)), ax, sharey=True)
    for panel, shown in zip(panels, terms):
        rows = table[table["term"] == shown]
        place = np.arange(len(rows))
        panel.errorbar(rows["estimate"], place, xerr=reach(rows), fmt="s", color=BLUE, markersize=5)
        beside = {"transform": panel.get_yaxis_transform(), "va": "center", "fontsize": 8.5, "backgroundcolor": "white"}
        for k in np.flatnonzero(rows["estimate"].isna()):
            panel.text(0.02, k, rows["note"].iloc[k], color=GREY, style="italic", **beside)
        zero_line(panel, vertical=True)
        panel.set_yticks(place, [literal(textwrap.fill(label(name), 45)) for name in rows["outcome"]])
        panel.tick_params(axis="y", length=0)
        panel.locator_params(axis="x", nbins=5)
        axis = axis_label(f"Difference in events\nper person {naming.over(analysis.scores.t)}")
        panel.set(title=titles[shown], xlabel=axis, ylim=(len(rows) - 0.4, -0.6))
    return figure
