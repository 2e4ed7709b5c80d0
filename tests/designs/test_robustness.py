"""Theorem 5's six models, with each nuisance given in closed form, right or wrong."""

import numpy as np
import pytest
from scipy.special import expit

from pyidid.censoring.augmentation import Martingale
from pyidid.censoring.weights import CensoringWeights, complete_case
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.cohort.cohort import FollowUp
from pyidid.designs.design import wald_score
from pyidid.designs.first_stage import FirstStage
from pyidid.nuisance.cell_models import CellModels
from pyidid.sampling import Sampling

CELL_SIGNS = np.array([1, -1, -1, 1])
N, T = 150_000, 2.0
EDGES = np.linspace(0, T, 21)
MODELS = {
    "M1": {"pi", "uptake", "history"},
    "M2": {"pi", "uptake", "K"},
    "M3": {"pi", "effect", "history"},
    "M4": {"pi", "effect", "K"},
    "M5": {"outcome", "uptake", "history"},
    "M6": {"outcome", "uptake", "K"},
}


class World:
    def __init__(self):
        rng = np.random.default_rng(0)
        self.w = w = rng.integers(2, size=N)
        self.joint = np.where(w[:, None], [0.4, 0.15, 0.15, 0.3], [0.15, 0.3, 0.35, 0.2])
        self.cell = (rng.random(N)[:, None] > self.joint.cumsum(axis=1)).sum(axis=1)
        self.uptake = expit(2 * CELL_SIGNS + w[:, None] - 0.5)
        self.a = (rng.random(N) < self.uptake[np.arange(N), self.cell]).astype(int)
        self.censoring = 0.1 + 0.4 * self.a + 0.1 * w
        death, lost = rng.exponential(1 / self.hazard(self.a)), rng.exponential(1 / self.censoring)
        self.follow_up = FollowUp(np.minimum(death, lost), death <= lost)
        self.count = rng.poisson(self.rate(self.a) * np.minimum(self.follow_up.time, T))

    def hazard(self, a):
        return 0.4 - 0.3 * a + 0.1 * self.w

    def rate(self, a):
        return 1 + a + self.w

    def expected(self, a, u):
        """The count and survival at T for someone alive at u."""
        alive = np.exp(-self.hazard(a) * (T - u))
        return np.array([self.rate(a) * (u + (1 - alive) / self.hazard(a)), alive])

    def errors(self, right):
        """Each average effect's error, in standard errors."""
        censoring = self.censoring if "K" in right else np.full(N, 0.05)
        weight = CensoringWeights(lambda rows, times, before: np.exp(-censoring[rows] * times), 1e-9)
        history = np.stack([self.expected(self.a, u) for u in (EDGES[1:] + EDGES[:-1]) / 2], axis=-1)
        history *= 1 if "history" in right else 0.2
        outcomes = complete_case(self.follow_up, weight, T) * np.array([self.count, self.follow_up.time >= T]) + (
            history * Martingale(self.follow_up, weight, EDGES).steps
        ).sum(axis=-1)
        by_cell = self.uptake if "uptake" in right else 0.3 + 0.5 * self.uptake
        cells = Cells.of("idid", Factor("Z", self.cell % 2, ("0", "1")), Factor("L", self.cell // 2, ("0", "1")))
        models = CellModels(cells, self.joint if "pi" in right else np.full((N, 4), 0.25), np.zeros(N, bool), by_cell)
        first_stage = FirstStage.of(models, self.a, Sampling(N), floor=0)
        errors = []
        for outcome, untreated, treated in zip(outcomes, self.expected(0, 0), self.expected(1, 0)):
            effect = treated - untreated
            level = untreated if "outcome" in right else 2.0 * self.w * outcome.mean()
            slope = effect * bool(right & {"outcome", "effect"})
            means = models.outcome(level[:, None] + slope[:, None] * by_cell)
            scores = wald_score(outcome, means, first_stage)
            errors.append(abs(scores.mean() - effect.mean()) / (scores.std() / np.sqrt(N)))
        return errors


@pytest.fixture(scope="module")
def world():
    return World()


@pytest.mark.parametrize("model", MODELS)
def test_the_effects_are_recovered_with_the_other_nuisances_wrong(world, model):
    assert max(world.errors(MODELS[model])) < 3.5


@pytest.mark.parametrize(
    "right",
    [set(), {"pi", "uptake", "outcome"}, {"pi", "K", "history"}, {"uptake", "K", "history"}],
    ids=lambda right: "+".join(sorted(right)),
)
def test_the_effects_are_missed_outside_the_six_models(world, right):
    assert min(world.errors(right)) > 8
