"""`Nuisances`: every model that the scores need, predicted for each subject from the other folds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from pyidid.arrays import Array
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.histories.tally import Tally
from pyidid.nuisance.arm_models import ArmEffectModels, ArmModels, arm_cell_means
from pyidid.nuisance.cell_models import CELL_JOBS, CellModels, OutcomeModel
from pyidid.nuisance.crossfit import CrossFit, Job
from pyidid.nuisance.effect import EffectModels
from pyidid.nuisance.folds import assign_folds
from pyidid.nuisance.follow_up import Adjusted, adjusted_outcomes
from pyidid.nuisance.outcome import cell_means
from pyidid.nuisance.plan import Plan, Target
from pyidid.nuisance.propensity import treatment_propensity
from pyidid.nuisance.recipe import Recipe
from pyidid.nuisance.settings import Control
from pyidid.nuisance.uptake import arm_uptake
from pyidid.runtime import Runtime

#: Below this, parametric fits are mostly Python's own work, and threads only get in each other's way.
_LEAST_THREADED_ROWS = 10_000


class Nuisances:
    """For every landmark and method at once, sharing each fit that does not depend on them.

    Other `tallies` get the same folds as the cohort's own, and the same models of the cells, death and censoring.
    """

    def __init__(
        self,
        cohort: Cohort,
        methods: tuple[str, ...],
        learners: Recipe,
        folds: object,
        control: Control,
        runtime: Runtime,
        tallies: Mapping[float | None, list[Tally]] | None = None,
    ) -> None:
        if learners.parametric and len(cohort) < _LEAST_THREADED_ROWS:
            runtime = replace(runtime, n_jobs=1)
        plan = Plan.of(cohort, methods, learners, control, assign_folds(cohort, folds, runtime.rng("folds")), runtime)
        self.plan = plan if tallies is None else replace(plan, tallies=tallies)
        self.cross_fit = CrossFit(self.plan, runtime)
        many = cohort.cells.arms > 2
        jobs = (
            Job(adjusted_outcomes, "follow-up"),
            CELL_JOBS[0],
            Job(arm_uptake, "treatment") if many else CELL_JOBS[1],
        )
        adjusted, propensity, uptake = self.cross_fit.run("Censoring and first stage", *jobs)
        self.adjusted: dict[Target, Adjusted] = adjusted
        if many:
            self.arm_models = ArmModels(cohort, propensity[0], propensity[1], uptake)
        else:
            self.cell_models = CellModels(cohort.cells, *propensity, *uptake)

    @cached_property
    def treatment_propensity(self) -> Array:
        """(n,) P(A = 1 | W) by a model of its own, unclipped."""
        return self.cross_fit.run("Propensity", Job(treatment_propensity, "treatment"))[0]

    @cached_property
    def _effect_models(self) -> EffectModels | ArmEffectModels:
        if self.plan.cohort.cells.arms > 2:
            return ArmEffectModels(self.cross_fit, self.arm_models)
        return EffectModels(self.cross_fit, self.cell_models)

    def model_of(self, response: Array) -> OutcomeModel:
        """μ_R for any (n,) outcome that is already adjusted for censoring."""
        if self.plan.learners["outcome"].shrinks:
            return self._effect_models.fit(response)
        if self.plan.cohort.cells.arms > 2:
            arms = self.arm_models
            return arms.outcome(self.cross_fit.outcome(arm_cell_means, response, arms.uptake @ arms.basis))
        models = self.cell_models
        return models.outcome(self.cross_fit.outcome(cell_means, response, models.uptake, models.in_training))

    def tally_model(self, target: Target, position: int) -> OutcomeModel:
        """μ_R for one of the tallies, or at -1 for survival."""
        adjusted, learner = self.adjusted[target], self.plan.learners["outcome"]
        if adjusted.means.size:
            return self.cell_models.outcome(adjusted.means[:, position])
        # The user's estimator gets the same mean without negative values, which a Poisson loss would refuse.
        built_in = learner.parametric or learner.shrinks
        return self.model_of((adjusted.values if built_in else adjusted.weighted)[:, position].copy())
