"""What a report says, in the order of a paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data.cohort import flow
from pyidid.data.cohort.provenance import provenance
from pyidid.data.reading.columns import label
from pyidid.decisions import only_arm, varies
from pyidid.designs.strength import WEAK_F
from pyidid.estimate import p_text
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import everyone_on, simple_policies
from pyidid.inference.heterogeneity.benefit import READING, benefit_table
from pyidid.inference.heterogeneity.subgroups import groups_of, leaf_table, outside_note, own_name, subgroup_table
from pyidid.inference.value import levels
from pyidid.report.advice import advise
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.extras import Extras
from pyidid.report.figures import effect_plots, windows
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
from pyidid.report.tables.study import stopping_table, study_table
from pyidid.report.tables.target_trial import target_trial
from pyidid.report.wording import conclusion, findings, prose, study
from pyidid.report.wording.changes import alive, survival_name
from pyidid.report.wording.concerns import concern_words, has_remedy
from pyidid.report.wording.designs import design_words
from pyidid.report.wording.line_words import PRINTED
from pyidid.report.wording.policies import pair_name, policy_name
from pyidid.report.wording.terms import printed_term
from pyidid.report.writers.document import Document
from pyidid.rules.card import Card
from pyidid.rules.tree import Split, leaf_numbers

_MOST_DESCRIBED = 30
_MOST_GROUPINGS = 5
_MOST_GROUPS = 8
_LEAST_GROUPED = 200
_HELD_OUT = "The rule is judged on people who took no part in choosing it."
_LEAVES = "A leaf's effect is that of the people whom trees learned without them put in the most similar leaf."
_WITHHELD = (
    "The rule is not shown, because it or the reference sets only a few people apart. If the reference gives nearly "
    "everyone one treatment, judge the rule against that treatment for all."
)
_JUST_IDENTIFIED = "The design is just identified, so it has no test of overidentifying restrictions."
_OF_PAIRS = (
    "Tipping points, groups by predicted benefit, other outcomes and negative controls are about two treatments at a "
    "time. For those, see the report of a pair, such as fit.between({1!r}, {0!r})."
)
_POLICIES = {"observed": "As observed", "reference": "The reference", "learned": "The rule, held out"}


class Manuscript:
    """Its numbers and figures are of the advised policy. A rule that is not advised goes to an appendix."""

    def __init__(
        self,
        searched: Analysis,
        diagnostics: Diagnostics,
        arguments: Mapping[str, object],
        min_cell: int | None,
        extras: Extras,
    ) -> None:
        self.searched, self.diagnostics, self.arguments = searched, diagnostics, arguments
        self.cohort, self.naming, self.t = searched.cohort, searched.cohort.naming, searched.scores.t
        self.concerns = sorted(
            (*diagnostics.concerns, *(extras.controls.concerns if extras.controls else ())),
            key=lambda concern: not concern.serious,
        )
        #: What may be shown of the search's rule, which comes first as it does in `Fit.plot`.
        self.of_search = Disclosure(searched, min_cell)
        self.singles_out = self.of_search.singles_out
        printed = partial(printed_term, self.naming, frozenset(self.cohort.table.columns))
        self.rule_words = (
            _WITHHELD if self.singles_out else conclusion.rule_words(searched, printed, not self.of_search, PRINTED)
        )
        doubted = any(concern.serious for concern in self.concerns)
        self.verdict, self.analysis = advise(searched, doubted, self.rule_words)
        self.disclosure, self.extras = self.of_search.about(self.analysis), extras.about(self.analysis)
        self.request, self.arms = Request(disclosure=self.disclosure), self.cohort.arm_names
        self.given = "received" if self.cohort.propensity is None else "assigned"
        self.instrumented = searched.scores.design.instrumented
        self.document = Document(prose.title(searched))
        self.count = sentence(self.cohort.words.heading) if self.t else f"Mean {self.naming.outcome}"
        self.survival = sentence(survival_name(self.cohort))
        self.when = f" {self.naming.over(self.t)}" if self.t else ""

    def write(self, title: str | None, exclusions: object, subgroups: Sequence[str] | None) -> Document:
        self.document.title = title or self.document.title
        self._answer()
        steps = self.cohort.flow if exclusions is None else flow.joined(flow.steps_of(exclusions), self._own_steps)
        self._people(steps)
        self._results()
        self._subgroups(subgroups)
        self._checks()
        self.extras.write(self.document, self.disclosure, self.verdict.doubted)
        self._methods(steps)
        self._for_the_analyst()
        self._appendix()
        return self.document

    @property
    def _own_steps(self) -> list[flow.Step]:
        """From the table that was fitted onwards."""
        rows = len(self.cohort.kept)
        return [("In the table", rows), *(step for step in self.cohort.flow if step[1] < rows)]

    def _table(self, caption: str, frame: pd.DataFrame, note: str = "") -> None:
        if not self.cohort.deaths(self.cohort.landmarks[-1]):
            titles = (f"{self.survival}, p", f"{alive(self.cohort)}, %")
            frame = frame.loc[:, [not str(name).startswith(titles) for name in frame.columns]]
        hides = self.disclosure and (frame == HIDDEN).any(axis=None)
        self.document.table(caption, frame, f"{note} {self.disclosure.footnote}".strip() if hides else note)

    def _plot(self, kind: str, caption: str) -> None:
        if kind not in lacking(self.analysis, self.request):
            self.document.picture(caption, plot(kind, self.analysis, self.request))

    def _answer(self) -> None:
        analysis, verdict, say = self.analysis, self.verdict, self.document.say
        self.document.heading("The answer")
        say("\n".join(verdict.headline), kind="strong")
        simple = verdict.choice in ("everyone", "no one")
        say(*((self.disclosure if simple else self.of_search).of_gains(text, simple) for text in verdict.evidence))
        warnings = (self.disclosure.text(concern_words(each, self.cohort, remedy=False)) for each in self.concerns)
        say(*(f"Warning. {text}" for text in warnings), kind="warning")
        say(" ".join(findings.of_the_advice(analysis, self.disclosure)))
        if verdict.choice == "rule":
            self._about_the_rule()
        say("" if all(self.of_search.gains) and all(self.disclosure.gains) else self.disclosure.footnote)
        self.document.heading("The question")
        say(f"{prose.question(analysis)} {findings.design(analysis)}")

    def _about_the_rule(self) -> None:
        if all(self.of_search.gains) and not self.verdict.doubted:
            self.document.say(findings.price(self.searched))
        self.document.say(self.of_search.of_gains(conclusion.on_personalising(self.searched, self.verdict)))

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
        headings = [*map(sentence, cohort.received_names)]
        self._table(
            "Baseline characteristics by treatment.", baseline.table(table, labels, headings, coded), " ".join(notes)
        )
        self._study()
        if self.t and len(times := self.disclosure.curve_times(natural_ticks(self.t, self.naming.unit))) > 1:
            counted = (
                f"Mean cumulative {self.naming.events} (Ghosh–Lin) and survival" if cohort.events else self.survival
            )
            counted = counted if cohort.has_survival else f"The share who had reached {cohort.ending}"
            caveat = "These adjust for no confounding."
            if cohort.as_started or self.searched.scored.follows_history:
                left = "stopping or dropout" if cohort.as_started else "dropout"
                caveat += f" They censor people at {left}, without the weights that the estimates use."
            caveat += " Straight lines join the times that give no small count away." if self.disclosure else ""
            if times[-1] < self.t:
                caveat += f" They stop at {self.naming.time(times[-1])}."
            self._plot(
                "curves", f"{counted} (Kaplan–Meier) by treatment {self.given}, with pointwise 95% bands. {caveat}"
            )

    def _study(self) -> None:
        cohort, seen = self.cohort, "as seen, with no adjustment"
        subject = f"People, follow-up and outcomes{self.when}" if self.t else "People and outcomes"
        note = (
            ""
            if cohort.sampling.weights is None
            else "These numbers are of the sample. Unlike the estimates, they are not weighted."
        )
        arms = study_table(cohort.treatment.codes, [*cohort.received_names], self.disclosure)
        self._table(f"{subject}, by treatment {self.given}, {seen}.", arms, note)
        if cohort.as_started:
            note = "Follow-up, events and deaths in the other tables are those on treatment."
            self._table(f"Who left their treatment{self.when}, and the weights.", stopping_table(self.disclosure), note)
        if self.t and cohort.cells.has_instrument:
            names = [self.naming.cell(cohort.cells, k) for k in range(len(cohort.cells))]
            cells = study_table(cohort.cells.code, names, self.disclosure)
            self._table(f"{subject} in each of the design's cells, {seen}.", cells, note)

    def _ratios(self, pair: Analysis) -> None:
        (other, treatment), said = pair.cohort.arm_names, []
        names = [self.cohort.words.heading if self.t else f"mean {self.naming.outcome}"]
        names += [f"the risk of {self.cohort.ending}"] if self.analysis.has_survival else []
        for survival, name in enumerate(names if (self.cohort.counts[self.t] >= 0).all() else []):
            ratio = levels.effect_ratio(pair, bool(survival))
            if ratio and self.disclosure.effects[survival]:
                said.append("{} (95% CI {} to {}) for {}".format(*interval_parts(ratio), name))
        if said and not self.verdict.doubted:
            needs = " Ratios rest on the assumption given below the next table." if self.instrumented else ""
            self.document.say(
                f"The ratio of {treatment} for all to {other} for all{self.when} is {', and '.join(said)}.{needs}"
            )

    def _benefit_groups(self) -> None:
        if self.cohort.many_arms or not self.cohort.terms.names or len(self.cohort) < _LEAST_GROUPED:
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

    def _gain_rows(self, disclosure: Disclosure) -> dict[str, list[str]]:
        """A policy against the reference, and a rule against each treatment for all."""
        analysis, name = disclosure.analysis, sentence(policy_name(disclosure.analysis))
        outcomes = (analysis.scores.objective, analysis.scores.survival)
        rows = {f"{name} against the reference": self._cells([analysis.gain, analysis.survival_gain], disclosure.gains)}
        for arm, treatment in enumerate(self.arms if varies(analysis.decisions) else ()):
            everyone = everyone_on(self.cohort, arm)
            if (analysis.question.reference_decisions != everyone).any():
                gains = [analysis.held_out.contrast(scores, everyone) for scores in outcomes]
                rows[f"{name} against {treatment} for all"] = self._cells(gains, disclosure.gains)
        return rows

    def _rule_picture(self, suffix: str = "") -> None:
        if not self.singles_out:
            shown = "for typical values of any other terms" if self.disclosure else "for up to 3,000 people"
            whole = isinstance(self.searched.choice.learned, Split | Card)
            caption = "The rule." if whole else f"The rule's decisions, {shown}."
            self.document.picture(caption + suffix, plot("rule", self.searched, Request(disclosure=self.of_search)))

    def _results(self) -> None:
        analysis, disclosure = self.analysis, self.disclosure
        self.document.heading("Results")
        if self.verdict.doubted:
            self.document.say("The estimates below cannot be trusted: see the warning at the top.", kind="warning")
        # One treatment for all, against the comparator for all, is among the effects that follow.
        repeated = self.verdict.arm is not None and only_arm(analysis.question.reference_decisions) == 0
        rows = self._gain_rows(disclosure) if self.verdict.choice and not repeated else {}
        for pair in analysis.pairs:
            other, treatment = pair.cohort.arm_names
            for t, scores in pair.scored.by_landmark.items():
                when = f", {self.naming.over(t)}" if len(pair.scored.by_landmark) > 1 else ""
                effects = self._cells(map(pair.effect, (scores.objective, scores.survival)), disclosure.effects_at(t))
                rows[f"{sentence(treatment)} for all against {other} for all{when}"] = effects
        by_arm = [disclosure.register.means(values, by=disclosure.arm) for values in disclosure.outcomes(self.t)]
        for pair in analysis.pairs:
            rows[f"Unadjusted: {pair_name(pair.cohort)}, as {self.given}"] = self._cells(
                levels.unadjusted(pair), by_arm
            )
        table = pd.DataFrame(rows.values(), list(rows), self._titles(f"{self.survival}, percentage points"))
        note = _HELD_OUT if self.verdict.choice == "rule" else ""
        which = "Each" if self.cohort.many_arms else "The"
        note += (
            f" {which} unadjusted row allows for dropout, but not for confounding." if self.diagnostics.dropout else ""
        )
        note += "" if self.cohort.sampling.weights is None else " Every row is weighted."
        self._table(f"Differences{self.when}.", table, note.strip())
        self._both_effects()
        for pair in analysis.pairs:
            self._ratios(pair)
        self._levels()
        if self.verdict.choice == "rule":
            self._rule_picture()
        if len(analysis.scored.by_landmark) > 1 and self.verdict.choice:
            self._plot("gain", "The advised policy's gain at each landmark, with pointwise 95% intervals.")

    def _both_effects(self) -> None:
        """The average effect and the advised policy's gain, on treatment and as started."""
        if not self.cohort.as_started:
            return
        advised, started, rows = self.analysis, self.searched.as_started, {}
        theirs = Disclosure(started, register=self.disclosure.register)
        for name, each, disclosure in (("On treatment", advised, self.disclosure), ("As started", started, theirs)):
            outcomes = (each.scores.objective, each.scores.survival)
            for pair in each.pairs:
                other, treatment = pair.cohort.arm_names
                effects = self._cells(map(pair.effect, pair.outcomes().values()), disclosure.effects)
                rows[f"{name}: {treatment} for all against {other} for all"] = effects
            if self.verdict.choice:
                shown = [ours and own for ours, own in zip(self.disclosure.gains, disclosure.effects)]
                gains = self._cells(map(advised.held_out.contrast, outcomes), shown)
                rows[f"{name}: {policy_name(advised)} against the reference"] = gains
        table = pd.DataFrame(rows.values(), list(rows), self._titles(f"{self.survival}, percentage points"))
        own = (each for each in Diagnostics(started).concerns if each.serious)
        warnings = (self.disclosure.text(concern_words(each, started.cohort, remedy=False)) for each in own)
        note = " ".join(
            ["Every other estimate in this report is on treatment.", *(f"As started: {text}" for text in warnings)]
        )
        self._table(
            f"Differences{self.when} had everyone stayed on their treatment, and as it was started.", table, note
        )

    def _levels(self) -> None:
        values = levels.values_table(self.analysis)
        names = _POLICIES | {"observed": "As treated, had nobody stopped"} if self.cohort.as_started else _POLICIES
        names = names | {
            policy: f"{sentence(self.arms[arm])} for all" for policy, arm in simple_policies(self.cohort).items()
        }
        disclosure = self.disclosure
        rows = {
            names[rule]: self._cells(
                part.itertuples(), disclosure.gains if rule in ("reference", "learned") else disclosure.effects
            )
            for rule, part in values.groupby("rule", sort=False)
            if rule != "learned" or self.verdict.choice == "rule"
        }
        table = pd.DataFrame(rows.values(), list(rows), self._titles(f"{alive(self.cohort)}, %"))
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
            for position, (group, part) in enumerate(zip(effect_plots.group_names(self.analysis, by, groups), parts)):
                first, p_value = part.iloc[0], part.iloc[0].get("p_interaction", np.nan)
                cells = [interval_text(row, scale) or row.note for row, scale in zip(part.itertuples(), (1, 100))]
                test = p_text(p_value) if position == 0 and np.isfinite(p_value) else ""
                rows.append([HIDDEN if pd.isna(first["n"]) else f"{first['n']:,.0f}", *cells, test])
                names.append(f"{self.naming.column(by)}: {group}" if by else f"Leaf, held out: {group}")
        return pd.DataFrame(rows, names, ["People", *self._titles(f"{self.survival}, points"), "Interaction"])

    def _leaves(self, pair: Analysis) -> dict[str, pd.DataFrame]:
        searched = self.searched
        if not isinstance(tree := searched.choice.learned, Split) or self.singles_out:
            return {}
        return {"": self.of_search.by_group(leaf_table(searched, pair), leaf_numbers(tree, searched.question.matrix))}

    def _subgroups(self, asked: Sequence[str] | None) -> None:
        names = self._default_groupings() if asked is None else [asked] if isinstance(asked, str) else asked
        names, opened = [own_name(self.analysis, name) for name in names], False
        for pair in self.analysis.pairs:
            tables = {name: subgroup_table(pair, name) for name in names}
            notes = [note for name in names if (note := outside_note(pair, name))]
            notes += sorted(
                {f"One group {note}." for table in tables.values() for note in table["note"] if "biased" in note}
            )
            tables = {name: shown for name, table in tables.items() if len(shown := self._guarded(table, name))}
            if not (listed := tables | (self._leaves(pair) if self.verdict.choice == "rule" else {})):
                continue
            if not opened:
                self.document.heading("Who benefits")
            opened = True
            notes.insert(0, f"The test of interaction is for {self.cohort.words.name if self.t else 'the outcome'}.")
            notes.insert(1, "Nothing is adjusted for the number of groups.")
            notes += [_LEAVES] if "" in listed else []
            notes += ["Small groups are left out."] if self.disclosure else []
            caption = f"The effect of {pair_name(pair.cohort)}{self.when}, by subgroup"
            self._table(f"{caption}.", self._subgroup_rows(listed), " ".join(notes))
            if any(table["estimate"].notna().any() for table in tables.values()):
                figure = effect_plots.forest(pair, tables)
                self.document.picture(f"{caption}, with 95% intervals. The dotted line is the average effect.", figure)
        if opened:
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
            if not self.cohort.many_arms:
                say(f"The first stage, the instrument's effect on {moved}, is {strength}.")
            else:
                say(f"How well the instrument moves each treatment apart from the others: {strength}.")
            if (
                diagnostics.f_statistic < WEAK_F
                and shown
                and self.disclosure.effects[0]
                and analysis.has_robust_interval
            ):
                robust = str(analysis.robust_interval()).replace("inf", "∞")
                say(f"The Anderson–Rubin 95% set for a constant effect, valid with a weak instrument, is {robust}.")
            say(analysis.design_test.reading if analysis.design_test else _JUST_IDENTIFIED)
            say(*findings.on_those_left_out(analysis))
        if self.cohort.cells.has_instrument:
            note = "What was seen is not adjusted for dropout." if self.t else ""
            note += "" if self.cohort.sampling.weights is None else " Means and percentages are weighted."
            cells = describe.cell_table(analysis, diagnostics, self.disclosure)
            self._table("The cells that the design compares.", cells, note.strip())
        adjusted = " Unlike in the table, the outcome is adjusted for censoring." if diagnostics.dropout else ""
        self._plot("trends", f"Treatment and outcome in each of those cells, with 95% intervals.{adjusted}")
        if self.searched.scored.other_scale and all(self.disclosure.gains):
            say(findings.other_scale(analysis))
            caption = (
                "The outcome on both scales. If treatment did nothing, the lines would be parallel on the left where "
                "trends add, and on the right where they multiply."
            )
            self.document.picture(caption, plot("trends", analysis, replace(self.request, term="scales")))
        self._plot("balance", "Standardised differences in the covariates. The band marks ±0.1.")
        randomised = self.cohort.propensity is not None
        if self.cohort.terms.names and not randomised:
            own = "being in their own cell" if self.cohort.cells.has_instrument else "the treatment that they had"
            self._plot("overlap", f"Each person's chance of {own}.")
            self._plot("first_stage", "The first stage at each person's covariates.")
        if diagnostics.dropout:
            left = "stopped or dropped out" if self.cohort.as_started else "dropped out"
            self._plot("weights", f"The weights that stand in for people who {left}.")
        shown = self.disclosure.first_stage and all(self.disclosure.gains)
        if analysis.scores.design.uses_cells and self.verdict.choice and shown and not randomised:
            self._sensitivity()

    def _sensitivity(self) -> None:
        if self.cohort.many_arms:
            return
        found = sensitivity(self.analysis)
        breach = design_words(self.analysis.scores.design).breach
        names, rows = [], []
        for row in found.tipping.itertuples():
            outcome, scale = (
                (self.count, 1) if row.outcome != "survival" else (f"{self.survival}, percentage points", 100)
            )
            if row.outcome in found.on_log_scale:
                outcome, scale = (
                    f"Log risk of {self.cohort.ending}" if row.outcome == "survival" else f"{self.count}, log",
                    1,
                )
            names.append(f"{outcome}: {'the same for all' if row.scenario == 'constant' else 'worst case'}")
            ends = (row.interval_reaches_zero, row.estimate_reaches_zero)
            rows.append(
                ["already" if not end else "never" if np.isinf(end) else number(scale * end, 2) for end in ends]
            )
        self.document.heading("Sensitivity")
        table = pd.DataFrame(rows, names, ["Interval reaches 0", "Estimate reaches 0"])
        self._table(f"Tipping points: by how much {breach} (γ) before the advised policy's gain is lost.", table)
        self.document.picture(f"The advised policy's gain, with 95% bands, if {breach} by γ.", found.plot())

    def _methods(self, steps: list[flow.Step]) -> None:
        analysis, document, origin = self.searched, self.document, provenance(self.cohort, steps)
        origin = origin._replace(gaps=self.disclosure.text(origin.gaps))
        people = f"{len(self.cohort):,}" if self.disclosure.register.counts() else HIDDEN
        document.heading("Methods")
        document.sections(study.design_paragraphs(analysis, origin, people))
        caption = "The trial that would answer the question, and how this study emulates it."
        caption = caption if self.cohort.propensity is None else "The ideal trial, beside the one that was run."
        document.table(caption, target_trial(analysis, origin, people), prose=True)
        document.picture(windows.caption(analysis, origin), windows.windows(analysis, origin, self.request))
        document.sections(prose.methods(analysis, self.arguments))
        document.heading("Assumptions")
        document.say(*map(sentence, prose.assumptions(analysis)), kind="bullet")
        document.heading("What to cite")
        document.say(*prose.sources(self.cohort), kind="bullet")

    def _for_the_analyst(self) -> None:
        analysis, document, question = self.searched, self.document, self.analysis.question
        document.heading("For the analyst")
        reached = [f"{sentence(name)} for {count:,}." for name, count in analysis.scores.bounded.items() if count]
        notes = [
            note
            for note in findings.notes(analysis, self.diagnostics, bool(self.verdict.choice))
            if note not in (*findings.fallbacks(analysis), *findings.on_those_left_out(analysis))
        ]
        # The answer gave each concern without its remedy, which may be code.
        remedies = [concern_words(each, self.cohort) for each in self.concerns if has_remedy(each, self.cohort)]
        remedies += conclusion.remedies(analysis, self.verdict)
        document.say(*map(self.disclosure.text, [*remedies, *notes, *reached]), kind="bullet")
        if self.cohort.many_arms:
            document.say(_OF_PAIRS.format(*self.cohort.treatment.levels), kind="bullet")
        document.say(self.disclosure.footnote if self.disclosure else "")
        reference = replace(question.reference, labels=self.arms).words(4, self.naming.in_a_sum)
        chosen = {
            "t": self.t,
            "policy": f"~ {question.terms.text}",
            "search": question.search,
            "smooth": analysis.smoothed,
        }
        # A model that was fitted to few numbers gives them back through its coefficients.
        fitted = self.disclosure and question.reference.origin
        chosen["reference"] = HIDDEN if self.singles_out or fitted else reference
        settings = {**self.arguments, **chosen, **asdict(question.constraint), **asdict(analysis.scored.control)}
        if analysis.has_survival and question.constraint.safety is None:
            settings["safety"] = "auto" if question.guarded else "None"
        shown = (f"{name} = {value}" for name, value in settings.items() if value is not None and name != "progress")
        document.say(f"Settings: {'; '.join(text.rstrip('.') for text in shown)}.")
        document.say(f"Versions: {', '.join(f'{name} {version}' for name, version in prose.versions().items())}.")

    def _appendix(self) -> None:
        searched = self.searched
        if self.verdict.choice == "rule" or searched.choice.status != "learned" or not varies(searched.decisions):
            return
        self.document.heading("Appendix: a rule that is not advised")
        self.document.say(conclusion.rule_heading(searched, self.verdict), *self.rule_words.splitlines())
        self.document.say(findings.shares(searched) if self.of_search.shares else "")
        self._about_the_rule()
        rows = self._gain_rows(self.of_search)
        table = pd.DataFrame(rows.values(), list(rows), self._titles(f"{self.survival}, percentage points"))
        self._table(f"Differences{self.when} under the rule that is not advised.", table, _HELD_OUT)
        for pair in searched.pairs:
            if leaves := self._leaves(pair):
                of = f" of {pair_name(pair.cohort)}" if self.cohort.many_arms else ""
                self._table(f"Effects{of}{self.when} in the leaves of that rule.", self._subgroup_rows(leaves))
        self._rule_picture(" It is not the advice.")
