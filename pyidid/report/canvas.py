"""Figures that show once in Jupyter and leave pyplot's state alone. Importing this does not load matplotlib."""

import io
from functools import cache
from typing import Any

#: Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, RED)

#: A `matplotlib.figure.Figure`.
Figure = Any


def literal(text: object) -> str:
    """Text from the data, kept from being read as mathematics or hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return image.getvalue()


@cache
def _figure_class() -> type:
    import matplotlib.figure

    return type("Figure", (matplotlib.figure.Figure,), {"_repr_png_": png})


def canvas(panels: int = 1, height: float = 3.8, **options: Any) -> tuple[Figure, list[Any]]:
    figure = _figure_class()(figsize=(6.4 if panels == 1 else 4.6 * panels, height), layout="constrained")
    axes = list(figure.subplots(1, panels, squeeze=False, **options)[0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def zero_line(panel: Any, vertical: bool = False) -> None:
    (panel.axvline if vertical else panel.axhline)(0, color=GREY, linewidth=0.8, zorder=1)


def legend_below(figure: Figure, panel: Any, columns: int = 4, **options: Any) -> None:
    figure.legend(
        *panel.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        **options,
    )
