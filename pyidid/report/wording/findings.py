"""A fit's findings as sentences. Each is chosen from the numbers that it stands beside."""

from collections import defaultdict

import numpy as np

from pyidid.arrays import Array
from pyidid.decisions import switched as switched_by
from pyidid.designs.strength import WEAK_F, first_stage_size
from pyidid.estimate import Estimate, p_text, shows_gain
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.left_out import FOLLOWS_INSTRUMENT, left_out_test
from pyidid.inference.value.levels import RATE_ASSUMPTION, relative_gain
from pyidid.nuisance.authors import MOST_JUMPS, pools_jumps
from pyidid.nuisance.follow_up import KEEPS_EVENTS_SEEN
from pyidid.nuisance.settings import AUGMENTED, ROLES
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.tables.formats import interval_parts, number, series
from pyidid.report.wording.changes import change_in_outcome, survival_change, survival_name
from pyidid.report.wording.designs import design_words

_MATERIAL_DROPOUT = 0.1
_HEAVY_DROPOUT = 0.25


def design(analysis: Analysis) -> str:
    words = design_words(analysis.scores.design)
    said = f"Design: {words.name}. It assumes that {words.main_assumption}."
    return f"{said} {RATE_ASSUMPTION}" if analysis.is_rate and analysis.scores.design.instrumented else said


def first_stage(analysis: Analysis, diagnostics: Diagnostics) -> str:
    def worded(estimate: Estimate) -> str:
        return "{} (95% CI {} to {})".format(*interval_parts(estimate))

    if analysis.cohort.many_arms:
        each = zip(analysis.cohort.arm_names[1:], diagnostics.f_statistics)
        return f"conditional F = {series([f'{f:,.1f} for {name}' for name, f in each])}"
    kind = "conditional" if analysis.cohort.paired else "robust"
    mean, strength = diagnostics.first_stage, f"{kind} F = {diagnostics.f_statistic:,.1f}"
    size = first_stage_size(analysis.scores.first_stage, analysis.cohort.sampling)
    if diagnostics.f_statistic >= WEAK_F and size.lower > max(abs(mean.lower), abs(mean.upper)):
        return f"{worded(mean)} on average, but its sign differs between people; its size is {worded(size)}, {strength}"
    return f"{worded(mean)}, {strength}"


def outcome_change(analysis: Analysis, estimate: Estimate, when: bool = False) -> str:
    return change_in_outcome(analysis.cohort, estimate, analysis.scores.t if when else None)


def number_to_switch(gain: Estimate, switched: float, most: float) -> str:
    """The gain over the share switched, for a gain that is shown. `most` is the most events that anybody had."""
    each, best, least = (abs(end) / switched for end in (gain.estimate, gain.lower, gain.upper))
    if best > most:
        return ""
    if best > 1:
        return f"Each person switched avoids {number(each, 2)} (95% CI {number(least, 2)} to {number(best, 2)})."
    usual, low, high = (number(1 / end, 2) for end in (each, best, least))
    return f"One is avoided for every {usual} people switched (95% CI {low} to {high})."


def _percent(share: float) -> str:
    """Never rounded to 0, which would hide the side of it that an interval ends on."""
    return f"{share:+.0%}" if abs(share) >= 0.01 else f"{100 * share:+.1g}%"


def _clinical_units(advised: Analysis) -> str:
    gain, relative, cohort = advised.gain, relative_gain(advised), advised.cohort
    # No count falls by more than all of it.
    possible = relative and relative.estimate > -1
    ends = relative and (relative.estimate, max(relative.lower, -1), relative.upper)
    share = "{} ({} to {})".format(*map(_percent, ends)) if possible and ends else ""
    if not cohort.counts_events:
        return f"That changes {cohort.words.name} by {share}." if share else ""
    switched = cohort.sampling.mean(switched_by(advised.decisions - advised.question.reference_decisions))
    # From the digits that the gain itself is given to.
    size = abs(1000 * float(interval_parts(gain)[0].replace(",", "")))
    line = (
        f"That is {size:,.6g} fewer {cohort.naming.events} per 1,000 people{f', a change of {share}' if share else ''}."
    )
    return f"{line} {number_to_switch(gain, switched, cohort.seen(advised.scores.t).max())}".strip()


def _by_arm(analysis: Analysis, given: Array) -> str:
    each = zip(analysis.cohort.arm_names, analysis.cohort.sampling.shares_of(given))
    return series([f"{name} to {share:.1%}" for name, share in each if share])


def shares(analysis: Analysis) -> str:
    cohort = analysis.cohort
    people = f"{len(cohort):,} people"
    people = people if cohort.sampling.weights is None else f"the population that these {people} stand for"
    if cohort.many_arms:
        ours, theirs = (_by_arm(analysis, each) for each in (analysis.decisions, analysis.question.reference_decisions))
        if analysis.choice.status != "learned":
            return f"Of {people}, the reference gives {theirs}."
        return f"Of {people}, the rule gives {ours}. The reference gives {theirs}."
    reference = cohort.sampling.mean(analysis.question.reference_decisions)
    if analysis.choice.status != "learned" and reference in (0, 1):
        return f"Of {people}, the reference gives {cohort.arm_names[int(reference)]} to all."
    if analysis.choice.status != "learned":
        return f"The reference gives {cohort.arm_names[1]} to {reference:.1%} of {people}."
    given = f"The rule gives {cohort.arm_names[1]} to {analysis.share_treated:.1%} of {people}"
    return f"{given}, against {reference:.1%} under the reference."


def of_the_advice(advised: Analysis, disclosure: Disclosure) -> list[str]:
    """What the advised policy does, beyond the two gains that the verdict has given."""
    changes = advised.choice.status in ("learned", "fixed")
    units = changes and advised.cohort.follow_up and disclosure.shares and disclosure.gains[0]
    return [*filter(None, [_clinical_units(advised) if units else "", shares(advised) if disclosure.shares else ""])]


def of_a_rejected_rule(analysis: Analysis, disclosure: Disclosure) -> list[str]:
    """Its estimates, with no claim: the verdict has said what follows from them."""
    said = [shares(analysis)] if disclosure.shares else []
    if disclosure.gains[0]:
        subject = "it has" if analysis.cohort.follow_up else f"mean {analysis.cohort.naming.outcome} is"
        said.append(f"Against the reference, {subject} {outcome_change(analysis, analysis.gain, when=True)}.")
    if analysis.cohort.deaths(analysis.scores.t) and disclosure.gains[1]:
        said.append(f"Its {survival_name(analysis.cohort)} is {survival_change(analysis.survival_gain)}.")
    return said


def price(analysis: Analysis) -> str:
    """What guarding survival cost the rule, where it cost anything."""
    if not analysis.refused or analysis.choice.status != "learned":
        return ""
    events, survival = analysis.price
    said = f"Against the best rule that ignores survival, the rule has {outcome_change(analysis, events)}"
    if survival.lower > 0:
        return f"{said}, and survival that is {survival_change(survival)}."
    return f"{said}. The data do not show that this protects survival, which is {survival_change(survival)}."


def other_scale(advised: Analysis) -> str:
    """The average effect, and the advised policy's gain, if trends combine the other way."""
    if not advised.scored.other_scale:
        return ""
    supposed = "add" if advised.scores.design.multiplies else "multiply"
    if not (other := advised.other_scale):
        return f"These data cannot say what the effect would be if trends {supposed}."
    effect = advised.effect(other.objective)
    said = f"If trends {supposed} instead, the average effect is {outcome_change(advised, effect)}"
    if advised.choice.status not in ("learned", "fixed"):
        return f"{said}."
    gain = advised.held_out.contrast(other.objective)
    shown = shows_gain(gain, advised.question.sense)
    said += "" if gain == effect else f", and the advised policy's is {outcome_change(advised, gain)}"
    if shows_gain(gain, -advised.question.sense):
        return f"{said}, so on that scale it is shown to do harm."
    return f"{said}." if shown else f"{said}, so on that scale its gain is not shown."


def fallbacks(analysis: Analysis) -> list[str]:
    roles, found = defaultdict(list), analysis.scored.fallbacks
    for role, model in sorted(found - {KEEPS_EVENTS_SEEN}, key=lambda pair: (ROLES.index(pair[0]), pair[1])):
        roles[model].append(role)
    used = "; ".join(f"{model} for {', '.join(names)}" for model, names in roles.items())
    said = [f"The data were too few for some learners, so one or more folds fell back on {used}."] if used else []
    if KEEPS_EVENTS_SEEN in found:
        said.append("Few complete histories had an event, so the events seen before dropout were kept, as in aipw2.")
    return said


def on_those_left_out(analysis: Analysis) -> list[str]:
    """Where that check was made and passed. A failure is a concern."""
    found = left_out_test(analysis.cohort) if analysis.scores.design.instrumented else None
    if found is None or (p_value := found[0]) < FOLLOWS_INSTRUMENT:
        return []
    if np.isnan(p_value):
        return ["There are too few clusters to test whether the share left out follows the instrument."]
    return [
        f"The share left out is not shown to follow the instrument ({p_text(p_value)}), which does not prove that "
        "leaving them out is harmless."
    ]


def notes(analysis: Analysis, diagnostics: Diagnostics, advised: bool) -> list[str]:
    cohort, method = analysis.cohort, analysis.scores.method
    found = [*cohort.notes, *on_those_left_out(analysis), *fallbacks(analysis)]
    wasteful = method in ("aipw", "ipw1", "ipw2") and KEEPS_EVENTS_SEEN not in analysis.scored.fallbacks
    if (
        wasteful
        and cohort.endpoint.of_events
        and diagnostics.dropout >= (_MATERIAL_DROPOUT if cohort.events else _HEAVY_DROPOUT)
    ):
        found.append(
            f'{diagnostics.dropout:.0%} were censored before t, so we recommend method="aipw2". It keeps the events '
            "seen before dropout and forecasts only the rest" + ("." if cohort.events else "; it needs event times.")
        )
    shows_relative = cohort.follow_up and advised
    if shows_relative and analysis.scores.design.instrumented and not analysis.is_rate and relative_gain(analysis):
        found.append("The change in % assumes that the treated respond as the rest would: see fit.values().")
    if analysis.scored.learners.by_authors and method == "aipw" and pools_jumps(cohort, analysis.scores.t):
        found.append(
            f"With over {MOST_JUMPS:,} censoring times, neighbouring ones are pooled, so the scores match "
            "ididPolicy's only to about 0.01 of their SD, and not to 1e-5."
        )
    if method not in AUGMENTED and not analysis.scores.design.multiplies:
        found.append(f"The intervals of {method} take the fitted weights as known.")
    return found
