"""How the effect varies: a curve along one covariate, and a test across all. See docs/methods.md."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array, independent_columns, standardize
from pyidid.data import columns
from pyidid.data.table import is_missing
from pyidid.errors import InputError
from pyidid.estimate import LEVEL
from pyidid.inference.analysis import Analysis
from pyidid.inference.joint import joint_test
from pyidid.inference.subgroups import baseline_column
from pyidid.sampling import Sampling

_POINTS = 51
_DRAWS = 20_000
_LEAST_DISTINCT = 6
_LEAST_SUBJECTS = 100
_MOST_FEATURES = 40


def _natural_spline(x: Array, knots: Array) -> Array:
    """A constant, a line, and cubics between the knots that stay straight beyond them."""
    x, knots = ((values - knots[0]) / (knots[-1] - knots[0]) for values in (x, knots))
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (1 - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, bends[:, :-1] - bends[:, -1:]])


def _jackknifed(basis: Array, scores: Array, sampling: Sampling) -> tuple[Array, Array]:
    """Least-squares coefficients, and their covariance by the jackknife over units."""
    gram = sampling.weighted(basis).T @ basis / sampling.n
    inverse = np.linalg.pinv(gram, hermitian=True)
    coef = inverse @ (sampling.weighted(basis).T @ scores) / sampling.n
    pulls = sampling.unit_sums(basis * (scores - basis @ coef)[:, None])
    if sampling.cluster is None:
        leverage = sampling.unit_sums(((basis @ inverse) * basis).sum(axis=1))
        moves = pulls @ inverse / np.maximum(1 - leverage, 1e-9)[:, None]
    else:
        own = np.stack([sampling.unit_sums(basis * values[:, None]) for values in basis.T], axis=1)
        moves = (np.linalg.pinv(gram - own, hermitian=True) @ pulls[..., None])[..., 0]
    return coef, moves.T @ moves * (1 - 1 / sampling.units)


def effect_curve_table(analysis: Analysis, covariate: str) -> pd.DataFrame:
    values = baseline_column(analysis, covariate)
    rows = np.flatnonzero(~is_missing(values))
    if (
        isinstance(values.dtype, pd.CategoricalDtype)
        or values.nunique() < _LEAST_DISTINCT
        or covariate in analysis.cohort.after_baseline
    ):
        raise InputError(f"{covariate!r} is not a number with many values. Use subgroups({covariate!r}).")
    if len(rows) < _LEAST_SUBJECTS:
        raise InputError(f"{covariate!r} is known for {len(rows)} subjects, too few for a curve. Use subgroups.")
    x, sampling = columns.numbers(values.iloc[rows]), analysis.cohort.sampling.take(rows)
    # The knots grow in number with the cohort, so that the curve's bias stays small beside its band.
    count = int(np.clip(round(0.7 * len(x) ** 0.25), 4, 12))
    knots, ends = np.unique(np.quantile(x, np.linspace(0.05, 0.95, count))), np.quantile(x, [0.025, 0.975])
    if len(knots) < 2:
        raise InputError(f"Nearly everyone has the same {covariate!r}. Use subgroups on a grouping of it.")
    grid, basis = np.linspace(ends[0], ends[1], _POINTS), _natural_spline(x, knots)
    at, rng, tables = _natural_spline(grid, knots), analysis.runtime.rng("band"), []
    for term, scores in analysis.outcomes().items():
        coef, covariance = _jackknifed(basis, scores[rows], sampling)
        roots, vectors = np.linalg.eigh(covariance)
        loadings = at @ (vectors * np.sqrt(np.maximum(roots, 0)))
        se = np.linalg.norm(loadings, axis=1)
        largest = np.abs(rng.standard_normal((_DRAWS, len(coef))) @ loadings.T / np.maximum(se, 1e-300)).max(axis=1)
        spread = 1 if sampling.df == np.inf else np.sqrt(rng.chisquare(sampling.df, _DRAWS) / sampling.df)
        estimate, reach = at @ coef, np.quantile(largest / spread, LEVEL) * se
        ends_of_band = {"lower": estimate - reach, "upper": estimate + reach}
        tables.append(pd.DataFrame({"value": grid, "term": term, "estimate": estimate, "se": se} | ends_of_band))
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class Heterogeneity:
    """The result of `Fit.heterogeneity`.

    Attributes:
        p_value: For the hypothesis that the effect on the count is the same at all values of the covariates.
        statistic: Its χ².
        df: The number of ways of varying that were tried.
        survival_p_value: The same for survival; None for a plain outcome, or with no deaths.
    """

    p_value: float
    statistic: float
    df: int
    survival_p_value: float | None

    @property
    def reading(self) -> str:
        """The result in words."""

        def verdict(effect: str, p_value: float) -> str:
            if np.isnan(p_value):
                return f"There are too few clusters to test whether {effect} varies with so many terms."
            found = "varies" if p_value < 0.05 else "is not shown to vary"
            return f"{effect.capitalize()} {found} with the covariates (p = {p_value:.2g})."

        parts = [verdict("the effect", self.p_value)]
        parts += [] if self.survival_p_value is None else [verdict("the effect on survival", self.survival_p_value)]
        if self.p_value < 0.05:
            return " ".join([*parts, "Personalising helps only if it also changes sign: see the summary."])
        return " ".join([*parts, "It takes far more people to show that than to show an effect."])

    def __repr__(self) -> str:
        return textwrap.fill(self.reading, 88)


def heterogeneity(analysis: Analysis) -> Heterogeneity:
    sampling, precision = analysis.cohort.sampling, analysis.scores.design.precision
    features = standardize(analysis.cohort.covariates) if analysis.cohort.terms.names else np.empty((0, 0))
    if not features.size:
        raise InputError("The formula has no covariates for the effect to vary with. Add some, or use subgroups.")
    if features.shape[1] <= _MOST_FEATURES // 2:
        features = np.column_stack([features, np.abs(features).clip(max=3)])
        features = features[:, independent_columns(features)]
    precision = np.ones(sampling.n) if analysis.scores.method == "no_iv" else precision

    def centred(values: Array) -> Array:
        return values - np.average(values, axis=0, weights=sampling.weighted(precision))

    features = centred(features) * precision[:, None]
    tests = [joint_test(features * centred(scores)[:, None], sampling) for scores in analysis.outcomes().values()]
    statistic, df, p_value = tests[0]
    return Heterogeneity(p_value, statistic, df, tests[-1][2] if analysis.cohort.deaths(analysis.scores.t) else None)
