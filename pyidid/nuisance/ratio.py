"""The models of an outcome whose trends multiply. See "Ratio trends" in docs/methods.md.

A log-linear model of R on the treatment received is precise but confounded. The instrument then corrects its log ratio.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyidid.arrays import Array
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.glm import GAUSSIAN, POISSON, fit_glm
from pyidid.nuisance.cell_models import CellModels
from pyidid.nuisance.crossfit import CrossFit, Fold
from pyidid.nuisance.effect import with_direct

#: A log ratio, and a mean's log distance from everyone's, are kept within this, so that exp of either stays finite.
FURTHEST = 5.0
#: Prior standard deviations on the log scale: of a main effect, of all of a flag's products together, and of the
#: correction's level, its multiple of the confounded shape, and all its slopes together.
_MAIN, _PRODUCTS, _LEVEL, _SHAPE, _SLOPES = 2.0, 0.3, 0.8, 0.5, 0.2
_STEPS, _SETTLED = 6, 0.003


class RatioModel(NamedTuple):
    """Every array is (n,). U = R·exp(−β·A) is the outcome with the treatment's effect taken out."""

    #: β(W), and how far it is from the confounded log ratio.
    log_ratio: Array
    correction: Array
    #: E[U | c, W] in the subject's own cell, of the form exp(f(L, W) + g(Z, W)); and E[U | W].
    mean: Array
    overall: Array


def _log_linear(fold: Fold, x: Predictors, count: Array) -> Callable[[Predictors], Array]:
    """Poisson regression. A learner that does not shrink gets a fixed ridge, on top of any estimator's fit to W."""
    learner, plain = fold.plan.learners["outcome"], fold.given(fold.train)
    if learner.shrinks:
        return fold.regress("outcome", x, count, POISSON)
    of_covariates = None if learner.parametric else fold.regress("outcome", plain, count, GAUSSIAN)

    def offset(rows: Array) -> Array:
        return np.maximum(of_covariates(fold.given(rows)) / count.mean(), 0.1) if of_covariates else np.ones(len(rows))

    features, covariates, exposure = x.linear(), plain.width, offset(fold.train)
    ridge = np.where(np.arange(features.shape[1]) < x.width, _MAIN**-2, covariates / _PRODUCTS**2)
    glm = fit_glm(features, count / exposure, POISSON, exposure * fold.cohort.sampling.weight[fold.train], ridge)
    return lambda new: offset(new.rows) * POISSON.mean(glm.coef[0] + new.index(glm.coef[1:]))


def _confounded(response: Array, with_treatment: bool, fold: Fold) -> tuple[Array, Array, Array]:
    """(test,) the untreated mean in each one's own cell and in an average cell, and the treated's log ratio to it."""
    # Augmentation can take an adjusted outcome a little below 0. Only this model's shape is used, and not its level.
    train, test, count = fold.train, fold.test, np.maximum(response[fold.train], 0)
    if not np.ptp(count):
        usual = np.full(len(test), np.abs(response).mean())
        return usual, usual, np.zeros(len(test))
    # In this unit the outcome's variance is its mean, so that no prior depends on its currency.
    unit, given = count.var() / count.mean(), fold.cohort.treatment.codes * with_treatment
    x = with_direct(fold, train, given[train])
    predict, new = _log_linear(fold, x, count / unit), with_direct(fold, test, np.zeros(len(test)))
    average = replace(new, flags=(new.flags[0], *(np.full(len(test), flag.mean()) for flag in x.flags[1:])))
    untreated, anywhere = predict(new), predict(average)
    log_ratio = np.log(predict(with_direct(fold, test, np.ones(len(test)))) / untreated) * with_treatment
    # One factor for each person keeps the form exp(f + g).
    tamed = anywhere.clip(*(count.mean() / unit * np.exp([-FURTHEST, FURTHEST])))
    return unit * untreated * tamed / anywhere, unit * tamed, log_ratio.clip(-FURTHEST, FURTHEST)


class _Working(NamedTuple):
    """(n,) out-of-fold values from which each fold learns its correction."""

    response: Array
    untreated: Array
    anywhere: Array
    log_ratio: Array
    shape: Array
    #: μ̃; μ_A less μ̃; and P(A = 1 | W).
    instrument: Array
    direct_uptake: Array
    chance: Array


def _corrected(working: _Working, steps: int, fold: Fold) -> RatioModel:
    """Gauss–Newton steps on E[μ̃·E[U | W]·x·(U/m − 1)] = 0 for θ(W) = x·coef, with a normal prior on coef."""
    cohort, cells, train = fold.cohort, fold.cells, fold.train

    def features(rows: Array) -> Array:
        x = fold.given(rows)
        slopes = x.ranked() if fold.plan.learners["outcome"].shrinks else x.linear()
        return np.column_stack([np.ones(len(rows)), working.shape[rows], slopes])

    def at(own: _Working, treated: Array, theta: Array) -> tuple[Array, Array, Array]:
        """β, U, and U's mean up to a factor for each cell."""
        log_ratio = np.clip(own.log_ratio + theta, -FURTHEST, FURTHEST)
        mean = own.untreated * np.exp((own.log_ratio - log_ratio) * own.direct_uptake)
        return log_ratio, own.response * np.exp(-log_ratio * treated), mean

    x, own = features(train), _Working(*(each[train] for each in working))
    weight, cell, treated = cohort.sampling.weight[train], cells.code[train], cohort.treatment.codes[train]
    slopes = x.shape[1] - 2
    prior, coef = np.r_[_LEVEL**-2, _SHAPE**-2, np.full(slopes, slopes / _SLOPES**2)], np.zeros(x.shape[1])
    instruments = x.T * (weight * own.instrument * own.anywhere)
    spread = (instruments / own.anywhere) @ instruments.T
    spread += (1e-8 * spread[0, 0] + 1e-300) * np.eye(len(spread))
    # R repeats a parametric fit step for step. Any other ends once a step is far inside the noise.
    settled, size = _SETTLED * fold.plan.learners["outcome"].shrinks, np.inf
    for step in range(steps + 1):
        _, removed, mean = at(own, treated, theta := x @ coef)
        factor = cells.raked(*(np.bincount(cell, weight * each, len(cells)) for each in (removed, mean)))
        if step == steps or size < settled:
            break
        relative = removed / (mean * factor[cell])
        dispersion = max(np.mean(own.anywhere * (relative - 1) ** 2), 1e-12 * own.anywhere.mean())
        slope = (instruments * ((treated - own.direct_uptake) * relative)) @ x
        reach = np.linalg.solve(spread, slope).T / dispersion
        move = np.linalg.solve(reach @ slope + np.diag(prior), reach @ (instruments @ (relative - 1)) - prior * coef)
        coef = coef + move / max(size := float(np.sqrt(np.mean((x @ move) ** 2))), 1)
    level = max(weight @ removed, 1e-3 * weight @ own.anywhere) / (
        weight @ (own.anywhere * np.exp(-theta * own.chance))
    )
    new, theta = _Working(*(each[fold.test] for each in working)), features(fold.test) @ coef
    log_ratio, _, mean = at(new, cohort.treatment.codes[fold.test], theta)
    overall = level * new.anywhere * np.exp(-theta * new.chance)
    return RatioModel(log_ratio, log_ratio - new.log_ratio, mean * factor[cells.code[fold.test]], overall)


def ratio_model(cross_fit: CrossFit, models: CellModels, response: Array) -> RatioModel:
    """In a placebo test treatment plays no part, and β is 0."""
    acts, folds = not models.cells.by_rank, cross_fit.plan.folds
    untreated, anywhere, log_ratio = cross_fit.outcome(_confounded, response, acts, stream="ratio")
    shape = log_ratio - (np.bincount(folds, log_ratio) / np.bincount(folds))[folds]
    uptake = models.instrumented_uptake, models.own(models.uptake) - models.instrumented_uptake
    working = _Working(response, untreated, anywhere, log_ratio, shape, *uptake, models.mean(models.uptake))
    return cross_fit.outcome(_corrected, working, _STEPS if acts else 0, stream="ratio")
