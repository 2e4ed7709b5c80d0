"""`simulate`: a cohort from a named design, with that design's true effects."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from pyidid.api import learn_policy
from pyidid.arrays import Array
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.limits import MAX_ROWS
from pyidid.errors import check_choice, check_integer, check_number
from pyidid.learners.glm import BINOMIAL, fit_glm
from pyidid.rules.reference import RuleLike, table_rule
from pyidid.rules.rule import Rule
from pyidid.rules.sources import UNLABELLED
from pyidid.simulation.catalogue import DESIGNS

_POPULATION_BITS = 16


class Truth:
    """A design's true effects at one landmark, integrated over 65,536 quasi-random values of the covariates.

    Attributes:
        population: Those covariate values.
        effects: Each one's effect on the count (`N`) and on survival (`Y`).
        effect: β(t).
        survival_effect: η(t).
    """

    def __init__(self, design: str, t: float) -> None:
        from scipy.stats.qmc import Sobol

        self._design = DESIGNS[design]
        self.population = self._design.covariates(
            Sobol(self._design.setting.uniforms, seed=0).random_base2(_POPULATION_BITS)
        )
        self.effects = pd.DataFrame(dict(zip("NY", self._design.effects(self.population, t))))
        self.effect, self.survival_effect = map(float, self.effects.mean())

    def __repr__(self) -> str:
        return f"Truth(effect={self.effect:.4g}, survival_effect={self.survival_effect:.4g})"

    @cached_property
    def _behavioural(self) -> Array:
        """Logistic P(A = 1 | W) > 0.5, fitted on eight copies of the population."""
        people = pd.concat([self.population] * 8, ignore_index=True)
        treated = self._design.draw(people, np.random.default_rng(0))[0]["A"].to_numpy(dtype=float)
        scaled = ((people - people.mean()) / people.std()).to_numpy()
        return (fit_glm(scaled, treated, BINOMIAL).linear(scaled[: len(self.population)]) > 0).astype(float)

    @cached_property
    def best_rule(self) -> Rule:
        """The linear rule with the fewest events among those whose survival is no worse than current practice's."""
        # A search needs some effect on the count to work with.
        reference = self._behavioural if self.effects["N"].any() else 0
        return learn_policy(self.population, self.effects["N"], self.effects["Y"], reference, n_jobs=1)

    def _decisions(self, rule: RuleLike | None) -> Array:
        return (
            self._behavioural
            if rule is None
            else table_rule(rule, self.population, Terms.read("1", pd.DataFrame()), UNLABELLED)[1]
        )

    def gain(self, rule: RuleLike, reference: RuleLike | None = None) -> tuple[float, float]:
        """A rule's true contrasts with a reference, in events and in survival.

        A fit is compared with its own reference; otherwise the default is the population's current practice.
        """
        reference = getattr(rule, "reference", None) if reference is None else reference
        return true_contrast(self, self._decisions(rule), self._decisions(reference))


def true_contrast(truth: Truth, decisions: Array, reference: Array) -> tuple[float, float]:
    events, survival = np.subtract(decisions, reference, dtype=float) @ truth.effects.to_numpy() / len(decisions)
    return float(events), float(survival)


@lru_cache(maxsize=32)
def truth_of(design: str, t: float) -> Truth:
    return Truth(design, t)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """A simulated cohort.

    Attributes:
        data: A row per subject, with cumulative counts such as `N_1` and `N_2`.
        events: A row per event, for `events=`.
        formula: The formula to analyse it with.
        t: The design's usual landmark, which is its last.
        design: The design's name.
    """

    data: pd.DataFrame
    events: pd.DataFrame
    formula: str
    t: float
    design: str

    def truth(self, t: float | None = None) -> Truth:
        """The design's true effects at `t`."""
        t = self.t if t is None else t
        check_number("t", t, 0)
        return truth_of(self.design, float(t))

    def __repr__(self) -> str:
        return f"<Simulation {self.design!r}: {len(self.data):,} rows in .data, {len(self.events):,} in .events>"


def simulate(design: str = "paper", n: int = 2500, seed: int = 0) -> Simulation:
    """Simulate a cohort whose true effects are known.

    Args:
        design: `"paper"`, `"revised"`, `"null"`, `"confounded"`, `"dropout"`, `"lethal"`, `"nonlinear"`,
            `"corner"`, `"providers"`, `"claims"`, `"gradual"`, `"bent"`, `"edge"`, `"idle"`, `"misled"`, `"crossed"`,
            `"multiplied"` or `"multiplied_varying"`.
        n: The number of subjects.
        seed: The same seed gives the same cohort.
    """
    check_choice("design", design, DESIGNS)
    check_integer("n", n, 1, MAX_ROWS)
    check_integer("seed", seed, 0)
    chosen, rng = DESIGNS[design], np.random.default_rng(seed)
    covariates = chosen.covariates(rng.random((n, chosen.setting.uniforms)))
    drawn, events = chosen.draw(covariates, rng)
    data = pd.concat([pd.DataFrame({"id": np.arange(1, n + 1)}), covariates, drawn], axis=1)
    for t in chosen.setting.landmarks:
        data[f"N_{t:g}"] = events.count(t, n).astype(int)
    table = pd.DataFrame({"id": events.subject + 1, "time": events.time})
    return Simulation(data, table, f"N ~ {chosen.setting.covariates} | Z | L", chosen.setting.t, design)
