"""A test that the effect varies at all. See "Subgroups, curves and leaves" in docs/methods.md."""

import textwrap
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from pyidid.arrays import Array, independent_columns, standardize
from pyidid.errors import InputError
from pyidid.estimate import p_text
from pyidid.inference.analysis import Analysis
from pyidid.inference.effective_size import affected, expected_on_thinner_side
from pyidid.joint import joint_test, wald_p_value

_MOST_FEATURES = 40
#: With fewer outcomes on the smaller side for each way of varying, a robust variance is often too small.
_PER_FEATURE = 20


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
    _doubts: tuple[str, ...] = field(default=(), compare=False)

    @property
    def reading(self) -> str:
        """The result in words."""
        if self._doubts:
            return " ".join(["Whether the effect varies cannot be judged from this fit.", *self._doubts])

        def verdict(effect: str, p_value: float) -> str:
            if np.isnan(p_value):
                return f"There are too few clusters to test whether {effect} varies with so many terms."
            found = "varies" if p_value < 0.05 else "is not shown to vary"
            return f"{effect.capitalize()} {found} with the covariates ({p_text(p_value)})."

        parts = [verdict("the effect", self.p_value)]
        parts += [] if self.survival_p_value is None else [verdict("the effect on survival", self.survival_p_value)]
        if self.p_value < 0.05:
            return " ".join([*parts, "Personalising helps only if it also changes sign: see the summary."])
        return " ".join([*parts, "It takes far more people to show that than to show an effect."])

    def __repr__(self) -> str:
        return textwrap.fill(self.reading, 88)


def heterogeneity(analysis: Analysis) -> Heterogeneity:
    analysis.refuse_rate("test of a constant effect", "the test of interaction in subgroups")
    sampling, precision = analysis.cohort.sampling, analysis.scores.first_stage.precision
    features = standardize(analysis.cohort.covariates) if analysis.cohort.terms.names else np.empty((0, 0))
    if not features.size:
        raise InputError("The formula has no covariates for the effect to vary with. Add some, or use subgroups.")
    if features.shape[1] <= _MOST_FEATURES // 2:
        features = np.column_stack([features, np.abs(features).clip(max=3)])
        features = features[:, independent_columns(features)]
    precision = precision if analysis.scores.design.uses_cells else np.ones(sampling.n)

    def centred(values: Array) -> Array:
        return values - np.average(values, axis=0, weights=sampling.weighted(precision))

    def test(scores: Array, survival: bool) -> tuple[float, int, float]:
        cohort, residual = analysis.cohort, centred(scores)
        moments = features * (precision * residual)[:, None]
        found, having = joint_test(moments, sampling), affected(cohort, analysis.scores.t, survival)
        expected = expected_on_thinner_side(cohort, analysis.scores, np.arange(sampling.n), having)
        if expected >= _PER_FEATURE * features.shape[1]:
            return found
        # Where a thin arm happens to have no events its own spread is too small, so everyone's is tried too.
        pooled = sampling.weighted(features) * np.sqrt(precision * sampling.mean(precision * residual**2))[:, None]
        p_value = wald_p_value(sampling.weighted(moments).mean(axis=0), pooled / sampling.n, np.inf)
        return found if not p_value > found[2] else (float(chdtri(found[1], p_value)), found[1], p_value)

    features = centred(features)
    tests = [test(outcome.score, term != "effect") for term, outcome in analysis.outcomes().items()]
    statistic, df, p_value = tests[0]
    return Heterogeneity(p_value, statistic, df, tests[-1][2] if analysis.cohort.deaths(analysis.scores.t) else None)
