"""The paper's design: groups and periods add to the untreated mean. A plain instrument is its one-period case."""

import numpy as np

from pyidid.arrays import Array
from pyidid.designs.design import LEAST_EACH, Design
from pyidid.designs.first_stage import FirstStage
from pyidid.designs.overidentification import DesignTest, design_test
from pyidid.designs.strength import WEAK_F
from pyidid.nuisance.nuisances import Nuisances


class AdditiveTrends(Design):
    instrumented = True

    @property
    def name(self) -> str:
        return self.cohort.cells.kind

    def bounded(self, nuisances: Nuisances) -> dict[str, Array]:
        models, control = nuisances.cell_models, nuisances.plan.control
        chances, floor = "P(L) or P(Z)" if models.cells.has_periods else "P(Z)", control.first_stage_floor
        return {
            f"{chances} clipped at {control.probability_clip:g}": models.clipped,
            f"first stage floored at ±{floor:g}": np.abs(models.contrast(models.uptake)) < floor,
        }

    def why_not_within(self, first_stage: FirstStage, rows: Array) -> str:
        cells = self.cohort.cells
        held = np.bincount(cells.code[rows], minlength=len(cells)) >= (1 if cells.overidentifying_df else LEAST_EACH)
        has_contrast = held.any() and held.sum() > np.linalg.matrix_rank(cells.direct[held])
        own = self.cohort.sampling.take(rows).estimate(first_stage.signed_score[rows])
        return "" if has_contrast and own.estimate >= np.sqrt(WEAK_F) * own.se else "no first stage of its own"

    def test(self, first_stage: FirstStage, residuals: list[Array], t: float | None) -> DesignTest | None:
        return design_test(self.cohort, first_stage, residuals, t) if self.cohort.cells.overidentifying_df else None
