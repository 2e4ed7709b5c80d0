"""The first stage's strength, and an interval that does not rely on it."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, independent_columns, with_intercept
from pyidid.estimate import LEVEL, critical_value, unit_totals

WEAK_F = 10


def first_stage_f(
    treated: Array, period: Array, instrument: Array, covariates: Array, cluster: Array | None
) -> tuple[float, float]:
    """δ_A as the L·Z coefficient in least squares of A on (L, Z, L·Z, W), and its robust F.

    The variance is HC0's, or for G clusters the usual sandwich times G/(G − 1).
    """
    others = np.column_stack([period, instrument, covariates]).astype(float, copy=False)
    others = others[:, independent_columns(others)]
    others = with_intercept((others - others.mean(axis=0)) / others.std(axis=0))
    pair = np.column_stack([period * instrument, treated]).astype(float)
    interaction, response = (pair - others @ np.linalg.solve(others.T @ others, others.T @ pair)).T
    spread = interaction @ interaction
    if spread < 1e-9:
        return 0.0, 0.0
    slope = interaction @ response / spread
    terms = interaction * (response - slope * interaction) / spread
    variance = terms @ terms if cluster is None else np.sum((len(terms) * unit_totals(terms, cluster)) ** 2)
    return float(slope), float(slope**2 / variance) if variance > 0 else np.inf if slope else 0.0


@dataclass(frozen=True)
class RobustInterval:
    """An Anderson–Rubin 95% confidence set for a constant effect. `value in interval` tests a value.

    Attributes:
        pieces: One `(lower, upper)` pair, or two rays. Ends may be infinite.
    """

    pieces: tuple[tuple[float, float], ...]

    @property
    def bounded(self) -> bool:
        """Whether the data rule out very large effects in both directions."""
        return bool(np.isfinite(self.pieces).all())

    def __contains__(self, value: float) -> bool:
        return any(lower <= value <= upper for lower, upper in self.pieces)

    def __str__(self) -> str:
        return " or ".join(f"{lower:.3g} to {upper:.3g}" for lower, upper in self.pieces)


def anderson_rubin(outcome_trend: Array, treatment_trend: Array, cluster: Array | None) -> RobustInterval:
    """The β for which mean(outcome_trend − β·treatment_trend) is within its critical value of 0."""
    means = np.array([outcome_trend.mean(), treatment_trend.mean()])
    totals = np.array(
        [unit_totals(values - mean, cluster) for values, mean in zip((outcome_trend, treatment_trend), means)]
    )
    (c, b), (_, a) = np.outer(means, means) - critical_value((1 + LEVEL) / 2, cluster) ** 2 * totals @ totals.T
    # The set is a·β² − 2b·β + c ≤ 0.
    discriminant = b * b - a * c
    if a == 0 or (a < 0 and discriminant <= 0):
        return RobustInterval(((-np.inf, np.inf),))
    low, high = sorted(float((b + sign * np.sqrt(max(discriminant, 0))) / a) for sign in (-1, 1))
    return RobustInterval(((low, high),) if a > 0 else ((-np.inf, low), (high, np.inf)))
