"""One fold's models of the design: each cell's chance π, the uptake μ_A in it, and the outcome's mean μ_R."""

from dataclasses import dataclass, replace

import numpy as np

from pyidid.arrays import Array
from pyidid.data.cohort.cells import CellMeans, Factor
from pyidid.learners.estimators import RIDGE
from pyidid.learners.features.predictors import Predictors
from pyidid.learners.glm import BINOMIAL, GAUSSIAN, group_intercepts
from pyidid.nuisance.plan import Fallback, Fold, Plan
from pyidid.runtime import Runtime


@dataclass(frozen=True)
class DesignFold:
    """Matrices have a row for each test subject and a column for each cell."""

    #: π, clipped, and whom the clip touched.
    chance: Array
    clipped: Array
    uptake: Array
    signs: Array
    #: μ̃ of the test rows in their own cells: the part of μ_A that only the instrument explains.
    moved: Array
    #: μ_A of the training rows in their own cells.
    training_uptake: Array
    #: P(A = 1 | W) by a model of its own, for `no_iv` only.
    propensity: Array | None
    fallbacks: set[Fallback]


class _Design(Fold):
    def _level_chances(self, factor: Factor, held: Array, within_period: bool) -> tuple[Array, Array]:
        """P(level | W), by subject, row of `held` and level, and where a clip was reached.

        Each level is modelled against the rest, and two levels need only one model.
        """
        cells, train, test = self.cells, self.train, self.test
        role = "treatment" if cells.kind == "none" else "instrument"
        options = held.sum(axis=1, keepdims=True)
        chances = np.ones((len(test), *held.shape))
        for level in factor.as_met[1:] if len(factor.labels) <= 2 else factor.as_met:
            contested = held[:, level] & (options[:, 0] > 1)
            rows = train[contested[cells.period.codes[train]]] if within_period else train
            if not len(rows):
                continue
            flags = cells.period_flags(cells.code[rows]) if within_period else ()
            # The default learners shrink a product away unless it is needed.
            products = self.plan.learner(role) == "forest"
            x = self.given(rows, *flags, interacted=products)
            predict = self.regress(role, x, factor.codes[rows] == level, BINOMIAL)
            for period in np.flatnonzero(contested):
                flags = cells.period_flags((cells.period_of == period).argmax()) if within_period else ()
                chances[:, period, level] = predict(self._in_one_cell(flags, products))
                if len(factor.labels) == 2:
                    chances[:, period, 1 - level] = 1 - chances[:, period, level]
        chances = np.maximum(chances, 1e-300) * held
        chances /= chances.sum(axis=2, keepdims=True)
        least = self.plan.control.probability_clip * 2 / len(factor.labels)
        return np.clip(chances, least, 1 - least * (options - 1)), np.asarray(((chances < least) & held).any(axis=2))

    def _in_one_cell(self, flags: tuple, interacted: bool = False) -> Predictors:
        return self.given(self.test, *(np.broadcast_to(flag, len(self.test)) for flag in flags), interacted=interacted)

    def chances(self) -> tuple[Array, Array]:
        """π = P(L | W)·P(Z | L, W)."""
        cells, known = self.cells, self.plan.cohort.propensity
        if known is not None:
            return np.column_stack([1 - known[self.test], known[self.test]]), np.zeros(len(self.test), dtype=bool)
        period, low_period = self._level_chances(
            cells.period, np.ones((1, len(cells.held)), dtype=bool), within_period=False
        )
        group, low_group = self._level_chances(cells.group, cells.held, within_period=True)
        clipped = low_period[:, 0] | low_group[np.arange(len(self.test)), cells.period.codes[self.test]]
        return period[:, 0, cells.period_of] * group[:, cells.period_of, cells.group_of], clipped

    def uptake(self) -> tuple[Array, Array]:
        """μ_A of the test rows in every cell, and of the training rows in their own."""
        cells, train = self.cells, self.train
        cell, treated = cells.code[train], self.plan.cohort.treatment.codes[train]
        if cells.spare:
            return self._shared_uptake(cell, treated)
        if self.plan.learner("treatment") == "forest":
            return self._pooled_uptake(cell, treated)
        means, own = np.empty((len(self.test), len(cells))), np.empty(len(train))
        for k in range(len(cells)):
            x = self.given(train[cell == k])
            predict = self.regress("treatment", x, treated[cell == k], BINOMIAL)
            means[:, k], own[cell == k] = predict(self.given(self.test)), predict(x)
        return means, own

    def _pooled_uptake(self, cell: Array, treated: Array) -> tuple[Array, Array]:
        """One model for two or four cells, each with its own level, and its own slopes where the data ask for them."""
        cells, share = self.cells, self._shares(cell, treated)
        if np.isin(share, (0, 1)).all():
            return np.tile(share, (len(self.test), 1)), share[cell]
        flags = cells.flags(np.arange(len(cells)))
        flags += (np.logical_xor(*flags),) if len(flags) == 2 else ()
        x = self.given(self.train, *(flag[cell] for flag in flags), interacted=True)
        predict = self.regress("treatment", x, treated, BINOMIAL)
        means = np.column_stack([predict(self._in_one_cell(each, interacted=True)) for each in zip(*flags)])
        # A cell where all or none are treated needs no model.
        settled = np.isin(share, (0, 1))
        # The default outcome models have no use for the training rows' own uptake.
        own = share[cell] if self.plan.learner("outcome") == "forest" else predict(x)
        return np.where(settled, share, means), np.where(settled[cell], share[cell], own)

    def _shares(self, cell: Array, treated: Array) -> Array:
        """The share of each cell's rows that are treated. One with no training rows gets the overall share."""
        weight, count = self.plan.cohort.sampling.weight[self.train], len(self.cells)
        sizes, given = np.bincount(cell, minlength=count), np.bincount(cell, treated, count)
        return np.where(sizes > 0, given / np.maximum(sizes, 1), np.average(treated, weights=weight))

    def _shared_uptake(self, cell: Array, treated: Array) -> tuple[Array, Array]:
        """One model for all cells, in which a cell is known by its adjusted log odds of treatment."""
        weight, share = self.plan.cohort.sampling.weight[self.train], self._shares(cell, treated)
        means, own = np.tile(share, (len(self.test), 1)), share[cell]
        # A cell where all or none are treated needs no model.
        mixed = (share > 0) & (share < 1) & (np.bincount(cell, minlength=len(share)) > 0)
        if mixed.any():
            rows, group = mixed[cell], (np.cumsum(mixed) - 1)[cell[mixed[cell]]]
            ridge = 0 if self.plan.learner("treatment") in ("parametric", "reference") else RIDGE
            alone = self.given(self.train[rows])
            features = alone.ranked() if self.plan.learner("treatment") == "forest" else alone.linear()
            odds = group_intercepts(features, group, treated[rows], weight[rows], ridge)
            x = self.given(self.train[rows], odds[group], interacted=True)
            predict = self.regress("treatment", x, treated[rows], BINOMIAL)
            own[rows] = predict(x)
            for k, value in zip(np.flatnonzero(mixed), odds):
                means[:, k] = predict(self._in_one_cell((value,), interacted=True))
        return means, own

    def outcome_means(self, response: Array, design: DesignFold) -> CellMeans:
        """A linear model has the form that the assumptions imply, τ(W)·μ_A plus what may act directly."""
        cells, instrumented = self.cells, self.cells.kind != "none"

        def with_uptake(x: Predictors, uptake: Array) -> Predictors:
            return replace(x, uptake=uptake, flags_act=cells.kind == "idid") if instrumented else x

        x = self.given(self.train, *cells.flags(cells.code[self.train]), interacted=True)
        predict = self.regress("outcome", with_uptake(x, design.training_uptake), response[self.train], GAUSSIAN)
        by_cell = [
            predict(with_uptake(self._in_one_cell(cells.flags(np.array(k)), interacted=True), design.uptake[:, k]))
            for k in range(len(cells))
        ]
        return CellMeans.of(np.column_stack(by_cell), cells.code[self.test], design.signs)


def design_fold(plan: Plan, k: int, runtime: Runtime) -> DesignFold:
    assigned, fold = (_Design(plan, k, runtime, models) for models in ("instrument", "treatment"))
    (chance, clipped), (uptake, training_uptake), propensity = assigned.chances(), fold.uptake(), None
    if plan.cohort.propensity is not None:
        propensity = chance[:, 1]
    elif any(method == "no_iv" for _, method in plan.targets):
        treated = plan.cohort.treatment.codes[fold.train]
        propensity = fold.regress("treatment", fold.given(fold.train), treated, BINOMIAL)(fold.given(fold.test))
    signs = fold.cells.signs(chance, uptake)
    moved = fold.cells.residualise(uptake, chance)[np.arange(len(chance)), fold.cells.code[fold.test]]
    return DesignFold(
        chance, clipped, uptake, signs, moved, training_uptake, propensity, assigned.fallbacks | fold.fallbacks
    )


def outcome_fold(
    plan: Plan, k: int, response: Array, design: DesignFold, runtime: Runtime
) -> tuple[CellMeans, set[Fallback]]:
    fold = _Design(plan, k, runtime, "outcome")
    return fold.outcome_means(response, design), fold.fallbacks
