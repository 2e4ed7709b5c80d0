"""Pictures over time: trends by period, curves with numbers at risk, and effects and gains by landmark."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.errors import InputError
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.value.marginal import marginal_curves
from pyidid.report.figures.canvas import (
    BLUE,
    Axes,
    Figure,
    arm_series,
    axis_label,
    legend_below,
    literal,
    reach,
    say_hidden,
    sentence,
    series,
    zero_line,
)
from pyidid.report.figures.effect_plots import effect_axis
from pyidid.report.figures.request import Request
from pyidid.report.wording.changes import alive, survival_name
from pyidid.report.wording.policies import pair_name, policy_name, shown_arms
from pyidid.scores.assemble import Scores
from pyidid.scores.scored import score_methods

_CURVE_POINTS = 401
_ROW_HEIGHT = 12
_STEPS = {"day": (7, 30, 90, 180, 365), "week": (4, 13, 26, 52), "month": (3, 6, 12)}


def _terms(analysis: Analysis) -> list[str]:
    return list(analysis.outcomes("count", "survival"))


def _log_axis(panel: Axes) -> None:
    from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

    panel.set_yscale("log")
    panel.yaxis.set(major_locator=MaxNLocator(5), major_formatter=ScalarFormatter(), minor_locator=NullLocator())


def _percent_on(received: Array, arm: int, _rows: Array) -> Array:
    return 100.0 * (received == arm)


def trends(analysis: Analysis, request: Request) -> Figure:
    cohort, cells, naming = analysis.cohort, analysis.cohort.cells, analysis.cohort.naming
    counted = f"{sentence(cohort.words.heading)} {naming.over(analysis.scores.t or 0)}"
    uptake: dict[str, tuple[str, str, Callable[[Array], Array]]] = {
        (f"treatment: {cohort.treatment.labels[arm]}" if cells.arms > 2 else "treatment"): (
            "Treatment",
            f"{cohort.received_names[arm]} (%)",
            partial(_percent_on, cohort.treatment.codes, arm),
        )
        for arm in shown_arms(cohort)
    }
    shown = uptake | {
        "count": (
            "Outcome",
            counted if cohort.follow_up else f"Mean {naming.outcome}",
            analysis.scores.objective.observed,
        ),
    }
    logged = {"count"} if analysis.scores.design.multiplies else set()
    if request.term == "scales" and not cohort.negative_outcomes:
        titles = (
            ("Parallel if trends add", "Parallel if they multiply") if cells.has_periods else ("Outcome", "Its log")
        )
        shown = {term: (title, *shown["count"][1:]) for term, title in zip(("count", "ratio"), titles)}
        request, logged = replace(request, term=None), {"ratio"}
    if request.term == "treatment" and cells.arms > 2:
        shown, request = uptake, replace(request, term=None)
    figure, panels = request.panels(list(shown))
    members = [np.flatnonzero(cells.code == k) for k in range(len(cells))]
    along, lines = (cells.period_of, cells.group_of) if cells.has_periods else (cells.group_of, cells.period_of)
    ticks = naming.periods(cells.period) if cells.has_periods else naming.values(cells.group.labels)
    for term, panel in panels.items():
        title, axis, values = shown[term]
        means = pd.DataFrame([asdict(cohort.sampling.take(rows).estimate(values(rows)[rows])) for rows in members])
        if not request.disclosure.cells["treatment" if term in uptake else "count"]:
            means.loc[:] = np.nan
            say_hidden(panel)
        means = means.clip(0, 100) if term in uptake else means
        for line in range(lines.max() + 1):
            rows, nudge = means[lines == line], 0.25 * (line - lines.max() / 2) / (lines.max() + 1)
            label = literal(naming.level(cells.group, line)) if cells.has_periods else "95% interval"
            panel.errorbar(along[lines == line] + nudge, rows["estimate"], reach(rows), label=label, **series(line))
        panel.set_xticks(range(len(ticks)), map(literal, ticks), rotation=90 if len(ticks) > 8 else 0)
        panel.set(title=title, xlabel=literal(naming.column(cells.factors[0].name)), xlim=(-0.4, len(ticks) - 0.6))
        if term in logged and (means["lower"] > 0).all():
            _log_axis(panel)
            axis += "\n(log scale)"
        panel.set_ylabel(axis_label(sentence(axis)))
    legend_below(figure, next(iter(panels.values())), columns=3 if len(panels) == 1 else 5)
    return figure


def natural_ticks(t: float, unit: str | None) -> Array:
    """From 0 to t in three to six steps that suit the unit, such as quarters of a year in days."""
    decimal = [step * 10.0 ** np.floor(np.log10(t) + shift) for shift in (-1, 0) for step in (1, 2, 2.5, 5)]
    steps = [step for step in (*_STEPS.get((unit or "").removesuffix("s"), ()), *decimal) if 2.9 <= t / step <= 6.1]
    # A step that ends at t leaves no stub of an interval there.
    step = min(steps, key=lambda step: abs(t / step - round(t / step)) > 0.15, default=t / 4)
    ticks = np.round(step * np.arange(np.ceil(t / step)), 12)
    return np.r_[ticks[ticks < t - 0.5 * step], t]


def _at_risk(panel: Axes, ticks: Array, followed: Mapping[str, pd.Series]) -> None:
    below = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "fontsize": 8.5, "va": "top"}
    for row, (name, counts) in enumerate(followed.items()):
        depth = -38 - 2 * _ROW_HEIGHT * row
        panel.annotate(f"At risk, {name}", (0, 0), (-14, depth), style="italic", annotation_clip=False, **below)
        for tick, count in zip(ticks, counts):
            panel.annotate(
                f"{count:,}", (tick, 0), (0, depth - _ROW_HEIGHT), ha="center", annotation_clip=False, **below
            )


def curves(analysis: Analysis, request: Request) -> Figure:
    cohort, naming, t = analysis.cohort, analysis.cohort.naming, analysis.scores.t
    assert cohort.follow_up is not None and t is not None
    ticks, coarse = request.disclosure.curve_times(natural_ticks(t, naming.unit)), bool(request.disclosure)
    if len(ticks) < 2:
        raise InputError("Some arm has too few events, deaths or dropouts to draw any curve under min_cell.")
    shown = {
        "count": (
            "Mean cumulative count",
            f"{sentence(naming.events)} per person",
            ("mean_count", "lower", "upper"),
            1,
        ),
        "survival": (
            sentence(survival_name(cohort)),
            f"{alive(cohort)} (%)",
            ("survival", "survival_lower", "survival_upper"),
            100,
        ),
    }
    if not cohort.has_survival:
        reached = (f"Reached {cohort.ending} (%)", ("reached", "reached_lower", "reached_upper"), 100)
        shown["survival"] = ("Cumulative incidence", *reached)
    figure, panels = request.panels(
        list(shown)[0 if cohort.events else 1 :], height=4.6 + 0.35 * (cohort.cells.arms - 2)
    )
    times, followed = ticks if coarse else np.union1d(ticks, np.linspace(0, t, _CURVE_POINTS)), {}
    for arm, name in enumerate(map(literal, cohort.received_names)):
        members = cohort.treatment.codes == arm
        events, sampling = cohort.events and cohort.events.of(members), cohort.sampling.take(np.flatnonzero(members))
        table = marginal_curves(cohort.follow_up.of(members), events, times, sampling)
        if coarse:
            # Survival is of those who reach each time, which is what was admitted.
            before = marginal_curves(cohort.follow_up.of(members), None, np.nextafter(times, 0), sampling)
            table.update(before.filter(like="survival"))
            # What happened on the first day would otherwise stand alone.
            table.iloc[0, 2:] = [float(column.startswith("survival")) for column in table.columns[2:]]
        table[["reached", "reached_lower", "reached_upper"]] = (
            1 - table[["survival", "survival_upper", "survival_lower"]].to_numpy()
        )
        followed[name], style = table["followed"][np.isin(times, ticks)], arm_series(arm, markers=coarse)
        for term, panel in panels.items():
            middle, lower, upper = (shown[term][3] * table[column] for column in shown[term][2])
            panel.plot(times, middle, drawstyle="default" if coarse else "steps-post", label=name, **style)
            band = {"color": style["color"], "alpha": 0.18, "linewidth": 0, "step": None if coarse else "post"}
            panel.fill_between(times, lower, upper, **band)
    for term, panel in panels.items():
        panel.set(
            title=f"{shown[term][0]}, unadjusted", xlabel=literal(naming.time_axis), ylabel=axis_label(shown[term][1])
        )
        panel.set_xticks(ticks, [f"{tick:,.6g}" for tick in ticks])
        falls = term == "survival" and cohort.has_survival
        panel.legend(frameon=False, fontsize="small", loc="lower left" if falls else "upper left")
        _at_risk(panel, ticks, followed)
    return figure


def _by_landmark(
    analysis: Analysis, request: Request, lines: Mapping[str, Mapping[str, dict]], shown: list[bool], title: str
) -> Figure:
    """`lines` has, under each one's name, its estimates by term and time."""
    figure, panels = request.panels(_terms(analysis))
    for term, panel in panels.items():
        axis, scale = effect_axis(analysis, term, timed=False)
        k, ticks = _terms(analysis).index(term), list(next(iter(lines.values()))[term])
        times = [t for t in ticks if shown[k] and request.disclosure.effects_at(t)[k]]
        for arm, (name, found) in enumerate(lines.items() if times else (), 1):
            table = scale * pd.DataFrame([asdict(found[term][t]) for t in times])[["estimate", "lower", "upper"]]
            style = arm_series(arm) | {"label": literal(name)} if len(lines) > 1 else {"fmt": "o-", "color": BLUE}
            nudge = 0.015 * max(ticks) * (arm - (len(lines) + 1) / 2)
            panel.errorbar(np.add(times, nudge), table["estimate"], reach(table), capsize=3, **style)
        if not times:
            say_hidden(panel)
        elif len(lines) > 1:
            legend_below(figure, panel)
        panel.set(title=title, xlabel=literal(analysis.cohort.naming.time_axis), ylabel=axis, xticks=ticks)
        panel.set_xlim(0, 1.05 * max(ticks))
        zero_line(panel)
    return figure


def landmarks(analysis: Analysis, request: Request) -> Figure:
    lines = {
        pair_name(pair.cohort): {
            "count": {t: pair.effect(scores.objective) for t, scores in pair.scored.by_landmark.items()},
            "survival": {t: pair.effect(scores.survival) for t, scores in pair.scored.by_landmark.items()},
        }
        for pair in analysis.pairs
    }
    title = "Treating everyone against no one"
    if (cohort := analysis.cohort).cells.arms > 2:
        title = "Each treatment for all" if cohort.many_arms else literal(f"{sentence(pair_name(cohort))}, for all")
    return _by_landmark(analysis, request, lines, request.disclosure.effects, title)


def _scores_over_time(analysis: Analysis) -> Mapping[float | None, Scores]:
    """The fitted landmarks. Where there is one and events have times, its quarters are fitted on the same folds."""
    scored, cohort, t = analysis.scored, analysis.cohort, analysis.scores.t
    if len(scored.by_landmark) > 1 or cohort.events is None or t is None:
        return scored.by_landmark
    earlier = replace(cohort, counts={k * t / 4: cohort.events.count(k * t / 4, len(cohort)) for k in (1, 2, 3, 4)})
    method, runtime = analysis.scores.method, replace(analysis.runtime, seconds={})
    whole, folds = replace(earlier, paired=False), scored.folds.max() + 1
    more = score_methods(whole, (method,), scored.learners, folds, scored.control, runtime)[method]
    return (more.between(1, 0) if cohort.paired else more).by_landmark | scored.by_landmark


def gains_over_time(analysis: Analysis) -> dict[str, dict[float | None, Estimate]]:
    """The one rule, learned for t, judged held out at each time."""
    scored, contrast = _scores_over_time(analysis), analysis.held_out.contrast
    return {
        "count": {t: contrast(scores.objective) for t, scores in scored.items()},
        "survival": {t: contrast(scores.survival) for t, scores in scored.items()},
    }


def gain(analysis: Analysis, request: Request) -> Figure:
    return _by_landmark(
        analysis,
        request,
        {"": gains_over_time(analysis)},
        request.disclosure.gains,
        f"{sentence(policy_name(analysis))} against the reference" + (", held out" if analysis.choice.learned else ""),
    )
