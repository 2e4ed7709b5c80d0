"""The out-of-fold models of a design's cells with K > 2 treatments. See "Several arms" in docs/methods.md."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.cohort.cohort import Cohort
from pyidid.learners.glm import GAUSSIAN
from pyidid.nuisance.cell_models import OutcomeModel
from pyidid.nuisance.crossfit import CrossFit, Fold
from pyidid.nuisance.effect import direct_part, instrumented_slopes, with_direct

#: The share of everyone's mean information that is added to each subject's own, so that no weight is wild.
STEADYING = 0.02


def arm_basis(treatment: Factor) -> Array:
    """(K, K − 1) orthonormal contrasts of the treatments, which no relabelling changes."""
    return helmert(len(treatment.labels)).T[np.argsort(treatment.as_met)]


@dataclass(frozen=True)
class ArmModels:
    cohort: Cohort
    #: (n, C) π, clipped, and (n,) whom the clip touched.
    propensity: Array
    clipped: Array
    #: (n, C, K) μ_A.
    uptake: Array

    @property
    def cells(self) -> Cells:
        return self.cohort.cells

    @cached_property
    def basis(self) -> Array:
        return arm_basis(self.cohort.treatment)

    @cached_property
    def received(self) -> Array:
        """(n, K) A."""
        return np.eye(self.cells.arms)[self.cohort.treatment.codes]

    def own(self, by_cell: Array) -> Array:
        return by_cell[np.arange(len(by_cell)), self.cells.code]

    @cached_property
    def instrumented(self) -> Array:
        """(n, C, K − 1) μ̃ along the basis."""
        along = np.moveaxis(self.uptake @ self.basis, 2, 0)
        return np.stack([self.cells.residualise(each, self.propensity) for each in along], axis=2)

    @cached_property
    def information(self) -> Array:
        """(n, K − 1, K − 1) G = Σ π·μ̃·μ̃ᵀ."""
        return (self.instrumented * self.propensity[:, :, None]).swapaxes(1, 2) @ self.instrumented

    @cached_property
    def usual_information(self) -> Array:
        return np.average(self.information, axis=0, weights=self.cohort.sampling.weight) + 1e-12 * np.eye(
            self.cells.arms - 1
        )

    @cached_property
    def added(self) -> Array:
        """With no instrument G is that of a multinomial, which the clip on π already steadies."""
        return STEADYING * self.usual_information * float(self.cells.has_instrument)

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.inv(self.information + self.added)

    def outcome(self, means: Array) -> OutcomeModel:
        """From an outcome's (n, C) means, by least squares on μ̃ across the cells."""
        moments = np.einsum("ic,icj->ij", self.propensity * means, self.instrumented)
        usual = np.linalg.solve(self.usual_information, self.cohort.sampling.shares_of(moments))
        effect = np.einsum("ijk,ik->ij", self.inverse, moments + self.added @ usual)
        return OutcomeModel(self.own(means), np.array(0.0), effect @ self.basis.T)


def arm_cell_means(response: Array, uptake: Array, fold: Fold) -> Array:
    """(test, C) μ_R, as Σ τ(W)·μ_A plus what may act directly. `uptake` is (n, C, K − 1)."""
    cells = fold.cells

    def flags(rows: Array, cell: Array) -> tuple[Array, ...]:
        return (*(cells.flags(cell) if cells.has_periods else ()), *uptake[rows, cell].T)

    x = fold.given(fold.train, *flags(fold.train, cells.code[fold.train]), interacted=True)
    predict = fold.regress("outcome", x, response[fold.train], GAUSSIAN)
    each_cell = (flags(fold.test, np.full(len(fold.test), k)) for k in range(len(cells)))
    return np.column_stack([predict(fold.given(fold.test, *own, interacted=True)) for own in each_cell])


def _confounded(response: Array, fold: Fold) -> Array:
    """(test, K) the fit under each treatment."""
    treatment = fold.cohort.treatment
    x = with_direct(fold, fold.train, *treatment.flags(treatment.codes[fold.train]))
    predict = fold.regress("outcome", x, response[fold.train], GAUSSIAN)
    each = (treatment.flags(np.full(len(fold.test), arm)) for arm in range(len(treatment.labels)))
    return np.column_stack([predict(with_direct(fold, fold.test, *flags)) for flags in each])


def _correction(left: Array, exposure: Array, instrument: Array, shape: Array, fold: Fold) -> Array:
    """(test, K − 1) θ(W) in left = θ(W)ᵀ·exposure."""
    train, count = fold.train, exposure.shape[1]
    if not left[train].std() or np.abs(instrument[train]).max(axis=0).min() < 1e-9:
        return np.zeros((len(fold.test), count))

    def features(rows: Array) -> list[Array]:
        ranked, shapes = fold.given(rows).ranked(), shape[rows].T / (3 * left[train].std())
        return [np.column_stack([np.ones(len(rows)), own, ranked]) for own in shapes]

    matrix = np.hstack(features(train))
    width = matrix.shape[1] // count
    kinds, (moved, mover) = (
        np.tile(np.minimum(np.arange(width), 2), count),
        (np.repeat(each[train], width, axis=1) for each in (exposure, instrument)),
    )
    coef = instrumented_slopes(matrix, kinds, left[train], moved, mover, fold.given(train)).reshape(count, width)
    return np.column_stack([own @ slopes for own, slopes in zip(features(fold.test), coef)])


class ArmEffectModels:
    """The two steps of `EffectModels`, along each contrast of the treatments at once."""

    def __init__(self, cross_fit: CrossFit, models: ArmModels) -> None:
        self.cross_fit, self.models = cross_fit, models
        self.received, self.uptake = models.received @ models.basis, models.own(models.uptake) @ models.basis
        self.instrument = models.own(models.instrumented)
        self.treatment_residual = self.received - self.uptake + self.instrument
        for column in self.treatment_residual.T if models.cells.has_instrument else ():
            column -= cross_fit.outcome(direct_part, column.copy())

    def fit(self, response: Array) -> OutcomeModel:
        basis, folds, residual = self.models.basis, self.cross_fit.plan.folds, self.treatment_residual
        if not np.ptp(response):
            return OutcomeModel(response, np.array(0.0), np.zeros((len(response), len(basis))))
        by_arm = self.cross_fit.outcome(_confounded, response)
        base, effect = by_arm.mean(axis=1), by_arm @ basis
        shape = effect - np.array([effect[folds == k].mean(axis=0) for k in range(folds.max() + 1)])[folds]
        left = response - base - (effect * self.received).sum(axis=1)
        correction = self.cross_fit.outcome(_correction, left, residual, self.instrument, shape)
        base, effect = base - (correction * (self.received - residual)).sum(axis=1), effect + correction
        return OutcomeModel(base + (effect * self.uptake).sum(axis=1), np.array(0.0), effect @ basis.T)
