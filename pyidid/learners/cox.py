"""Cox regression from cumulative sums.

Written here for Y†'s risk sets and for speed; docs/performance.md compares the time with scikit-survival's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, blocks, independent_columns
from pyidid.censoring.curves import ProportionalCurves, Step
from pyidid.censoring.risk_sets import RiskSets
from pyidid.learners.glm import newton
from pyidid.learners.shrinkage import Noise, Prior, fit_shrunk

#: The precision of a prior that keeps a log hazard ratio finite where one group has no exits.
COX_RIDGE = 1.0
_CERTAIN = 1e30
_BLOCK = 16_384


def _risk(linear: Array) -> Array:
    return np.exp(np.clip(linear, -200, 200))


@dataclass(frozen=True)
class Cox:
    centre: Array
    coef: Array
    baseline: Step
    #: The share of each coefficient that shrinkage kept.
    kept: Array | None = None

    def linear(self, features: Array) -> Array:
        return features @ self.coef - self.centre @ self.coef

    def curves(self, features: Array) -> ProportionalCurves:
        return ProportionalCurves(self.baseline, _risk(self.linear(features)))


def fit_cox(
    features: Array,
    sets: RiskSets,
    breslow: bool = False,
    ridge: float = 0,
    prior: Prior | None = None,
    cluster: Array | None = None,
) -> Cox:
    """Efron's ties with the Kalbfleisch–Prentice baseline, or Breslow's version of both.

    With no features the first is exactly Kaplan–Meier, however heavy the ties. A `prior` shrinks the coefficients,
    as far as the evidence of subjects or of each `cluster` asks.
    """
    centre, coef = features.mean(axis=0), np.zeros(features.shape[1])
    if not len(sets.jumps):
        return Cox(centre, coef, Step.cumulative(sets.jumps, np.empty(0)))
    # Columns as rows, with those who leave before the first exit left out.
    x = features.T.take(sets.order[sets.start[0] :], axis=1) - centre[:, None]
    start, exits, jump = sets.start - sets.start[0], sets.exits - sets.start[0], sets.jump_of_exit
    first_exit = np.r_[0, np.cumsum(sets.tied)[:-1]]
    # Efron takes a growing share of the tied exits out of the risk set.
    share = np.zeros(len(exits)) if breslow else (np.arange(len(exits)) - first_exit[jump]) / sets.tied[jump]
    free = independent_columns(x.T)
    x = x if len(free) == len(x) else x[free]
    weight, leaving = sets.weight[sets.start[0] :], sets.leaving
    # As in R, each of Efron's terms has the mean weight of the tied exits.
    tie_weight = (leaving / sets.tied)[jump]
    exit_total, stay = x[:, exits] @ weight[exits], np.diff(start, append=x.shape[1])
    measure = Noise(None if cluster is None else cluster[sets.order[sets.start[0] :]])

    missed = None if sets.missed is None else sets.missed[sets.start[0] :]
    # With late entry a risk set's total is a difference, which rounding can wipe out after too long a step.
    lost_digits = 0.0 if missed is None else 1e-11

    def at_risk(values: Array) -> Array:
        to_enter = 0 if missed is None else np.bincount(missed, values, len(start) + 1)[1:]
        return np.cumsum((np.add.reduceat(values, start) - to_enter)[::-1])[::-1]

    def at_risk_of_each_exit(values: Array) -> Array:
        return at_risk(values)[jump] - share * np.add.reduceat(values[exits], first_exit)[jump]

    def evaluate(beta: Array) -> tuple[float, Array, Array, Callable[[], Array]]:
        risk = weight * _risk(beta @ x)
        total = np.maximum(at_risk_of_each_exit(risk), lost_digits * risk.sum())
        means = np.array([at_risk_of_each_exit(risk * row) / total for row in x])
        accrued = np.cumsum(np.add.reduceat(tie_weight / total, first_exit))
        exposure = np.repeat(accrued, stay) - (0 if missed is None else np.r_[0, accrued][missed])
        exposure[exits] -= np.add.reduceat(tie_weight * share / total, first_exit)[jump]
        exposure *= risk
        hessian = sum(np.dot(x[:, part] * exposure[part], x[:, part].T) for part in blocks(len(risk), _BLOCK))
        hessian = hessian - np.dot(means * tie_weight, means.T) + ridge * np.eye(len(x))
        np.fill_diagonal(hessian, np.maximum(np.diag(hessian), 0))
        loss = np.log(total) @ tie_weight - exit_total @ beta + ridge * beta @ beta / 2

        def noise() -> Array:
            martingale = -exposure
            martingale[exits] += weight[exits]
            return measure(x.T, martingale, hessian, weight @ weight / weight.sum())

        return loss, means @ tie_weight - exit_total + ridge * beta, hessian, noise

    kept = np.zeros(len(coef))
    if len(free) and prior:
        coef[free], kept[free] = fit_shrunk(evaluate, coef[free], Prior(prior.kinds[free], prior.ridge[free]))
    elif len(free):
        coef[free] = newton(lambda beta: evaluate(beta)[:3], coef[free], tolerance=1e-9)
    risk = _risk(coef[free] @ x)
    total = np.maximum(at_risk(weight * risk), lost_digits * (weight @ risk))
    if breslow:
        return Cox(centre, coef, Step.cumulative(sets.jumps, leaving / total))
    anyone_left = at_risk(np.ones(len(risk))) > sets.tied
    hazard = _kalbfleisch_prentice(risk[exits], weight[exits], jump, first_exit, total, anyone_left)
    return Cox(centre, coef, Step.cumulative(sets.jumps, hazard), kept)


def _kalbfleisch_prentice(
    risk: Array, weight: Array, jump: Array, first_exit: Array, total: Array, anyone_left: Array
) -> Array:
    """At each jump, the h for which Σ over its exits of weight·risk / (1 − exp(−h·risk)) is the total risk."""
    hazard = np.bincount(jump, weight) / total
    # Newton's steps rise monotonically from Breslow's value.
    for _ in range(60):
        leaving = -np.expm1(-hazard[jump] * risk)
        excess = np.add.reduceat(weight * risk / leaving, first_exit) - total
        slope = np.add.reduceat(weight * (risk / leaving) ** 2 * (1 - leaving), first_exit)
        step = np.divide(excess, slope, out=np.zeros_like(excess), where=anyone_left & (slope > 0))
        hazard += step
        if (np.abs(step) <= 1e-9 * hazard).all():
            break
    return np.where(anyone_left, hazard, _CERTAIN)
