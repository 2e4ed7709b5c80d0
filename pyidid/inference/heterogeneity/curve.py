"""The effect along one covariate. See "Subgroups, curves and leaves" in docs/methods.md."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array, quantile_points
from pyidid.data.reading import columns
from pyidid.data.reading.table import is_missing
from pyidid.errors import InputError
from pyidid.estimate import LEVEL, material, reaches
from pyidid.inference.analysis import Analysis
from pyidid.inference.effective_size import LEAST_EXPECTED, affected, expected_on_thinner_side
from pyidid.inference.heterogeneity.subgroups import baseline_column
from pyidid.sampling import Sampling

_POINTS = 51
_DRAWS = 20_000
_LEAST_DISTINCT = 6
_LEAST_SUBJECTS = 100
#: The share of people at one value that makes it a heap.
_HEAP = 0.2
#: With fewer outcomes on the smaller side of a stretch of the curve, a robust variance is often too small.
_PER_STRETCH = 60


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
    influence = sampling.unit_sums(basis * (scores - basis @ coef)[:, None])
    if sampling.cluster is None:
        leverage = sampling.unit_sums(((basis @ inverse) * basis).sum(axis=1))
        moves = influence @ inverse / np.maximum(1 - leverage, 1e-9)[:, None]
    else:
        own = np.stack([sampling.unit_sums(basis * values[:, None]) for values in basis.T], axis=1)
        moves = (np.linalg.pinv(gram - own, hermitian=True) @ influence[..., None])[..., 0]
    return coef, moves.T @ moves * (1 - 1 / sampling.units)


def _curve_basis(x: Array, covariate: str) -> tuple[Array, Array, Array]:
    """Where the curve is given, and its basis for each subject and there. A value that many share has its own level."""
    values, counts = np.unique(x, return_counts=True)
    heaps, ends = values[counts > _HEAP * len(x)], np.quantile(x, [0.025, 0.975])
    rest = x[~np.isin(x, heaps)]
    if len(np.unique(rest)) < 2 or ends[0] == ends[1]:
        raise InputError(f"Nearly everyone has the same {covariate!r}. Use subgroups on a grouping of it.")
    # The knots grow in number with the cohort, so that the curve's bias stays small beside its band.
    count = int(np.clip(round(0.7 * len(rest) ** 0.25), 4, 12))
    knots = np.unique(np.quantile(rest, np.linspace(0.05, 0.95, count)))
    knots, grid = (
        knots if len(knots) > 1 else np.array([rest.min(), rest.max()]),
        np.linspace(ends[0], ends[1], _POINTS),
    )
    if len(heaps):
        # Between the values that occur there is nobody to have an effect.
        grid = np.union1d(quantile_points(rest[(rest >= ends[0]) & (rest <= ends[1])], _POINTS - len(heaps)), heaps)

    def basis(at: Array) -> Array:
        # A wild value would otherwise hold the spline's straight end in its place.
        spline = _natural_spline(at.clip(2 * ends[0] - ends[1], 2 * ends[1] - ends[0]), knots)
        return np.column_stack([spline * ~np.isin(at, heaps)[:, None], at[:, None] == heaps])

    return grid, basis(x), basis(grid)


def _stretches(rows: Array, x: Array, coefficients: int) -> list[Array]:
    """Each coefficient rests on about one stretch of the covariate."""
    stretch = np.searchsorted(np.quantile(x, np.linspace(0, 1, coefficients + 1)[1:-1]), x)
    return [rows[stretch == k] for k in np.unique(stretch)]


def _thinnest(analysis: Analysis, stretches: list[Array], survival: bool) -> float:
    cohort, scores = analysis.cohort, analysis.scores
    having = affected(cohort, scores.t, survival)
    return min(expected_on_thinner_side(cohort, scores, rows, having) for rows in stretches)


def _pooled_errors(basis: Array, at: Array, residual: Array, sampling: Sampling) -> Array:
    """The curve's standard errors if the scores spread alike all along it."""
    weighted = sampling.weighted(basis)
    reach = at @ np.linalg.pinv(weighted.T @ basis, hermitian=True)
    return np.sqrt(((reach @ (weighted.T @ weighted)) * reach).sum(axis=1) * sampling.mean(residual**2))


def effect_curve_table(analysis: Analysis, covariate: str) -> pd.DataFrame:
    analysis.refuse_rate("curve of a mean effect", "subgroups, which gives each group's own rates")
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
    grid, basis, at = _curve_basis(x, covariate)
    rng, tables, stretches = analysis.runtime.rng("band"), [], _stretches(rows, x, basis.shape[1])
    expected = {term: _thinnest(analysis, stretches, term != "effect") for term in analysis.outcomes()}
    # A band must hold everywhere at once, so each stretch needs twice what a subgroup does.
    hindered = {term: count < 2 * LEAST_EXPECTED for term, count in expected.items()}
    if hindered["effect"]:
        raise InputError(
            f"Along parts of {covariate!r}, one arm has too few people with the outcome for a curve. Use subgroups."
        )
    df = min(analysis.cohort.sampling.take(stretch).df for stretch in stretches)
    df = df if df < sampling.df / 2 else sampling.df
    hat = at @ np.linalg.pinv(sampling.weighted(basis).T @ basis / sampling.n, hermitian=True)
    for term, outcome in analysis.outcomes().items():
        scores = outcome.score
        coef, covariance = _jackknifed(basis, scores[rows], sampling)
        roots, vectors = np.linalg.eigh(covariance)
        loadings = at @ (vectors * np.sqrt(np.maximum(roots, 0)))
        se = np.linalg.norm(loadings, axis=1)
        largest = np.abs(rng.standard_normal((_DRAWS, len(coef))) @ loadings.T / np.maximum(se, 1e-300)).max(axis=1)
        if expected[term] < _PER_STRETCH:
            se = np.maximum(se, _pooled_errors(basis, at, scores[rows] - basis @ coef, sampling))
        spread = 1 if df == np.inf else np.sqrt(rng.chisquare(df, _DRAWS) / df)
        skew = material(
            np.array([sampling.skew(outcome.loading[rows] * (basis @ row), outcome.tail) for row in hat]), se
        )
        estimate, (below, above) = at @ coef, reaches(np.quantile(largest / spread, LEVEL), se, skew)
        band = {"estimate": estimate, "se": se, "lower": estimate - below, "upper": estimate + above}
        tables.append(
            pd.DataFrame({"value": grid, "term": term} | (dict.fromkeys(band, np.nan) if hindered[term] else band))
        )
    return pd.concat(tables, ignore_index=True)
