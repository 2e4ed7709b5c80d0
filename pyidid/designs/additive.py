"""The paper's design: groups and periods add to the untreated mean. A plain instrument is its one-period case."""

import numpy as np

from pyidid.arrays import Array
from pyidid.designs.design import LEAST_EACH, Design
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.overidentification import DesignTest, design_test
from pyidid.designs.strength import WEAK_F
from pyidid.nuisance.nuisances import Nuisances


class AdditiveTrends(Design):
    @property
    def name(self) -> str:
        return self.cohort.cells.kind

    def bounded(self, nuisances: Nuisances, first_stage: FirstStage) -> dict[str, Array]:
        models, floor = nuisances.cell_models, first_stage.floor
        chances = "P(L) or P(Z)" if models.cells.has_periods else "P(Z)"
        # A floor that gave way differs between repeats, and so is not named by its size.
        size = f"±{floor:g}" if floor == nuisances.plan.first_stage_floor else "a small part of its mean size"
        return {
            f"{chances} clipped at {nuisances.plan.clip:.2g}": models.clipped,
            f"first stage floored at {size}": np.abs(first_stage.contrast) <= floor,
        }

    def why_not_within(self, first_stage: FirstStage, rows: Array) -> str:
        cells = self.cohort.cells
        held = np.bincount(cells.code[rows], minlength=len(cells)) >= (1 if cells.overidentifying_df else LEAST_EACH)
        has_contrast = held.any() and held.sum() > np.linalg.matrix_rank(cells.direct[held])
        own = self.cohort.sampling.take(rows).estimate(first_stage.signed_score[rows])
        return "" if has_contrast and own.estimate >= np.sqrt(WEAK_F) * own.se else "no first stage of its own"

    def test(self, first_stage: FirstStage, residuals: list[Array], t: float | None) -> DesignTest | None:
        return design_test(self.cohort, first_stage, residuals, t) if self.cohort.cells.overidentifying_df else None
