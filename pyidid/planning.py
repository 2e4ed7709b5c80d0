"""Power and sample size, from a pilot fit or from a few numbers. See docs/methods.md."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import nctdtr, ndtr

from pyidid.arrays import Array, Numbers
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.errors import InputError, check_integer, check_number, warn
from pyidid.estimate import critical_value
from pyidid.fit import Fit, analysis_of
from pyidid.rules.reference import RuleLike

_STUDY = ("pilot", "rule", "first_stage", "sd", "cells", "switched", "cluster_size", "icc", "dropout")
_LARGEST = 10**12
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class _Precision:
    #: n times the estimate's variance.
    variance: float
    #: How many people make one cluster, or None without clusters.
    per_cluster: float | None = None

    def power(self, effect: float, n: float, alpha: float) -> float:
        df = np.inf if self.per_cluster is None else max(n / self.per_cluster - 1, 1)
        shift, bar = min(abs(effect) * math.sqrt(n / self.variance), 1e3), critical_value(1 - alpha, df)
        if df > 1e5:
            return float(ndtr(shift - bar) + ndtr(-shift - bar))
        # Far in a tail SciPy gives NaN for 0.
        return float(1 - np.nan_to_num(nctdtr(df, shift, bar)) + np.nan_to_num(nctdtr(df, shift, -bar)))

    def mind_clusters(self, n: float) -> None:
        if self.per_cluster and n / self.per_cluster < _FEW_CLUSTERS:
            warn(f"That is only about {n / self.per_cluster:.0f} clusters, too few for the intervals to be trusted.")


def _shares(cells: Any, shape: tuple[int, ...]) -> Array:
    try:
        shares = np.ones(shape or (2, 2)) if cells is None else np.asarray(cells, dtype=float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    shares = shares.reshape(2, 2) if shares.shape == (4,) and shape != (4,) else shares
    fits = shares.shape == shape if shape else shares.shape in ((2,), (2, 2))
    if not fits or not np.isfinite(shares).all() or (shares <= 0).any():
        raise InputError(
            "cells must be the positive shares or sizes of the cells: four for two periods by two groups, two with no "
            f"period, or a table shaped like first_stage. It is {cells!r:.60}."
        )
    return shares / shares.sum()


def _magnification(first_stage: Any, cells: Any) -> tuple[float, int]:
    """n times the effect's variance for an outcome of unit noise, and the number of periods."""
    first_stage, cells = (
        each.unstack() if isinstance(each, pd.Series) and each.index.nlevels == 2 else each
        for each in (first_stage, cells)
    )
    try:
        uptake = np.asarray(first_stage, dtype=float)
    except (TypeError, ValueError):
        uptake = np.full(1, np.nan)
    if not uptake.ndim:
        check_number("first_stage", first_stage, -2, 2, closed=True)
    elif uptake.ndim > 2 or min(uptake.shape) < 2 or not ((uptake >= 0) & (uptake <= 1)).all():
        raise InputError("first_stage must be a number, or the shares treated, from 0 to 1, by period and group.")
    elif uptake.shape == (4,) and np.shape(cells) == (2, 2):
        uptake = uptake.reshape(2, 2)
    elif uptake.shape == (4,):
        warn("Four shares treated are taken as four groups in one period. For two periods, give two rows of two.")
    shares = np.atleast_2d(_shares(cells, uptake.shape))
    if not uptake.ndim:
        uptake = np.r_[np.zeros(shares.size - 1), uptake]
    period, group = (
        Factor("", codes.ravel(), ("",) * size) for codes, size in zip(np.indices(shares.shape), shares.shape)
    )
    design = Cells.of("idid" if len(shares) > 1 else "instrument", group, period)
    information = float(shares.ravel() @ design.residualise(uptake.reshape(1, -1), shares.reshape(1, -1))[0] ** 2)
    if information < 1e-12:
        raise InputError("With that first_stage the instrument does not move treatment, so no study has any power.")
    return 1 / information, len(shares)


def _from_pilot(pilot: object, rule: RuleLike | None, dropout: float | None) -> _Precision:
    if not isinstance(pilot, Fit):
        raise InputError(f"pilot must be a fit from idid, not {type(pilot).__name__}.")
    estimate, sampling = pilot.effect if rule is None else pilot.evaluate(rule).gain, analysis_of(pilot).cohort.sampling
    if not estimate.se:
        raise InputError("In the pilot that estimate has no error: the rule is the reference, or the outcome constant.")
    for doubt in pilot.diagnostics.doubts:
        warn(f"The pilot is a poor guide. {doubt}")
    loss = 1 if dropout is None else (1 - pilot.diagnostics.dropout) / (1 - dropout)
    per_cluster = None if sampling.cluster is None else sampling.n / (sampling.df + 1)
    return _Precision(sampling.n * estimate.se**2 * loss, per_cluster)


def _precision(
    effect: float,
    alpha: float,
    *,
    pilot: Fit | None,
    rule: RuleLike | None,
    dropout: float | None,
    **numbers: Any,
) -> _Precision:
    check_number("effect", effect)
    check_number("alpha", alpha, 0, 1)
    if dropout is not None and dropout != 0:
        check_number("dropout", dropout, 0, 1)
    given = [name for name, value in numbers.items() if value is not None]
    if pilot is not None:
        if given:
            raise InputError(f"The pilot already settles {', '.join(given)}. Give the pilot or those, not both.")
        return _from_pilot(pilot, rule, dropout)
    if rule is not None:
        raise InputError("rule= needs a pilot. Without one, give switched=, the share whose treatment it changes.")
    if not {"first_stage", "sd"} <= set(given):
        raise InputError("Give pilot=, or both first_stage= and sd=. For a trial, first_stage=1 and cells=[1, 1].")
    if ("icc" in given) != ("cluster_size" in given):
        raise InputError("cluster_size and icc make the design effect together. Give both, or neither.")
    sd, size, icc, switched = (numbers[name] for name in ("sd", "cluster_size", "icc", "switched"))
    check_number("sd", sd, 0)
    magnification, periods = _magnification(numbers["first_stage"], numbers["cells"])
    variance = sd**2 * magnification / (1 - (dropout or 0))
    if switched is not None:
        if switched != 1:
            check_number("switched", switched, 0, 1)
        # Only the switched add noise.
        variance *= switched
    if size is not None:
        check_number("cluster_size", size, 1, 1e9, closed=True)
        check_number("icc", icc, 0, 1, closed=True)
        variance *= 1 + icc * (size - 1) * (1 - (dropout or 0)) * (switched or 1)
    sorting = effect**2 * (1 / (switched or 1) - 1)
    return _Precision(variance + sorting, size and size * periods)


def power(
    effect: float,
    n: int,
    *,
    pilot: Fit | None = None,
    rule: RuleLike | None = None,
    first_stage: Numbers | None = None,
    sd: float | None = None,
    cells: Numbers | None = None,
    switched: float | None = None,
    cluster_size: float | None = None,
    icc: float | None = None,
    dropout: float | None = None,
    alpha: float = 0.05,
) -> float:
    """The chance that a study of n people finds an effect, or a fixed rule's gain, to differ from 0.

    Give `pilot`, or else `first_stage` and `sd`.

    Args:
        effect: The true average effect per person; with `rule` or `switched`, the rule's true gain.
        n: The number of people.
        pilot: A fit like the planned one. Its standard error is scaled, with its clusters, weights and dropout.
        rule: With a pilot, the fixed rule whose gain over the pilot's reference is planned for.
        first_stage: δ_A, the difference in differences of the share treated; 1 in a trial. For many cells, a table
            of the shares treated, with a row for each period and a column for each group.
        sd: The outcome's standard deviation within a cell, with the treatment's effect taken out.
        cells: The cells' shares or sizes: four, or two with no period, or a table like `first_stage`. By default
            they are equal, and four.
        switched: Without a pilot, the share of people whose treatment a fixed rule changes.
        cluster_size: How many people a cluster has in one period.
        icc: The correlation of their outcomes.
        dropout: The share censored before t. With a pilot it replaces the pilot's.
        alpha: The level of the two-sided test.
    """
    check_integer("n", int(n) if isinstance(n, float) and n % 1 == 0 else n, 2)
    numbers = {"first_stage": first_stage, "sd": sd, "cells": cells, "switched": switched}
    found = _precision(
        effect, alpha, pilot=pilot, rule=rule, dropout=dropout, cluster_size=cluster_size, icc=icc, **numbers
    )
    found.mind_clusters(n)
    return found.power(effect, n, alpha)


def sample_size(effect: float, power: float = 0.8, *, alpha: float = 0.05, **study: Any) -> int:
    """The least number of people that gives this power. The other arguments are those of `pyidid.power`."""
    if unknown := set(study) - set(_STUDY):
        raise InputError(f"sample_size takes no {', '.join(sorted(unknown))}. Choose from: {', '.join(_STUDY)}.")
    found = _precision(effect, alpha, **(dict.fromkeys(_STUDY) | study))
    check_number("power", power, alpha, 1)
    if found.power(effect, _LARGEST, alpha) < power:
        raise InputError(f"No study could find an effect of {effect:g}. Give the smallest effect that would matter.")
    low, high = 1, _LARGEST
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if found.power(effect, middle, alpha) >= power else (middle, high)
    found.mind_clusters(high)
    return high
