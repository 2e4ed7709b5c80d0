"""The diagnostic plots of a fit."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.provenance import provenance
from pyidid.errors import InputError, check_choice
from pyidid.inference.analysis import Analysis
from pyidid.inference.heterogeneity.benefit import benefit_table
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.figures import effect_plots, time_plots
from pyidid.report.figures.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Axes,
    Figure,
    arm_series,
    legend_below,
    literal,
    series,
    zero_line,
)
from pyidid.report.figures.request import Request
from pyidid.report.figures.rule_plot import plot_rule
from pyidid.report.figures.windows import windows
from pyidid.report.wording.policies import pair_name

PlotKind: TypeAlias = Literal[
    "rule",
    "trends",
    "first_stage",
    "overlap",
    "weights",
    "balance",
    "curves",
    "landmarks",
    "gain",
    "influence",
    "benefit_groups",
    "windows",
]
_MOST_TERMS = 25
#: Their bars and ends are single people.
_OF_PEOPLE = ("first_stage", "overlap", "weights", "influence")
OF_A_PAIR = ("first_stage", "influence", "benefit_groups")


def effects_by_landmark(analysis: Analysis) -> pd.DataFrame:
    if analysis.cohort.many_arms:
        tables = [effects_by_landmark(pair) for pair in analysis.pairs]
        for table, level in zip(tables, analysis.cohort.treatment.levels[1:]):
            table.insert(1, "arm", level)
        return pd.concat(tables).sort_values("t", kind="stable", ignore_index=True)
    rows = []
    for t, scores in analysis.scored.by_landmark.items():
        outcomes = {"effect": scores.objective} | (
            {"survival_effect": scores.survival} if analysis.has_survival else {}
        )
        rows += [{"t": t, "term": term} | asdict(analysis.effect(each)) for term, each in outcomes.items()]
    return pd.DataFrame(rows)


def _bins(values: Array) -> Array:
    low, high = values.min(), values.max()
    room = max(0.02 * (high - low), 0.01)
    return np.linspace(low - room, high + room, 45)


def _first_stage(analysis: Analysis, request: Request) -> Figure:
    figure, panel = request.panel()
    floor, contrast = analysis.scores.first_stage.floor, analysis.scores.first_stage.contrast
    panel.hist(contrast, _bins(contrast), color=BLUE)
    kind, axis = "robust", "The instrument's effect on the chance of treatment"
    if analysis.cohort.paired:
        kind, axis = "conditional", f"{axis},\napart from the other treatments"
    else:
        panel.axvspan(-floor, floor, color=RED, alpha=0.2, linewidth=0, label="floor")
    panel.set(title=f"First stage ({kind} F = {Diagnostics(analysis).f_statistic:,.1f})", xlabel=axis, ylabel="People")
    if not analysis.cohort.paired:
        legend_below(figure, panel)
    return figure


def _overlap(analysis: Analysis, request: Request) -> Figure:
    figure, panel = request.panel()
    joint, cells, naming = analysis.scores.first_stage.propensity, analysis.cohort.cells, analysis.cohort.naming
    group = cells.code if len(cells) <= 4 else cells.group.codes
    for k in range(group.max() + 1):
        name = naming.cell(cells, k) if len(cells) <= 4 else naming.level(cells.group, k)
        style = (series if cells.has_instrument else arm_series)(k, markers=False)
        panel.hist(joint[group == k], _bins(joint), histtype="step", linewidth=1.5, label=literal(name), **style)
    own = "cell" if cells.has_instrument else "treatment"
    panel.set(title="Overlap: values near 0 mean large weights", xlabel=f"Chance of one's own {own}", ylabel="People")
    panel.set_xlim(left=0)
    legend_below(figure, panel, columns=2)
    return figure


def _weights(analysis: Analysis, request: Request) -> Figure:
    cohort, scores = analysis.cohort, analysis.scores
    assert cohort.follow_up is not None
    weights = 1 / scores.uncensored[cohort.follow_up.complete(cohort.horizon(scores.t))]
    figure, panel = request.panel()
    panel.hist(weights, _bins(weights), color=BLUE, log=True)
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.yaxis.set_minor_formatter("")
    panel.set_ylim(bottom=0.7)
    panel.set(
        title=f"Censoring weights of complete histories (largest {weights.max():.3g})",
        xlabel="1 / chance of remaining uncensored",
        ylabel="People (log scale)",
    )
    return figure


def _balance(analysis: Analysis, request: Request) -> Figure:
    shown, pairs = request.disclosure.balanced, {pair.cohort.arms[1]: pair for pair in analysis.pairs}
    height = max(2.8, 1.8 + 0.28 * min(shown.sum(), _MOST_TERMS))
    if analysis.cohort.many_arms:
        figure, panels = request.panels(list(pairs), height)
    else:
        figure, panel = request.panel(height)
        panels = dict.fromkeys(pairs, panel)
    for arm, panel in panels.items():
        _draw_balance(panel, pairs[arm], shown)
        if len(panels) > 1:
            panel.locator_params(axis="x", nbins=5)
    legend_below(figure, panel)
    return figure


def _draw_balance(panel: Axes, pair: Analysis, shown: Array) -> None:
    cohort, table = pair.cohort, Diagnostics(pair).balance[shown]
    rows = np.argsort(table.abs().max(axis=1).to_numpy())[-_MOST_TERMS:]
    # Panels side by side keep one order.
    table = table.iloc[np.sort(rows)[::-1] if cohort.paired else rows]
    across = "across cells" if cohort.cells.has_instrument else "by treatment"
    styles = {"by treatment": ("x", GREY, 6), across: ("o", ORANGE, 10), f"{across}, weighted": ("D", "black", 4)}
    for values, (label, (marker, colour, size)) in zip(table.to_numpy().T[-len(styles) :], styles.items()):
        panel.plot(values, np.arange(len(table)), marker, color=colour, markersize=size, label=label)
    panel.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0)
    zero_line(panel, vertical=True)
    panel.set_yticks(np.arange(len(table)), [literal(cohort.naming.term(name)) for name in table.index])
    measure = "Difference, or difference in differences," if cohort.cells.has_periods else "Difference"
    title = literal(f"Balance, {pair_name(cohort)}") if cohort.paired else "Covariate balance"
    panel.set(title=title, xlabel=f"{measure} in SDs", ylim=(-0.6, len(table) - 0.4))


def _influence(analysis: Analysis, request: Request) -> Figure:
    table = Diagnostics(analysis).influential.iloc[::-1]
    figure, panel = request.panel()
    panel.barh(np.arange(len(table)), table["pull_in_se"], color=BLUE, tick_label=[*map(literal, table.index)])
    panel.set(
        title="The most influential subjects",
        xlabel="Pull on the average effect, in standard errors",
        ylabel=literal(table.index.name),
    )
    zero_line(panel, vertical=True)
    return figure


def _benefit_groups(analysis: Analysis, request: Request) -> Figure:
    terms = dict(zip(("count", "survival"), analysis.outcomes()))
    if request.term is not None:
        check_choice("term", request.term, terms)
    table = request.disclosure.by_group(*benefit_table(analysis, 4))
    return effect_plots.benefit(analysis, table, term=terms.get(request.term or ""), ax=request.ax)


def _windows(analysis: Analysis, request: Request) -> Figure:
    return windows(analysis, provenance(analysis.cohort, analysis.cohort.flow), request)


_PLOTS: dict[str, Callable[[Analysis, Request], Figure]] = {
    "rule": plot_rule,
    "trends": time_plots.trends,
    "first_stage": _first_stage,
    "overlap": _overlap,
    "weights": _weights,
    "balance": _balance,
    "curves": time_plots.curves,
    "landmarks": time_plots.landmarks,
    "gain": time_plots.gain,
    "influence": _influence,
    "benefit_groups": _benefit_groups,
    "windows": _windows,
}


def lacking(analysis: Analysis, request: Request) -> dict[str, str]:
    """The plots that this fit cannot have, and what each needs."""
    needs = dict.fromkeys(_OF_PEOPLE if request.disclosure else (), "single people, whom min_cell hides")
    if analysis.cohort.many_arms:
        pair = "two treatments at a time, as in fit.between({1!r}, {0!r})".format(*analysis.cohort.treatment.levels)
        needs = dict.fromkeys(OF_A_PAIR, pair) | needs
    if not analysis.cohort.follow_up:
        needs |= dict.fromkeys(("weights", "curves", "landmarks", "gain"), "follow-up times, which this fit lacks")
    if not request.disclosure.balanced.any():
        needs["balance"] = "covariates, which this fit lacks"
    if not analysis.cohort.cells.has_instrument:
        needs |= dict.fromkeys(("first_stage", "trends"), "an instrument, which this fit lacks")
    return needs


def plot(kind: str, analysis: Analysis, request: Request) -> Figure:
    check_choice("kind", kind, _PLOTS)
    if kind in (needs := lacking(analysis, request)):
        others = ", ".join(other for other in _PLOTS if other not in needs)
        raise InputError(f"The {kind!r} plot needs {needs[kind]}. Choose from: {others}.")
    return _PLOTS[kind](analysis, request)
