"""The held-out contrasts if the instrument shifts an outcome's trend by γ. See docs/methods.md."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import finite_values
from pyidid.errors import NO_SURVIVAL, InputError
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis

Curve = Callable[[float], Estimate]
_GRID = np.linspace(-1.5, 1.5, 13)


def _first_crossing(excess: Callable[[float], float], scale: float, signs: tuple[int, ...]) -> float:
    """The γ nearest 0 at which `excess`, positive at 0, reaches 0."""
    from scipy.optimize import brentq

    if excess(0) <= 0:
        return 0.0
    for reach in scale * 2.0 ** np.arange(-1, 30):
        roots = [brentq(excess, 0, sign * reach, xtol=1e-9 * scale) for sign in signs if excess(sign * reach) <= 0]
        if roots:
            return min(roots, key=abs)
    return np.inf


def _tipping(curve: Curve, good: int, scale: float, worst_case: bool) -> dict[str, float]:
    """`good` is the sign of a benefit. A constant γ is judged against whichever sign the estimate has."""
    side = good if worst_case else np.sign(curve(0).estimate)
    signs = (1,) if worst_case else (1, -1)

    def nearer_end(gamma: float) -> float:
        at = curve(gamma)
        return min(side * at.lower, side * at.upper)

    return {
        "interval_reaches_zero": _first_crossing(nearer_end, scale, signs),
        "estimate_reaches_zero": _first_crossing(lambda gamma: side * curve(gamma).estimate, scale, signs),
    }


def sensitivity_tables(analysis: Analysis, gamma: Any, survival_gamma: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The contrasts across γ, and the tipping points."""
    scores, held_out = analysis.scores, analysis.held_out
    if not scores.design.uses_cells:
        raise InputError('method="no_iv" uses no instrument, so it has no exclusion restriction. Fit with "aipw".')
    if survival_gamma is not None and not analysis.has_survival:
        raise InputError(f"{NO_SURVIVAL}. Leave survival_gamma out.")
    outcomes = [
        (
            "events" if analysis.cohort.counts_events else analysis.cohort.endpoint.name,
            scores.objective,
            -analysis.question.sense,
            "gamma",
            gamma,
        ),
        ("survival", scores.survival, 1, "survival_gamma", survival_gamma),
    ]
    rows, tipping = [], []
    for outcome, values, good, argument, asked in outcomes[: 1 + analysis.has_survival]:
        bias, size = scores.uptake.inverse, scores.uptake.inverse_size
        if own := values.on_ratio_scale:
            bias, size = own.slope * own.first_stage.inverse, np.abs(own.slope) * own.first_stage.inverse_size
        curves = {
            "constant": held_out.shifted(values, -bias),
            "worst case": held_out.shifted(values, -good * size, either_way=True),
        }
        start = curves["constant"](0)
        slope = abs(curves["worst case"](1).estimate - start.estimate)
        scale = max(abs(start.estimate), 2 * start.se) / slope if slope and start.se else 1.0
        grid = _GRID * float(f"{scale:.1g}") if asked is None else finite_values(argument, asked)
        for scenario, curve in curves.items():
            worst_case = scenario == "worst case"
            key = {"outcome": outcome, "scenario": scenario}
            rows += [
                key | {"gamma": at} | asdict(curve(at)) for at in (np.unique(np.abs(grid)) if worst_case else grid)
            ]
            tipping.append(key | _tipping(curve, good, scale, worst_case))
    return pd.DataFrame(rows), pd.DataFrame(tipping)
