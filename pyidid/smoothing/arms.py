"""`ArmSmoother`: the effects of K > 2 treatments, smoothed along K − 1 contrasts whose noise is nearly unrelated."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array
from pyidid.smoothing.smoother import Smoother


@dataclass(frozen=True)
class ArmSmoother:
    smoothers: list[Smoother]
    #: (K, K − 1), orthonormal.
    basis: Array

    @property
    def fitted(self) -> Array:
        return np.column_stack([each.fitted for each in self.smoothers]) @ self.basis.T

    def effects(self, rows: Array) -> Array:
        return np.column_stack([each.effects(rows) for each in self.smoothers]) @ self.basis.T
