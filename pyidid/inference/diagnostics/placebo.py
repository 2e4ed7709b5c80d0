"""A test that the instrument leaves an outcome's trend alone where it should."""

from dataclasses import dataclass

import numpy as np

from pyidid.designs.overidentification import favoured_scale, on_both_scales, overidentifying_test
from pyidid.estimate import Estimate, p_text
from pyidid.scores.assemble import Scores
from pyidid.scores.outcome import Outcome
from pyidid.scores.scored import Scored


@dataclass(frozen=True)
class Placebo:
    """The result of `placebo`.

    Attributes:
        trend: The outcome's difference in differences, which estimates γ where treatment plays no part.
            With more than four cells it sets later periods and higher groups against the rest.
        p_value: For the hypothesis that it is 0, as is every other comparison of the cells.
        survival_trend: The same for survival; None for a plain outcome.
        survival_p_value: Its p-value.
        first_stage: The treatment's difference in differences; None where nobody's treatment varies.
        design: `"idid"`, or else `"instrument"` or `"none"`, where each trend is a plain difference.
        treated: The treatment whose share `first_stage` follows.
        trends: `"ratio"` where `trend` is a difference in differences of logs; otherwise `"additive"`.
        survival_trends: The same for survival, whose log is of the risk of death. That takes ten deaths in each cell.
        other_scale_p_value: The outcome's p-value on the other scale; None where there is no other.
    """

    trend: Estimate
    p_value: float
    survival_trend: Estimate | None
    survival_p_value: float | None
    first_stage: Estimate | None
    design: str = "idid"
    treated: str = "treatment"
    trends: str = "additive"
    other_scale_p_value: float | None = None
    survival_trends: str = "additive"

    @property
    def _by_scale(self) -> dict[str, float]:
        other = "additive" if self.trends == "ratio" else "ratio"
        return {self.trends: self.p_value} | (
            {} if self.other_scale_p_value is None else {other: self.other_scale_p_value}
        )

    @property
    def favours(self) -> str | None:
        """`"additive"` or `"ratio"`, where the test clearly rejects only the other scale."""
        return favoured_scale(self._by_scale)

    def __repr__(self) -> str:
        measure, of = ("trend", "'s trend") if self.design == "idid" else ("difference", "")
        tests = {f"the outcome{of}": self.p_value, f"survival{of}": self.survival_p_value}
        failed = [name for name, p_value in tests.items() if p_value is not None and p_value < 0.05]
        if np.isnan(self.p_value):
            return f"There are too few clusters to test so many cells. Outcome {measure}: {self.trend}"
        compared = "treatments" if self.design == "none" else "groups"
        verdict = (
            f"The placebo test fails: the {compared} differ in {' and in '.join(failed)}."
            if failed
            else f"The placebo test finds no difference in the outcome{of}, which does not prove that there is none."
        )
        outcome = "Log outcome" if self.trends == "ratio" else "Outcome"
        survival = "Log risk of death" if self.survival_trends == "ratio" else "Survival"
        lines = [verdict, f"{outcome} {measure}: {self.trend}, {p_text(self.p_value)}"]
        if self.survival_p_value is not None:
            lines.append(f"{survival} {measure}: {self.survival_trend}, {p_text(self.survival_p_value)}")
        if self.first_stage is not None and self.design != "none":
            whose = "" if self.treated == "treatment" else f", in the share given {self.treated}"
            lines.append(
                f"Treatment {measure}{whose}: {self.first_stage}. Unless this is near 0, a real effect shows above too."
            )
        return "\n".join(filter(None, [*lines, on_both_scales(self._by_scale)]))


def _tested(scores: Scores, outcome: Outcome) -> tuple[Estimate, float]:
    cohort, tail = scores.design.cohort, outcome.tail
    if outcome.on_ratio_scale:
        # The trend is a share of the mean. Survival's is of the risk of death, whose tail is on the other side.
        mean = cohort.sampling.mean(outcome.adjusted)
        tail /= mean - 1 if outcome is scores.survival else mean
    trend = cohort.sampling.estimate(outcome.trend, cohort.sampling.skew(scores.uptake.cell_weight, tail))
    if not cohort.cells.overidentifying_df:
        return trend, trend.p_value
    return trend, overidentifying_test(cohort, scores.uptake, outcome.unexplained, outcome.trend)[2]


def placebo_test(scored: Scored) -> Placebo:
    cohort = scored.cohort
    scores = scored.by_landmark[cohort.landmarks[-1]]
    other = scored.other_scale and scored.other_scale[scores.t]
    (trend, survival), p_values = zip(*(_tested(scores, each) for each in (scores.objective, scores.survival)))
    timed = cohort.follow_up is not None
    return Placebo(
        trend=trend,
        p_value=p_values[0],
        survival_trend=survival if timed else None,
        survival_p_value=p_values[1] if timed else None,
        first_stage=cohort.sampling.estimate(scores.uptake.score) if cohort.treatment.codes.any() else None,
        design=cohort.cells.kind,
        treated=cohort.arm_names[1],
        trends="ratio" if scores.design.multiplies else "additive",
        survival_trends="ratio" if scores.survival.on_ratio_scale else "additive",
        other_scale_p_value=_tested(other, other.objective)[1] if other else None,
    )
