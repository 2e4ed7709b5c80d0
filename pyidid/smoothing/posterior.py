"""Bayesian linear models of several outcomes at once, many at a time. See docs/algorithms.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array

#: The prior variance of an effect, times n, in units of the noise; and how many observations that belief is worth.
_PRIOR_VARIANCE = 1.0
_PRIOR_WEIGHT = 2.0
_STEPS = 8


@dataclass(frozen=True)
class Noise:
    """What whitens the signals, and the prior for K in those units."""

    whitening: Array
    #: Takes whitened signals back to the first one.
    first: Array
    prior: Array

    @classmethod
    def of(cls, covariance: Array, n: float) -> "Noise":
        # In a resample a rare outcome's score may be a multiple of another's.
        root = np.linalg.cholesky(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-300))
        return cls(np.linalg.inv(root).T, root[0], np.eye(len(root)) * _PRIOR_VARIANCE / n)


def fit_models(grams: Sequence[Array], crosses: Sequence[Array], noise: Noise) -> tuple[Array, list[Array]]:
    """Each model's log marginal likelihood against no effect at all, and its coefficients for the first signal.

    Args:
        grams: Each model's weighted ΦᵀΦ. A row of its coefficients has the prior N(0, K).
        crosses: Its weighted ΦᵀY.
        noise: Of Y.
    """
    width, bases = max(map(len, grams)), []
    # Zeros pad the narrower models, and change nothing.
    roots, sums = np.zeros((len(grams), width, 1)), np.zeros((len(grams), width, len(noise.first)))
    for k, (gram, cross) in enumerate(zip(grams, crosses)):
        values, basis = np.linalg.eigh(gram)
        roots[k, : len(gram), 0], sums[k, : len(gram)] = np.maximum(values, 0), basis.T @ cross @ noise.whitening
        bases.append(basis)
    between = np.tile(noise.prior, (len(grams), 1, 1))
    for _ in range(_STEPS + 1):
        variances, axes = np.linalg.eigh(between)
        back, turned, signal = axes.swapaxes(1, 2), sums @ axes, roots * variances[:, None]
        means = turned * variances[:, None] / (1 + signal)
        # MacKay's step: squared means over the number of coefficients that the data determine.
        scale = ((signal / (1 + signal)).sum(axis=1) + _PRIOR_WEIGHT) ** -0.5
        spread = means.swapaxes(1, 2) @ means + _PRIOR_WEIGHT * back @ noise.prior @ axes
        between = axes @ (spread * scale[:, None] * scale[:, :, None]) @ back
    evidence = (turned * means - np.log1p(signal)).sum(axis=(1, 2)) / 2
    return evidence, [basis @ row[: len(basis)] for basis, row in zip(bases, means @ back @ noise.first)]
