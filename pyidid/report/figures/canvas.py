"""Figures that show once in Jupyter and leave pyplot's state alone. Importing this does not load matplotlib."""

import io
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np

from pyidid.arrays import Array
from pyidid.errors import InputError, check_number

#: Okabe and Ito's colours, which readers with colour blindness can tell apart. In grey, lines and markers do that.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, RED)
#: The comparator, and then each other treatment, in every figure.
ARM_COLOURS = (ORANGE, BLUE, GREEN, RED, "#cc79a7", "#56b4e9")
_COLOURS = (*PALETTE, "#000000", "#cc79a7", "#56b4e9")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<P>X"
_LEAST_POINTS = 6.5
_AXIS_LETTERS = 32
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")

#: A `matplotlib.figure.Figure`, and one of its `Axes`.
Figure = Any
Axes = Any


def series(k: int, markers: bool = True) -> dict[str, Any]:
    """How to draw the kth line, so that it differs from the others by more than colour."""
    style = {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _LINES[k % len(_LINES)]}
    return style | ({"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4.5} if markers else {})


def arm_series(arm: int, markers: bool = True) -> dict[str, Any]:
    return series(_COLOURS.index(ARM_COLOURS[arm]), markers)


def literal(text: object) -> str:
    """Text from the data, kept from being read as mathematics or hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def axis_label(text: str) -> str:
    """On as many lines as the side of a panel needs."""
    return literal("\n".join(textwrap.fill(line, _AXIS_LETTERS) for line in text.splitlines()))


def sentence(text: str) -> str:
    """With a capital, unless it opens with a name such as mTOR, whose case is its own."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]


def png(figure: Figure, dpi: int = 100) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


@contextmanager
def _at_width(figure: Figure, inches: float | None) -> Iterator[None]:
    """The figure at a journal's width for a while. Its text shrinks with it, but only as far as can be read."""
    if inches is None:
        yield
        return
    from matplotlib.text import Text

    check_number("width", inches, 2, 20, closed=True)
    size, texts = figure.get_size_inches().copy(), {text: text.get_fontsize() for text in figure.findobj(Text)}
    scale = inches / size[0]
    figure.set_size_inches(inches, size[1] * max(scale, _LEAST_POINTS / 10))
    for text, points in texts.items():
        text.set_fontsize(max(points * scale, _LEAST_POINTS) if scale < 1 else points)
    legends = [*figure.legends]
    if hasattr(figure, "place_legend") and len(legends) == 1 and legends[0].get_texts():
        figure.place_legend(legends[0].get_texts()[0].get_fontsize())
    try:
        yield
    finally:
        figure.legends[:] = legends
        figure.set_size_inches(size)
        for text, points in texts.items():
            text.set_fontsize(points)


@cache
def _figure_class() -> type:
    import matplotlib.figure

    def savefig(figure: Figure, *arguments: Any, width: float | None = None, **options: Any) -> None:
        # Journals refuse the Type 3 fonts that matplotlib would embed.
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), _at_width(figure, width):
            matplotlib.figure.Figure.savefig(figure, *arguments, **options)

    return type("Figure", (matplotlib.figure.Figure,), {"_repr_png_": png, "savefig": savefig})


def canvas(panels: int = 1, height: float = 3.8, ax: Axes = None, **options: Any) -> tuple[Figure, list[Axes]]:
    """A new figure with up to three panels in a row, or the user's own axes: one, or a list with one for each panel."""
    if ax is not None:
        given = list(ax) if hasattr(ax, "__len__") else [ax]
        if len(given) != panels or not all(hasattr(each, "get_legend_handles_labels") for each in given):
            wanted = "one matplotlib Axes" if panels == 1 else f"a list of {panels} Axes, one for each panel"
            raise InputError(f"For this plot, ax must be {wanted}.")
        return given[0].figure, given
    columns = 2 if panels == 4 else min(panels, 3)
    rows = -(-panels // columns)
    figure = _figure_class()(figsize=(6.4 if panels == 1 else 4.6 * columns, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    while len(axes) > panels:
        axes.pop().remove()
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def reach(rows: Any, scale: float = 1) -> Array:
    """For error bars, from estimates with their ends. An interval that allows for skew is longer on one side."""
    return scale * np.array([rows.estimate - rows.lower, rows.upper - rows.estimate]).reshape(2, -1).clip(0)


def zero_line(panel: Axes, vertical: bool = False) -> None:
    (panel.axvline if vertical else panel.axhline)(0, color=GREY, linewidth=0.8, zorder=1)


def legend_below(figure: Figure, panel: Axes, columns: int = 4, **options: Any) -> None:
    """Under a figure of ours. The user's own may hold other panels, so there it goes inside the axes."""
    if hasattr(figure, "_repr_png_"):
        figure.place_legend = partial(_place_legend, figure, panel, columns, options)
        figure.place_legend()
    else:
        panel.legend(frameon=False, fontsize="small", **options)


def _place_legend(figure: Figure, panel: Axes, columns: int, options: dict, points: float | None = None) -> None:
    """In as many columns as the figure's width can hold, and failing that with its labels wrapped."""
    from matplotlib.backends.backend_agg import RendererAgg

    (handles, labels), renderer = panel.get_legend_handles_labels(), RendererAgg(1, 1, figure.dpi)
    tries = [(count, labels) for count in range(columns, 0, -1)]
    tries += [(1, [textwrap.fill(text, letters) for text in labels]) for letters in (60, 30)]
    for count, texts in tries:
        figure.legends.clear()
        style = {"loc": "outside lower center", "ncols": count, "frameon": False, "fontsize": points}
        if figure.legend(handles, texts, **style, **options).get_window_extent(renderer).width <= figure.bbox.width:
            return


def say_hidden(panel: Axes) -> None:
    note = "Hidden, because it would count too few people"
    panel.text(0.5, 0.55, note, transform=panel.transAxes, ha="center", color=GREY, style="italic")
    panel.set_yticks([])
