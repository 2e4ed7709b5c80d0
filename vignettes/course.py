"""The drawings that the lessons share. Keep this file in the same folder as the notebooks."""

import warnings

import matplotlib.pyplot as plt

BLUE, RED, GREY = "#0072b2", "#d55e00", "#666666"


def plain_warnings():
    """Print a warning's message without the file and the line that raised it."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"


def diagram(places, arrows, unmeasured=(), ruled_out=()):
    """Draw a causal diagram.

    Args:
        places: Each variable's (x, y), by its name.
        arrows: The (cause, effect) pairs. A third number bends the arrow.
        unmeasured: The variables to draw with a dashed border.
        ruled_out: The arrows that the analysis assumes to be absent, which are drawn dotted and red.
    """
    _, axes = plt.subplots(figsize=(7.5, 3), layout="constrained")
    boxes = {}
    for name, (x, y) in places.items():
        border = {"boxstyle": "round,pad=0.5", "facecolor": "white", "linestyle": "--" if name in unmeasured else "-"}
        boxes[name] = axes.text(x, y, name, ha="center", va="center", bbox=border).get_bbox_patch()
    for pairs, style in ((arrows, {"color": "black"}), (ruled_out, {"color": RED, "linestyle": ":"})):
        for cause, effect, *bend in pairs:
            ends = {"patchA": boxes[cause], "patchB": boxes[effect], "connectionstyle": f"arc3,rad={sum(bend)}"}
            line = {"arrowstyle": "-|>", "mutation_scale": 16, "linewidth": 1.4, **ends, **style}
            axes.annotate("", places[effect], places[cause], arrowprops=line, zorder=4)
    xs, ys = zip(*places.values())
    axes.set(xlim=(min(xs) - 0.45, max(xs) + 0.45), ylim=(min(ys) - 0.4, max(ys) + 0.4))
    axes.axis("off")
    plt.show()


def timelines(people, unit, **marks):
    """Draw a line for each patient, from time zero to the end of follow-up.

    Args:
        people: A table with `id`, the length of follow-up `X`, and `delta` for a death.
        unit: The label of the time axis.
        marks: Up to two tables with `id` and `time`, each under the name that the legend should give it.
    """
    _, axes = plt.subplots(figsize=(7.5, 1 + 0.4 * len(people)), layout="constrained")
    row = {name: place for place, name in enumerate(people.id)}
    axes.hlines(people.id.map(row), 0, people.X, color=GREY, zorder=1)
    for (name, table), shape, colour in zip(marks.items(), "os", (BLUE, "black")):
        axes.scatter(table.time, table.id.map(row), marker=shape, color=colour, label=name.replace("_", " "))
    for died, name, shape, colour in ((1, "death", "X", RED), (0, "last seen alive", ">", GREY)):
        if len(ended := people[people.delta == died]):
            axes.scatter(ended.X, ended.id.map(row), 70, marker=shape, color=colour, label=name)
    axes.set(yticks=range(len(row)), yticklabels=list(row), ylim=(len(row) - 0.5, -0.5), xlabel=unit)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    plt.show()


def four_cells(cells):
    """Draw a panel for each column of a table whose index is the group and then the period."""
    _, panels = plt.subplots(1, cells.shape[1], figsize=(8, 3), layout="constrained")
    steady, adopting = cells.index.unique(0)
    for panel, name in zip(panels, cells):
        first, second = cells[name][steady], cells[name][adopting]
        panel.plot(first, "o-", color=GREY, label=steady)
        panel.plot(second, "o-", color=BLUE, label=adopting)
        panel.plot(first - first.iloc[0] + second.iloc[0], "--", color=BLUE, label=f"{adopting}, if parallel")
        panel.set(title=name, xmargin=0.15)
        panel.spines[["top", "right"]].set_visible(False)
    panels[-1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    plt.show()


def intervals(estimates, label, truth=None):
    """Draw each of the named estimates with its 95% interval, and the truth if it is known."""
    _, axes = plt.subplots(figsize=(7.5, 1.1 + 0.4 * len(estimates)), layout="constrained")
    for place, each in enumerate(estimates.values()):
        axes.plot([each.lower, each.upper], [place, place], color=BLUE)
        axes.plot(each.estimate, place, "o", color=BLUE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    if truth is not None:
        axes.axvline(truth, color=RED, linestyle="--", label="the truth")
        axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set(yticks=range(len(estimates)), yticklabels=list(estimates), ylim=(len(estimates) - 0.5, -0.5))
    axes.set_xlabel(f"{label}, with 95% intervals")
    axes.spines[["top", "right"]].set_visible(False)
    plt.show()
