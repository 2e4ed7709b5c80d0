"""A test of the design, from the comparisons of cells that the effect does not use. See docs/methods.md."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from pyidid.arrays import Array, ratio
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.first_stage import FirstStage
from pyidid.estimate import p_text
from pyidid.joint import joint_test

_DEATHS_PER_CELL = 5


def favoured_scale(p_values: Mapping[str, float]) -> str | None:
    """The scale that a test does not reject, where it clearly rejects the other."""
    if len(p_values) < 2 or np.isnan([*p_values.values()]).any():
        return None
    worse, better = sorted(p_values, key=p_values.__getitem__)
    return better if p_values[worse] < 0.05 <= p_values[better] and p_values[better] > 5 * p_values[worse] else None


def on_both_scales(p_values: Mapping[str, float]) -> str:
    """A sentence on which scale a test favours. Empty unless it was made on both."""
    if len(p_values) < 2 or np.isnan([*p_values.values()]).any():
        return ""
    favoured = {"additive": "trends that add", "ratio": "trends that multiply", None: "neither scale"}
    figures = f"{p_text(p_values['additive'])} if they add, and {p_text(p_values['ratio'])} if they multiply"
    return f"The data favour {favoured[favoured_scale(p_values)]} ({figures})."


@dataclass(frozen=True)
class DesignTest:
    """The result of `Fit.overidentification`. `fit.plot("trends")` is its picture.

    Attributes:
        p_value: For the hypothesis that one effect explains every cell's count. NaN with too few clusters.
        statistic: Its χ².
        df: The number of overidentifying restrictions.
        survival_p_value: The same for survival; None for a plain outcome, or under five deaths a cell.
        additive_p_value: The count's p-value if trends add; None unless both scales could be tested.
        ratio_p_value: The same if they multiply.
    """

    p_value: float
    statistic: float
    df: int
    survival_p_value: float | None
    additive_p_value: float | None = None
    ratio_p_value: float | None = None

    @property
    def _by_scale(self) -> dict[str, float]:
        found = {"additive": self.additive_p_value, "ratio": self.ratio_p_value}
        return {scale: p_value for scale, p_value in found.items() if p_value is not None}

    @property
    def favours(self) -> str | None:
        """`"additive"` or `"ratio"`, where the cells clearly reject only the other scale."""
        return favoured_scale(self._by_scale)

    @property
    def rejects(self) -> bool:
        """Whether the count's p-value is under 0.05, or survival's under 0.01."""
        return self.p_value < 0.05 or (self.survival_p_value is not None and self.survival_p_value < 0.01)

    @property
    def figures(self) -> str:
        if np.isnan(self.p_value):
            return "too few clusters for a test of so many cells"
        survival = "" if self.survival_p_value is None else f"; for survival, {p_text(self.survival_p_value)}"
        return f"{p_text(self.p_value)} on {self.df} df{survival}"

    @property
    def reading(self) -> str:
        """The result in words."""
        return f"{self._finding} {on_both_scales(self._by_scale)}".strip()

    @property
    def _finding(self) -> str:
        if np.isnan(self.p_value):
            return f"There are {self.figures}. Use fewer periods or groups."
        if self.rejects:
            return (
                f"The cells disagree about the effect ({self.figures}). The instrument may act on the outcome "
                "directly in some of them, or the effect may differ between them."
            )
        return (
            f"The cells do not detectably disagree about the effect ({self.figures}). The test cannot detect a "
            "direct effect of the instrument that rises and falls in step with the treatment's uptake."
        )

    def __repr__(self) -> str:
        return textwrap.fill(self.reading, 88)


def overidentifying_test(
    cohort: Cohort, first_stage: FirstStage, residual: Array, also: Array | None = None
) -> tuple[float, int, float]:
    """Whether the residual has mean 0 against each unused comparison, and `also` has mean 0."""
    cells, sampling = cohort.cells, cohort.sampling
    assert first_stage.unused is not None
    sizes = np.bincount(cells.code)
    along = first_stage.usual_signs.reshape(len(cells), -1) / np.bincount(cells.code, sampling.weight)[:, None]
    unused = first_stage.unused @ null_space(np.column_stack([cells.direct, ratio(along, np.abs(along).max(axis=0))]).T)
    # With rare events a cell may have none, and so no spread. Each is lent that of one large residual.
    variance = sampling.mean(residual**2)
    lent = sampling.weighted(unused) * np.sqrt(sampling.mean(residual**4) / (variance or 1) / sizes)[cells.code, None]
    moments, prior = unused * residual[:, None], lent.T @ lent / sampling.n**2
    if also is not None:
        moments, prior = np.column_stack([moments, also]), np.pad(prior, (0, 1))
    return joint_test(moments, sampling, prior)


def design_test(cohort: Cohort, first_stage: FirstStage, residuals: list[Array], t: float | None) -> DesignTest:
    statistic, df, p_value = overidentifying_test(cohort, first_stage, residuals[0])
    enough = cohort.deaths(t) >= _DEATHS_PER_CELL * len(cohort.cells)
    survival = overidentifying_test(cohort, first_stage, residuals[1])[2] if enough else None
    return DesignTest(p_value, statistic, df, survival)
