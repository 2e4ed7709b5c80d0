"""The diagnostic plots of a fit."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.errors import InputError, check_choice
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics import Diagnostics
from pyidid.inference.marginal import marginal_curves
from pyidid.report.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Figure,
    canvas,
    legend_below,
    literal,
    zero_line,
)
from pyidid.report.rule_plot import plot_rule

PlotKind: TypeAlias = Literal[
    "rule", "trends", "first_stage", "overlap", "weights", "balance", "curves", "landmarks", "influence"
]
_MOST_TERMS = 25


def effects_by_landmark(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for t, scores in analysis.scored.by_landmark.items():
        outcomes = {"effect": scores.events} | ({"survival_effect": scores.survival} if analysis.has_survival else {})
        rows += [{"t": t, "term": term} | asdict(analysis.mean(values)) for term, values in outcomes.items()]
    return pd.DataFrame(rows)


def _trends(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    cohort, cells = analysis.cohort, analysis.cohort.cells
    figure, panels = canvas(2)
    titles = {
        f"Share with {cohort.treatment.describe(1)}": cohort.treatment.codes.astype(float),
        f"Mean {cohort.outcome_name}": analysis.scores.adjusted.events,
    }
    members = [np.flatnonzero(cells.code == k) for k in range(len(cells))]
    along, lines = (cells.period_of, cells.group_of) if cells.kind == "idid" else (cells.group_of, cells.period_of)
    axis = cells.factors[0]
    for panel, (title, values) in zip(panels, titles.items()):
        means = pd.DataFrame([asdict(cohort.sampling.take(rows).estimate(values[rows])) for rows in members])
        for line in range(lines.max() + 1):
            rows, nudge = means[lines == line], 0.25 * (line - lines.max() / 2) / (lines.max() + 1)
            label = literal(cells.group.describe(line)) if cells.kind == "idid" else "95% interval"
            reach = rows["upper"] - rows["estimate"]
            panel.errorbar(along[lines == line] + nudge, rows["estimate"], reach, fmt="o-", label=label)
        panel.set_xticks(range(len(axis.labels)), map(literal, axis.labels))
        panel.set(title=literal(title), xlabel=literal(axis.name), xlim=(-0.4, len(axis.labels) - 0.6))
    legend_below(figure, panels[0])
    return figure


def _bins(values: Array) -> Array:
    low, high = values.min(), values.max()
    room = max(0.02 * (high - low), 0.01)
    return np.linspace(low - room, high + room, 45)


def _first_stage(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    figure, (panel,) = canvas()
    floor, contrast = analysis.scored.control.first_stage_floor, analysis.scores.design.first_stage
    panel.hist(contrast, _bins(contrast), color=BLUE)
    panel.axvspan(-floor, floor, color=RED, alpha=0.2, linewidth=0, label="floor")
    panel.set(
        title=f"First stage (robust F = {diagnostics.f_statistic:,.1f})",
        xlabel=r"$\delta_A(W)$",
        ylabel="people",
    )
    panel.legend(frameon=False)
    return figure


def _overlap(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    figure, (panel,) = canvas()
    joint, cell = analysis.scores.design.joint_probability, analysis.cohort.cells.code
    cells = analysis.cohort.cells
    names = cells.names if len(cells) <= 4 else [*map(cells.group.describe, range(len(cells.group.labels)))]
    cell = cell if len(cells) <= 4 else cells.group.codes
    for k, name in enumerate(names):
        panel.hist(
            joint[cell == k],
            _bins(joint),
            histtype="step",
            linewidth=1.5,
            label=literal(name),
        )
    panel.set(
        title="Overlap: values near 0 mean large weights",
        xlabel=r"chance of one's own cell, $\pi(L, Z, W)$",
        ylabel="people",
    )
    panel.set_xlim(left=0)
    legend_below(figure, panel, columns=2)
    return figure


def _weights(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    cohort, scores = analysis.cohort, analysis.scores
    assert cohort.follow_up is not None
    weights = 1 / scores.uncensored[cohort.follow_up.complete(cohort.horizon(scores.t))]
    figure, (panel,) = canvas()
    panel.hist(weights, _bins(weights), color=BLUE, log=True)
    panel.set(
        title=f"Censoring weights of complete histories (largest {weights.max():.3g})",
        xlabel="1/K(X−)",
        ylabel="people",
    )
    return figure


def _balance(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    table = diagnostics.balance
    table = table.iloc[np.argsort(table.abs().max(axis=1).to_numpy())[-_MOST_TERMS:]]
    figure, (panel,) = canvas(height=max(3.2, 1.8 + 0.28 * len(table)))
    series = {
        "by treatment": ("x", GREY, 6),
        "across cells": ("o", ORANGE, 10),
        "across cells, weighted": ("o", BLUE, 5),
    }
    for values, (label, (marker, colour, size)) in zip(table.to_numpy().T, series.items()):
        panel.plot(values, np.arange(len(table)), marker, color=colour, markersize=size, label=label)
    panel.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0)
    zero_line(panel, vertical=True)
    panel.set_yticks(np.arange(len(table)), [literal(name) for name in table.index])
    panel.set(
        title="Covariate balance",
        xlabel="difference, or difference in differences, in SDs",
        ylim=(-0.6, len(table) - 0.4),
    )
    legend_below(figure, panel)
    return figure


def _curves(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    cohort = analysis.cohort
    assert cohort.follow_up is not None
    titles = ({"mean_count": "Mean count"} if cohort.events else {}) | {"survival": "Survival"}
    figure, panels = canvas(len(titles))
    for arm in (0, 1):
        members = cohort.treatment.codes == arm
        events = cohort.events and cohort.events.of(members)
        curves = marginal_curves(
            cohort.follow_up.of(members),
            events,
            np.linspace(0, analysis.scores.t or 0, 401),
            cohort.sampling.take(np.flatnonzero(members)),
        )
        for panel, (column, title) in zip(panels, titles.items()):
            label = literal(cohort.treatment.describe(arm))
            panel.step(curves["time"], curves[column], where="post", color=(ORANGE, BLUE)[arm], label=label)
            panel.set(title=f"{title} by treatment, unadjusted", xlabel="time")
    legend_below(figure, panels[0])
    return figure


def _landmarks(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    figure, panels = canvas(2)
    groups = effects_by_landmark(analysis).groupby("term")
    for panel, (_, rows), title in zip(
        panels, groups, (r"Effect on the count, $\beta(t)$", r"Effect on survival, $\eta(t)$")
    ):
        panel.errorbar(rows["t"], rows["estimate"], rows["upper"] - rows["estimate"], fmt="o-", color=BLUE, capsize=3)
        panel.set(title=title, xlabel="landmark t", xticks=rows["t"])
        zero_line(panel)
    panels[0].set_ylabel("estimate and 95% interval")
    return figure


def _influence(analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    table = diagnostics.influential.iloc[::-1]
    figure, (panel,) = canvas()
    panel.barh(
        np.arange(len(table)),
        table["pull_in_se"],
        color=BLUE,
        tick_label=[literal(name) for name in table.index],
    )
    panel.set(
        title="The most influential subjects",
        xlabel="pull on the average effect, in standard errors",
        ylabel=literal(table.index.name),
    )
    zero_line(panel, vertical=True)
    return figure


_PLOTS: dict[str, Callable[[Analysis, Diagnostics], Figure]] = {
    "rule": lambda analysis, _: plot_rule(analysis),
    "trends": _trends,
    "first_stage": _first_stage,
    "overlap": _overlap,
    "weights": _weights,
    "balance": _balance,
    "curves": _curves,
    "landmarks": _landmarks,
    "influence": _influence,
}


def available_plots(analysis: Analysis) -> list[str]:
    lacking = set() if analysis.has_survival else {"weights", "curves", "landmarks"}
    lacking |= set() if analysis.cohort.terms.names else {"balance"}
    lacking |= {"first_stage", "trends"} if analysis.cohort.cells.kind == "none" else set()
    return [kind for kind in _PLOTS if kind not in lacking]


def plot(kind: str, analysis: Analysis, diagnostics: Diagnostics) -> Figure:
    check_choice("kind", kind, _PLOTS)
    if kind not in (available := available_plots(analysis)):
        needs = {"balance": "covariates", "first_stage": "an instrument", "trends": "an instrument"}.get(
            kind, "follow-up times"
        )
        raise InputError(f"The {kind!r} plot needs {needs}, which this fit lacks. Choose from: {', '.join(available)}.")
    return _PLOTS[kind](analysis, diagnostics)
