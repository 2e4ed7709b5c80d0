"""`search="rgenoud"`: the paper's genetic search, run by the real rgenoud."""

from dataclasses import asdict, dataclass

import numpy as np
from pyidid.r_bridge import session

from pyidid.arrays import Array, independent_columns
from pyidid.errors import check_integer, check_number, warn
from pyidid.rules.line import Line
from pyidid.runtime import Runtime
from pyidid.search.native import NativeSearch
from pyidid.search.problem import Found, Problem, Solver

_SLOW_ROWS = 50_000


@dataclass(frozen=True, kw_only=True)
class Rgenoud:
    """Settings of `search="rgenoud"`. The defaults are the paper's authors'.

    The last coefficient is fixed at +1 and then at −1, with no BFGS step. It costs up to
    2 × `population` × `generations` passes over the cohort. The many searches behind the held-out gain
    and `stability` solve the same problem natively.

    Attributes:
        population: rgenoud's `pop.size`.
        generations: `max.generations`.
        wait: `wait.generations`.
        bound: The other coefficients lie within ± this.
        standardize: Whether that bound applies to standardised covariates rather than raw ones.
    """

    population: int = 2000
    generations: int = 40
    wait: int = 6
    bound: float = 3.0
    standardize: bool = True

    def __post_init__(self) -> None:
        check_integer("population", self.population, 10)
        check_integer("generations", self.generations, 1)
        check_integer("wait", self.wait, 1)
        check_number("bound", self.bound, 0)

    def require(self) -> None:
        session.require("rgenoud")

    def solver(self, matrix: Array) -> Solver:
        native, kept = NativeSearch().solver(matrix), independent_columns(matrix)
        if len(matrix) > _SLOW_ROWS:
            warn(f"rgenoud will take minutes or more on {len(matrix):,} rows. The native search takes seconds.")

        def solve(problem: Problem, runtime: Runtime, quick: bool) -> Found:
            if quick or not len(kept):
                return native(problem, runtime, quick)
            coef = np.zeros(matrix.shape[1] + 1)
            scores = (problem.count, problem.survival, problem.reference, problem.sampling.weight)
            covariates = matrix[problem.rows][:, kept]
            coef[np.r_[0, 1 + kept]] = session.call(
                "genoud_rule", covariates, *scores, limits(problem), asdict(self), r_seed(runtime.seed)
            )
            return Found(Line.of_unit_length(coef))

        return solve


def limits(problem: Problem) -> dict[str, float]:
    return {"z": problem.z, "margin": problem.least_survival, "max_share": problem.constraint.max_share}


def r_seed(seed: int) -> int:
    return seed % (2**31 - 1)
