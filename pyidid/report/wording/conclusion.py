"""The verdict in words. Nothing is decided here."""

from collections.abc import Callable
from dataclasses import replace

from pyidid.data.cohort.naming import category_of
from pyidid.decisions import only_arm
from pyidid.estimate import Estimate, shows_gain
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import everyone_on, simple_policies
from pyidid.inference.decision.verdict import Candidate, Verdict
from pyidid.inference.diagnostics.concerns import few_deaths
from pyidid.report.figures.canvas import sentence
from pyidid.report.wording.changes import survival_change, survival_name
from pyidid.report.wording.findings import outcome_change
from pyidid.report.wording.leaving import which_effect
from pyidid.report.wording.line_words import TYPED, Signs, line_words
from pyidid.report.wording.policies import candidate_name, reference_name, survival_test
from pyidid.rules.line import Line
from pyidid.rules.lines import Lines

#: Scores for several treatments are printed to so many digits, or to more until only this share of people is moved.
_LEAST_DIGITS, _MOVED = 3, 0.002
_NO_CHANGE = "The data support no change from {}."
_CANNOT_CHOOSE = "The data cannot choose."
UNTRUSTED = "No conclusion follows: see the warning."
_ON_SURVIVAL: dict[str | None, str] = {
    "harms": "fails the test of survival",
    "short": "lacks, as estimated, the rise in survival that was asked for",
    "not assured": "is not shown to keep survival",
}
_OTHER_OBSTACLES: dict[str | None, str] = {
    "chosen": "that could be chance once the choice among the policies is allowed for",
    "thin": "too few of those switched had the outcome for that interval to hold",
    "cap": "it breaks the cap on the share treated",
    "beaten": "it is shown to be the wrong treatment for some people",
    "deadly arm": "it gives some people a treatment that is shown to lower survival",
    "spares nobody": "treating as many at random is shown to lower survival, and the rule is not shown to do better",
}


def rule_words(
    analysis: Analysis, rename: Callable[[str], str] = str, counted: bool = True, signs: Signs = TYPED
) -> str:
    """`counted` allows it to say just how many people a line's rounding moves."""
    rule, question = replace(analysis.rule, labels=analysis.cohort.arm_names), analysis.question
    if isinstance(line := analysis.choice.learned, Line):
        names = tuple(map(rename, question.terms.names))
        flagged = {j: category_of(name) for j, name in enumerate(question.terms.names)}
        categories = {j: (rename(found[0]), found[1]) for j, found in flagged.items() if found}
        said = line_words(line, question.matrix, names, rule.labels, counted, categories, signs)
        said = said or [f"Give everyone {rule.labels[int(analysis.decisions[0])]}."]
        return "\n".join([*said, *rule.on_gaps(said[0], rename)])
    if isinstance(line, Lines):
        digits = range(_LEAST_DIGITS, 17)
        given = line.decide(question.matrix)
        return rule.words(
            next(d for d in digits if (line.rounded(d).decide(question.matrix) != given).mean() <= _MOVED), rename
        )
    return rule.words(4, rename)


def rule_heading(analysis: Analysis, verdict: Verdict) -> str:
    """What the rule that follows is, where it is not the advice."""
    if analysis.choice.status != "learned":
        return f"{why_no_rule(analysis)} The reference is:"
    if simple_policies(analysis.cohort).get(verdict.advised or "", -1) == only_arm(analysis.decisions):
        return "The search found the same:"
    return "The best rule that the search found, which is not the advice:"


def why_no_rule(analysis: Analysis) -> str:
    if analysis.unproved:
        return "No rule that the search found is shown, held out, to keep survival."
    if analysis.has_survival and (analysis.refused or analysis.choice.status == "infeasible"):
        return "The search found no rule that beats the reference and meets the constraint on survival."
    return "The search found no rule that beats the reference."


def _does(analysis: Analysis, estimate: Estimate) -> str:
    change = outcome_change(analysis, estimate, when=True)
    return f"gives {change}" if analysis.cohort.follow_up else f"makes mean {analysis.cohort.naming.outcome} {change}"


def _gain(analysis: Analysis, candidate: Candidate) -> str:
    policy = candidate_name(analysis.cohort, candidate.policy)
    return f"Against {reference_name(analysis)}, {policy} {_does(analysis, candidate.gain)}"


def _is(analysis: Analysis, change: Estimate) -> str:
    return f"{sentence(survival_name(analysis.cohort))} is {survival_change(change)}"


def _few_deaths(analysis: Analysis, policy: str | None = None) -> list[str]:
    """For a policy, only the treatments that it or the reference gives count."""
    if not analysis.cohort.deaths(analysis.scores.t):
        did = "died" if (ending := analysis.cohort.ending) == "death" else f"reached {ending}"
        return [f"Nobody {did} by then, so these data say nothing of survival."]
    pairs = analysis.pairs
    if policy and analysis.cohort.many_arms:
        given = (
            analysis.decisions
            if policy == "rule"
            else everyone_on(analysis.cohort, simple_policies(analysis.cohort)[policy])
        )
        used = (given != analysis.question.reference_decisions).any(axis=0)[1:]
        pairs = [pair for pair, counts in zip(pairs, used) if counts]
    few = any(any(few_deaths(pair.cohort, pair.scores)) for pair in pairs)
    return ["That rests on very few deaths, and means little."] if few else []


def _survival(analysis: Analysis, candidate: Candidate) -> list[str]:
    if not analysis.has_survival:
        return []
    if not analysis.cohort.deaths(analysis.scores.t):
        return _few_deaths(analysis)
    change = candidate.survival_gain
    possible = ", so a fall is not ruled out" if change.lower < 0 and not analysis.question.constraint.safety else ""
    possible = ", which is a fall" if change.upper < 0 else possible
    return [f"{_is(analysis, change)}{possible}.", *_few_deaths(analysis, candidate.policy), survival_test(analysis)]


def _held_back(analysis: Analysis, candidate: Candidate) -> list[str]:
    """Why a candidate whose interval shows a gain is not advised."""
    gain, survival = _gain(analysis, candidate), candidate.survival_gain
    if candidate.obstacle not in _ON_SURVIVAL:
        return [f"{gain}, but {_OTHER_OBSTACLES[candidate.obstacle]}."]
    if not analysis.cohort.deaths(analysis.scores.t):
        return [f"{gain}, but a rise in survival was asked for.", *_few_deaths(analysis)]
    failed = f"{gain}, but it {_ON_SURVIVAL[candidate.obstacle]}: {survival_change(survival)}."
    said = [failed, *_few_deaths(analysis, candidate.policy)]
    if candidate.obstacle == "not assured" and survival.lower >= analysis.question.constraint.margin:
        said.append("Once the level asked for and the number of deaths are allowed for, that interval is too narrow.")
    return said


def _about_the_reference(analysis: Analysis, verdict: Verdict) -> list[str]:
    """What is wrong with staying as we are, even though nothing is shown to have fewer events."""
    problem, said, name = analysis.problem, [], sentence(reference_name(analysis))
    if not problem.within_cap(problem.reference):
        said.append(f"{name} itself breaks the cap on the share treated.")
    if problem.constraint.margin > 0:
        rise = f"{100 * problem.constraint.margin:.3g} points"
        said.append(f"{name} itself lacks the rise in survival of {rise} that was asked for.")
    if saving := [each for each in verdict.candidates.values() if each.saves_lives and each.obstacle == "no gain"]:
        best = max(saving, key=lambda each: each.survival_gain.estimate)
        said.append(f"{_gain(analysis, best)}, and survival that is {survival_change(best.survival_gain)}.")
        if analysis.question.sense * best.gain.estimate > 0:
            said.append("Whether that is worth it is not for these data to say.")
        said += _few_deaths(analysis)
    return said


def _average_effect(pair: Analysis) -> str:
    (other, treatment), scores = pair.cohort.arm_names, pair.scores
    said = f"On average {treatment}, against {other}, {_does(pair, pair.effect(scores.objective))}."
    return f"{said} {_is(pair, pair.effect(scores.survival))}." if pair.cohort.deaths(scores.t) else said


def _on_average(analysis: Analysis, unbeaten: str) -> list[str]:
    """A reference that withholds a treatment shown to be better on average is not endorsed."""
    deaths = _few_deaths(analysis) if analysis.cohort.deaths(analysis.scores.t) else []
    said, own = (
        " ".join([*map(_average_effect, analysis.pairs), *deaths]),
        only_arm(analysis.question.reference_decisions),
    )

    def withholds(arm: int, effect: Estimate) -> bool:
        if analysis.cohort.many_arms and own is not None:
            return False  # Each treatment was itself a candidate against it.
        return not effect.lower <= 0 <= effect.upper and own != arm * (analysis.question.sense * effect.estimate < 0)

    if not any(withholds(arm, pair.effect(pair.scores.objective)) for arm, pair in enumerate(analysis.pairs, 1)):
        return [_NO_CHANGE.format(reference_name(analysis)), f"{unbeaten}, which does not show that none would. {said}"]
    return [_CANNOT_CHOOSE, f"{said} But {unbeaten[0].lower()}{unbeaten[1:]}."]


def _refused(analysis: Analysis) -> list[str]:
    """The gain of a rule that was turned down for its survival, where that gain is shown."""
    if not analysis.refused or (gain := analysis.refused.held_out.contrast(analysis.scores.objective)).upper >= 0:
        return []
    failure = analysis.refused.survival.failure(analysis.question.constraint)
    why = _ON_SURVIVAL[failure] if failure else "does not meet the constraint on estimated survival"
    if not failure and analysis.question.guarded:
        why = _OTHER_OBSTACLES["deadly arm"].removeprefix("it ")
    return [f"With no constraint on survival the best rule {_does(analysis, gain)}, but it {why}."]


def _no_change(analysis: Analysis, verdict: Verdict) -> list[str]:
    sense, reference = analysis.question.sense, reference_name(analysis)
    gaining = [each for each in verdict.candidates.values() if shows_gain(each.gain, sense)]
    said = [text for each in gaining for text in _held_back(analysis, each)]
    if all(each.obstacle == "beaten" for each in gaining):
        said += _refused(analysis)
    if any(words in text for words in _ON_SURVIVAL.values() for text in said):
        said.append(survival_test(analysis))
    unbeaten, about = f"No policy is shown to beat {reference}", _about_the_reference(analysis, verdict)
    if said or about:
        unbeaten += f" on {analysis.cohort.words.name}." if analysis.cohort.follow_up else "."
        return [_CANNOT_CHOOSE, " ".join(dict.fromkeys([*(said or [unbeaten]), *about]))]
    return _on_average(analysis, unbeaten)


def sentences(analysis: Analysis, verdict: Verdict, rule: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """A headline, and the evidence for it. `rule` is the rule in words."""
    which = which_effect(analysis.cohort)
    if verdict.doubted:
        return (UNTRUSTED,), ()
    if verdict.choice is None:
        headline, evidence = _no_change(analysis, verdict)
        return (headline,), (" ".join([evidence, *which]),)
    candidate = verdict.candidates[verdict.choice]
    evidence = " ".join([f"{_gain(analysis, candidate)}.", *which, *_survival(analysis, candidate)])
    lower = ", although its estimated survival is lower" if candidate.survival_gain.estimate < 0 else ""
    if verdict.choice == "rule":
        return (f"We recommend this rule{lower}.", *rule.splitlines()), (evidence,)
    arm = analysis.cohort.arm_names[simple_policies(analysis.cohort)[verdict.choice]]
    return (f"We recommend the simple policy{lower}: give everyone {arm}.",), (evidence,)


def remedies(analysis: Analysis, verdict: Verdict) -> list[str]:
    """What the analyst can change, where a setting stands between the data and advice."""
    question, obstacles, said = analysis.question, {each.obstacle for each in verdict.candidates.values()}, []
    if verdict.doubted:
        return []
    unassured = "not assured" in obstacles or analysis.unproved
    if not verdict.choice and unassured and question.constraint.margin == 0:
        said.append("If survival is truly unchanged, no study can show that; margin= names a fall that you accept.")
    if not verdict.choice and question.reference.origin and not analysis.cohort.cells.has_instrument:
        comparator = repr(analysis.cohort.treatment.levels[0]) if analysis.cohort.many_arms else 0
        said.append(
            "The reference is a model of who was treated. "
            f"If this was a trial, give propensity= or reference={comparator}."
        )
    if not question.guarded and analysis.refused:
        said.append(
            "The paper's constraint binds, so survival is not assured: safety=0.95 guards it."
            if analysis.refused.survival.failure(question.constraint)
            else "The paper's constraint shaped this rule, although the unconstrained one passes the test of survival. "
            "The default recipe would keep that one, and so does relearn(margin=-math.inf)."
        )
    return said


def on_personalising(analysis: Analysis, verdict: Verdict) -> str:
    if not verdict.rivals:
        return "Personalising is not shown to help: the rule itself is the same for everyone."
    if verdict.doubted:
        return "Whether personalising helps cannot be judged from this fit."
    reasons = {**_ON_SURVIVAL, "cap": "breaks the cap on the share treated"}
    dismissed = [
        f"{sentence(candidate_name(analysis.cohort, rival.policy))} {reasons[rival.dismissed]}."
        for rival in verdict.rivals
        if rival.dismissed
    ]
    if all(rival.dismissed for rival in verdict.rivals):
        return " ".join(["Personalising helps, by keeping survival.", *dismissed])
    closest = min(
        (rival for rival in verdict.rivals if not rival.dismissed),
        key=lambda rival: (rival.beaten, -analysis.question.sense * rival.contrast.estimate),
    )
    outcome = f"{'has' if analysis.cohort.follow_up else 'is'} {outcome_change(analysis, closest.contrast)}"
    finding = "helps: even" if verdict.personalising_helps else "is not shown to help:"
    if closest.policy != "lottery" and not closest.beaten and verdict.candidates[closest.policy].obstacle == "harms":
        dismissed.insert(0, "But that policy fails the test of survival.")
    return " ".join(
        [
            f"Personalising {finding} against {candidate_name(analysis.cohort, closest.policy)}, the rule {outcome}.",
            *dismissed,
        ]
    )
