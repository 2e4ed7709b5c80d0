"""The picture of a rule."""

import textwrap
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.data.reading.columns import label
from pyidid.decisions import likeliest
from pyidid.errors import InputError
from pyidid.inference.analysis import Analysis
from pyidid.inference.heterogeneity.subgroups import groups_of
from pyidid.report.figures.canvas import (
    ARM_COLOURS,
    BLUE,
    GREY,
    HATCHES,
    Axes,
    Figure,
    legend_below,
    literal,
    say_hidden,
    zero_line,
)
from pyidid.report.figures.request import Request
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.rules.card import Card
from pyidid.rules.line import Line
from pyidid.rules.lines import Lines
from pyidid.rules.tree import Leaf, Split, Tree, leaves, phrase

_MOST_POINTS = 3000
_MESH = 100
_MOST_CATEGORIES = 12


def plot_rule(analysis: Analysis, request: Request) -> Figure:
    model, matrix, given = analysis.choice.learned, analysis.question.matrix, likeliest(analysis.decisions)
    if request.disclosure.singles_out:
        raise InputError("The rule sets apart fewer people than min_cell, so it cannot be drawn. Leave min_cell out.")
    arms = [literal(name) for name in analysis.cohort.arm_names]
    if isinstance(model, Split):
        return _tree(model, analysis, arms, request)
    if isinstance(model, Card) and model.items:
        return _card(model, analysis, arms, request)
    names = [literal(analysis.cohort.naming.term(name)) for name in analysis.question.terms.names]
    weights = model.coef[1:] * matrix.std(axis=0) if isinstance(model, Line) else np.zeros(len(names))
    if isinstance(model, Lines):
        weights = np.ptp(model.coef[:, 1:], axis=0) * matrix.std(axis=0)
    figure, panels = request.panels(["people", "weights"][: 1 + (len(names) > 2 and bool(weights.any()))], height=4.4)
    if "weights" in panels and isinstance(model, Lines):
        _score_weights(panels["weights"], model, matrix, names, arms)
    elif "weights" in panels:
        _weights(panels["weights"], weights, names, arms)
    if (panel := panels.get("people")) is None:
        return figure
    panel.set_title("Who gets which treatment" + ("" if model else ": the reference is kept"))
    # The two weightiest terms, taking those with many values first.
    many = [len(np.unique(values[:_MOST_POINTS])) > 5 for values in matrix.T]
    pair = sorted(np.lexsort((-np.abs(weights), np.logical_not(many)))[:2])
    if not names or (request.disclosure and not (weights.any() and any(many))):
        if not request.disclosure.shares:
            say_hidden(panel)
            return figure
        _shares(panel, analysis, arms)
        if len(arms) > 2:
            legend_below(figure, panel)
        return figure
    if not any(many) and _grid(panel, analysis, weights, arms):
        legend_below(figure, panel)
        return figure
    if request.disclosure:
        pair = [j for j in pair if many[j]]
        _regions(panel, analysis, pair, arms, request.disclosure)
    elif len(names) == 1:
        groups = [matrix[given == arm, 0] for arm in range(len(arms))]
        panel.hist(groups, 40, stacked=True, color=ARM_COLOURS[: len(arms)], label=arms)
        panel.set_ylabel("People")
    elif sum(many) == 1 and (category := _leading_categories(analysis, weights)[:1]):
        _strips(panel, analysis, many.index(True), category[0], arms)
        panel.set_xlabel(names[many.index(True)])
        legend_below(figure, panel, markerscale=2.5)
        return figure
    else:
        _scatter(panel, matrix[:, pair], given, arms, jitter=[not many[j] for j in pair])
        if len(names) == 2 == len(arms):
            _boundaries(panel, analysis, model)
    panel.set(**dict(zip(("xlabel", "ylabel"), (names[j] for j in pair))))
    legend_below(figure, panel, markerscale=2.5)
    return figure


def _shares(panel: Axes, analysis: Analysis, arms: list[str]) -> None:
    policies = (analysis.decisions, analysis.question.reference_decisions)
    shares = 100 * np.array([analysis.cohort.sampling.shares_of(each) for each in policies])
    if len(arms) == 2:
        panel.bar_label(panel.bar(["rule", "reference"], shares, color=[BLUE, GREY]), fmt="{:.0f}%")
        panel.set(ylabel=f"Given {arms[1]} (%)", ylim=(0, 110))
        return
    for arm, name in enumerate(arms):
        style = {"bottom": shares[:, :arm].sum(axis=1), "color": ARM_COLOURS[arm], "label": name}
        panel.bar(["rule", "reference"], shares[:, arm], **style)
    panel.set_ylabel("People (%)")


def _leading_categories(analysis: Analysis, weights: Array) -> list[tuple[str, Array, list[str]]]:
    """The rule's columns with few values, the weightiest first: each one's name, everyone's level, and the levels."""
    terms, table, naming, found = analysis.question.terms, analysis.cohort.table, analysis.cohort.naming, []
    for name in terms.variables:
        if table[name].nunique() <= (_MOST_CATEGORIES if name in terms.categories else 5):
            codes, levels = groups_of(table[name], coded=True)
            own = np.abs(weights)[[name in term for term in terms.names]].sum()
            found.append(
                (own, (literal(naming.column(name)), codes, [*map(literal, naming.values([*map(label, levels)]))]))
            )
    return [entry for _, entry in sorted(found, key=lambda pair: -pair[0])]


def _grid(panel: Axes, analysis: Analysis, weights: Array, arms: list[str]) -> bool:
    """A tile for each pair of levels, split by the shares given each treatment. False where no column suits."""
    if not (leading := _leading_categories(analysis, weights)[:2]):
        return False
    sampling = analysis.cohort.sampling
    (across, x, columns), (down, y, rows) = [*leading, ("", np.zeros(sampling.n, dtype=int), [""])][:2]
    held, tile = np.unique(y * len(columns) + x, return_inverse=True)
    (row, column), decisions = np.divmod(held, len(columns)), analysis.decisions
    shares = np.array(
        [sampling.means_by(tile, each) for each in (decisions.T if len(arms) > 2 else (1 - decisions, decisions))]
    )
    for arm, width in enumerate(shares):
        start = shares[arm + 1 :].sum(axis=0)
        style = {"color": ARM_COLOURS[arm], "label": arms[arm], "hatch": "" if arm else "..", "edgecolor": "white"}
        panel.barh(row, 0.9 * width, 0.8, column - 0.45 + 0.9 * start, **style)
    panel.set_xticks(range(len(columns)), columns)
    panel.set_yticks(range(len(rows)), rows)
    panel.tick_params(length=0)
    panel.set(xlabel=across, ylabel=down, xlim=(-0.55, len(columns) - 0.45), ylim=(len(rows) - 0.5, -0.5))
    return True


def _strips(
    panel: Axes, analysis: Analysis, along: int, category: tuple[str, Array, list[str]], arms: list[str]
) -> None:
    name, codes, levels = category
    spread = codes + np.random.default_rng(1).uniform(-0.3, 0.3, len(codes))
    _scatter(
        panel,
        np.column_stack([analysis.question.matrix[:, along], spread]),
        likeliest(analysis.decisions),
        arms,
        [False] * 2,
    )
    panel.set_yticks(range(len(levels)), levels)
    panel.set(ylabel=name, ylim=(len(levels) - 0.5, -0.5))


def _weights(panel: Axes, weights: Array, names: list[str], arms: list[str]) -> None:
    shown = np.argsort(np.abs(weights))[-15:]
    sizes, colours = weights[shown] / np.abs(weights).max(), [ARM_COLOURS[int(w > 0)] for w in weights[shown]]
    panel.barh(range(len(shown)), sizes, color=colours, tick_label=[names[j] for j in shown])
    panel.set(title="Weight of one SD of each term", xlabel=f"← {arms[0]}      {arms[1]} →", xlim=(-1.1, 1.1))
    zero_line(panel, vertical=True)


def _score_weights(panel: Axes, model: Lines, matrix: Array, names: list[str], arms: list[str]) -> None:
    """The first score is 0, so each of the others is a difference from it."""
    weights = model.coef[1:, 1:] * matrix.std(axis=0)
    shown, thickness = np.argsort(np.abs(weights).max(axis=0))[-15:], 0.8 / len(weights)
    for k, (arm, sizes) in enumerate(zip(model.arms[1:], weights[:, shown] / np.abs(weights).max())):
        places = np.arange(len(shown)) + 0.4 - (k + 0.5) * thickness
        panel.barh(places, sizes, thickness, color=ARM_COLOURS[arm], hatch=HATCHES[k], label=arms[arm])
    panel.set_yticks(range(len(shown)), [names[j] for j in shown])
    axis = f"← that treatment      {arms[model.arms[0]]} →"
    panel.set(title="Weight of one SD of each term", xlabel=axis, xlim=(-1.1, 1.1))
    panel.legend(frameon=False, fontsize="small")
    zero_line(panel, vertical=True)


def _regions(panel: Axes, analysis: Analysis, shown: list[int], arms: list[str], disclosure: Disclosure) -> None:
    """The rule with no person in it: over the middle of each term's range, with the others at their means."""
    matrix = analysis.question.matrix
    tail = min(max(0.05, (disclosure.register.least or 0) / len(matrix)), 0.45)
    spans = [np.linspace(low, high, _MESH) for low, high in np.quantile(matrix[:, shown], [tail, 1 - tail], axis=0).T]
    x, y = np.meshgrid(spans[0], spans[1] if len(shown) == 2 else [0.0, 1.0])
    model, centre = analysis.rule.model, matrix.mean(axis=0)

    def score(coef: Array) -> Array:
        return coef[0] + coef[1:] @ centre + sum(coef[1 + j] * (values - centre[j]) for j, values in zip(shown, (x, y)))

    # Each treatment is painted over those before it, wherever its score is lower than all of theirs.
    order, rows = (model.arms, model.coef) if isinstance(model, Lines) else ((0, 1), [0 * model.coef, -model.coef])
    scores = np.array([*map(score, rows)])
    for k, arm in enumerate(order):
        lead = scores[:k].min(axis=0) - scores[k] if k else np.ones(x.shape)
        panel.contourf(x, y, lead, [0, np.abs(lead).max() + 1], colors=[ARM_COLOURS[arm]])
    for name, colour in zip(arms, ARM_COLOURS):
        panel.fill([], [], color=colour, label=name)
    panel.yaxis.set_visible(len(shown) == 2)


def _scatter(panel: Any, points: Array, given: Array, arms: list[str], jitter: list[bool]) -> None:
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(points))[:_MOST_POINTS]
    shown = points[rows] + rng.uniform(-0.06, 0.06, (len(rows), 2)) * np.ptp(points, axis=0) * jitter
    for arm, marker in enumerate("^osDvP"[: len(arms)]):
        style = {"s": 10, "alpha": 0.6, "linewidths": 0, "color": ARM_COLOURS[arm], "marker": marker}
        panel.scatter(*shown[given[rows] == arm].T, label=arms[arm], **style)


def _boundaries(panel: Any, analysis: Analysis, model: object) -> None:
    limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
    reference = analysis.question.reference.coef
    lines = {"rule": (model.coef, "black", "-")} if isinstance(model, Line) else {}
    if reference is not None and tuple(reference.index[1:]) == analysis.question.terms.names:
        lines["reference"] = (reference.to_numpy(), GREY, "--")
    for name, (coef, colour, style) in lines.items():
        corners = [coef @ [1, x, y] for x in limits["xlim"] for y in limits["ylim"]]
        if min(corners) < 0 < max(corners):
            foot = -coef[0] * coef[1:] / (coef[1:] @ coef[1:])
            panel.axline(
                foot,
                foot + np.array([-coef[2], coef[1]]) / np.linalg.norm(coef[1:]),
                color=colour,
                linestyle=style,
                label=name,
            )
    panel.set(**limits)


def _tree(root: Split, analysis: Analysis, arms: list[str], request: Request) -> Figure:
    matrix, names = analysis.question.matrix, [*map(analysis.cohort.naming.term, analysis.question.terms.names)]
    count = len(list(leaves(root)))
    figure, panel = request.panel()
    if request.ax is None:
        figure.set_figwidth(max(6.4, 1.5 * count))
    places = iter(range(count))

    def box(x: float, y: float, text: str, face: str, ink: str = "black") -> None:
        style = {"boxstyle": "round,pad=0.45", "facecolor": face, "edgecolor": GREY}
        panel.text(x, y, text, ha="center", va="center", bbox=style, color=ink, fontsize=9.5)

    def draw(node: Tree, rows: Array, y: float) -> float:
        if isinstance(node, Leaf):
            x: float = next(places)
            share = f"\n{analysis.cohort.sampling.mean(rows):.0%} of people" if request.disclosure.leaves else ""
            box(x, y, arms[node.treat] + share, ARM_COLOURS[node.treat], "white" if 0 < node.treat < 4 else "black")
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


def _card(card: Card, analysis: Analysis, arms: list[str], request: Request) -> Figure:
    """The card itself, and beside it how many people have each total."""
    figure, panels = request.panels(
        ["card"] if request.disclosure else ["card", "people"], 1.8 + 0.42 * len(card.items)
    )
    if (panel := panels.get("card")) is not None:
        for row, item in enumerate(card.items):
            words = textwrap.fill(item.words(analysis.cohort.naming.column), 42)
            panel.text(0.02, row, literal(words), va="center", fontsize=10 - words.count("\n"), linespacing=0.95)
            panel.text(0.98, row, f"{item.points:+d}".replace("-", "−"), ha="right", va="center", fontweight="bold")
        rows = len(card.items)
        panel.hlines(
            np.arange(rows + 1) - 0.5, 0, 1, color=["black", *["#dddddd"] * (rows - 1), "black"], linewidth=0.8
        )
        advice = f"{card.threshold} or more: {arms[1]}\n{card.threshold - 1} or fewer: {arms[0]}"
        panel.text(0.02, rows - 0.25, advice, va="top", fontweight="bold", linespacing=1.5)
        panel.set(title="Add up the points", xlim=(0, 1), ylim=(rows + 1.2, -0.7))
        panel.set_axis_off()
    if (panel := panels.get("people")) is not None:
        totals, sampling = card.totals(analysis.chooser.matrix), analysis.cohort.sampling
        for arm, name in enumerate(arms):
            shown = np.unique(totals[(totals >= card.threshold) == arm])
            panel.bar(
                shown, [100 * sampling.mean(totals == total) for total in shown], color=ARM_COLOURS[arm], label=name
            )
        panel.locator_params(axis="x", integer=True)
        panel.set(title="Who gets which treatment", xlabel="Total points", ylabel="People (%)")
        legend_below(figure, panel)
    return figure
