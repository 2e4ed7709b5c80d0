"""Designs that compare the treatments themselves: a trial, or a cohort with no unmeasured confounding."""

import numpy as np

from pyidid.arrays import Array
from pyidid.designs.design import LEAST_EACH, Design
from pyidid.designs.first_stage import FirstStage
from pyidid.nuisance.nuisances import Nuisances


class NoInstrument(Design):
    """Its cells are the two treatments, so its score is the usual doubly robust one."""

    @property
    def name(self) -> str:
        return "none" if self.cohort.propensity is None else "trial"

    def _clipped(self, nuisances: Nuisances) -> Array:
        return nuisances.cell_models.clipped

    def bounded(self, nuisances: Nuisances, first_stage: FirstStage) -> dict[str, Array]:
        if self.cohort.propensity is not None:
            return {}
        return {f"P(A) clipped at {nuisances.plan.clip:.2g}": self._clipped(nuisances)}

    def why_not_within(self, first_stage: FirstStage, rows: Array) -> str:
        fewest = np.bincount(self.cohort.treatment.codes[rows], minlength=2)[:2].min()
        return "too few on one treatment" if fewest < LEAST_EACH else ""


class WeightedByTreatment(NoInstrument):
    """`method="no_iv"`, the comparator of the paper's section 6. It ignores any instrument in the formula."""

    uses_cells = False

    @property
    def name(self) -> str:
        return "ignored" if self.cohort.cells.has_instrument else super().name

    def treated_chance(self, nuisances: Nuisances) -> Array:
        known, clip = self.cohort.propensity, nuisances.plan.clip
        return np.clip(nuisances.treatment_propensity, clip, 1 - clip) if known is None else known

    def _clipped(self, nuisances: Nuisances) -> Array:
        return nuisances.treatment_propensity != self.treated_chance(nuisances)

    def weight(self, nuisances: Nuisances, first_stage: FirstStage) -> Array:
        chance = self.treated_chance(nuisances)
        return np.where(self.cohort.treatment.codes == 1, 1 / chance, -1 / (1 - chance))

    def comparison_weight(self, first_stage: FirstStage) -> Array:
        return 2.0 * self.cohort.treatment.codes - 1
