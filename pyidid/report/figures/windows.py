"""The diagram of a study's windows in time. It counts nobody, and is not to scale."""

import textwrap
from typing import NamedTuple

from pyidid.data.cohort.cohort import DROPOUT, STOPPING
from pyidid.data.cohort.provenance import FromProviders, Provenance
from pyidid.errors import plural
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.leaving import ways_by
from pyidid.report.figures.canvas import BLUE, GREY, ORANGE, Axes, Figure, literal, sentence
from pyidid.report.figures.request import Panels
from pyidid.report.tables.formats import series
from pyidid.report.writers.document import for_authors

_LETTERS = 40


class Window(NamedTuple):
    #: From -1 to 1, with time zero at 0.
    start: float
    stop: float
    text: str
    colour: str
    known: bool = True


def _windows(analysis: Analysis, origin: Provenance) -> list[Window]:
    cohort, t, found = analysis.cohort, analysis.scores.t, []
    if origin.washout:
        found.append(Window(-1, 0, f"Washout, {plural(origin.washout, 'day')}: enrolled, with no study drug", ORANGE))
    elif origin.washout is None:
        found.append(Window(-1, 0, "Eligibility, and any washout", ORANGE, False))
    if cohort.terms.names or cohort.codes.names:
        found.append(Window(-0.9, 0, "Covariates measured", GREY, False))
    if t is None:
        return [*found, Window(0, 1, "Outcome measured", BLUE, False)]
    ways = ways_by(cohort, t)
    others = [name for name, way in (("stopping", STOPPING), ("dropout", DROPOUT)) if (ways == way).any()]
    ends = series([cohort.ending, *others], "or")
    return [*found, Window(0, 1, f"Follow-up to {cohort.naming.time(t)}, or until {ends}", BLUE)]


def _bar(panel: Axes, row: float, window: Window, letters: int = _LETTERS) -> None:
    style = {"facecolor": window.colour + "33"} if window.known else {"facecolor": "none", "linestyle": "--"}
    panel.barh(row, window.stop - window.start, 0.8, window.start, edgecolor=window.colour, **style)
    text = literal(textwrap.fill(sentence(window.text), letters))
    panel.text((window.start + window.stop) / 2, row, text, ha="center", va="center", fontsize=8.5)


def _calendar(panel: Axes, row: float, made: FromProviders) -> None:
    """The years that made the instrument, round those that were analysed."""
    panel.text(-1, row - 0.5, "In calendar time", va="bottom", fontweight="bold", fontsize=9)
    _bar(panel, row, Window(-1, -0.45, f"{made.first}: each provider's first prescribing share", GREY), 24)
    _bar(panel, row, Window(-0.45, 0.45, "The years between: the patients who were analysed", BLUE), 32)
    _bar(panel, row, Window(0.45, 1, f"{made.last}: each provider's last prescribing share", GREY), 24)


def caption(analysis: Analysis, origin: Provenance) -> str:
    dashed = not all(window.known for window in _windows(analysis, origin))
    # A picture cannot be edited, so what is asked of the authors goes here.
    asked = f" {for_authors('give the length of each dashed window')}" if dashed else ""
    return f"The study's windows in time, not to scale.{asked}"


def windows(analysis: Analysis, origin: Provenance, panels: Panels) -> Figure:
    found, made = _windows(analysis, origin), origin.instrument if analysis.scores.design.instrumented else None
    axis = len(found) - 0.35
    bottom = axis + (2.6 if made else 0.7)
    figure, panel = panels.panel(height=0.5 * (bottom + 2))
    for row, window in enumerate(found):
        _bar(panel, row, window)
    panel.plot([0, 0], [-0.6, axis], color="black", linewidth=1.5)
    zero = "Time zero: " + ("treatment is assigned or started" if origin.washout is None else "the first fill")
    panel.text(0, -0.7, zero, ha="center", va="bottom", fontweight="bold", fontsize=9)
    panel.annotate("", (1.06, axis), (-1.06, axis), arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    ticks = {0: "0"} | ({-1: f"−{plural(origin.washout, 'day')}"} if origin.washout else {})
    ticks |= {1: analysis.cohort.naming.time(t)} if (t := analysis.scores.t) else {}
    for place, text in ticks.items():
        panel.plot([place, place], [axis, axis + 0.1], color="black", linewidth=0.8)
        panel.text(place, axis + 0.18, literal(text), ha="center", va="top", fontsize=8.5)
    if made:
        _calendar(panel, axis + 2, made)
    panel.set(title="Windows in time", xlim=(-1.14, 1.14), ylim=(bottom, -1.2))
    panel.set_axis_off()
    return figure
