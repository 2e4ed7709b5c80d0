"""The verdict in words. Nothing is decided here."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyidid.data.cohort.naming import category_of
from pyidid.estimate import Estimate, with_interval
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.verdict import Candidate, Verdict
from pyidid.inference.diagnostics.concerns import few_deaths
from pyidid.report.figures.canvas import sentence
from pyidid.report.tables.formats import interval_parts
from pyidid.report.wording.findings import UNTRUSTED, outcome_change, survival_change, why_the_reference
from pyidid.report.wording.line_words import line_words
from pyidid.rules.line import Line

_NO_CHANGE = "The data support no change from the reference."
_CANNOT_CHOOSE = "The data cannot choose."
_ON_SURVIVAL: dict[str | None, str] = {
    "harms": "is shown to fail the constraint on survival",
    "short": "does not meet the constraint on survival as estimated",
    "not assured": "is not shown to keep survival",
}
_OTHER_OBSTACLES: dict[str | None, str] = {
    "chosen": "that could be chance once the choice among three policies is allowed for",
    "thin": "too few of those switched had the outcome for that interval to hold",
    "cap": "it breaks the cap on the share treated",
    None: "personalising is not shown to help",
}


def rule_words(analysis: Analysis, rename: Callable[[str], str] = str, counted: bool = True) -> str:
    """`counted` allows it to say just how many people a line's rounding moves."""
    rule, question = replace(analysis.rule, labels=analysis.cohort.arm_names), analysis.question
    if isinstance(line := analysis.choice.learned, Line):
        names = tuple(map(rename, question.terms.names))
        flagged = {j: category_of(name) for j, name in enumerate(question.terms.names)}
        categories = {j: (rename(found[0]), found[1]) for j, found in flagged.items() if found}
        said = line_words(line, question.matrix, names, rule.labels, counted, categories)
        said = said or [f"Give everyone {rule.labels[int(analysis.decisions[0])]}."]
        return "\n".join([*said, *rule.on_gaps(said[0], rename)])
    return rule.words(4, rename)


def rule_heading(analysis: Analysis, verdict: Verdict) -> str:
    """What the rule that follows is, where it is not the advice."""
    if analysis.choice.status != "learned":
        reason = "" if verdict.headline[0] == why_the_reference(analysis) else f"{_why_no_rule(analysis)} "
        return f"{reason}The reference is:"
    if verdict.choice and not np.ptp(analysis.decisions) and (verdict.choice == "everyone") == analysis.decisions[0]:
        return "The search found the same:"
    return "The best rule that the search found, which is not the advice:"


def _why_no_rule(analysis: Analysis) -> str:
    if analysis.unproved:
        return "No rule that the search found is shown, held out, to keep survival."
    if analysis.has_survival:
        return "The search found no rule that beats the reference and meets the constraint as estimated."
    return "The search found no rule that beats the reference."


def _policy(analysis: Analysis, policy: str) -> str:
    if policy == "lottery":
        return "a lottery that treats the same share"
    return "the rule" if policy == "rule" else f"giving everyone {analysis.cohort.arm_names[policy == 'everyone']}"


def _does(analysis: Analysis, estimate: Estimate) -> str:
    change = outcome_change(analysis, estimate, when=True)
    return f"gives {change}" if analysis.has_survival else f"makes mean {analysis.cohort.naming.outcome} {change}"


def _gain(analysis: Analysis, candidate: Candidate) -> str:
    return f"Against the reference, {_policy(analysis, candidate.policy)} {_does(analysis, candidate.gain)}"


def _few_deaths(analysis: Analysis) -> list[str]:
    if not analysis.cohort.deaths(analysis.scores.t):
        return ["Nobody died before t, so these data say nothing of survival."]
    return (
        ["That rests on very few deaths, and means little."]
        if any(few_deaths(analysis.cohort, analysis.scores))
        else []
    )


def _survival(analysis: Analysis, candidate: Candidate) -> list[str]:
    change, constraint = candidate.survival_gain, analysis.question.constraint
    if not analysis.has_survival:
        return []
    said = f"Survival is {survival_change(change)}"
    if not analysis.cohort.deaths(analysis.scores.t):
        return _few_deaths(analysis)
    if constraint.safety and change.lower < constraint.margin:
        said += f". A one-sided test at {100 * constraint.safety:g}% shows that it meets the constraint"
    elif change.upper < 0:
        said += ", which is a fall, but not one shown to break the margin"
    elif change.lower < 0:
        said += f", so a fall of up to {interval_parts(change, 100)[1].removeprefix('-')} points is still possible"
    return [f"{said}.", *_few_deaths(analysis)]


def _held_back(analysis: Analysis, candidate: Candidate) -> list[str]:
    """Why a candidate whose interval shows a gain is not advised."""
    gain, survival = _gain(analysis, candidate), candidate.survival_gain
    if candidate.obstacle not in _ON_SURVIVAL:
        return [f"{gain}, but {_OTHER_OBSTACLES[candidate.obstacle]}."]
    if not analysis.cohort.deaths(analysis.scores.t):
        return [f"{gain}, but the margin asks for a rise in survival.", *_few_deaths(analysis)]
    said = [f"{gain}, but it {_ON_SURVIVAL[candidate.obstacle]}: {survival_change(survival)}.", *_few_deaths(analysis)]
    if candidate.obstacle == "not assured" and survival.lower >= analysis.question.constraint.margin:
        said.append("Once the level asked for and the number of deaths are allowed for, that interval is too narrow.")
    return said


def _about_the_reference(analysis: Analysis, verdict: Verdict) -> list[str]:
    """What is wrong with staying as we are, even though nothing is shown to have fewer events."""
    problem, said = analysis.chooser.problem, []
    if not problem.within_cap(problem.reference):
        said.append("The reference itself breaks the cap on the share treated.")
    if problem.constraint.margin > 0:
        rise = f"{100 * problem.constraint.margin:.3g} points"
        said.append(f"The reference itself lacks the rise in survival of {rise} that the margin asks for.")
    if saving := [each for each in verdict.candidates.values() if each.saves_lives and each.obstacle == "no gain"]:
        best = max(saving, key=lambda each: each.survival_gain.estimate)
        said.append(f"{_gain(analysis, best)}, and survival that is {survival_change(best.survival_gain)}.")
        if analysis.question.sense * best.gain.estimate > 0:
            said.append("Whether that is worth it is not for these data to say.")
        said += _few_deaths(analysis)
    return said


def _on_average(analysis: Analysis, effect: Estimate, unbeaten: str) -> list[str]:
    """One treatment is shown to be better on average, so a reference that withholds it is not endorsed."""
    (other, treatment), question = analysis.cohort.arm_names, analysis.question
    said = f"On average {treatment}, against {other}, {_does(analysis, effect)}."
    better = float(question.sense * effect.estimate < 0)
    if (question.reference_decisions == better).all():
        return [_NO_CHANGE, f"{unbeaten}. {said}"]
    said += f" But no policy is shown to beat the reference, which gives {(other, treatment)[int(better)]} to some."
    if question.reference.origin and not analysis.cohort.cells.has_instrument:
        said += " That reference is a model of who was treated. If this was a trial, give propensity= or reference=0."
    return [_CANNOT_CHOOSE, said]


def _no_change(analysis: Analysis, verdict: Verdict) -> list[str]:
    sense, constraint = analysis.question.sense, analysis.question.constraint
    gaining = [
        each for each in verdict.candidates.values() if max(sense * each.gain.lower, sense * each.gain.upper) < 0
    ]
    said = [text for each in gaining for text in _held_back(analysis, each)]
    if not gaining and analysis.choice.status != "learned" and analysis.refused and analysis.price[0].lower > 0:
        events = analysis.price[0]
        gain = with_interval(-events.estimate, events.se, events.df, -events.skew)
        lacks = _ON_SURVIVAL["not assured" if constraint.safety else "short"]
        said.append(f"With no constraint on survival the best rule {_does(analysis, gain)}, but it {lacks}.")
    if constraint.safety and constraint.margin == 0 and any(_ON_SURVIVAL["not assured"] in text for text in said):
        said.append("If survival is truly unchanged, no study can show that; margin= names a fall that you accept.")
    unbeaten, about = "No policy is shown to beat the reference", _about_the_reference(analysis, verdict)
    if said or about:
        unbeaten += f" on {analysis.cohort.words.name}." if analysis.has_survival else "."
        return [_CANNOT_CHOOSE, " ".join(dict.fromkeys([*(said or [unbeaten]), *about]))]
    effect = analysis.effect(analysis.scores.objective)
    if effect.lower > 0 or effect.upper < 0:
        return _on_average(analysis, effect, unbeaten)
    searched_in_vain = analysis.choice.status != "learned" and not analysis.unproved
    lead = why_the_reference(analysis) if searched_in_vain else _NO_CHANGE
    return [lead, f"{unbeaten}, which does not show that none would."]


def _sentences(analysis: Analysis, verdict: Verdict, rule: str) -> tuple[str, ...]:
    """A headline, and then the evidence for it. `rule` is the rule in words."""
    if verdict.doubted:
        return (UNTRUSTED,)
    if verdict.choice is None:
        return tuple(_no_change(analysis, verdict))
    candidate = verdict.candidates[verdict.choice]
    evidence = " ".join([f"{_gain(analysis, candidate)}.", *_survival(analysis, candidate)])
    if verdict.choice == "rule":
        return ("We recommend this rule.", *rule.splitlines(), evidence)
    return (
        f"We recommend the simple policy: give everyone {analysis.cohort.arm_names[verdict.choice == 'everyone']}.",
        evidence,
    )


def worded(analysis: Analysis, verdict: Verdict, rule: str | None = None) -> Verdict:
    said = _sentences(analysis, verdict, rule or rule_words(analysis))
    end = max(len(said) - 1, 1)
    return replace(verdict, headline=said[:end], evidence=said[end:])


def on_personalising(analysis: Analysis, verdict: Verdict) -> str:
    if not verdict.rivals:
        return "Personalising is not shown to help: the rule itself is the same for everyone."
    if verdict.doubted:
        return "Whether personalising helps cannot be judged from this fit."
    reasons = {**_ON_SURVIVAL, "cap": "breaks the cap on the share treated"}
    dismissed = [
        f"{sentence(_policy(analysis, rival.policy))} {reasons[rival.dismissed]}."
        for rival in verdict.rivals
        if rival.dismissed
    ]
    if all(rival.dismissed for rival in verdict.rivals):
        return " ".join(["Personalising helps, by keeping survival.", *dismissed])
    closest = min(
        (rival for rival in verdict.rivals if not rival.dismissed),
        key=lambda rival: (rival.beaten, -analysis.question.sense * rival.contrast.estimate),
    )
    outcome = f"{'has' if analysis.has_survival else 'is'} {outcome_change(analysis, closest.contrast)}"
    finding = "helps: even" if verdict.personalising_helps else "is not shown to help:"
    return " ".join(
        [f"Personalising {finding} against {_policy(analysis, closest.policy)}, the rule {outcome}.", *dismissed]
    )
