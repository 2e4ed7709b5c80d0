"""What a report says, in the order of a paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data.cohort import flow
from pyidid.data.reading.columns import label
from pyidid.designs.strength import WEAK_F
from pyidid.estimate import p_text
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.verdict import decide
from pyidid.inference.heterogeneity.benefit import READING, benefit_table
from pyidid.inference.heterogeneity.subgroups import groups_of, leaf_table, outside_note, subgroup_table
from pyidid.inference.value import levels
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.extras import Extras
from pyidid.report.figures import effect_plots
from pyidid.report.figures.canvas import sentence
from pyidid.report.figures.plots import lacking, plot
from pyidid.report.figures.request import Request
from pyidid.report.figures.time_plots import natural_ticks
from pyidid.report.results import sensitivity
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.small_cells.register import HIDDEN
from pyidid.report.tables import describe
from pyidid.report.tables.baseline import MOST_LEVELS, Baseline, is_category
from pyidid.report.tables.formats import interval_parts, interval_text, number
from pyidid.report.tables.study import study_table
from pyidid.report.wording import conclusion, findings, prose
from pyidid.report.wording.designs import design_words
from pyidid.report.writers.document import Document
from pyidid.rules.card import Card
from pyidid.rules.tree import Split, leaf_numbers

_MOST_DESCRIBED = 30
_MOST_GROUPINGS = 5
_MOST_GROUPS = 8
_LEAST_GROUPED = 200
_POLICIES = {"observed": "As observed", "reference": "The reference", "learned": "The rule, held out"}


class Manuscript:
    def __init__(
        self, analysis: Analysis, diagnostics: Diagnostics, arguments: Mapping[str, object], min_cell: int | None
    ) -> None:
        self.analysis, self.diagnostics, self.arguments = analysis, diagnostics, arguments
        self.disclosure = disclosure = Disclosure(analysis, min_cell)
        self.cohort, self.naming, self.t = analysis.cohort, analysis.cohort.naming, analysis.scores.t
        self.request, self.arms = Request(disclosure=disclosure), analysis.cohort.arm_names
        self.verdict = decide(analysis, bool(diagnostics.doubts))
        self.singles_out = disclosure.singles_out
        self.instrumented = analysis.scores.design.instrumented
        self.document = Document(prose.title(analysis))
        self.count = sentence(self.cohort.words.heading) if self.t else f"Mean {self.naming.outcome}"
        self.when = f" by {self.naming.time(self.t)}" if self.t else ""

    def write(
        self, title: str | None, exclusions: object, subgroups: Sequence[str] | None, extras: Extras | None = None
    ) -> Document:
        self.document.title = title or self.document.title
        self._answer()
        self._people(
            self.cohort.flow if exclusions is None else flow.joined(flow.steps_of(exclusions), self._own_steps)
        )
        self._results()
        self._subgroups(subgroups)
        self._checks()
        if extras:
            extras.write(self.document, self.disclosure)
        self._methods()
        return self.document

    @property
    def _own_steps(self) -> list[flow.Step]:
        """From the table that was fitted onwards."""
        rows = len(self.cohort.kept)
        return [("In the table", rows), *(step for step in self.cohort.flow if step[1] < rows)]

    def _table(self, caption: str, frame: pd.DataFrame, note: str = "") -> None:
        hides = self.disclosure and (frame == HIDDEN).any(axis=None)
        self.document.table(caption, frame, f"{note} {self.disclosure.footnote}".strip() if hides else note)

    def _plot(self, kind: str, caption: str) -> None:
        if kind not in lacking(self.analysis, self.request):
            self.document.picture(caption, plot(kind, self.analysis, self.request))

    def _answer(self) -> None:
        analysis, say = self.analysis, self.document.say
        self.document.heading("The answer")
        withheld = (
            "The rule is not shown, because it or the reference sets only a few people apart. If the reference gives "
            "nearly everyone one treatment, judge the rule against that treatment for all."
        )
        rule = (
            withheld if self.singles_out else conclusion.rule_words(analysis, self.naming.in_a_sum, not self.disclosure)
        )
        verdict = conclusion.worded(analysis, self.verdict, rule)
        say("\n".join(verdict.headline), kind="strong")
        say(*(self.disclosure.of_gains(text, verdict.choice in ("everyone", "no one")) for text in verdict.evidence))
        say(*(f"Warning. {self.disclosure.text(text)}" for text in self.diagnostics.warnings), kind="warning")
        if verdict.choice != "rule":
            say(conclusion.rule_heading(analysis, verdict), *rule.splitlines())
        say(" ".join(findings.answer(analysis, self.diagnostics, self.disclosure, verdict.choice == "rule")))
        say(self.disclosure.of_gains(conclusion.on_personalising(analysis, verdict)))
        say("" if all(self.disclosure.gains) else self.disclosure.footnote)
        self.document.heading("The question")
        say(f"{prose.question(analysis)} {findings.design(analysis)}")

    def _people(self, steps: list[flow.Step]) -> None:
        cohort, table = self.cohort, self.cohort.table
        self.document.heading("The people")
        if len(steps) > 1:
            self._table(
                "Exclusions, in the order in which they were made.",
                describe.flow_table(steps, self.disclosure.register),
            )
        names = dict.fromkeys([*self.analysis.question.terms.variables, *cohort.terms.variables])
        coded = {*self.analysis.question.terms.categories, *cohort.terms.categories}
        names = dict.fromkeys(
            name
            for name in names
            if not (name in coded or is_category(table[name])) or table[name].nunique() <= MOST_LEVELS
        )
        labels = {name: self.naming.column(name) for name in list(names)[:_MOST_DESCRIBED]}
        notes = [f"The first {_MOST_DESCRIBED} of {len(names):,} covariates."] if len(names) > _MOST_DESCRIBED else []
        if cohort.sampling.weights is not None:
            notes.append("Means and percentages are weighted; counts are not.")
        baseline = Baseline(cohort.treatment.codes, cohort.sampling.weight, self.disclosure.register)
        headings = [*map(sentence, self.arms)]
        self._table(
            "Baseline characteristics by treatment.", baseline.table(table, labels, headings, coded), " ".join(notes)
        )
        self._study()
        if self.t and len(self.disclosure.curve_times(natural_ticks(self.t, self.naming.unit))) > 1:
            counted = f"Mean cumulative {self.naming.events} (Ghosh–Lin) and survival" if cohort.events else "Survival"
            caveat = "These adjust for no confounding."
            self._plot("curves", f"{counted} (Kaplan–Meier) by treatment received, with pointwise 95% bands. {caveat}")

    def _study(self) -> None:
        cohort, seen = self.cohort, "as seen, with no adjustment"
        subject = f"People, follow-up and outcomes{self.when}" if self.t else "People and outcomes"
        note = (
            ""
            if cohort.sampling.weights is None
            else "These numbers are of the sample. Unlike the estimates, they are not weighted."
        )
        arms = study_table(cohort.treatment.codes, [*self.arms], self.disclosure)
        self._table(f"{subject} by treatment received, {seen}.", arms, note)
        if self.t and cohort.cells.has_instrument:
            names = [self.naming.cell(cohort.cells, k) for k in range(len(cohort.cells))]
            cells = study_table(cohort.cells.code, names, self.disclosure)
            self._table(f"{subject} in each of the design's cells, {seen}.", cells, note)

    def _ratios(self) -> None:
        (other, treatment), said = self.arms, []
        names = [self.cohort.words.heading, "the risk of death"] if self.t else [f"mean {self.naming.outcome}"]
        for survival, name in enumerate(names if (self.cohort.counts[self.t] >= 0).all() else []):
            ratio = levels.effect_ratio(self.analysis, bool(survival))
            if ratio and self.disclosure.effects[survival]:
                said.append("{} (95% CI {} to {}) for {}".format(*interval_parts(ratio), name))
        if said:
            needs = " Ratios rest on the assumption given below the next table." if self.instrumented else ""
            self.document.say(
                f"The ratio of {treatment} for all to {other} for all{self.when} is {', and '.join(said)}.{needs}"
            )

    def _benefit_groups(self) -> None:
        if not self.cohort.terms.names or len(self.cohort) < _LEAST_GROUPED:
            return
        table = self.disclosure.by_group(*benefit_table(self.analysis, 4))
        if table["estimate"].notna().any():
            caption = f"Effects in four equal groups by predicted benefit. {READING}"
            self.document.picture(caption, effect_plots.benefit(self.analysis, table))

    def _titles(self, survival: str) -> list[str]:
        return [f"{self.count} (95% CI)", f"{survival} (95% CI)"][: 1 + self.analysis.has_survival]

    @staticmethod
    def _cells(estimates: Iterable[Any], shown: list[bool]) -> list[str]:
        """A count's estimate and survival's, as text."""
        return [interval_text(each, scale) if show else HIDDEN for each, scale, show in zip(estimates, (1, 100), shown)]

    def _results(self) -> None:
        analysis, (other, treatment), disclosure = self.analysis, self.arms, self.disclosure
        self.document.heading("Results")
        if self.verdict.doubted:
            self.document.say("The estimates below cannot be trusted: see the warning at the top.", kind="warning")
        outcomes, held_out = (analysis.scores.objective, analysis.scores.survival), analysis.held_out
        rows = {
            "The rule against the reference": self._cells([analysis.gain, analysis.survival_gain], disclosure.gains)
        }
        for arm, name in enumerate(self.arms):
            everyone = np.full(len(self.cohort), float(arm))
            if (analysis.decisions != everyone).any() and (analysis.question.reference_decisions != everyone).any():
                gains = [held_out.contrast(scores, everyone) for scores in outcomes]
                rows[f"The rule against {name} for all"] = self._cells(gains, disclosure.gains)
        for t, scores in analysis.scored.by_landmark.items():
            when = f", by {self.naming.time(t)}" if len(analysis.scored.by_landmark) > 1 else ""
            effects = self._cells(map(analysis.effect, (scores.objective, scores.survival)), disclosure.effects_at(t))
            rows[f"{sentence(treatment)} for all against {other} for all{when}"] = effects
        by_arm = [disclosure.register.means(values, by=disclosure.arm) for values in disclosure.outcomes(self.t)]
        rows[f"Unadjusted: {treatment} against {other}, as received"] = self._cells(levels.unadjusted(analysis), by_arm)
        table = pd.DataFrame(rows.values(), list(rows), self._titles("Survival, percentage points"))
        note = "The rule is judged on people who took no part in choosing it."
        note += " The unadjusted row allows for dropout, but not for confounding." if self.diagnostics.dropout else ""
        note += "" if self.cohort.sampling.weights is None else " Every row is weighted."
        self._table(f"Differences{self.when}.", table, note)
        self._ratios()
        self._levels()
        if not self.singles_out and np.ptp(analysis.decisions):
            shown = "for typical values of any other terms" if self.disclosure else "for up to 3,000 people"
            whole = isinstance(analysis.choice.learned, Split | Card)
            caption = "The rule." if whole else f"The rule's decisions, {shown}."
            self._plot("rule", caption if self.verdict.choice == "rule" else f"{caption} It is not the advice.")
        if len(analysis.scored.by_landmark) > 1 and analysis.choice.status == "learned":
            self._plot("gain", "The same rule's held-out gain at each landmark, with pointwise 95% intervals.")

    def _levels(self) -> None:
        values = levels.values_table(self.analysis)
        names = _POLICIES | {
            "everyone": f"{sentence(self.arms[1])} for all",
            "no one": f"{sentence(self.arms[0])} for all",
        }
        disclosure = self.disclosure
        rows = {
            names[rule]: self._cells(
                part.itertuples(), disclosure.gains if rule in ("reference", "learned") else disclosure.effects
            )
            for rule, part in values.groupby("rule", sort=False)
        }
        table = pd.DataFrame(rows.values(), list(rows), self._titles("Alive, %"))
        self._table(f"Outcomes{self.when} under each policy.", table, levels.ASSUMPTION if self.instrumented else "")

    def _guarded(self, table: pd.DataFrame, by: str) -> pd.DataFrame:
        return self.disclosure.by_group(table, groups_of(self.cohort.table[by], by in self.cohort.terms.categories)[0])

    def _default_groupings(self) -> list[str]:
        table, names = self.cohort.table, [*self.analysis.question.terms.variables, *self.cohort.terms.variables]
        usable = (
            name
            for name in dict.fromkeys(names)
            if not is_category(table[name]) or table[name].nunique() <= _MOST_GROUPS
        )
        return list(usable)[:_MOST_GROUPINGS]

    def _subgroup_rows(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        rows, names = [], []
        for by, table in tables.items():
            groups, parts = zip(*table.groupby(table["group"].map(label), sort=False))
            for position, (group, part) in enumerate(zip(self.naming.values(groups), parts)):
                first, p_value = part.iloc[0], part.iloc[0].get("p_interaction", np.nan)
                cells = [interval_text(row, scale) or row.note for row, scale in zip(part.itertuples(), (1, 100))]
                test = p_text(p_value) if position == 0 and np.isfinite(p_value) else ""
                rows.append([HIDDEN if pd.isna(first["n"]) else f"{first['n']:,.0f}", *cells, test])
                names.append(f"{self.naming.column(by)}: {group}" if by else f"Leaf: {group}")
        return pd.DataFrame(rows, names, ["People", *self._titles("Survival, points"), "Interaction"])

    def _subgroups(self, asked: Sequence[str] | None) -> None:
        analysis, (other, treatment) = self.analysis, self.arms
        names = self._default_groupings() if asked is None else [asked] if isinstance(asked, str) else asked
        tables = {name: subgroup_table(analysis, name) for name in names}
        notes = [note for name in names if (note := outside_note(analysis, name))]
        notes += sorted(
            {f"One group {note}." for table in tables.values() for note in table["note"] if "biased" in note}
        )
        tables = {name: shown for name, table in tables.items() if len(shown := self._guarded(table, name))}
        listed = dict(tables)
        if isinstance(tree := analysis.choice.learned, Split) and not self.singles_out:
            listed[""] = self.disclosure.by_group(leaf_table(analysis), leaf_numbers(tree, analysis.question.matrix))
        if not listed:
            return
        self.document.heading("Who benefits")
        notes.insert(0, f"The test of interaction is for {self.cohort.words.name if self.t else 'the outcome'}.")
        notes.insert(1, "Nothing is adjusted for the number of groups.")
        notes += ["Small groups are left out."] if self.disclosure else []
        caption = f"The effect of {treatment} against {other}{self.when}, by subgroup"
        self._table(f"{caption}.", self._subgroup_rows(listed), " ".join(notes))
        if tables:
            figure = effect_plots.forest(analysis, tables)
            self.document.picture(f"{caption}, with 95% intervals. The dotted line is the average effect.", figure)
        self._benefit_groups()

    def _checks(self) -> None:
        analysis, diagnostics, say = self.analysis, self.diagnostics, self.document.say
        self.document.heading("Checks on the design")
        if self.cohort.propensity is not None:
            say("The chance of treatment is known by design, so it was not estimated.")
        if self.instrumented:
            shown = self.disclosure.first_stage
            strength = findings.first_stage(analysis, diagnostics) if shown else HIDDEN
            moved = design_words(analysis.scores.design).first_stage
            say(f"The first stage, the instrument's effect on {moved}, is {strength}.")
            if diagnostics.f_statistic < WEAK_F and shown and self.disclosure.effects[0] and not analysis.is_rate:
                robust = analysis.robust_interval()
                say(f"The Anderson–Rubin 95% set for a constant effect, which a weak instrument spares, is {robust}.")
            say(analysis.design_test.reading if analysis.design_test else "No cell is spare for a test of the design.")
        if self.cohort.cells.has_instrument:
            note = "Counts seen are not adjusted for dropout." if self.t else ""
            note += "" if self.cohort.sampling.weights is None else " Means and percentages are weighted."
            cells = describe.cell_table(analysis, diagnostics, self.disclosure)
            self._table("The groups that the design compares.", cells, note.strip())
        self._plot("trends", "Treatment and outcome in each of those groups, with 95% intervals.")
        self._plot("balance", "Standardised differences in the covariates. The band marks ±0.1.")
        randomised = self.cohort.propensity is not None
        if self.cohort.terms.names and not randomised:
            self._plot("overlap", "Each person's chance of being in their own group.")
            self._plot("first_stage", "The first stage at each person's covariates.")
        if diagnostics.dropout:
            self._plot("weights", "The weights that stand in for people who dropped out.")
        shown = self.disclosure.first_stage and all(self.disclosure.gains)
        if analysis.scores.design.uses_cells and analysis.choice.status == "learned" and shown and not randomised:
            self._sensitivity()

    def _sensitivity(self) -> None:
        found = sensitivity(self.analysis)
        breach = design_words(self.analysis.scores.design).breach
        names, rows = [], []
        for row in found.tipping.itertuples():
            outcome, scale = (self.count, 1) if row.outcome != "survival" else ("Survival, percentage points", 100)
            names.append(f"{outcome}: {'the same for all' if row.scenario == 'constant' else 'worst case'}")
            ends = (row.interval_reaches_zero, row.estimate_reaches_zero)
            rows.append(
                ["already" if not end else "never" if np.isinf(end) else number(scale * end, 2) for end in ends]
            )
        self.document.heading("Sensitivity")
        table = pd.DataFrame(rows, names, ["Interval reaches 0", "Estimate reaches 0"])
        self._table(f"Tipping points: by how much {breach} (γ) before the rule's gain is lost.", table)
        self.document.picture(f"The rule's held-out gain, with 95% bands, if {breach} by γ.", found.plot())

    def _methods(self) -> None:
        analysis, document, question = self.analysis, self.document, self.analysis.question
        document.heading("Assumptions")
        document.say(*map(sentence, prose.assumptions(analysis)), kind="bullet")
        document.heading("Methods")
        document.say(prose.methods(analysis, self.arguments))
        document.heading("What to cite")
        document.say(*prose.sources(), kind="bullet")
        document.heading("For the analyst")
        reached = [f"{sentence(name)} for {count:,}." for name, count in analysis.scores.bounded.items() if count]
        notes = [
            note for note in findings.notes(analysis, self.diagnostics) if note not in findings.fallbacks(analysis)
        ]
        document.say(*map(self.disclosure.text, [*notes, *reached]), kind="bullet")
        document.say(self.disclosure.footnote if self.disclosure else "")
        reference = replace(question.reference, labels=self.arms).words(4, self.naming.in_a_sum)
        chosen = {
            "t": self.t,
            "policy": f"~ {question.terms.text}",
            "search": question.search,
            "smooth": question.smooth,
        }
        # A model that was fitted to few numbers gives them back through its coefficients.
        fitted = self.disclosure and question.reference.origin
        chosen["reference"] = HIDDEN if self.singles_out or fitted else reference
        settings = {**self.arguments, **chosen, **asdict(question.constraint), **asdict(analysis.scored.control)}
        shown = (f"{name} = {value}" for name, value in settings.items() if value is not None and name != "progress")
        document.say(f"Settings: {'; '.join(text.rstrip('.') for text in shown)}.")
        document.say(f"Versions: {', '.join(f'{name} {version}' for name, version in prose.versions().items())}.")
