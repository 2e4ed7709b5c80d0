"""Each concern in words. A template reads the concern's figures, its threshold and the phrases made here."""

from functools import partial
from typing import Any

from pyidid.data.cohort.cohort import Cohort
from pyidid.errors import plural
from pyidid.estimate import p_text
from pyidid.inference.diagnostics.concern import Concern
from pyidid.report.tables.formats import series
from pyidid.report.wording.changes import change_in_outcome, survival_change
from pyidid.report.wording.policies import candidate_name

_TOO_FEW = "too few for the intervals to hold."
_TOO_MANY = "Unshrunk models have too many terms for these data: "
_SHRINK = 'Use the default learners, learners="auto", or fewer covariates.'
_WHAT_WOULD_SERVE = "Give event times with events=, or counts by a time that all cells reach, in a column like N_1."
_MEAN_LITTLE = "survival's intervals and its test mean little."
_WRONG_CHANCE = "The chance of treatment that was given does not fit the data: "
_OWNED = "the instrument goes with {column!r}, so those {clusters:,} clusters are what was compared."
_ON_SCALE = "The advice depends on whether the effects of group and period add or multiply. "
_NO_RATIO_OF_DEATHS = "The deaths do not settle one ratio, so survival's trends are taken to add. "
_CANNOT_TELL = (
    "These cells cannot tell which is right. Rates usually multiply, and periods before the treatment's use changed "
    "can show whether these do."
)
_CHOOSE_SCALE = (
    'Then fit with trends="ratio" or trends="additive". pyidid.placebo tests earlier periods on both scales.'
)
_STATE_SCALE = 'If those show that they add, fit with trends="additive". pyidid.placebo tests them on both scales.'
#: What was found, in words that hold no code, and then any remedy.
TEMPLATES: dict[str, tuple[str, str]] = {
    "weak_first_stage": (
        "The first stage is weak: robust F = {f:.1f}, under {threshold}. The instrument moves treatment too little for "
        "the estimates to be trusted.",
        "{robust}",
    ),
    "weak_for_an_arm": (
        "The instrument cannot tell {pair[1]} from {pair[0]} once the other treatments are allowed for: the "
        "conditional F is {f:.1f}, under {threshold}. The estimates cannot be trusted.",
        "It takes groups that move each treatment in a way of their own.",
    ),
    "left_out_follows_instrument": (
        "The estimates may be biased: the instrument also decides who was left out for taking {others} ({p}), from "
        "{low:.0%} of one cell to {high:.0%} of another. Those who remain are then not alike across the cells.",
        "Name every treatment in arms=. Each further treatment takes one more independent contrast of the cells.",
    ),
    "first_stage_under_floor": (
        "The estimates are biased: the first stage is {size:.2g}, but the scores divide by its floor of {threshold:g}.",
        "Use a lower Control(first_stage_floor=).",
    ),
    "unnamed_clusters": (
        "The intervals are too narrow: " + _OWNED + " By cluster the effect's standard error is {clustered_se:.2g}, "
        "against {se:.2g}, and F is {f:.1f}.",
        "Fit again with cluster={column!r}.",
    ),
    "few_unnamed_clusters": ("The intervals may be too narrow: " + _OWNED, "Fit again with cluster={column!r}."),
    "noisy_weights": (_TOO_MANY + "noise makes the weights {inflation:.1f} times as large as they need be.", _SHRINK),
    "too_many_terms": (_TOO_MANY + "{terms} for {subjects}.", _SHRINK),
    "uncertain_time_alive": (
        "The time alive is too uncertain to divide by, so the rate cannot be trusted.",
        'Use endpoint="count".',
    ),
    "propensity_off": (
        _WRONG_CHANCE + "where it averages {given:.0%}, {seen:.0%} had {treatment}.",
        "Give the chance of {treated} as propensity=, or leave it out.",
    ),
    "propensity_incomplete": (
        _WRONG_CHANCE + "the covariates predict who was treated beyond it.",
        "Give each person's own chance in a column as propensity=, or leave it out.",
    ),
    "nobody_followed": (
        "The estimates are biased: nobody with {group} is followed to {needed} (the longest there is {longest:g}), so "
        "nobody stands in for those who were censored.",
        "{remedy}",
    ),
    "counted_past_t": (
        "The estimates are biased if {outcome} counts events after t = {t:g}, and it seems to: it grows with follow-up "
        "past t.",
        _WHAT_WOULD_SERVE,
    ),
    "dropout_follows_events": (
        "The estimates may be biased: dropout depends on the events that a person has had ({p}), and this fit takes it "
        "to depend on baseline covariates alone.",
        'Use the default learners, learners="auto", which allow for that.',
    ),
    "few_stay": (
        "Too few stay on their treatment: {stay:,} of the {size:,} who started {arm} have a complete history on it to "
        "t = {t:g}. Once weighted to stand for the rest, they are worth only {worth:.0f} people.",
        "Choose an earlier t or a longer grace period, or leave stopped= out for the effect as started.",
    ),
    "weights_overshoot": (
        "The estimates are biased: the model of who stops or drops out fits badly, for once weighted those who stay "
        "stand for {share:.0%} of those who started {arm}.",
        'Use the default learners, learners="auto", or give what decides it in updates=.',
    ),
    "nobody_like_them_stays": (
        "Some kinds of people all but always stop or drop out: even weighted, those who stay stand for only "
        "{share:.0%} of those who started {arm}. For the rest the estimates are a model's guess.",
        "Choose an earlier t. A stop that the protocol requires is part of the treatment, so leave it blank.",
    ),
    "cells_disagree": ("{test.reading}", 'See fit.plot("trends").'),
    "no_root": (
        "No ratio explains these data: whatever treatment is taken to multiply the mean by, the cells still differ in "
        "their relative trends. The estimates mean nothing.",
        'The instrument may be too weak for this scale, or its trends may add: see fit.plot("trends").',
    ),
    "two_roots": (
        "Two ratios explain these data equally: treatment may multiply the mean by {low:.2g} or by {high:.2g}. The "
        "estimates follow only one of them.",
        "More periods or instrument groups may tell them apart.",
    ),
    "survival_additive": (_NO_RATIO_OF_DEATHS + "The bias from that is under a standard error.", ""),
    "survival_unsettled": (
        _NO_RATIO_OF_DEATHS + "If they multiply, a harmless treatment would seem to change survival by {points:+.1f} "
        "percentage points, so its estimates cannot be trusted.",
        "More periods or instrument groups may settle it.",
    ),
    "gain_depends_on_scale": (
        _ON_SCALE + "If they add, {policy} {gives} {if_additive}. If they multiply, it {gives} {if_ratio}. {how}",
        "{choose}",
    ),
    "survival_depends_on_scale": (
        _ON_SCALE + "If they add, survival under {policy} is {if_additive}. If they multiply, it is {if_ratio}, which "
        "fails the test of survival. {how}",
        "{choose}",
    ),
    "controls_reject": (
        "The negative controls show bias in the design ({p}): it finds effects on outcomes that treatment "
        "cannot change.",
        "",
    ),
    "small_arm": ("Only {subjects} had one of the treatments, " + _TOO_FEW, ""),
    "constant_outcome": (
        "{endpoint} is {value:g} for everyone, so no effect on it can be estimated and no rule learned. Any zeros are "
        "not findings.",
        "Check the outcome.",
    ),
    "few_outcomes": ("Only {subjects} {had}, " + _TOO_FEW, ""),
    "few_expected_outcomes": (
        "Of the {subjects} who {had}, the smaller group compared would expect {expected:.1f}, " + _TOO_FEW,
        "",
    ),
    "thin_follow_up": (
        "Follow-up is thin at {needed}: {followed:,} of the {size:,} subjects with {group} reach it ({reaching:.1%}), "
        "which may bias the estimates.",
        "{remedy}",
    ),
    "search": ("{found}", "{remedy}"),
    "few_deaths": ("With only {deaths} before t, " + _MEAN_LITTLE, ""),
    "few_expected_deaths": (
        "Of {deaths} before t, the smaller group compared would expect {expected:.1f}, so " + _MEAN_LITTLE,
        "",
    ),
    "few_clusters": ("With only {clusters} clusters, the intervals may be too narrow.", ""),
    "uneven_clusters": (
        "A few large clusters outweigh the rest, or few are in one arm, which leaves {df:.1f} effective degrees of "
        "freedom. The intervals may be too narrow.",
        "",
    ),
    "influential_subject": (
        "One subject moves the average effect by {dfbetas:.2f} standard errors.",
        "Look for an extreme covariate or count; see fit.diagnostics.influential.",
    ),
    "many_bounded": ("{bound} for {subjects} ({share:.0%}), which may bias the scores.", ""),
}


def _had(cohort: Cohort) -> str:
    if cohort.ending != "death":
        return f"reached {cohort.ending} before t"
    if cohort.tallies[cohort.landmarks[-1]][0].at_death:
        return "had an event or died by t" if cohort.endpoint.of_events else "died before t"
    return "had an event by t" if cohort.follow_up else f"had an unusual {cohort.outcome_name}"


def _of_follow_up(cohort: Cohort, t: float, needed: float) -> dict[str, str]:
    if needed > t:
        return {"needed": f"horizon = {needed:g}", "remedy": "Leave the horizon out, or choose one that many reach."}
    counted = f"An earlier t needs the count by that time. {_WHAT_WOULD_SERVE}"
    return {"needed": f"t = {t:g}", "remedy": counted if cohort.single_count else "Consider an earlier t."}


def _of_scales(concern: Concern, cohort: Cohort) -> dict[str, str]:
    figures, test = concern.figures, concern.figures["test"]
    worded = survival_change if concern.code.startswith("survival") else partial(change_in_outcome, cohort)
    how = "The cells favour trends that multiply." if test and test.favours else _CANNOT_TELL
    if cohort.cells.arms > 2:
        how = f"The second figure takes each treatment's ratio to be the same for everyone. {how}"
    elif not figures["solved"]:
        how = (
            f"No one ratio is settled, so that figure only takes away what a useless treatment would seem to do. {how}"
        )
    return {
        "policy": candidate_name(cohort, figures["policy"]),
        "gives": "gives" if cohort.follow_up else f"makes mean {cohort.outcome_name}",
        "if_additive": worded(figures["additive"]),
        "if_ratio": worded(figures["ratio"]),
        "how": how,
        "choose": _CHOOSE_SCALE if cohort.cells.arms == 2 else _STATE_SCALE,
    }


def concern_words(concern: Concern, cohort: Cohort, remedy: bool = True) -> str:
    figures = concern.figures
    phrases: dict[str, Any] = {
        "threshold": concern.threshold,
        "treated": cohort.treatment.describe(1),
        "treatment": cohort.arm_names[1],
        "p": p_text(figures.get("p_value", 1)),
        "outcome": cohort.outcome_name,
        "endpoint": cohort.outcome_name if cohort.counts_events else f"What was seen of {cohort.words.name}",
        "had": _had(cohort),
        "robust": "For a constant effect, fit.robust_interval() can be." if figures.get("has_robust_interval") else "",
    }
    phrases |= {name: plural(figures[name], name[:-1]) for name in ("subjects", "deaths", "terms") if name in figures}
    if "group" in figures and concern.threshold is not None:
        phrases |= _of_follow_up(cohort, figures["t"], concern.threshold)
    if "arm" in figures:
        phrases["arm"] = phrases["treatment"] = cohort.received_names[figures["arm"]]
        phrases["treated"] = cohort.treatment.describe(figures["arm"])
    if "others" in figures:
        phrases["others"] = series(figures["others"], "or")
    if "said" in figures:
        # A search puts its remedy last.
        found, stop, advice = figures["said"].rpartition(". ")
        phrases |= {"found": f"{found}.", "remedy": advice} if stop else {"found": advice, "remedy": ""}
    if "additive" in figures:
        phrases |= _of_scales(concern, cohort)
    text = " ".join(TEMPLATES[concern.code][: 1 + remedy]).format_map({**figures, **phrases}).strip()
    return text[0].upper() + text[1:] if concern.code == "many_bounded" else text


def has_remedy(concern: Concern, cohort: Cohort) -> bool:
    return concern_words(concern, cohort) != concern_words(concern, cohort, remedy=False)
