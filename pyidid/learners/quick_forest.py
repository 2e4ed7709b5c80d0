"""scikit-survival's forest, tree for tree, without the bookkeeping that takes half of a small forest's time.

It overrides private methods, so pyproject.toml bounds scikit-survival, and a test fails if they move.
"""

from typing import Any

import numpy as np
from sksurv.ensemble import RandomSurvivalForest
from sksurv.tree import SurvivalTree


class _Tree(SurvivalTree):
    generator: np.random.RandomState

    @property
    def random_state(self) -> np.random.RandomState:
        """The stream that the seed would give. Making a generator costs far more than restarting one."""
        self.generator.seed(self.seed)
        return self.generator

    @random_state.setter
    def random_state(self, seed: int) -> None:
        self.seed = seed

    def _validate_params(self) -> None:
        """They come from our code, and are alike for every tree."""


class QuickForest(RandomSurvivalForest):
    """For `n_jobs=1` only, since the trees share a generator."""

    def _make_estimator(self, append: bool, random_state: np.random.RandomState) -> Any:
        if not hasattr(self, "_generator"):
            self._generator = np.random.RandomState(0)
        settings = {name: getattr(self, name) for name in self.estimator_params}
        tree = _Tree(**settings | {"random_state": random_state.randint(np.iinfo(np.int32).max)})
        tree.generator = self._generator
        return tree
