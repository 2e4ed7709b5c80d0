"""`Outcome`: one outcome's scores, and what they say of any policy."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array

#: Each subject's chance of treatment under a policy, or one chance for all.
Decisions = Array | float


@dataclass(frozen=True)
class Outcome:
    """Each method gives a term for every subject. Their mean is the estimate, and their spread gives its error."""

    #: Γ, whose mean given W is the effect.
    score: Array
    #: R, the score of its contrast δ_R, what its models leave, and the score of its mean with nobody treated.
    adjusted: Array
    trend: Array
    unexplained: Array
    untreated: Array
    #: R − μ_R.
    residual: Array

    def level(self, decisions: Decisions) -> Array:
        return self.untreated + self.score * decisions

    def contrast(self, decisions: Decisions, other: Decisions) -> Array:
        return self.score * (decisions - other)

    def effect(self, among: Array | None = None) -> Array:
        """Of treating all rather than none. For a group, only the terms of its members mean anything."""
        return self.score

    def observed(self, among: Array | None = None) -> Array:
        """With the treatments that people had, and adjusted for censoring alone."""
        return self.adjusted

    @classmethod
    def constant(cls, value: float, n: int) -> "Outcome":
        """Weights would turn an outcome that never varies into noise."""
        nothing, everyone = np.zeros(n), np.full(n, value)
        return cls(nothing, everyone, nothing, nothing, everyone, nothing)
