"""`Outcome`: one outcome's scores, and what they say of any policy."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.decisions import Decisions, per_person
from pyidid.designs.first_stage import FirstStage
from pyidid.sampling import Sampling

#: A weak instrument can put a mean time alive at 0 or below. It is kept to this share of the observed one.
_LEAST_TIME = 0.05
_LINEAR_IN_THE_OUTCOME = ("score", "adjusted", "trend", "unexplained", "untreated", "residual")


@dataclass(frozen=True)
class OnRatioScale:
    """What an outcome has besides, where trends multiply."""

    #: Its own, since the uptake is weighted by the outcome.
    first_stage: FirstStage
    #: (n,) how far the effect moves with the log ratio.
    slope: Array
    #: The ratios that solve its estimating equation. The scores mean something only if there is just one.
    roots: tuple[float, ...]


@dataclass(frozen=True)
class Outcome:
    """Each method gives a term for every subject. Their mean is the estimate, and their spread gives its error."""

    #: Γ, whose mean given W is the effect. Every array is (n,), but with K > 2 treatments this, `trend` and `loading`
    #: are (n, K), and only differences between their columns mean anything.
    score: Array
    #: R, the score of its contrast δ_R, what its models leave, and the score of its mean with nobody treated.
    adjusted: Array
    trend: Array
    unexplained: Array
    untreated: Array
    #: R − μ_R.
    residual: Array
    #: What the subject's own noise is multiplied by in `score`, and in `untreated`.
    loading: Array
    untreated_loading: Array
    on_ratio_scale: OnRatioScale | None = field(default=None, kw_only=True)

    @cached_property
    def tail(self) -> float:
        """The noise's third moment over its second. It is pooled, since a small arm usually lacks its own extremes."""
        noise = self.unexplained - self.unexplained.mean()
        return float(ratio((noise * noise) @ noise, noise @ noise))

    def skew(self, sampling: Sampling, change: Decisions = 1.0) -> float:
        """Of the contrast between two policies that differ by `change`. See `Estimate.skew`."""
        return sampling.skew(per_person(self.loading, change), self.tail)

    def group_skew(self, own: Sampling, rows: Array) -> float:
        """Of the effect among these rows, which were sampled as `own` says."""
        return own.skew(self.loading[rows], self.tail)

    def level_skew(self, sampling: Sampling, decisions: Decisions) -> float:
        return sampling.skew(self.untreated_loading + per_person(self.loading, decisions), self.tail)

    def level(self, decisions: Decisions) -> Array:
        return self.untreated + per_person(self.score, decisions)

    def contrast(self, decisions: Decisions, other: Decisions) -> Array:
        return per_person(self.score, decisions - other)

    def effect(self, among: Array | None = None) -> Array:
        """Of treating all rather than none. For a group, only the terms of its members mean anything."""
        return self.score

    def observed(self, among: Array | None = None) -> Array:
        """With the treatments that people had, and adjusted for censoring alone."""
        return self.adjusted

    @property
    def solved(self) -> bool:
        return self.on_ratio_scale is None or len(self.on_ratio_scale.roots) == 1

    def along(self, contrast: Array) -> "Outcome":
        """Of two among K treatments, for a (K,) contrast with 1 at the one and −1 at its comparator."""
        comparator = np.maximum(-contrast, 0)
        return replace(
            self,
            **{name: getattr(self, name) @ contrast for name in ("score", "trend", "loading")},
            untreated=self.untreated + self.score @ comparator,
            untreated_loading=self.untreated_loading + self.loading @ comparator,
        )

    def complement(self) -> "Outcome":
        """Of 1 less the outcome. On the ratio scale its trend stays the outcome's own."""
        signed = {name: -getattr(self, name) for name in ("score", "unexplained", "residual")}
        scale = self.on_ratio_scale and replace(self.on_ratio_scale, slope=-self.on_ratio_scale.slope)
        return replace(self, adjusted=1 - self.adjusted, untreated=1 - self.untreated, on_ratio_scale=scale, **signed)

    @classmethod
    def constant(cls, value: float, n: int, arms: int = 2) -> "Outcome":
        """Weights would turn an outcome that never varies into noise."""
        nothing, everyone, no_effect = np.zeros(n), np.full(n, value), np.zeros(n if arms == 2 else (n, arms))
        return cls(no_effect, everyone, no_effect, nothing, everyone, nothing, no_effect, nothing)


@dataclass(frozen=True)
class PerTimeAlive(Outcome):
    """A mean count over a mean time alive, with terms by the delta method.

    Its own arrays are those of (count − ρ·time)/mean(time), at the observed rate ρ. They say how far each subject's
    treatment moves the rate, which is what is smoothed and searched.
    """

    observed_rate: float
    #: The time alive, over its observed mean.
    time: Outcome
    weight: Array

    @classmethod
    def of(cls, count: Outcome, lost: Outcome, t: float, weight: Array) -> "PerTimeAlive":
        mean_time = max(t - float(np.average(lost.adjusted, weights=weight)), _LEAST_TIME * t)
        rate = float(np.average(count.adjusted, weights=weight)) / mean_time
        whole = Outcome.constant(t, len(weight), 2 if count.score.ndim == 1 else count.score.shape[1])
        time = {name: (vars(whole)[name] - vars(lost)[name]) / mean_time for name in _LINEAR_IN_THE_OUTCOME}
        linear = {name: vars(count)[name] / mean_time - rate * time[name] for name in _LINEAR_IN_THE_OUTCOME}
        loadings = {"loading": count.loading, "untreated_loading": count.untreated_loading}
        scale, alive = count.on_ratio_scale, Outcome(**time, **loadings, on_ratio_scale=None)
        if scale:
            scale, linear["trend"] = replace(scale, slope=scale.slope / mean_time), count.trend
        return cls(**linear, **loadings, observed_rate=rate, time=alive, weight=weight, on_ratio_scale=scale)

    def _rate(self, excess: Array, time: Array, among: Array | None = None) -> Array:
        rows = slice(None) if among is None else among
        top, bottom = (np.average(values[rows], weights=self.weight[rows]) for values in (excess, time))
        divisor = max(bottom, _LEAST_TIME)
        return self.observed_rate + (excess - top / divisor * (time - bottom)) / divisor

    def level(self, decisions: Decisions, among: Array | None = None) -> Array:
        return self._rate(super().level(decisions), self.time.level(decisions), among)

    def contrast(self, decisions: Decisions, other: Decisions) -> Array:
        return self.level(decisions) - self.level(other)

    def effect(self, among: Array | None = None) -> Array:
        return self.level(1, among) - self.level(0, among)

    def observed(self, among: Array | None = None) -> Array:
        return self._rate(self.adjusted, self.time.adjusted, among)
