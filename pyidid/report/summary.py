"""The summary of a fit, which opens with the answer in words."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from pyidid.decisions import varies
from pyidid.designs.strength import WEAK_F
from pyidid.errors import plural
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.verdict import Verdict
from pyidid.inference.diagnostics.concern import Concern
from pyidid.inference.heterogeneity.subgroups import leaf_table
from pyidid.inference.value.levels import effect_ratio
from pyidid.report.advice import Advice
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.tables.formats import NO_MATHS, escape, format_table, interval_text, number, series
from pyidid.report.wording import conclusion, findings, leaving
from pyidid.report.wording.concerns import concern_words
from pyidid.report.wording.policies import pair_name
from pyidid.rules.tree import Split

_WIDTH = 88
_LABELS = {
    "gain": "Gain (held out)",
    "survival_gain": "Survival gain (held out)",
    "gain_in_sample": "Gain in sample (optimistic)",
    "effect": "Average effect",
    "survival_effect": "Average effect on survival",
    "effect_ratio": "Ratio of means (SE of its log)",
}
_ADVISED = {"gain": "The advice: gain", "survival_gain": "The advice: survival"}
_NOT_ADVISED = {
    "gain": "The search's rule: gain (held out)",
    "survival_gain": "The search's rule: survival (held out)",
    "gain_in_sample": "The search's rule: in sample (optimistic)",
}


def _wrapped(text: str, first: str = "", later: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)


def _page(parts: list[str]) -> str:
    return f'<div {NO_MATHS} style="max-width:52em">\n' + "\n".join(parts) + "\n</div>"


@dataclass(frozen=True, eq=False)
class Opening:
    """The advice, its gain, its survival and any serious concern, for a reader who writes no code."""

    verdict: Verdict
    warnings: tuple[str, ...]
    #: Who was studied, and what more the summary has.
    closing: str = ""

    def __repr__(self) -> str:
        warnings = (_wrapped(text, "Warning: ", "  ") for text in self.warnings)
        return "\n".join(filter(None, [str(self.verdict), *warnings, _wrapped(self.closing)]))

    def paragraphs(self) -> list[str]:
        alert = 'style="border-left:4px solid #d55e00;padding-left:.6em"'
        return [
            f"<p><strong>{'<br>'.join(map(escape, self.verdict.headline))}</strong></p>",
            *(f"<p>{escape(text)}</p>" for text in self.verdict.evidence),
            *(f"<p {alert}><strong>Warning.</strong> {escape(text)}</p>" for text in self.warnings),
            *([f"<p>{escape(self.closing)}</p>"] if self.closing else []),
        ]

    def html(self) -> str:
        return _page(self.paragraphs())


@dataclass(frozen=True, eq=False)
class Summary:
    """A fit in words and tables. It shows as text in a terminal and as HTML in Jupyter."""

    _opening: Opening
    _paragraphs: list[str]
    _tables: list[pd.DataFrame]
    _details: dict[str, str]
    _notes: list[str]

    @property
    def verdict(self) -> Verdict:
        """The advice that it opens with."""
        return self._opening.verdict

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_verdict" in state:  # As release 0.2.0 pickled it.
            opening = Opening(state["_verdict"], state["_warnings"])
            state |= {"_opening": opening, "_paragraphs": [state["_design"], state["_rule"], *state["_answer"]]}
        vars(self).update(state)

    def __repr__(self) -> str:
        indent = max(map(len, self._details)) + 2
        sections = [
            repr(self._opening),
            *("\n".join(map(_wrapped, text.splitlines())) for text in self._paragraphs),
            *map(format_table, self._tables),
            "\n".join(_wrapped(text, name.ljust(indent), " " * indent) for name, text in self._details.items()),
            "\n".join(_wrapped(text, "Note: ", "  ") for text in self._notes),
        ]
        return "\n\n".join(filter(None, sections))

    def _repr_html_(self) -> str:
        return self.html()

    def html(self) -> str:
        left = 'style="text-align:left"'
        details = "".join(
            f"<tr><th {left} nowrap>{name}</th><td {left}>{escape(text)}</td></tr>"
            for name, text in self._details.items()
        )
        return _page(
            [
                *self._opening.paragraphs(),
                *(f"<p>{'<br>'.join(map(escape, text.splitlines()))}</p>" for text in self._paragraphs if text),
                *(format_table(table, "html") for table in self._tables),
                f"<table>{details}</table>",
                *(f"<p><em>Note.</em> {escape(text)}</p>" for text in self._notes),
            ]
        )


def estimates(analysis: Analysis) -> pd.DataFrame:
    scores = analysis.scores
    found = {
        "gain": analysis.gain,
        "survival_gain": analysis.survival_gain,
        "gain_in_sample": analysis.contrast(scores.objective, analysis.decisions),
    }
    shown = {name: asdict(value) for name, value in found.items() if analysis.has_survival or "survival" not in name}
    for pair in analysis.pairs:
        arm = f"[{pair.cohort.arms[1]}]" if analysis.cohort.many_arms else ""
        shown |= {f"{term}{arm}": asdict(pair.effect(outcome)) for term, outcome in pair.outcomes().items()}
    if analysis.scores.design.multiplies and (ratio := effect_ratio(analysis)):
        shown["effect_ratio"] = asdict(ratio)
    return pd.DataFrame(shown).T.rename_axis("term")


def tidy(analysis: Analysis) -> pd.DataFrame:
    table, coef = estimates(analysis), analysis.rule.coef
    if isinstance(coef, pd.DataFrame):
        coef = pd.Series({f"{arm}: {name}": value for arm, column in coef.items() for name, value in column.items()})
    if coef is not None:
        table = pd.concat([table, pd.DataFrame({"estimate": coef.rename(lambda name: f"coef[{name}]")})])
    return table.rename_axis("term").reset_index()


def _search(analysis: Analysis) -> str:
    found, constraint = analysis.choice.found, analysis.question.constraint
    name = type(analysis.question.search).__name__.removesuffix("Search").lower()
    parts = [
        f"{name} on smoothed scores" if analysis.smoothed else name,
        "certified optimum" if found.certified else "not certified",
    ]
    if found.gap:
        parts.append(f"at most {number(found.gap, 2)} a person from the best tree")
    if analysis.has_survival:
        parts.append("survival tested held out" if analysis.question.guarded else "the paper's constraint")
    if constraint.margin:
        parts.append(f"margin {constraint.margin:.3g}")
    if constraint.max_share < 1:
        parts.append(f"treating at most {100 * constraint.max_share:g}%")
    return ", ".join(parts)


def _details(analysis: Analysis, diagnostics: Diagnostics) -> dict[str, str]:
    cohort, scores, folds = analysis.cohort, analysis.scores, analysis.scored.folds.max() + 1
    clusters = (
        "" if cohort.sampling.cluster is None else f", {cohort.sampling.units:,} clusters ({cohort.sampling.df:.3g} df)"
    )
    other, treatment = cohort.arms[0], series(cohort.arms[1:])
    details = {
        "Effects": f"{cohort.treatment.name} = {treatment} against {other}, on "
        + (cohort.outcome_name if cohort.counts_events else f"{cohort.words.name}, in {cohort.words.heading},")
        + (f" by t = {scores.t:g} (horizon {cohort.horizon(scores.t):g})" if scores.t else "")
        + (", had all stayed on their treatment" if cohort.as_started else "")
        + (", in everybody, whichever treatment they had" if cohort.paired else ""),
        **({"Stopped": leaving.who_stopped(analysis)} if cohort.as_started else {}),
        "Method": f"{scores.method}, {analysis.scored.learners} learners, "
        + (plural(folds, "fold") if folds > 1 else "no cross-fitting")
        + (f" repeated {repeats} times" if (repeats := analysis.scored.control.repeats) > 1 else "")
        + ("" if cohort.sampling.weights is None else ", weighted")
        + f"{clusters}, seed {analysis.runtime.seed}",
        **({"Codes": str(analysis.scored.screening)} if analysis.scored.screening else {}),
        "Search": _search(analysis),
        "Reference": "; ".join(map(str.strip, str(analysis.question.reference).splitlines())).replace(".; ", ". "),
        "First stage": findings.first_stage(analysis, diagnostics),
        **({"Design test": analysis.design_test.figures} if analysis.design_test else {}),
        "Floors, clips": "; ".join(
            f"{name} for {plural(count, 'subject')}" for name, count in scores.bounded.items() if count
        )
        or "none reached",
    }
    if not scores.design.instrumented:
        del details["First stage"]
    elif diagnostics.f_statistic < WEAK_F and analysis.has_robust_interval:
        robust = analysis.robust_interval()
        details["Robust 95% CI"] = f"{robust} (Anderson–Rubin, for a constant effect)"
    return details


def _leaves(analysis: Analysis, pair: Analysis) -> pd.DataFrame:
    table = leaf_table(analysis, pair)
    shown = {"people": [f"{n:,}" for n in table["n"][table["term"] == "effect"]]}
    effect = pair_name(pair.cohort) if analysis.cohort.many_arms else "effect"
    for term, title, scale in (
        ("effect", f"{effect}, held out (95% CI)", 1),
        ("survival_effect", "on survival, in points", 100),
    ):
        if len(rows := table[table["term"] == term]):
            shown[title] = [row.note or interval_text(row, scale) for row in rows.itertuples()]
    return pd.DataFrame(shown, index=pd.RangeIndex(1, len(shown["people"]) + 1, name="leaf"))


def opening(analysis: Analysis, diagnostics: Diagnostics, verdict: Verdict) -> Opening:
    cohort, concerns = analysis.cohort, diagnostics.concerns
    serious = tuple(concern_words(each, cohort, remedy=False) for each in concerns if each.serious)
    people = f"{len(cohort):,}" + ("" if cohort.kept.all() else f" of the {len(cohort.kept):,}")
    counts = {"caution": len(concerns) - len(serious), "note": len(cohort.notes)}
    more = ["the assumptions", "the estimates", *(plural(count, noun) for noun, count in counts.items() if count)]
    return Opening(
        verdict, serious, f"This rests on {people} people. The summary adds {', '.join(more[:-1])} and {more[-1]}."
    )


def summarize(analysis: Analysis, diagnostics: Diagnostics, advice: Advice, further: tuple[Concern, ...]) -> Summary:
    verdict, disclosure, rejected = advice.verdict, Disclosure(analysis), []
    if verdict.choice != "rule":
        learned = analysis.choice.status == "learned" and varies(analysis.decisions)
        about = " ".join(findings.of_a_rejected_rule(analysis, disclosure)) if learned else ""
        rejected = [conclusion.rule_heading(analysis, verdict), conclusion.rule_words(analysis), about]
    paragraphs = [
        " ".join(findings.of_the_advice(advice.analysis, disclosure)),
        f"{findings.design(analysis)} {findings.other_scale(advice.analysis)}".strip(),
        f"{leaving.stopping_assumption(analysis)} {leaving.dropout_assumption(analysis)}".strip(),
        "\n".join(filter(None, rejected)),
        "" if verdict.doubted else findings.price(analysis),
        conclusion.on_personalising(analysis, verdict),
    ]
    labels = _LABELS if verdict.choice == "rule" else _LABELS | _NOT_ADVISED
    table = estimates(analysis)
    if verdict.choice in ("everyone", "no one"):
        table = pd.concat(
            [estimates(advice.analysis).filter(regex="^(survival_)?gain$", axis=0).rename(_ADVISED), table]
        )
    for pair in analysis.pairs if analysis.cohort.many_arms else ():
        (comparator, name), arm = pair.cohort.arm_names, pair.cohort.arms[1]
        labels = labels | {
            f"effect[{arm}]": f"{name} against {comparator}",
            f"survival_effect[{arm}]": f"{name}, on survival",
        }
    leaves = [_leaves(analysis, pair) for pair in analysis.pairs if isinstance(analysis.choice.learned, Split)]
    table = table.rename(index=labels, columns={"se": "SE", "lower": "95% lower", "upper": "95% upper"})
    return Summary(
        Opening(verdict, (*(concern_words(each, analysis.cohort) for each in further), *diagnostics.warnings)),
        paragraphs,
        [*leaves, table.rename_axis(None)],
        _details(analysis, diagnostics),
        [*conclusion.remedies(analysis, verdict), *findings.notes(analysis, diagnostics, bool(verdict.choice))],
    )
