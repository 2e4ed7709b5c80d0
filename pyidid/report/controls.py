"""`NegativeControls`: the test for bias and the calibrated estimates, in words and as a picture."""

import textwrap

import numpy as np
import pandas as pd

from pyidid.errors import plural
from pyidid.estimate import LEVEL, Estimate, critical_value, p_text
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.calibration import (
    LEAST_CONTROLS,
    Bias,
    fitted_bias,
    no_bias_p_value,
    recorded_level,
    stretch,
)
from pyidid.inference.diagnostics.concern import Concern
from pyidid.inference.diagnostics.concerns import DESIGN_FAILS
from pyidid.inference.value.others import Others
from pyidid.report.figures.canvas import BLUE, GREY, ORANGE, RED, Axes, Figure, canvas, legend_below, literal, zero_line
from pyidid.report.tables.formats import NO_MATHS, escape, format_table, interval_parts
from pyidid.report.wording.findings import outcome_change
from pyidid.report.wording.policies import policy_name

ASSUMPTION = (
    "Calibration assumes that treatment does not change any control's rate in a living person, that controls do not "
    "crowd in just before death, and that the bias in the main outcome's events, as a share of their mean, is one more "
    "draw from the controls'. It cannot remove a bias that only the main outcome has."
)


def _enough(bias: Bias | None) -> Bias | None:
    return bias if bias and len(bias.weights) >= LEAST_CONTROLS else None


class NegativeControls:
    """What outcomes that treatment cannot affect say of the design. It prints in words, and has `plot`.

    Attributes:
        table: As from `Fit.outcomes`, but for the events beyond those that each person's time alive explains.
        p_value: For the hypothesis that no control is biased. NaN where all are too rare to judge.
        effect: The fit's average effect, less the controls' bias and widened by its spread. None with under 5
            controls, and for `"time_lost"`.
        gain: The same for the rule's held-out gain.
        bias: The controls' mean bias in the effect, as a share of their means.
        spread: The SD of that bias between controls.
    """

    def __init__(self, analysis: Analysis, controls: Others, doubts: tuple[str, ...]) -> None:
        self._analysis, self._controls, self._doubts = analysis, controls, doubts
        self._bias = bias = fitted_bias(analysis, controls, "effect")
        self._level = recorded_level(analysis)
        self.table: pd.DataFrame = controls.table
        self.p_value: float = no_bias_p_value(analysis, controls, bias)
        self.bias: Estimate | None = bias.mean if bias else None
        self.effect: Estimate | None = None
        self.gain: Estimate | None = None
        self.spread: float | None = None
        if (bias := _enough(bias)) and self._level:
            scale, self.spread = (self._level, stretch(analysis, bias)), bias.sd
            self.effect = bias.calibrated(analysis.effect(analysis.scores.objective), *scale)
            if not analysis.gain.se:
                self.gain = analysis.gain
            elif of_gain := _enough(fitted_bias(analysis, controls, "gain")):
                self.gain = of_gain.calibrated(analysis.gain, *scale)

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """As for the test of the design, a p-value under 0.01 is serious, and one under 0.05 a caution."""
        if not self.p_value < 0.05:
            return ()
        return (Concern("controls_reject", self.p_value < DESIGN_FAILS, {"p_value": self.p_value}, DESIGN_FAILS),)

    def _test(self) -> str:
        judged, given = len(self._controls.scored.means), len(self._controls.having)
        if self.bias is None:
            return "Every control is too rare to judge, so they say nothing of bias."
        rare = (
            f" {given - judged:,} more {'is' if given - judged == 1 else 'are'} too rare to judge."
            if given > judged
            else ""
        )
        lean = "{}% (95% CI {}% to {}%)".format(*interval_parts(self.bias, 100))
        found = "The controls show bias in the design" if self.p_value < 0.05 else "The controls do not show bias"
        proof = "" if self.p_value < 0.05 else " That does not prove that there is none."
        if self.p_value < 0.05 and self._analysis.effect(self._analysis.scores.survival).p_value < 0.05:
            proof = (
                " Treatment seems to change survival, so controls that crowd in just before death could do this too."
            )
        return (
            f"{found} ({p_text(self.p_value)}). Over {plural(judged, 'control')}, the apparent effect averages {lean} "
            f"of a control's mean count.{rare}{proof}"
        )

    def _calibrated(self) -> list[str]:
        analysis = self._analysis
        if not self._level:
            return ["Nothing is calibrated: no event enters this endpoint, and controls say nothing of deaths."]
        if self.effect is None:
            return [f"There are too few controls to calibrate. That takes {LEAST_CONTROLS}, and 20 or more are better."]
        other, treatment = analysis.cohort.arm_names
        said = [f"Calibrated, {treatment} against {other} gives {outcome_change(analysis, self.effect, when=True)}."]
        if self.gain is None:
            said.append("Among the people who would be switched, too few controls can be judged to calibrate the gain.")
        elif self.gain.se:
            said.append(f"Against the reference, {policy_name(analysis)} gives {outcome_change(analysis, self.gain)}.")
        return [" ".join(said), ASSUMPTION]

    @property
    def reading(self) -> list[str]:
        """The result in words, a paragraph at a time."""
        undone = " So the fit's advice should not be followed." if self.p_value < DESIGN_FAILS else ""
        return [self._test() + undone, *self._calibrated()]

    def __repr__(self) -> str:
        return "\n\n".join(textwrap.fill(text, 88) for text in (*self.reading, *self._doubts))

    def _repr_html_(self) -> str:
        words = "".join(f"<p {NO_MATHS}>{escape(text)}</p>" for text in (*self.reading, *self._doubts))
        return words + format_table(self.table[self.table["term"] == "effect"].drop(columns="term"), "html")

    def plot(self, ax: Axes = None) -> Figure:
        """Each control's effect against its standard error, as shares of its mean, with the main outcome's."""
        return funnel(self, self.table, ax)


def funnel(result: NegativeControls, table: pd.DataFrame, ax: Axes = None) -> Figure:
    analysis, bias = result._analysis, _enough(result._bias)
    figure, (panel,) = canvas(height=4.4, ax=ax)
    rows, main = table[(table["term"] == "effect") & table["se"].notna()], analysis.effect(analysis.scores.objective)
    x, y = (100 * rows[name] / rows["mean"] for name in ("estimate", "se"))
    scale = 100 / (result._level or np.inf)
    errors = np.linspace(0, 1.15 * max(y.to_numpy().max(initial=1), scale * main.se), 100)
    z = critical_value(LEVEL, np.inf)
    panel.plot(
        np.r_[-z * errors[::-1], z * errors], np.r_[errors[::-1], errors], "--", color=GREY, label="95% with no bias"
    )
    if bias:
        reach = z * np.sqrt(errors**2 + 1e4 * (bias.sd**2 + bias.mean.se**2))
        centre = 100 * bias.mean.estimate
        style = {"color": ORANGE, "alpha": 0.25, "linewidth": 0, "label": "95%, calibrated"}
        panel.fill_betweenx(errors, centre - reach, centre + reach, **style)
    panel.plot(x, y, "o", color=BLUE, alpha=0.8, label="negative controls")
    if scale:
        panel.plot(
            scale * main.estimate,
            scale * main.se,
            "D",
            color=RED,
            markersize=8,
            label=literal(analysis.cohort.words.name),
        )
    zero_line(panel, vertical=True)
    panel.set(title="Negative controls", xlabel="Effect (% of the outcome's mean)", ylabel="Its standard error")
    panel.set_ylim(0, errors[-1])
    legend_below(figure, panel, columns=2)
    return figure
