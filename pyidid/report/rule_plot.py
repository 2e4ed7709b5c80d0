"""The picture of a rule."""

import textwrap
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.inference.analysis import Analysis
from pyidid.report.canvas import BLUE, GREY, ORANGE, Figure, canvas, legend_below, literal, zero_line
from pyidid.rules.line import Line
from pyidid.rules.sources import arm_names
from pyidid.rules.tree import Leaf, Split, Tree, leaves, phrase

_MOST_POINTS = 3000
_COLOURS = (ORANGE, BLUE)


def plot_rule(analysis: Analysis) -> Figure:
    model = analysis.choice.learned
    arms = [literal(name) for name in arm_names(analysis.rule.labels)]
    if isinstance(model, Split):
        return _tree(model, analysis, arms)
    matrix, names = analysis.question.matrix, [literal(name) for name in analysis.question.terms.names]
    weights = model.coef[1:] * matrix.std(axis=0) if isinstance(model, Line) else np.zeros(len(names))
    figure, panels = canvas(2 if len(names) > 2 and weights.any() else 1, height=4.4)
    title = "Who gets which treatment" + ("" if model else ": the reference is kept")
    treated = analysis.decisions > 0.5
    if not names:
        shares = [analysis.decisions.mean(), analysis.question.reference_decisions.mean()]
        panels[0].bar_label(panels[0].bar(["rule", "reference"], shares, color=[BLUE, GREY]), fmt="{:.0%}")
        panels[0].set(ylabel=f"share given {arms[1]}", ylim=(0, 1.1), title=title)
        return figure
    if len(names) == 1:
        panels[0].hist([matrix[~treated, 0], matrix[treated, 0]], 40, stacked=True, color=_COLOURS, label=arms)
        panels[0].set(xlabel=names[0], ylabel="people")
    else:
        # The two weightiest terms, taking those with many values first.
        many = [len(np.unique(values[:_MOST_POINTS])) > 5 for values in matrix.T]
        pair = sorted(np.lexsort((-np.abs(weights), np.logical_not(many)))[:2])
        _scatter(panels[0], matrix[:, pair], treated, arms, jitter=[not many[j] for j in pair])
        panels[0].set(xlabel=names[pair[0]], ylabel=names[pair[1]])
        if len(names) == 2:
            _boundaries(panels[0], analysis, model)
    panels[0].set_title(title)
    legend_below(figure, panels[0], markerscale=2.5)
    if len(panels) == 2:
        shown = np.argsort(np.abs(weights))[-15:]
        panels[1].barh(
            [names[j] for j in shown],
            weights[shown] / np.abs(weights).max(),
            color=[_COLOURS[int(w > 0)] for w in weights[shown]],
        )
        panels[1].set(
            title="Weight of one SD of each term",
            xlabel=f"← {arms[0]}      {arms[1]} →",
            xlim=(-1.1, 1.1),
            xticks=[-1, -0.5, 0, 0.5, 1],
        )
        zero_line(panels[1], vertical=True)
    return figure


def _scatter(panel: Any, points: Array, treated: Array, arms: list[str], jitter: list[bool]) -> None:
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(points))[:_MOST_POINTS]
    shown = points[rows] + rng.uniform(-0.06, 0.06, (len(rows), 2)) * np.ptp(points, axis=0) * jitter
    for arm in (0, 1):
        panel.scatter(
            *shown[treated[rows] == arm].T,
            s=9,
            alpha=0.55,
            linewidths=0,
            color=_COLOURS[arm],
            label=arms[arm],
        )


def _boundaries(panel: Any, analysis: Analysis, model: object) -> None:
    limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
    reference = analysis.question.reference.coef
    lines = {"rule": (model.coef, "black", "-")} if isinstance(model, Line) else {}
    if reference is not None and tuple(reference.index[1:]) == analysis.question.terms.names:
        lines["reference"] = (reference.to_numpy(), GREY, "--")
    for label, (coef, colour, style) in lines.items():
        corners = [coef @ [1, x, y] for x in limits["xlim"] for y in limits["ylim"]]
        if min(corners) < 0 < max(corners):
            foot = -coef[0] * coef[1:] / (coef[1:] @ coef[1:])
            panel.axline(
                foot,
                foot + np.array([-coef[2], coef[1]]) / np.linalg.norm(coef[1:]),
                color=colour,
                linestyle=style,
                label=label,
            )
    panel.set(**limits)


def _tree(root: Split, analysis: Analysis, arms: list[str]) -> Figure:
    matrix, names = analysis.question.matrix, analysis.question.terms.names
    count = len(list(leaves(root)))
    figure, (panel,) = canvas()
    figure.set_figwidth(max(6.4, 1.5 * count))
    places = iter(range(count))

    def box(x: float, y: float, text: str, face: str, ink: str = "black") -> None:
        style = {"boxstyle": "round,pad=0.45", "facecolor": face, "edgecolor": GREY}
        panel.text(x, y, text, ha="center", va="center", bbox=style, color=ink, fontsize=9.5)

    def draw(node: Tree, rows: Array, y: float) -> float:
        if isinstance(node, Leaf):
            x: float = next(places)
            box(
                x,
                y,
                f"{arms[node.treat]}\n{rows.mean():.0%} of people",
                _COLOURS[node.treat],
                "white" if node.treat else "black",
            )
            return x
        above = matrix[:, node.column] > node.cut
        ends = {"no": draw(node.low, rows & ~above, y - 1), "yes": draw(node.high, rows & above, y - 1)}
        x = sum(ends.values()) / 2
        for answer, end in ends.items():
            panel.plot([x, end], [y, y - 1], color=GREY, linewidth=1)
            panel.text((x + end) / 2, y - 0.5, answer, ha="center", va="center", backgroundcolor="white", fontsize=9)
        box(
            x,
            y,
            literal(textwrap.fill(phrase(names[node.column], node.cut, np.inf, node.binary) + "?", 22)),
            "white",
        )
        return x

    draw(root, np.ones(len(matrix), dtype=bool), 0)
    panel.set(title="Who gets which treatment", xlim=(-0.6, count - 0.4))
    panel.margins(y=0.15)
    panel.set_axis_off()
    return figure
