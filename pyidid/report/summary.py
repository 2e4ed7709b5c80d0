"""The summary of a fit, which opens with the answer in words."""

import textwrap
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from pyidid.errors import plural
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics import Diagnostics
from pyidid.inference.first_stage import WEAK_F, anderson_rubin
from pyidid.nuisance.settings import AUGMENTED, describe_learners
from pyidid.report.tables import NO_MATHS, escape, format_table, number
from pyidid.rules.line import Line
from pyidid.rules.sources import arm_names

_WIDTH = 88
_HEAVY_DROPOUT = 0.25
_LABELS = {
    "gain": "Gain (held out)",
    "survival_gain": "Survival gain (held out)",
    "gain_in_sample": "Gain in sample (optimistic)",
    "effect": "Average effect",
    "survival_effect": "Average effect on survival",
}


@dataclass(frozen=True, eq=False)
class Summary:
    """A fit in words and tables. It shows as text in a terminal and as HTML in Jupyter."""

    _rule: str
    _answer: list[str]
    _table: pd.DataFrame
    _details: dict[str, str]
    _notes: list[str]
    _warnings: tuple[str, ...]

    def __repr__(self) -> str:
        def wrapped(text: str, first: str = "", later: str = "") -> str:
            return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)

        indent = max(map(len, self._details)) + 2
        sections = [
            "\n".join(wrapped(line, later="  ") for line in self._rule.splitlines()),
            "\n".join(map(wrapped, self._answer)),
            "\n".join(wrapped(text, "Warning: ", "  ") for text in self._warnings),
            format_table(self._table),
            "\n".join(wrapped(text, name.ljust(indent), " " * indent) for name, text in self._details.items()),
            "\n".join(wrapped(text, "Note: ", "  ") for text in self._notes),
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
        alert = 'style="border-left:4px solid #d55e00;padding-left:.6em"'
        parts = [
            f"<p><strong>{'<br>'.join(map(escape, self._rule.splitlines()))}</strong></p>",
            *(f"<p>{escape(text)}</p>" for text in self._answer),
            *(f"<p {alert}><strong>Warning.</strong> {escape(text)}</p>" for text in self._warnings),
            format_table(self._table, "html"),
            f"<table>{details}</table>",
            *(f"<p><em>Note.</em> {escape(text)}</p>" for text in self._notes),
        ]
        return f'<div {NO_MATHS} style="max-width:52em">\n' + "\n".join(parts) + "\n</div>"


def estimates(analysis: Analysis) -> pd.DataFrame:
    scores = analysis.scores
    found = {
        "gain": analysis.gain,
        "survival_gain": analysis.survival_gain,
        "gain_in_sample": analysis.contrast(scores.events, analysis.decisions),
        "effect": analysis.mean(scores.events),
        "survival_effect": analysis.mean(scores.survival),
    }
    shown = {name: asdict(value) for name, value in found.items() if analysis.has_survival or "survival" not in name}
    return pd.DataFrame(shown).T.rename_axis("term")


def tidy(analysis: Analysis) -> pd.DataFrame:
    table, coef = estimates(analysis), analysis.rule.coef
    if coef is not None:
        table = pd.concat([table, pd.DataFrame({"estimate": coef.rename(lambda name: f"coef[{name}]")})])
    return table.rename_axis("term").reset_index()


def _change(estimate: Estimate, less: str, more: str, unit: str = "", scale: float = 1) -> str:
    def words(value: float) -> str:
        return f"{number(abs(scale * value), 2)} {less if value < 0 else more}"

    size, direction = words(estimate.estimate).split()
    return f"{size} {unit.format(direction)} (95% CI {words(estimate.lower)} to {words(estimate.upper)})"


def _why_the_reference(analysis: Analysis) -> str:
    kind = "rule" if analysis.choice.found.certified else "rule that the search found"
    if analysis.choice.status == "infeasible":
        return f"No {kind} meets the constraint, so keep the reference."
    return f"No {'feasible ' * analysis.has_survival}{kind} beats the reference, so keep the reference."


def _answer(analysis: Analysis) -> list[str]:
    cohort, gain, constraint = analysis.cohort, analysis.gain, analysis.question.constraint
    treatment, reference = arm_names(cohort.treatment.labels)[1], analysis.question.reference_decisions
    lines = [f"That gives {treatment} to {analysis.decisions.mean():.1%} of {len(cohort):,} people"]
    if analysis.choice.status != "learned":
        return [f"{lines[0]}. Its gain over itself is 0."]
    lines[0] += f", against {reference.mean():.1%} under the reference."
    if analysis.has_survival:
        change = _change(gain, "fewer", "more", f"{{}} events a person by t = {analysis.scores.t:g}")
        lines.append(f"Events: {change}.")
    else:
        lines.append(
            f"Mean {cohort.outcome_name}, where lower counts as better: {_change(gain, 'lower', 'higher', '{}')}."
        )
    if gain.upper < 0:
        lines[-1] += " The data show a gain over the reference."
    else:
        lines[-1] += (
            " The data show that it is worse than the reference."
            if gain.lower > 0
            else " The data do not establish a gain over the reference."
        )
    if analysis.has_survival:
        lines.append(f"Survival: {_change(analysis.survival_gain, 'lower', 'higher', 'percentage points {}', 100)}.")
        if constraint.margin < 0:
            allowed = "any amount" if constraint.margin == -np.inf else f"{-100 * constraint.margin:.3g} points"
            lines[-1] += f" The margin lets survival fall by {allowed}."
        if constraint.safety is not None:
            lines[-1] += f" In sample, its whole {100 * constraint.safety:g}% interval meets the constraint."
        elif analysis.binds:
            lines[-1] += " The constraint binds, so survival is not assured: safety=0.95 guards it."
        elif analysis.survival_gain.lower < 0:
            lines[-1] += " A fall is not ruled out."
    return lines


def _search(analysis: Analysis) -> str:
    found, constraint = analysis.choice.found, analysis.question.constraint
    name = type(analysis.question.search).__name__.removesuffix("Search").lower()
    parts = [name, "certified optimum" if found.certified else "not certified"]
    if found.gap:
        parts.append(f"at most {number(found.gap, 2)} a person from the best tree")
    if constraint.margin > 0:
        parts.append(f"margin {constraint.margin:.3g}")
    if constraint.max_share < 1:
        parts.append(f"treating at most {100 * constraint.max_share:g}%")
    return ", ".join(parts)


def _details(analysis: Analysis, diagnostics: Diagnostics) -> dict[str, str]:
    cohort, scores, folds = analysis.cohort, analysis.scores, analysis.scored.folds.max() + 1
    clusters = "" if cohort.sampling.cluster is None else f", {cohort.sampling.units:,} clusters"
    other, treatment = cohort.treatment.labels
    details = {
        "Effects": f"{cohort.treatment.name} = {treatment} against {other}, on {cohort.outcome_name}"
        + (f" by t = {scores.t:g} (horizon {cohort.horizon(scores.t):g})" if scores.t else ""),
        "Method": f"{scores.method}, {describe_learners(analysis.scored.learners)} learners, "
        + (plural(folds, "fold") if folds > 1 else "no cross-fitting")
        + f"{clusters}, seed {analysis.runtime.seed}",
        "Search": _search(analysis),
        "Reference": "; ".join(str(analysis.question.reference).splitlines()),
        "First stage": f"{diagnostics.first_stage}, robust F = {diagnostics.f_statistic:,.1f}",
        "Floors, clips": "; ".join(
            f"{name} for {plural(count, 'subject')}" for name, count in scores.bounded.items() if count
        )
        or "none reached",
    }
    if scores.method == "no_iv":
        details["First stage"] = "not used: no_iv assumes that there is no unmeasured confounding"
    elif diagnostics.f_statistic < WEAK_F:
        robust = anderson_rubin(scores.outcome_trends.events, scores.treatment_trend, cohort.sampling)
        details["Robust 95% CI"] = f"{robust} (Anderson–Rubin, for a constant effect)"
    return details


def _faithful_digits(analysis: Analysis) -> int:
    """Enough digits that the printed line decides as the rule does for all but one person in a thousand."""
    model = analysis.choice.learned
    if not isinstance(model, Line):
        return 4
    for digits in range(4, 17):
        printed = Line(np.array([float(f"{value:.{digits}g}") for value in model.coef]))
        if (printed.decide(analysis.question.matrix) != analysis.decisions).mean() <= 0.001:
            break
    return digits


def summarize(analysis: Analysis, diagnostics: Diagnostics) -> Summary:
    notes = [*analysis.cohort.notes, *analysis.scored.notes]
    method = analysis.scores.method
    if diagnostics.dropout >= _HEAVY_DROPOUT and method not in ("aipw2", "no_iv"):
        notes.append(
            f'{diagnostics.dropout:.0%} were censored before t. method="aipw2" keeps their events and is usually more '
            "precise" + ("." if analysis.cohort.events else "; it needs event times.")
        )
    if method not in AUGMENTED:
        notes.append(f"The intervals of {method} take the fitted weights as known.")
    rule = analysis.rule.words(_faithful_digits(analysis))
    if analysis.choice.status != "learned":
        rule = f"{_why_the_reference(analysis)}\n{rule}"
    table = estimates(analysis).rename(index=_LABELS, columns={"se": "SE", "lower": "95% lower", "upper": "95% upper"})
    return Summary(
        rule,
        _answer(analysis),
        table.rename_axis(None),
        _details(analysis, diagnostics),
        notes,
        diagnostics.warnings,
    )
