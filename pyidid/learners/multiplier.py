"""A shrunk log-linear multiplier of a hazard, or of a forecast, that another model has given."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtr

from pyidid.arrays import Array, ratio
from pyidid.learners.glm import POISSON
from pyidid.learners.shrinkage import Noise, Prior, fit_shrunk

#: It keeps a free coefficient finite where its rows have no exit.
_RIDGE = 0.05


@dataclass(frozen=True)
class Exposed:
    """Rows of person-time. With a multiplier m, each one's mean count is m·`exposure`."""

    count: Array
    exposure: Array
    weight: Array
    #: For an exit, the given hazard's jump at that very time. Its chance is then 1 − exp(−m·jump), however many tie.
    jump: Array | float = 0.0
    #: Whose each row is, where a subject's rows are not independent.
    subject: Array | None = None

    def terms(self, linear: Array) -> tuple[Array, Array, Array]:
        """Each row's loss, with its first and second derivatives."""
        multiplier = POISSON.mean(linear)
        mean, seen, bend, loss = multiplier * self.exposure, self.count, 0.0, -self.count * linear
        if np.ndim(self.jump):
            lump = np.minimum(multiplier * self.jump, 200)
            seen = self.count / exprel(lump)
            bend = seen * (1 / exprel(lump) + lump - 1)
            loss = -self.count * (
                np.log(exprel(-lump)) + np.minimum(linear, np.log(200 / np.maximum(self.jump, 1e-300)))
            )
        return self.weight * (mean + loss), self.weight * (mean - seen), self.weight * (mean + bend)


def fit_multiplier(columns: Array, kinds: Array, rows: Exposed) -> Array:
    """The coefficients of log m, for (p, rows) `columns` whose slopes are of these `kinds`."""
    measure = Noise(rows.subject)

    def evaluate(coef: Array) -> tuple[float, Array, Array, Callable[[], Array]]:
        loss, residual, curvature = rows.terms(coef @ columns)
        hessian = np.dot(columns * curvature, columns.T)

        def noise() -> Array:
            return measure(columns.T, residual, hessian, float(ratio(residual @ residual, curvature.sum())))

        return float(loss.sum()), columns @ residual, hessian, noise

    return fit_shrunk(evaluate, np.zeros(len(kinds)), Prior(kinds, np.full(len(kinds), _RIDGE)))[0]


def p_of_adding(added: Array, columns: Array, coef: Array, rows: Exposed) -> float:
    """Whether any of the `added` columns would improve this fit: the best score test, by Bonferroni's bound."""
    _, residual, curvature = rows.terms(coef @ columns)
    weighted = columns * curvature
    normal = weighted @ columns.T + _RIDGE * np.eye(len(columns))
    own = added - np.linalg.solve(normal, weighted @ added.T).T @ columns
    # With few exits either variance can be far too small, so the larger is used.
    variance = np.maximum(own**2 @ curvature, own**2 @ residual**2)
    z = ratio(np.abs(own @ residual), np.sqrt(variance))
    return float(min(2 * len(z) * ndtr(-z.max(initial=0)), 1)) if len(z) else 1.0
