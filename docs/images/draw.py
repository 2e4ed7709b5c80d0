"""Draws the manual's diagrams, whose numbers are invented. Run `python docs/images/draw.py`."""

from pathlib import Path

from matplotlib import rcParams
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f5f9e", "#c4561a", "#666666"
rcParams.update({"font.size": 10, "axes.spines.top": False, "axes.spines.right": False, "axes.titlesize": 10.5})


def panels(columns, height):
    return Figure((8, height), layout="constrained").subplots(1, columns, squeeze=False)[0]


def save(ax, name):
    ax.figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=120, metadata={"Software": None})


def designs():
    axes = panels(3, 2.7)
    titles = ("No instrument", "A plain instrument", "An instrument and periods")
    for ax, title, source in zip(axes, titles, (None, "Group", "Group × period")):
        places = {"Treatment": (0.2, 0.45), "Outcome": (0.82, 0.45), "Unmeasured\nillness": (0.51, 0.88)}
        places |= {source: (0.24, 0.06)} if source else {}
        arrows = [("Treatment", "Outcome", True), ("Unmeasured\nillness", "Outcome", True)]
        arrows += [("Unmeasured\nillness", "Treatment", bool(source))]
        arrows += [(source, "Treatment", True), (source, "Outcome", False)] if source else []
        if source == "Group × period":
            places["Group,\nperiod"] = (0.82, 0.06)
            arrows += [("Group,\nperiod", "Outcome", True)]
        box = {"boxstyle": "round", "fc": "white", "ec": GREY}
        nodes = {name: ax.text(*at, name, ha="center", va="center", bbox=box) for name, at in places.items()}
        for start, end, allowed in arrows:
            style = {"color": "black" if allowed else ORANGE, "ls": "-" if allowed else "--", "arrowstyle": "-|>"}
            ends = {"patchA": nodes[start].get_bbox_patch(), "patchB": nodes[end].get_bbox_patch()}
            ax.annotate("", places[end], places[start], arrowprops=style | ends, zorder=5)
        ax.set(title=title, xlim=(-0.05, 1.05), ylim=(-0.08, 1.05))
        ax.axis("off")
    save(ax, "designs")


def trends(ax, first, second, expected, title):
    for values, colour, marker, name in ((first, BLUE, "o", "Group 0"), (second, ORANGE, "s", "Group 1")):
        ax.plot(values, color=colour, marker=marker, label=name)
    ax.plot([second[0], expected], ":", color=ORANGE, label="Group 1, with group 0's change")
    ax.annotate("", (1.05, second[1]), (1.05, expected), arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    ax.text(1.09, (second[1] + expected) / 2, f"{second[1] - expected:+.1f}".replace("-", "−"), va="center")
    ax.set(title=title, xticks=[0, 1], xticklabels=["Before", "After"], xlim=(-0.1, 1.3))


def four_cells():
    left, right = panels(2, 2.9)
    trends(left, [0.2, 0.3], [0.2, 0.7], 0.3, "Share treated")
    left.lines[-1].set_zorder(3)
    trends(right, [1.0, 0.9], [1.3, 1.0], 1.2, "Hospital stays a person")
    left.legend(frameon=False, fontsize=9, loc="upper left")
    left.set_ylim(0, 1)
    right.set_ylim(0.7, 1.4)
    save(left, "four-cells")


def scales():
    left, right = panels(2, 2.9)
    trends(left, [1.0, 0.7], [2.0, 1.4], 1.7, "Both rates fall by 30%: the differences differ")
    right.semilogy([1.0, 0.7], color=BLUE, marker="o")
    right.semilogy([2.0, 1.4], color=ORANGE, marker="s")
    right.minorticks_off()
    right.set(title="On a log scale the trends are parallel", xticks=[0, 1], xticklabels=["Before", "After"])
    right.set(yticks=[0.5, 1, 2], yticklabels=["0.5", "1", "2"], xlim=(-0.1, 1.3))
    left.set(ylim=(0, 2.2), ylabel="Stays a person")
    left.legend(frameon=False, fontsize=9, loc="lower left")
    save(left, "scales")


def leaving():
    (ax,) = panels(1, 2.2)
    for y, end in ((1, 12), (0, 6)):
        ax.plot([0, 6], [y, y], color=BLUE, lw=3)
        ax.plot([6, 12], [y, y], color=BLUE if end == 12 else GREY, lw=3 if end == 12 else 1, ls="-" if y else ":")
        for time in (2, 5.2, 9):
            ax.plot(time, y, "o", ms=9, color=ORANGE, mfc=ORANGE if time < end else "white")
    ax.axvline(6, color="black", lw=1, ymax=0.82)
    ax.text(6, 1.6, "Stops the drug", ha="center")
    ax.text(2, 1.2, "Hospital stay", ha="center")
    ax.text(9, 1.2, "Counted", ha="center")
    ax.text(9, 0.2, "Censored: similar people who stay stand in", ha="center")
    ax.set(yticks=[0, 1], yticklabels=["On treatment", "As started"], ylim=(-0.4, 1.9), xlabel="Months")
    ax.spines["left"].set_visible(False)
    ax.tick_params(left=False)
    save(ax, "leaving")


def windows():
    (ax,) = panels(1, 1.9)
    bars = [
        (-365, 365, "Washout: enrolled, with no fill of the drugs", GREY),
        (-365, 365, "Diagnoses and other covariates", GREY),
        (0, 365, "Events, until death, disenrolment or t", BLUE),
    ]
    for row, (start, width, words, colour) in enumerate(bars):
        ax.barh(-row, width, left=start, color=colour, height=0.75)
        ax.text(start + width / 2, -row, words, color="white", ha="center", va="center")
    ax.axvline(0, color="black", lw=1)
    ax.set(yticks=[], xticks=[-365, 0, 365], xticklabels=["A year before", "Time zero: the first fill", "t"])
    ax.spines["left"].set_visible(False)
    save(ax, "windows")


if __name__ == "__main__":
    for draw in (designs, four_cells, scales, leaving, windows):
        draw()
