"""Results that are a table with a plot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.data.histories.endpoints import Words
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.sensitivity import sensitivity_tables
from pyidid.report.figures.canvas import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Axes,
    Figure,
    axis_label,
    canvas,
    legend_below,
    literal,
    sentence,
    zero_line,
)
from pyidid.report.figures.request import Panels
from pyidid.report.tables.formats import NO_MATHS, escape, format_table
from pyidid.report.wording.policies import policy_name


class Tabulated:
    """Shows a sentence and a table, as text or in Jupyter, and then whatever serious concerns its fit has."""

    _doubts: tuple[str, ...] = ()

    def _shown(self) -> tuple[str, pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        words, table = self._shown()
        return "\n\n".join([words, format_table(table), *self._doubts])

    def _repr_html_(self) -> str:
        words, table = self._shown()
        words, *doubts = (f"<p {NO_MATHS}>{escape(text)}</p>" for text in (words, *self._doubts))
        return "".join([words, format_table(table, "html"), *doubts])


@dataclass(frozen=True, repr=False, eq=False)
class TradeOff(Tabulated):
    """Events saved at each survival margin.

    Attributes:
        table: A row for each margin, from `-inf` (no constraint) to the strictest, with the held-out
            contrasts, their 95% intervals, and the in-sample ones.
    """

    table: pd.DataFrame
    _words: Words
    _doubts: tuple[str, ...] = ()
    _held_to: str = "at each survival margin"

    def _shown(self) -> tuple[str, pd.DataFrame]:
        columns = [name for name in self.table.columns if not name.endswith("in_sample")]
        words = f"The best rule {self._held_to}, against the reference. Contrasts are held out."
        return words, self.table[columns].rename(columns=lambda name: name.split("gain_")[-1])

    def plot(self, ax: Axes = None) -> Figure:
        """Events saved against the change in survival. Left of 0, fewer events come with more deaths."""
        table = self.table[self.table["status"] != "infeasible"]
        figure, (panel,) = canvas(height=4.4, ax=ax)
        x, y = 100 * table["survival_gain"], -table["gain"]
        reaches = {
            "xerr": np.abs([100 * table[f"survival_gain_{end}"] - x for end in ("lower", "upper")]),
            "yerr": np.abs([table[f"gain_{end}"] + y for end in ("upper", "lower")]),
        }
        panel.plot(
            100 * table["survival_gain_in_sample"],
            -table["gain_in_sample"],
            ".--",
            color=GREY,
            label="in sample",
        )
        panel.errorbar(x, y, **reaches, fmt="o", color=BLUE, ecolor=BLUE + "55", label="held out, 95% CI")
        for margin, marker, colour, label in (
            (-np.inf, "s", RED, "unconstrained"),
            (0, "D", ORANGE, "margin 0"),
        ):
            at = table["margin"] == margin
            if at.any():
                panel.plot(x[at], y[at], marker, color=colour, markersize=8, label=label, zorder=3)
        zero_line(panel)
        zero_line(panel, vertical=True)
        left, right = panel.get_xlim()
        panel.axvspan(left, 0, color=RED, alpha=0.07, linewidth=0)
        panel.text(0.01, 0.07, "more deaths", color=RED, transform=panel.transAxes)
        panel.set(
            title="What is avoided, against survival",
            xlabel="Change in survival (percentage points)",
            ylabel=axis_label(f"{sentence(self._words.noun)} avoided per {self._words.per}"),
            xlim=(left, right),
        )
        legend_below(figure, panel)
        return figure


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Tabulated):
    """The held-out contrasts if the instrument shifts an outcome's trend by γ.

    Attributes:
        table: The contrast and its interval for each outcome and γ, where γ is `"constant"` or is the bound on
            a γ(W) that does the `"worst case"` harm.
        tipping: The γ nearest 0 at which the interval, and then the estimate, reaches 0. It is 0 where that
            has happened already.
        on_log_scale: The outcomes whose γ shifts the log of their mean, as it does where trends multiply. For survival
            that is the log of the risk of death.
    """

    table: pd.DataFrame
    tipping: pd.DataFrame
    _events: str = "events"
    _policy: str = "the rule"
    _doubts: tuple[str, ...] = ()
    on_log_scale: tuple[str, ...] = ()
    _shifted: str = "the outcome's trend"

    def _shown(self) -> tuple[str, pd.DataFrame]:
        words = (
            f"Tipping points for {self._policy}: the shift γ in {self._shifted} that brings its gain to 0 "
            "(0: already there)."
        )
        if logged := " and ".join(self.on_log_scale):
            words += f" For {logged} γ is on the log scale, and its effect is a tangent, which holds for small γ only."
        return words, self.tipping.set_index(["outcome", "scenario"])

    def plot(self, ax: Axes = None, *, term: str | None = None) -> Figure:
        """Each contrast across γ, with its 95% interval. `term` is `"count"` or `"survival"`, for that panel alone."""
        outcomes = dict(zip(("count", "survival"), self.table["outcome"].unique()))
        figure, panels = Panels(ax, term).panels(list(outcomes), height=4)
        axes = {"count": (f"Difference in {self._events}", 1), "survival": ("Difference in survival (points)", 100)}
        for shown, panel in panels.items():
            (axis, scale), logged = axes[shown], outcomes[shown] in self.on_log_scale
            for scenario, colour, line, label in (
                ("constant", BLUE, "-", "constant γ"),
                ("worst case", RED, "--", "worst case within ±γ"),
            ):
                rows = self.table[(self.table["outcome"] == outcomes[shown]) & (self.table["scenario"] == scenario)]
                middle, lower, upper = (scale * rows[name] for name in ("estimate", "lower", "upper"))
                gamma = rows["gamma"] * (1 if logged else scale)
                panel.plot(gamma, middle, line, color=colour, label=label)
                panel.fill_between(gamma, lower, upper, color=colour, alpha=0.15, linewidth=0)
            shift = "γ, the direct shift" + (" (log scale)" if logged else " (points)" if scale > 1 else "")
            panel.set(
                title=literal(f"{sentence(self._policy)} against the reference"), xlabel=shift, ylabel=axis_label(axis)
            )
            panel.locator_params(axis="x", nbins=6)
            zero_line(panel)
        legend_below(figure, next(iter(panels.values())))
        return figure


def sensitivity(
    analysis: Analysis, gamma: object = None, survival_gamma: object = None, doubts: tuple[str, ...] = ()
) -> Sensitivity:
    naming = analysis.cohort.naming
    outcome = analysis.cohort.words.heading if analysis.cohort.follow_up else f"mean {naming.outcome}"
    table, tipping = sensitivity_tables(analysis, gamma, survival_gamma)
    each = zip(tipping["outcome"].unique(), analysis.outcomes().values())
    logged = tuple(name for name, scores in each if scores.on_ratio_scale)
    cells = analysis.cohort.cells
    across = "the instrument's groups" if cells.has_instrument else "the treatments"
    shifted = "the outcome's trend" if cells.has_periods else f"the outcome's difference between {across}"
    return Sensitivity(table, tipping, outcome, policy_name(analysis), doubts, logged, shifted)
