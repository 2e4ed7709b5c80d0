"""Spline bases that behave as R's do."""

from typing import Any

import numpy as np
from formulaic.transforms import basis_spline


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
