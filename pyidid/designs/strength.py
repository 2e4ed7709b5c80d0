"""The first stage's strength, and an interval that does not rely on it."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, standardize, with_intercept
from pyidid.data.cohort.cells import Cells
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.first_stage import FirstStage
from pyidid.estimate import LEVEL, Estimate, critical_value, material
from pyidid.sampling import Sampling

WEAK_F = 10
#: Two values of F tell the same if they are within this factor, or if both are plainly strong.
_ALIKE = 2
_OVERWHELMING_F = 100


def first_stage_f(treated: Array, cells: Cells, covariates: Array, sampling: Sampling) -> tuple[float, float]:
    """δ_A as a coefficient in least squares of A on the cells and W, and its robust F, if just identified.

    With four cells it is that of L·Z. The variance is HC0's, or for G clusters the usual sandwich times G/(G − 1).
    """
    others = np.column_stack([cells.direct[cells.code, 1:], covariates])
    others = with_intercept(standardize(others) if others.size else others)
    signs = cells.ranked_signs
    pair = np.column_stack([(signs / (signs @ signs))[cells.code], treated])
    weighted = sampling.weighted(others)
    interaction, response = (pair - others @ np.linalg.solve(weighted.T @ others, weighted.T @ pair)).T
    spread = sampling.mean(interaction**2)
    if spread * sampling.n < 1e-9:
        return 0.0, 0.0
    slope = sampling.mean(interaction * response) / spread
    terms = sampling.unit_sums(interaction * (response - slope * interaction) / spread)
    variance = terms @ terms * (1 if sampling.cluster is None else sampling.units / (sampling.units - 1))
    return slope, float(slope**2 / variance) if variance > 0 else np.inf if slope else 0.0


def first_stage_size(first_stage: FirstStage, sampling: Sampling) -> Estimate:
    """The mean of δ_A(W) in the direction in which each score divides by it, judged out of fold."""
    return sampling.estimate(first_stage.signed_score)


def squared_t(size: Estimate) -> float:
    return (max(size.estimate, 0) / size.se) ** 2 if size.se else np.inf if size.estimate > 0 else 0.0


def strength(cohort: Cohort, first_stage: FirstStage) -> float:
    """The F of what the scores divide by. Least squares' F, which R also gives, stands in where it tells the same."""
    own = squared_t(first_stage_size(first_stage, cohort.sampling))
    if cohort.cells.overidentifying_df:
        return own
    usual = first_stage_f(cohort.treatment.codes, cohort.cells, cohort.covariates, cohort.sampling)[1]
    low, high = sorted((own, usual))
    alike = high < WEAK_F or (low >= WEAK_F and high <= _ALIKE * low) or low > _OVERWHELMING_F
    return usual if alike else own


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


def _not_above_zero(a: float, b: float, c: float) -> RobustInterval:
    """The β with a·β² − 2b·β + c ≤ 0."""
    discriminant = b * b - a * c
    if a == 0 or (a < 0 and discriminant <= 0):
        return RobustInterval(((-np.inf, np.inf),))
    low, high = sorted(float((b + sign * np.sqrt(max(discriminant, 0))) / a) for sign in (-1, 1))
    return RobustInterval(((low, high),) if a > 0 else ((-np.inf, low), (high, np.inf)))


def anderson_rubin(outcome_trend: Array, treatment_trend: Array, sampling: Sampling, skew: float = 0) -> RobustInterval:
    """The β for which the interval of mean(outcome_trend − β·treatment_trend) holds 0."""
    trends = np.column_stack([outcome_trend, treatment_trend])
    means, errors = sampling.weighted(trends).mean(axis=0), sampling.errors(trends)
    critical = critical_value(LEVEL, sampling.df)
    (c, b), (_, a) = np.outer(means, means) - critical**2 * errors.T @ errors
    plain = _not_above_zero(a, b, c)
    if not plain.bounded or not (extra := critical**2 * float(material(skew, np.linalg.norm(errors[:, 0])))):
        return plain
    ends = (*plain.pieces[0], *_not_above_zero(a, b + extra * means[1] / 2, c + extra * means[0]).pieces[0])
    return RobustInterval(((min(ends), max(ends)),))
