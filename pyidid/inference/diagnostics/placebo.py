"""A test that the instrument leaves an outcome's trend alone where it should."""

from dataclasses import dataclass

import numpy as np

from pyidid.designs.overidentification import overidentifying_test
from pyidid.estimate import Estimate, p_text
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
    """

    trend: Estimate
    p_value: float
    survival_trend: Estimate | None
    survival_p_value: float | None
    first_stage: Estimate | None
    design: str = "idid"
    treated: str = "treatment"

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
        lines = [verdict, f"Outcome {measure}: {self.trend}, {p_text(self.p_value)}"]
        if self.survival_p_value is not None:
            lines.append(f"Survival {measure}: {self.survival_trend}, {p_text(self.survival_p_value)}")
        if self.first_stage is not None and self.design != "none":
            whose = "" if self.treated == "treatment" else f", in the share given {self.treated}"
            lines.append(
                f"Treatment {measure}{whose}: {self.first_stage}. Unless this is near 0, a real effect shows above too."
            )
        return "\n".join(lines)


def placebo_test(scored: Scored) -> Placebo:
    cohort = scored.cohort
    scores = scored.by_landmark[cohort.landmarks[-1]]
    outcomes = (scores.objective, scores.survival)
    sampling, weight = cohort.sampling, scores.first_stage.cell_weight
    trend, survival = (sampling.estimate(each.trend, sampling.skew(weight, each.tail)) for each in outcomes)
    p_values = [trend.p_value, survival.p_value]
    if cohort.cells.overidentifying_df:
        p_values = [
            overidentifying_test(cohort, scores.first_stage, outcome.unexplained, outcome.trend)[2]
            for outcome in outcomes
        ]
    timed = cohort.follow_up is not None
    return Placebo(
        trend=trend,
        p_value=p_values[0],
        survival_trend=survival if timed else None,
        survival_p_value=p_values[1] if timed else None,
        first_stage=cohort.sampling.estimate(scores.first_stage.score) if cohort.treatment.codes.any() else None,
        design=cohort.cells.kind,
        treated=cohort.arm_names[1],
    )
