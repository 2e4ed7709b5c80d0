"""The parts of a manuscript that are written from a fit's settings: question, assumptions, methods and sources."""

import platform
from collections.abc import Iterator, Mapping
from importlib import metadata

import numpy as np

from pyidid.data.cohort.cohort import Cohort
from pyidid.data.histories.endpoints import NO_COMPETING_EVENT
from pyidid.data.reading.columns import says_no_yes
from pyidid.decisions import only_arm
from pyidid.errors import plural
from pyidid.inference.analysis import Analysis
from pyidid.nuisance.settings import AUGMENTED
from pyidid.report.tables.formats import series
from pyidid.report.wording import findings
from pyidid.report.wording.designs import design_words
from pyidid.report.wording.leaving import leaving_words
from pyidid.report.wording.policies import for_all, survival_test
from pyidid.report.wording.study import treatment_names
from pyidid.rules.sources import InColumn
from pyidid.search.points import PointsSearch
from pyidid.search.tree_search import TreeSearch
from pyidid.version import __version__

_PACKAGES = (
    "numpy",
    "pandas",
    "scipy",
    "formulaic",
    "scikit-learn",
    "scikit-survival",
    "lightgbm",
    "numba",
    "joblib",
    "matplotlib",
)
_ESTIMATORS = {
    "aipw": "augmented inverse-probability-weighted scores",
    "aipw2": "augmented inverse-probability-weighted scores that keep the events seen before any dropout",
    "ipw1": "inverse-probability-weighted scores of complete histories",
    "ipw2": "inverse-probability-weighted scores that weight each event",
    "no_iv": "scores weighted by the inverse probability of treatment",
}
_SEARCHES = {"NativeSearch": "a direct search", "Rgenoud": "the genetic search of the R package rgenoud"}
_PAPER = (
    "Kundu R, Flory J, Hennessy S, Ertefaie A. Optimal treatment policy estimation for recurrent events with a "
    "competing terminal event: an instrumented difference-in-differences approach."
)
_GHOSH_LIN = "Ghosh D, Lin DY. Nonparametric analysis of recurrent events and death. Biometrics 2000;56:554–562."
_CONDITIONAL_F = (
    "Sanderson E, Windmeijer F. A weak instrument F-test in linear IV models with multiple endogenous variables. "
    "Journal of Econometrics 2016;190:212–221."
)


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"pyidid": __version__, "Python": platform.python_version()} | packages


def _aim(analysis: Analysis) -> str:
    cohort, naming = analysis.cohort, analysis.cohort.naming
    if t := analysis.scores.t:
        # "Reduce stays by 365 days" would be read as the size of the fall.
        within = f"over {naming.time(t)} of follow-up" if naming.unit else f"up to time {t:g}"
        return (
            f"to reduce {cohort.words.name} {within}" if cohort.has_survival else f"to hasten {cohort.ending} {within}"
        )
    return f"to {'raise' if analysis.question.maximize else 'lower'} mean {naming.outcome}"


def _choice(analysis: Analysis) -> str:
    *others, comparator = treatment_names(analysis.cohort)
    # "Rather than no treatment" would add nothing.
    return series(others, "or") + (
        "" if says_no_yes(analysis.cohort.treatment.labels) else f" rather than {comparator}"
    )


def title(analysis: Analysis) -> str:
    return f"Who should get {_choice(analysis)}, {_aim(analysis)}?"


def question(analysis: Analysis) -> str:
    names = series([*map(analysis.cohort.naming.column, analysis.question.terms.variables)])
    guard = (
        " while survival does not fall" if analysis.has_survival and analysis.question.constraint.margin >= 0 else ""
    )
    asked = f"who, judged by {names}, should get" if names else "whether everyone should get"
    question = f"We asked {asked} {_choice(analysis)}, {_aim(analysis)}{guard}."
    return f"{question} The reference is {reference(analysis)}."


def assumptions(analysis: Analysis) -> Iterator[str]:
    cohort, design = analysis.cohort, analysis.scores.design
    yield from design_words(design).assumptions
    if analysis.is_rate and design.instrumented:
        yield "Given the covariates, those who took the treatment respond to it as the others would have."
    yield from leaving_words(analysis).assumptions
    if cohort.follow_up and not cohort.has_survival:
        yield NO_COMPETING_EVENT.format(cohort.ending)
    if cohort.terms.indicated:
        yield "A missing covariate hides no confounding beyond the fact that it is missing."
    yield "One person's treatment does not affect another's outcome."


def _learners(analysis: Analysis) -> str:
    timed, named = analysis.cohort.follow_up, str(analysis.scored.learners)
    trees = analysis.scored.control.trees
    return {
        "auto": "generalised linear models on the covariates' ranks with empirical-Bayes shrinkage, plus "
        + "gradient boosting where that predicted better"
        + (f", and random survival forests of {trees} trees" if timed else ""),
        "parametric": "generalised linear models and Cox regressions" if timed else "generalised linear models",
        "reference": "the parametric recipe of the R package ididPolicy",
    }.get(named, f"these learners: {named}")


def _estimation(analysis: Analysis, arguments: Mapping[str, object]) -> Iterator[str]:
    cohort, scored, scores, naming = analysis.cohort, analysis.scored, analysis.scores, analysis.cohort.naming
    design = design_words(scores.design)
    if scores.design.instrumented:
        yield f"The design was {design.name}{design.source}."
        if cohort.cells.arms > 2:
            yield (
                f"We extended it to {cohort.cells.arms} treatments, whose effects were estimated together. Each one's "
                "first stage was judged by its F conditional on the others, after Sanderson and Windmeijer."
            )
        if cohort.left_out:
            yield "Leaving a treatment out can bias it, so we checked whether that one's share follows the instrument."
    adjusted = [*map(naming.column, cohort.terms.variables)]
    yield f"We adjusted for {series(adjusted)}." if adjusted else "No covariate was named for adjustment."
    if scored.screening:
        yield f"{scored.screening.screened:,} codes were screened for each model within the training folds."
    if cohort.terms.indicated:
        yield "A missing covariate was given a typical value and an indicator."
    if arguments["missing"] == "drop":
        yield "People with a missing value were excluded."
    folds, repeats = scored.folds.max() + 1, scored.control.repeats
    fitted = f"cross-fitted in {plural(folds, 'fold')}" if folds > 1 else "fitted without cross-fitting"
    yield (
        f"Effects were estimated from {_ESTIMATORS[scores.method]}. The nuisance models were {_learners(analysis)}, "
        f"{fitted}{f', with scores averaged over {repeats} repeats' if repeats > 1 else ''}."
    )
    yield from findings.fallbacks(analysis)


def reference(analysis: Analysis) -> str:
    """What every gain is measured against, in words."""
    decisions, rule, arms = (
        analysis.question.reference_decisions,
        analysis.question.reference,
        analysis.cohort.arm_names,
    )
    alike = ""
    if (arm := only_arm(decisions)) is not None:
        alike = for_all(analysis.cohort, arm)
    elif np.ptp(decisions) == 0:
        alike = f"giving {arms[1]} to a random {decisions[0]:.0%}"
    if rule.origin:
        return f"{rule.origin}, which here means {alike}" if alike else rule.origin
    if isinstance(rule.source, InColumn):
        return f"the decisions in {analysis.cohort.naming.column(rule.source.name)}"
    return alike or "a rule that we fixed beforehand"


def _guard(analysis: Analysis) -> str:
    """How the search kept survival."""
    constraint = analysis.question.constraint
    bound = f"the rule's in-sample change in survival held to at least {100 * constraint.margin:.3g} percentage points"
    if not analysis.question.guarded:
        return f"The search had {bound}."
    if constraint.safety is not None:
        return "The search put a price on predicted deaths, the lowest at which held-out survival passed its test."
    if not analysis.refused:
        return "The search had no constraint on survival, which was then tested on held-out people."
    again = "so we searched again with a price on predicted deaths"
    return f"The unconstrained rule failed the test of survival, {again}, and {bound}."


def _advice(analysis: Analysis) -> Iterator[str]:
    yield (
        "The candidates were the rule and each single treatment for all. Of those shown to beat the reference, the "
        "best was advised, and a single treatment where the rule led by under a quarter of a standard error."
    )
    if analysis.cohort.deaths(analysis.scores.t):
        yield survival_test(analysis)
        if analysis.question.constraint.safety is None and analysis.question.constraint.margin > -np.inf:
            given = "each treatment" if analysis.cohort.many_arms else "the treatment"
            yield (
                f"If giving {given} at random, to as many people as the rule does, was shown to lower survival, the "
                "rule also had to have better survival than that."
            )


def _rule(analysis: Analysis) -> Iterator[str]:
    search, constraint, certified = (
        analysis.question.search,
        analysis.question.constraint,
        analysis.choice.found.certified,
    )
    kind = "rule that gives the treatment with the lowest linear score" if analysis.cohort.many_arms else "linear rule"
    if isinstance(search, TreeSearch):
        kind = f"tree of depth at most {search.depth}"
    if isinstance(search, PointsSearch):
        kind = (
            f"card of at most {plural(search.items, 'condition')}, each worth up to {plural(search.largest, 'point')}"
        )
    by = f", by {_SEARCHES[name]}" if (name := type(search).__name__) in _SEARCHES else ""
    yield f"We sought the best {kind}{by}, and compared it with {reference(analysis)}."
    if certified:
        yield "The search proved that no rule of that kind scores better on these data."
    if analysis.is_rate:
        yield "The rate was minimised by Dinkelbach's method, and its errors come from the delta method."
    if analysis.smoothed:
        yield "The search used a Gaussian-process smoothing of the scores; all intervals used the scores themselves."
    if analysis.cohort.deaths(analysis.scores.t) and constraint.margin > -np.inf:
        yield _guard(analysis)
    if constraint.max_share < 1:
        yield f"At most {100 * constraint.max_share:g}% of people could be treated."
    if analysis.held_out.searches:
        repeats = len(analysis.held_out.decisions)
        splits = f"{len(analysis.held_out.searches) // repeats} folds, {plural(repeats, 'repeat')}"
        yield f"The rule's gain was estimated on people held out from the search ({splits})."


def _uncertainty(analysis: Analysis, arguments: Mapping[str, object]) -> list[str]:
    sampling, naming, parts = analysis.cohort.sampling, analysis.cohort.naming, []
    if sampling.weights is not None:
        parts.append(f"Every estimate used the sampling weights {naming.column(str(arguments['weights']))}.")
    errors = "the variance of the scores"
    if sampling.cluster is not None:
        errors = (
            f"a jackknife over {sampling.units:,} clusters ({naming.column(str(arguments['cluster']))}), with "
            f"{sampling.df:.3g} effective degrees of freedom; folds kept clusters whole"
        )
    known = "" if analysis.scores.method in AUGMENTED else " They take the fitted weights as known."
    parts.append(f"Confidence intervals are 95%, from {errors}.{known}")
    if any(pair.effect(pair.scores.objective).skew for pair in analysis.pairs):
        parts.append("Where a skewed outcome met a small group, they were lengthened towards the long tail.")
    return [*parts, f"We used pyidid {__version__} with seed {analysis.runtime.seed}."]


def methods(analysis: Analysis, arguments: Mapping[str, object]) -> dict[str, str]:
    """The statistical paragraphs, by their headings."""
    sentences = {
        "Estimation": [*_estimation(analysis, arguments)],
        "The rule and the advice": [*_rule(analysis), *_advice(analysis)],
        "Uncertainty and software": _uncertainty(analysis, arguments),
    }
    return {heading: " ".join(said) for heading, said in sentences.items()}


def sources(cohort: Cohort) -> list[str]:
    used = [_GHOSH_LIN] if cohort.events else []
    used += [_CONDITIONAL_F] if cohort.cells.arms > 2 and cohort.cells.has_instrument else []
    return [_PAPER, *used, f"The pyidid developers. pyidid, version {__version__}."]
