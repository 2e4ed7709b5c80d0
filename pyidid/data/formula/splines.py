"""Spline bases that behave as R's do."""

from typing import Any

import numpy as np
from formulaic.transforms import basis_spline

from pyidid.arrays import Array


def b_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
    *,
    _state: dict[str, Any] | None = None,
) -> Any:
    """formulaic's, but a new patient beyond the fitted range gets the polynomial's continuation."""
    ends = (lower_bound, upper_bound)
    return basis_spline(np.asarray(x), df, knots, degree, include_intercept, *ends, extrapolation, _state=_state)


def natural_spline(
    x: Any, df: int | None = None, knots: Any = None, bounds: Any = None, *, _state: dict[str, Any] | None = None
) -> dict[int, Array]:
    """R's `ns`: the cubic B-splines' combinations that are straight beyond the outer knots, less the constant."""
    from scipy.interpolate import BSpline

    values, state = np.asarray(x, dtype=float), {} if _state is None else _state
    if "knots" not in state:
        low, high = (values.min(), values.max()) if bounds is None else sorted(bounds)
        if knots is None:
            knots = np.quantile(values[(values >= low) & (values <= high)], np.linspace(0, 1, (df or 1) + 1)[1:-1])
        state["knots"] = [float(knot) for knot in (low, *np.sort(np.ravel(knots)), high)]
    low, *inner, high = state["knots"]
    if not all(low < knot < high for knot in inner) or not low < high:
        raise ValueError("a knot is at or beyond an end of the range, so ask for fewer or give knots=")
    splines = BSpline([low] * 4 + inner + [high] * 4, np.eye(len(inner) + 4)[:, 1:], 3)
    straight = np.linalg.qr(splines([low, high], nu=2).T, mode="complete").Q[:, 2:]
    nearest = np.clip(values, low, high)
    basis = (splines(nearest) + splines(nearest, nu=1) * (values - nearest)[:, None]) @ straight
    return dict(enumerate(basis.T, 1))
