"""`search="rgenoud"`: the paper's genetic search, run by the real rgenoud."""

from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np
from pyidid.r_bridge import session

from pyidid.arrays import Array, independent_columns
from pyidid.errors import check_flag, check_integer, check_number, warn
from pyidid.rules.line import Line
from pyidid.runtime import Runtime
from pyidid.search.native import NativeSearch
from pyidid.search.problem import Found, Problem, Solver

_SLOW_ROWS = 50_000
#: Objectives that differ by less than this many standard errors of the mean score are alike.
_ALIKE = 0.25


@dataclass(frozen=True, kw_only=True)
class Rgenoud:
    """Settings of `search="rgenoud"`. The defaults are the paper's authors'.

    The last coefficient is fixed at +1 and then at −1, with no BFGS step. It costs up to
    2 × `population` × `generations` passes over the cohort. The many searches behind the held-out gain
    and `stability` are native where that gives the same kind of rule, and otherwise rgenoud's own.

    Attributes:
        population: rgenoud's `pop.size`.
        generations: `max.generations`.
        wait: `wait.generations`.
        bound: The other coefficients lie within ± this.
        standardize: Whether that bound applies to standardised covariates rather than raw ones.
        grid_start: With two covariates, whether to add the best rule on a grid as a start. This and
            `standardize=False` are how ididPolicy searches.
    """

    population: int = 2000
    generations: int = 40
    wait: int = 6
    bound: float = 3.0
    standardize: bool = True
    grid_start: bool = False

    def __repr__(self) -> str:
        # A study's record holds this text, so a setting added since is left out at its default.
        shown = {name: value for name, value in asdict(self).items() if name != "grid_start" or value}
        return f"Rgenoud({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    as_in_the_paper: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_integer("population", self.population, 10)
        check_integer("generations", self.generations, 1)
        check_integer("wait", self.wait, 1)
        check_number("bound", self.bound, 0)
        check_flag("grid_start", self.grid_start)

    def require(self) -> None:
        session.require("rgenoud")

    def solver(self, matrix: Array) -> Solver:
        if len(matrix) > _SLOW_ROWS:
            warn(f"rgenoud will take minutes or more on {len(matrix):,} rows. The native search takes seconds.")
        return _Genoud(self, matrix)


class _Genoud:
    """The first search is of the whole cohort, and settles whether the native one may stand in for the rest."""

    def __init__(self, settings: Rgenoud, matrix: Array) -> None:
        self.settings, self.matrix = settings, matrix
        self.native, self.kept = NativeSearch().solver(matrix), independent_columns(matrix)
        self.costly = False

    def _within_bound(self, line: Line, problem: Problem) -> bool:
        """Whether pulling the coefficients inside rgenoud's box leaves almost every decision as it is."""
        covariates = self.matrix[problem.rows][:, self.kept]
        centre, spread = (covariates.mean(axis=0), covariates.std(axis=0)) if self.settings.standardize else (0, 1)
        slopes = line.coef[1 + self.kept]
        theta = np.r_[line.coef[0] + (slopes * centre).sum(), slopes * spread]
        boxed = np.clip(theta / (abs(theta[-1]) or 1e-300), -self.settings.bound, self.settings.bound)
        boxed[-1] = np.sign(theta[-1]) or 1
        moved = Line(boxed).decide((covariates - centre) / spread) != line.decide(self.matrix[problem.rows])
        return bool(moved.mean() <= 0.01)

    def _in_r(self, problem: Problem, runtime: Runtime) -> Line:
        coef = np.zeros(self.matrix.shape[1] + 1)
        scores = (problem.count, problem.survival, problem.reference, problem.sampling.weight)
        settings = (limits(problem), asdict(self.settings), r_seed(runtime.seed))
        covariates = self.matrix[problem.rows][:, self.kept]
        coef[np.r_[0, 1 + self.kept]] = session.call("genoud_rule", covariates, *scores, *settings)
        return Line.of_unit_length(coef)

    def __call__(self, problem: Problem, runtime: Runtime, quick: bool) -> Found:
        if not len(self.kept):
            return self.native(problem, runtime, quick)
        native = self.native(problem, runtime, quick=True)
        best = native.model if isinstance(native.model, Line) else None
        inside = best is None or self._within_bound(best, problem)
        if quick:
            return native if inside and not self.costly else Found(self._in_r(problem, runtime))
        line = self._in_r(problem, runtime)
        ours, theirs = (problem.gain((rule or line).decide(self.matrix[problem.rows])) for rule in (best, line))
        self.costly = theirs - ours > _ALIKE * problem.sampling.standard_error(problem.count)
        caution = (
            f"rgenoud's bound of ±{self.settings.bound:g} holds the rule back: its gain in sample is {theirs:.3g}, "
            f'and a line beyond the bound has {ours:.3g}. Raise Rgenoud(bound=), or use search="native".'
        )
        return Found(line, costly=self.costly, caution=caution if self.costly and not inside else None)


def limits(problem: Problem) -> dict[str, float]:
    return {"z": problem.z, "margin": problem.least_survival, "max_share": problem.constraint.max_share}


def r_seed(seed: int) -> int:
    return seed % (2**31 - 1)
