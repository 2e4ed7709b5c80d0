"""`Fit`: what `idid` returns."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from typing import Any, Literal, NamedTuple

import pandas as pd

from pyidid.arguments import Safety, SearchLike, fitted_landmark, resolve_search, revised_question
from pyidid.arrays import Array, Numbers, TableLike, Time
from pyidid.data.cohort.kinds import events_by_kind
from pyidid.data.cohort.layout import Outside
from pyidid.data.reading.labels import positions
from pyidid.designs.overidentification import DesignTest
from pyidid.designs.strength import RobustInterval
from pyidid.errors import InputError, listing, warn
from pyidid.estimate import Estimate
from pyidid.files.write import write_atomically
from pyidid.inference.analysis import Analysis, Question
from pyidid.inference.decision.tradeoff import tradeoff_table
from pyidid.inference.decision.verdict import Verdict
from pyidid.inference.diagnostics.stability import Stability, stability
from pyidid.inference.heterogeneity.variation import Heterogeneity, heterogeneity
from pyidid.inference.value.levels import effect_ratio
from pyidid.inference.value.others import Others, other_outcomes
from pyidid.r_bridge.check import cross_check
from pyidid.r_bridge.export import export
from pyidid.r_bridge.rgenoud import Rgenoud
from pyidid.report.advice import Advice, advise
from pyidid.report.controls import NegativeControls
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.extras import Extras
from pyidid.report.figures.canvas import Axes, Figure
from pyidid.report.figures.plots import PlotKind, effects_by_landmark, plot
from pyidid.report.figures.request import Request
from pyidid.report.manuscript import Manuscript
from pyidid.report.results import Sensitivity, TradeOff, sensitivity
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.summary import Summary, opening, summarize, tidy
from pyidid.report.tables.noted import NotedTable
from pyidid.report.tables.views import Views
from pyidid.report.writers.output import document_writer
from pyidid.rules.reference import RuleLike, cohort_rule
from pyidid.rules.rule import Rule
from pyidid.scores.outcome import Outcome


class _Same:
    def __repr__(self) -> str:
        return "same"


_SAME: Any = _Same()


class Evaluation(NamedTuple):
    """One rule's contrasts with another. `survival_gain` is None for a plain outcome."""

    gain: Estimate
    survival_gain: Estimate | None


class Fit:
    """A learned rule, with its scores, intervals and diagnostics. Make one with `idid`.

    Gains are contrasts with the reference, per person. Negative is better, unless `maximize=True`.

    Attributes:
        rule: The best rule found, or the reference if no feasible rule beats it. `verdict.rule` is the one to use.
        reference: The rule that gains are measured against.
        gain: The change in mean count under the rule, estimated on held-out subjects.
        survival_gain: The same for the chance of being alive at t. None for a plain outcome.
        gain_in_sample: The paper's Theorem 6(iv). It is optimistic, being judged on the data that chose the rule.
        effect: β(t), the change in mean count if all rather than none were treated.
        survival_effect: η(t), the same for survival. None for a plain outcome.
        diagnostics: Checks on the design and the nuisance fits.
        t: The landmark. None for a plain outcome.
    """

    def __init__(self, analysis: Analysis, arguments: dict[str, object]) -> None:
        self._analysis, self._arguments = analysis, arguments
        scores = analysis.scores
        self.rule: Rule = analysis.rule
        self.reference: Rule = analysis.question.reference
        self.gain: Estimate = analysis.gain
        self.survival_gain: Estimate | None = analysis.survival_gain if analysis.has_survival else None
        self.gain_in_sample: Estimate = analysis.contrast(scores.objective, analysis.decisions)
        if not analysis.cohort.many_arms:
            self.effect: Estimate = analysis.effect(scores.objective)
            self.survival_effect: Estimate | None = self._evaluation(analysis.effect).survival_gain
        self.diagnostics: Diagnostics = Diagnostics(analysis)
        self.t: float | None = scores.t

    @property
    def _views(self) -> Views:
        return Views(self._analysis, self.diagnostics)

    def _evaluation(self, estimate: Callable[[Outcome], Estimate]) -> Evaluation:
        scores = self._analysis.scores
        return Evaluation(
            estimate(scores.objective), estimate(scores.survival) if self._analysis.has_survival else None
        )

    def _decisions(self, rule: RuleLike) -> Array:
        return cohort_rule(rule, self._analysis.cohort)[1]

    @property
    def coef(self) -> pd.Series | pd.DataFrame | None:
        """The rule's coefficients in the covariates' own units, intercept first, of unit length.

        None unless the rule is a line. They converge at n^(-1/3) and so have no Wald errors: see `stability`.
        """
        return self.rule.coef

    @property
    def effect_ratio(self) -> Estimate | None:
        """The mean with everyone treated over that with no one. None if either may be 0, or no one ratio fits."""
        return None if self._analysis.cohort.negative_outcomes else effect_ratio(self._analysis)

    @property
    def scores(self) -> pd.DataFrame:
        """Γ_N and Γ_Y as columns `N` and `Y`, with the table's own index. `Y` is 0 for a plain outcome."""
        scores = self._analysis.scores
        return pd.DataFrame(
            {"N": scores.objective.effect(), "Y": scores.survival.effect()},
            index=self._analysis.cohort.table.index,
            copy=True,
        )

    @property
    def effects(self) -> pd.DataFrame:
        """β(t) and η(t) at every landmark that was fitted; with more than two treatments, for each `arm`."""
        return effects_by_landmark(self._analysis)

    def predict(self, new: TableLike, *, labels: bool = False) -> Array:
        """Who gets the treatment, as 0/1 or as its labels, from the raw covariates of a table.

        With more than two treatments it gives their labels.
        """
        return self.rule.predict(new, labels=labels)

    def predict_effect(self, new: TableLike) -> Array:
        """The smoothed effect of treatment on the count for each row, with or without `smooth=True`.

        It is shrunk towards 0 and has no interval. `benefit_groups` checks it; to report effects, use `subgroups` or
        `effect_curve`.
        """
        return self._analysis.predict_effect(new)

    def evaluate(self, rule: RuleLike, *, against: RuleLike | None = None) -> Evaluation:
        """The contrasts of a rule fixed beforehand with the reference, or with another such rule.

        Rules take any form that `reference=` takes. For one learned from these same data the result is optimistic.
        """
        other = None if against is None else self._decisions(against)
        return self._evaluation(partial(self._analysis.contrast, decisions=self._decisions(rule), against=other))

    def gain_over(self, rule: RuleLike) -> Evaluation:
        """The learned rule's held-out contrasts with a fixed rule, such as 1 for treating everyone."""
        return self._evaluation(partial(self._analysis.held_out.contrast, against=self._decisions(rule)))

    @cached_property
    def _advice(self) -> Advice:
        return advise(self._analysis, bool(self.diagnostics.doubts))

    @property
    def verdict(self) -> Verdict:
        """What the data support doing: the rule, one treatment for all, or no change. Its `rule` is that policy."""
        return self._advice.verdict

    @property
    def personalising_helps(self) -> bool:
        """Whether the rule is shown, held out, to beat each single treatment that can be had, and a lottery."""
        return self.verdict.personalising_helps

    def values(self) -> NotedTable:
        """The mean count and survival as observed, and under the reference, the rule and each single treatment.

        With an instrument, this assumes that those who took the treatment respond to it as the others would.
        """
        return self._views.values()

    def subgroups(self, by: str | None = None) -> NotedTable:
        """The effects in each group of a column, with a test of interaction. `.plot()` is their forest plot.

        A group that is too small, or has no first stage of its own, gets no number, and its `note` says why.

        Args:
            by: Any baseline column; one with many numbers is cut at its quartiles. By default a tree's leaves.
        """
        return self._views.subgroups(by)

    def effect_curve(self, covariate: str) -> NotedTable:
        """The effects along a covariate, in a band that holds the whole curve with chance 95%. It has `.plot()`."""
        return self._views.effect_curve(covariate)

    def benefit_groups(self, k: int = 4) -> NotedTable:
        """The effects in k equal groups by held-out predicted benefit, which checks `predict_effect`. It has `.plot()`.

        Group 1 is predicted to benefit most. `predicted` is its mean predicted effect on the count.
        """
        return self._views.benefit_groups(k)

    def _others(self, events: TableLike, by: str, outside: Outside, per_time_alive: bool) -> Others:
        time = self._arguments["time"]
        kinds = events_by_kind(self._analysis.cohort, time if isinstance(time, str) else None, events, by, outside)
        return other_outcomes(self._analysis, kinds, per_time_alive)

    def outcomes(self, events: TableLike, by: str, *, outside: Outside = "error") -> NotedTable:
        """The effect, and this rule's held-out gain, on the mean count by t of each other kind of event.

        `.plot()` is their forest plot. `people` had that kind of event, and `mean` is its mean count. A kind that is
        too rare to judge gets no number, and its `note` says so.

        Args:
            events: A row per event, with the id column, `time` and `by`.
            by: The column that gives each event's kind.
            outside: As in `idid`.
        """
        return self._views.outcomes(self._others(events, by, outside, per_time_alive=False))

    def negative_controls(self, events: TableLike, by: str, *, outside: Outside = "error") -> NegativeControls:
        """A test for bias, and a calibrated effect and gain, from kinds of event that treatment cannot affect.

        The arguments are those of `outcomes`. Give 20 or more kinds.
        """
        others = self._others(events, by, outside, per_time_alive=True)
        return NegativeControls(self._analysis, others, self.diagnostics.doubts)

    def heterogeneity(self) -> Heterogeneity:
        """Test whether the effect varies with the formula's covariates at all."""
        return replace(heterogeneity(self._analysis), _doubts=self.diagnostics.doubts)

    def relearn(
        self,
        *,
        policy: str | None = _SAME,
        search: SearchLike = _SAME,
        reference: RuleLike | None = _SAME,
        safety: Safety = _SAME,
        margin: float = _SAME,
        max_share: float = _SAME,
        smooth: bool | None = _SAME,
    ) -> "Fit":
        """Another rule from the same scores, with no refit. What is left out stays as it was.

        Args:
            policy: As in `idid`.
            search: As in `idid`.
            reference: As in `idid`.
            safety: As in `idid`.
            margin: The least change in survival against the reference, as a probability; 0 at first.
                `-0.01` accepts a fall of one percentage point, and `-math.inf` any fall.
            max_share: The largest share of these subjects that the rule may treat; 1 at first.
            smooth: As in `idid`.
        """
        asked: dict[str, Any] = {"policy": policy, "search": search, "reference": reference, "smooth": smooth}
        asked |= {"safety": safety, "margin": margin, "max_share": max_share}
        changes = {name: value for name, value in asked.items() if value is not _SAME}
        return self._again(self.t, revised_question(self._analysis, changes))

    def at(self, t: Time) -> "Fit":
        """The fit at another of the landmarks that were given as `t=[...]`."""
        landmark = fitted_landmark(self._analysis, t)
        return self if landmark == self.t else self._again(landmark, self._analysis.question)

    def between(self, arm: Hashable, comparator: Hashable) -> "Fit":
        """Two of the treatments in `arms=`, as an ordinary two-arm fit for everybody, from the same scores.

        Its rule chooses between the two. Its reference is this fit's if that gives one of them to all, and otherwise
        the default for two treatments.
        """
        cohort = self._analysis.cohort
        levels = cohort.treatment.levels[: len(cohort.arms)] or cohort.arms
        asked = [each if pd.api.types.is_scalar(each) else repr(each) for each in (arm, comparator)]
        one, other = map(int, positions(asked, levels))
        if min(one, other) < 0 or one == other:
            raise InputError(f"between takes two different treatments of {listing(levels)}, not {listing(asked)}.")
        if cohort.many_arms:
            return self._warned(Fit(self._analysis.between(one, other), self._arguments))
        if other:
            raise InputError(
                f"This fit compares {levels[1]!r} with {levels[0]!r}. For the reverse, fit it that way round."
            )
        return self

    def as_started(self) -> "Fit":
        """The same analysis of the treatment as it was started, whoever stopped it later.

        A fit without `stopped=` is that already. Any other is fitted once more, with the same settings.
        """
        if self._analysis.cohort.as_started is None:
            return self
        return self._warned(type(self)(self._analysis.as_started, self._arguments | {"stopped": None}))

    def _again(self, t: float | None, question: Question) -> "Fit":
        return self._warned(type(self)(self._analysis.again(t, question), self._arguments))

    def _warned(self, fit: "Fit") -> "Fit":
        for message in fit.diagnostics.warnings:
            if message not in self.diagnostics.warnings:
                warn(message)
        return fit

    def stability(self, resamples: int = 200) -> Stability:
        """How often each person's decision and each coefficient's sign recur in bootstrap resamples."""
        return stability(self._analysis, resamples)

    def tradeoff(self, margins: Numbers | None = None) -> TradeOff:
        """The events saved at each survival margin; by default from no constraint to the strictest possible.

        Without a level of `safety`, each row is the rule of `relearn(margin=, safety=None)`.
        """
        shown = self._analysis.question.constraint.safety is not None
        held_to = "that is shown to meet each margin" if shown else "whose estimated survival meets each margin"
        return TradeOff(
            tradeoff_table(self._analysis, margins), self._analysis.cohort.words, self.diagnostics.doubts, held_to
        )

    def sensitivity(
        self, gamma: Numbers | None = None, *, survival_gamma: Numbers | None = None, rule: RuleLike | None = None
    ) -> Sensitivity:
        """The gains if the instrument itself shifts the trend of the count by `gamma`, or of survival.

        By default each range is chosen to take in the tipping points, and the gains are those of `fit.rule`. For the
        advised policy give `rule=fit.verdict.rule`, and for any fixed rule whatever `reference=` takes.
        """
        analysis = self._analysis
        if rule is not None and rule is not self.rule and rule is not self:
            analysis = analysis.of_fixed(*cohort_rule(rule, analysis.cohort))
        return sensitivity(analysis, gamma, survival_gamma, self.diagnostics.doubts)

    def robust_interval(self, *, survival: bool = False) -> RobustInterval:
        """The Anderson–Rubin 95% set for a constant effect, which holds however weak the instrument is."""
        return self._analysis.robust_interval(survival)

    def overidentification(self) -> DesignTest:
        """Test that all the design's cells tell of one effect, which takes more cells than the effect needs."""
        return self._analysis.required_design_test()

    def summary(self, *, negative_controls: NegativeControls | None = None) -> Summary:
        """The advice that printing the fit gives, and then the assumptions, estimates, settings and notes.

        As in `report`, this fit's `negative_controls` withdraw the advice if they show bias.
        """
        controls = Extras.of(self._analysis, None, negative_controls).controls
        further = controls.concerns if controls else ()
        advice = advise(self._analysis, True) if any(each.serious for each in further) else self._advice
        return summarize(self._analysis, self.diagnostics, advice, further)

    def tidy(self) -> pd.DataFrame:
        """A row for each estimate and coefficient, with columns `term`, `estimate`, `se`, `lower` and `upper`."""
        return tidy(self._analysis)

    def plot(
        self, kind: PlotKind = "rule", ax: Axes = None, *, term: str | None = None, min_cell: int | None = None
    ) -> Figure:
        """A matplotlib figure, which shows in Jupyter and has `savefig`.

        Args:
            kind: `"rule"`, `"trends"`, `"first_stage"`, `"overlap"`, `"weights"`, `"balance"`, `"curves"`,
                `"landmarks"`, `"gain"`, `"influence"`, `"benefit_groups"` or `"windows"`.
            ax: Your own Axes to draw on, or a list with one for each panel. A single one gets the main panel.
            term: One panel alone: `"count"` or `"survival"`; `"treatment"` in `"trends"`, where `"scales"` shows
                the outcome on both scales; `"people"` or `"weights"`
                in `"rule"`. With more than two treatments, also such as `"treatment: b"` in `"trends"`, and `"b"`
                in `"balance"`.
            min_cell: As in `report`.
        """
        return plot(kind, self._analysis, Request(ax, term, disclosure=Disclosure(self._analysis, min_cell)))

    def save(self, path: str | PathLike) -> None:
        """Write the rule as JSON, with no patient rows. `pyidid.load` reads it back."""
        self.rule.save(path)

    def report(
        self,
        path: str | PathLike,
        *,
        title: str | None = None,
        subgroups: Sequence[str] | None = None,
        exclusions: object = None,
        min_cell: int | None = None,
        outcomes: NotedTable | None = None,
        negative_controls: NegativeControls | None = None,
    ) -> None:
        """Write a paper's skeleton: the answer, numbered tables and figures, the assumptions and the methods.

        Args:
            path: Word for `.docx`, the tables alone for `.xlsx`, and otherwise one self-contained HTML page.
            title: By default the question.
            subgroups: The columns to give effects by. By default the first five covariates.
            exclusions: Results with `.exclusions`, or such tables, in order. By default those that the table
                carries from `pyidid.claims`, which a merge loses.
            min_cell: The least count that may be shown, such as 11. Smaller counts and whatever gives them away
                are hidden, and no figure shows a person.
            outcomes: What this fit's `outcomes` returned, to add its table and plot.
            negative_controls: The same for its `negative_controls`.
        """
        writer = document_writer(path)
        extras = Extras.of(self._analysis, outcomes, negative_controls)
        manuscript = Manuscript(self._analysis, self.diagnostics, self._arguments, min_cell, extras)
        document = manuscript.write(title, exclusions, subgroups)
        write_atomically(path, writer(document))

    def cross_check(self, search: Literal["rgenoud"] | Rgenoud | None = "rgenoud") -> pd.DataFrame:
        """Recompute the parametric scores and the rule in R, and set the two side by side.

        A fit with other learners is first refitted with parametric ones, on the same folds.

        Args:
            search: `"rgenoud"`, an `Rgenoud` with settings, or None to compare the scores alone.
        """
        return cross_check(self._analysis, search and resolve_search(search))

    def export_r(self, folder: str | PathLike) -> None:
        """Write the data, folds and scores to a new folder, with two scripts that need no Python.

        `check.R` recomputes the parametric scores. `ididpolicy.R` runs the authors' package, or says why it cannot.
        """
        export(self._analysis, folder)

    def __repr__(self) -> str:
        return repr(opening(self._analysis, self.diagnostics, self.verdict))

    def _repr_html_(self) -> str:
        return opening(self._analysis, self.diagnostics, self.verdict).html()


def analysis_of(fit: Fit) -> Analysis:
    """The way in for this package's own functions that take a fit."""
    return fit._analysis  # noqa: SLF001
