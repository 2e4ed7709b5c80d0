"""A fit's findings as sentences. Each is chosen from the numbers that it stands beside."""

from collections import defaultdict

import numpy as np

from pyidid.designs.strength import WEAK_F, first_stage_size
from pyidid.estimate import Estimate
from pyidid.inference.analysis import Analysis
from pyidid.inference.value.levels import RATE_ASSUMPTION, relative_gain
from pyidid.nuisance.authors import MOST_JUMPS, pools_jumps
from pyidid.nuisance.follow_up import KEEPS_EVENTS_SEEN
from pyidid.nuisance.settings import AUGMENTED, ROLES
from pyidid.report.diagnostics import Diagnostics
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.tables.formats import interval_parts, number
from pyidid.report.wording.designs import design_words

_MATERIAL_DROPOUT = 0.1
_HEAVY_DROPOUT = 0.25
UNTRUSTED = "No conclusion follows: see the warning."


def change(estimate: Estimate, less: str, more: str, unit: str = "{}", scale: float = 1, suffix: str = "") -> str:
    """An estimate with its interval in words. `{}` in `unit` stands for the direction."""

    def direction(value: float) -> str:
        return less if value < 0 else more

    if estimate.lower == estimate.upper == 0:
        return "no change"
    middle, *sizes = (text.removeprefix("-") for text in interval_parts(estimate, scale))
    ends = (f"{size} {direction(end)}" for size, end in zip(sizes, (estimate.lower, estimate.upper)))
    return f"{middle} {unit.format(direction(estimate.estimate))}{suffix} (95% CI {' to '.join(ends)})"


def design(analysis: Analysis) -> str:
    words = design_words(analysis.scores.design)
    said = f"Design: {words.name}. It assumes that {words.main_assumption}."
    return f"{said} {RATE_ASSUMPTION}" if analysis.is_rate and analysis.scores.design.instrumented else said


def first_stage(analysis: Analysis, diagnostics: Diagnostics) -> str:
    def worded(estimate: Estimate) -> str:
        return "{} (95% CI {} to {})".format(*interval_parts(estimate))

    mean, strength = diagnostics.first_stage, f"robust F = {diagnostics.f_statistic:,.1f}"
    size = first_stage_size(analysis.scores.first_stage, analysis.cohort.sampling)
    if diagnostics.f_statistic >= WEAK_F and size.lower > max(abs(mean.lower), abs(mean.upper)):
        return f"{worded(mean)} on average, but its sign differs between people; its size is {worded(size)}, {strength}"
    return f"{worded(mean)}, {strength}"


def why_the_reference(analysis: Analysis) -> str:
    kind = "rule" if analysis.choice.found.certified else "rule that the search found"
    if analysis.choice.status == "infeasible":
        return f"No {kind} meets the constraint, so keep the reference."
    return f"No {'feasible ' if analysis.has_survival else ''}{kind} beats the reference, so keep the reference."


def outcome_change(analysis: Analysis, estimate: Estimate, when: bool = False) -> str:
    naming = analysis.cohort.naming
    if not analysis.has_survival:
        return change(estimate, "lower", "higher")
    words = analysis.cohort.words
    unit = f"{words.noun} a {words.per}".replace("{", "{{").replace("}", "}}")
    return change(
        estimate, words.less, "more", f"{{}} {unit}", suffix=f" by {naming.time(analysis.scores.t)}" if when else ""
    )


def survival_change(estimate: Estimate) -> str:
    return change(estimate, "lower", "higher", "percentage points {}", 100)


def _events(analysis: Analysis, trusted: bool) -> str:
    gain, sense, naming = analysis.gain, analysis.question.sense, analysis.cohort.naming
    better = "higher" if analysis.question.maximize else "lower"
    subject = f"Mean {naming.outcome}, where {better} counts as better"
    if analysis.has_survival:
        subject = "Events" if analysis.cohort.counts_events else "Against the reference"
    line, (best, worst) = (
        f"{subject}: {outcome_change(analysis, gain, when=True)}.",
        sorted((sense * gain.lower, sense * gain.upper)),
    )
    if not trusted:
        return line
    if worst < 0:
        return f"{line} The data show a gain over the reference."
    if best > 0:
        return f"{line} The data show that it is worse than the reference."
    return f"{line} The data do not establish a gain over the reference."


def number_to_switch(gain: Estimate, switched: float) -> str:
    """The interval is the gain's, inverted. Where that includes 0 it runs through infinity, as in Altman (1998)."""
    usual, low, high = (
        number(abs(switched / end), 2) if end else "∞" for end in (gain.estimate, gain.lower, gain.upper)
    )
    verb, other = ("avoided", "caused") if gain.estimate <= 0 else ("caused", "avoided")
    near, far = (low, high) if gain.estimate <= 0 else (high, low)
    ends = f"{near} to {far}" if gain.lower * gain.upper > 0 else f"{near} to ∞, or one {other} for every {far} to ∞"
    return f"One is {verb} for every {usual} people switched (95% CI {ends})."


def _percent(share: float) -> str:
    """Never rounded to 0, which would hide the side of it that an interval ends on."""
    return f"{share:+.0%}" if abs(share) >= 0.01 else f"{100 * share:+.1g}%"


def _clinical_units(analysis: Analysis) -> str:
    gain, relative = analysis.gain, relative_gain(analysis)
    switched = analysis.cohort.sampling.mean(np.abs(analysis.decisions - analysis.question.reference_decisions))
    # From the digits that the gain itself is given to.
    size = abs(1000 * float(interval_parts(gain)[0].replace(",", "")))
    direction = "fewer" if gain.estimate < 0 else "more"
    line = f"The rule means {size:,.6g} {direction} {analysis.cohort.naming.events} per 1,000 people"
    share = relative and "{} ({} to {})".format(*map(_percent, (relative.estimate, relative.lower, relative.upper)))
    if not analysis.cohort.counts_events:
        return f"The rule changes {analysis.cohort.words.name} by {share}." if share else ""
    return f"{line}{f', a change of {share}' if share else ''}. {number_to_switch(gain, switched)}"


def _on_the_constraint(analysis: Analysis) -> list[str]:
    constraint, said = analysis.question.constraint, []
    if constraint.margin < 0:
        allowed = "any amount" if constraint.margin == -np.inf else f"{-100 * constraint.margin:.3g} points"
        said.append(f"The margin lets survival fall by {allowed}.")
    if constraint.safety is None and analysis.refused:
        said.append("The constraint binds, so survival is not assured: safety=0.95 guards it.")
    return said


def _survival(analysis: Analysis, trusted: bool) -> str:
    gain, constraint = analysis.survival_gain, analysis.question.constraint
    if not analysis.cohort.deaths(analysis.scores.t):
        return "Survival: nobody died before t, so these data say nothing of it, and it constrains no rule."
    parts = [f"Survival: {survival_change(gain)}."]
    if gain.upper < 0:
        parts.append("The data show that survival falls." if trusted else "The whole interval is a fall.")
    elif gain.lower < 0 and not (constraint.safety and constraint.margin >= 0):
        parts.append("A fall is not ruled out.")
    if constraint.safety is not None and constraint.margin > -np.inf:
        parts.append(f"Held out, a one-sided test at {100 * constraint.safety:g}% shows that it meets the constraint.")
    return " ".join([*parts, *_on_the_constraint(analysis)])


def _price(analysis: Analysis) -> str:
    events, survival = analysis.price
    verdict = "is more than noise" if survival.lower > 0 else "cannot be told from noise"
    return (
        f"The constraint's price is {outcome_change(analysis, events)}. The survival that it protects {verdict}: "
        f"{survival_change(survival)}."
    )


def answer(analysis: Analysis, diagnostics: Diagnostics, disclosure: Disclosure, advised: bool) -> list[str]:
    """What the rule does. Where it is `advised`, the verdict has given its two gains already."""
    cohort, trusted, learned = analysis.cohort, not diagnostics.doubts, analysis.choice.status == "learned"
    people = f"{len(cohort):,} people"
    people = people if cohort.sampling.weights is None else f"the population that these {people} stand for"
    given = f"gives {cohort.arm_names[1]} to {analysis.share_treated:.1%} of {people}"
    reference = cohort.sampling.mean(analysis.question.reference_decisions)
    share = f"The rule {given}, against {reference:.1%} under the reference." if learned else f"The reference {given}."
    shares, gains = [share] if disclosure.shares else [], []
    if learned and disclosure.gains[0]:
        gains += [] if advised else [_events(analysis, trusted)]
        if analysis.has_survival and trusted and disclosure.shares and analysis.gain.estimate:
            gains.append(_clinical_units(analysis))
    lines = [*gains, *shares, *_on_the_constraint(analysis)] if advised else [*shares, *gains]
    if learned and analysis.has_survival and not advised:
        said = _survival(analysis, trusted)
        lines.append(said if disclosure.gains[1] else disclosure.text(said))
    if trusted and analysis.refused and all(disclosure.gains):
        lines.append(_price(analysis))
    return [*filter(None, lines)]


def fallbacks(analysis: Analysis) -> list[str]:
    roles, found = defaultdict(list), analysis.scored.fallbacks
    for role, model in sorted(found - {KEEPS_EVENTS_SEEN}, key=lambda pair: (ROLES.index(pair[0]), pair[1])):
        roles[model].append(role)
    used = "; ".join(f"{model} for {', '.join(names)}" for model, names in roles.items())
    said = [f"The data were too few for some learners, so one or more folds fell back on {used}."] if used else []
    if KEEPS_EVENTS_SEEN in found:
        said.append("Few complete histories had an event, so the events seen before dropout were kept, as in aipw2.")
    return said


def notes(analysis: Analysis, diagnostics: Diagnostics) -> list[str]:
    cohort, method = analysis.cohort, analysis.scores.method
    found = [*cohort.notes, *fallbacks(analysis)]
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
    shows_relative = analysis.has_survival and analysis.choice.status == "learned" and not diagnostics.doubts
    if shows_relative and analysis.scores.design.instrumented and not analysis.is_rate and relative_gain(analysis):
        found.append("The change in % assumes that the treated respond as the rest would: see fit.values().")
    if not analysis.question.smooth and analysis.question.terms.names and not diagnostics.doubts:
        found.append("In simulations smooth=True finds better rules. Choose it beforehand, not by its result.")
    if analysis.scored.learners.by_authors and method == "aipw" and pools_jumps(cohort, analysis.scores.t):
        found.append(
            f"With over {MOST_JUMPS:,} censoring times, neighbouring ones are pooled, so the scores match "
            "ididPolicy's only to about 0.01 of their SD, and not to 1e-5."
        )
    if method not in AUGMENTED:
        found.append(f"The intervals of {method} take the fitted weights as known.")
    return found
