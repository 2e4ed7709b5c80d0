"""The functions that a term may call, and the limits that keep a saved term from filling memory."""

import inspect
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, C
from formulaic.transforms.contrasts import DiffContrasts, HelmertContrasts, PolyContrasts, TreatmentContrasts
from formulaic.utils.sentinels import UNSET

from pyidid.data.formula.comparisons import is_among
from pyidid.data.formula.splines import b_spline, natural_spline
from pyidid.data.reading.labels import positions, read_labels
from pyidid.data.reading.limits import MAX_CELLS, MAX_COLUMNS, MAX_SPLINE_DEGREE
from pyidid.errors import listing

_MATHS = {"log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum", "clip", "where"}
_MATHS |= {"floor", "ceil", "round", "sin", "cos", "tanh", "square", "sign", "isin", "digitize"}
_CONTRASTS = ("treatment", "sum", "helmert", "poly", "diff", "SAS")
BASES: dict[str, Any] = {"bs": b_spline, "ns": natural_spline} | {
    name: TRANSFORMS[name] for name in ("cr", "cs", "cc", "poly")
}
CATEGORIES = ("C", "factor")
_ORDERED = (PolyContrasts, DiffContrasts, HelmertContrasts)
LOOK_UPS = ("np.isin", "np.digitize")
STATEFUL = {*BASES, "center", "scale", "standardize"}


def bare(values: Any) -> Any:
    """Without formulaic's wrapper."""
    return getattr(values, "__wrapped__", values)


def _category(values: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    series = pd.Series(bare(values))
    series = series.astype(np.int64) if series.dtype.kind == "f" and (series % 1 == 0).all() else series
    if isinstance(series.dtype, pd.CategoricalDtype):
        known = series.cat.categories.tolist()
        if levels is not None:
            levels = [level if k < 0 else known[k] for level, k in zip(levels, positions(list(levels), known))]
        elif isinstance(contrasts() if isinstance(contrasts, type) else contrasts, _ORDERED):
            series = series.cat.reorder_categories(read_labels(pd.Series(known, dtype=series.dtype)).levels)
    else:
        known = series.unique().tolist()
        levels = levels if levels is None or series.dtype.kind == "O" else pd.to_numeric(list(levels)).tolist()
    if levels is not None and (extra := [level for level in series.unique() if level not in levels]):
        raise ValueError(f"levels= leaves out {listing(extra)}")
    if isinstance(contrasts, TreatmentContrasts) and contrasts.base is not UNSET:
        numeric = series.dtype.kind in "iuf" and isinstance(contrasts.base, str)
        known = [pd.to_numeric(contrasts.base)] if numeric else known
        place = positions([contrasts.base], known)[0]
        contrasts = contrasts if place < 0 else replace(contrasts, base=known[place])
    return C(series, contrasts, levels=levels, **options)


def _is_in(values: Any, wanted: Any, assume_unique: bool = False, invert: bool = False) -> Any:
    return is_among(values, np.ravel(np.array(wanted, dtype=object)).tolist()) != invert


def _round(a: Any, decimals: int = 0) -> Any:
    """NumPy loops once for each decimal."""
    if abs(decimals) > np.finfo(float).maxexp:
        raise ValueError("no number has that many decimals")
    return np.round(a, decimals)


#: All that a saved rule can reach.
STANDARD: dict[str, Any] = {
    **BASES,
    **dict.fromkeys(CATEGORIES, _category),
    **{name: TRANSFORMS[name] for name in ("center", "scale", "I", "Treatment", "Sum", "Helmert", "Poly", "Diff")},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "sqrt", "abs")},
    **{f"np.{name}": getattr(np, name) for name in _MATHS},
    "np.isin": _is_in,
    "np.round": _round,
    **{f"contr.{name}": getattr(TRANSFORMS["contr"], name) for name in _CONTRASTS},
}
_ON_NUMBERS = {name for name in STANDARD if name.removeprefix("np.") in _MATHS - {"where", "isin"}} | {
    "center",
    "scale",
}
OTHERS: dict[str, Any] = {name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)} | TRANSFORMS


def refuse_unlike_shapes(values: Sequence[Any]) -> None:
    """NumPy would pair every row of one with every row of another."""
    if len({np.shape(bare(value)) for value in values} - {(), (1,)}) > 1:
        raise ValueError("its parts do not each have one value a row")


def _has_fixed_size(value: Any) -> bool:
    """Python's own whole numbers, which NumPy keeps as objects, can grow without end."""
    return np.asarray(bare(value)).dtype.kind in "biufMm"


def bounded_arithmetic(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Python's own would repeat a list or text any number of times, and raise whole numbers to any power."""
    if operation is operator.add and isinstance(left, list) and isinstance(right, list):
        return left + right
    refuse_unlike_shapes([left, right])
    numeric = (not isinstance(side, list | tuple) and _has_fixed_size(side) for side in (left, right))
    if operation is not operator.add and not all(numeric):
        raise TypeError("arithmetic needs numbers, of ordinary size")
    if isinstance(left, int) and isinstance(right, int) and operation in (operator.pow, operator.lshift):
        power = float(left) ** right if operation is operator.pow else left * 2.0**right
        return operation(left, right) if abs(power) < 2**63 else power
    return operation(left, right)


def _refuse_wide_basis(name: str, arguments: list, options: dict[str, Any]) -> None:
    given = inspect.signature(BASES[name]).bind(*arguments, **options).arguments
    if np.ndim(bare(given["x"])) != 1:
        raise ValueError(f"{name} takes one column")
    width = max(given.get("df") or 0, given.get("degree") or 0, np.size(given.get("knots", ())))
    if width > MAX_COLUMNS or width * len(given["x"]) > MAX_CELLS:
        raise ValueError(f"it is past the limit of {MAX_COLUMNS} columns or {MAX_CELLS:,} cells, so ask for fewer")
    if name == "bs" and given.get("degree", 0) > MAX_SPLINE_DEGREE:
        raise ValueError(f"its degree is past the limit of {MAX_SPLINE_DEGREE}")


def refuse_too_large(name: str, arguments: list, options: dict[str, Any], standard: bool) -> None:
    """Before a call, so that no work is spent on it."""
    if name in BASES:
        _refuse_wide_basis(name, arguments, options)
    if not standard:
        return
    given = [value for value in (*arguments, *options.values()) if value is not None]
    if name in _ON_NUMBERS and not all(map(_has_fixed_size, given)):
        raise TypeError(f"{name} takes numbers, of ordinary size")
    if name not in (*BASES, *CATEGORIES, *LOOK_UPS):
        refuse_unlike_shapes(given)
