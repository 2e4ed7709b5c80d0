"""The checks that every fit goes through."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pyidid.arrays import Array, ratio, standardize
from pyidid.data.cohort.cohort import Cohort
from pyidid.designs.strength import WEAK_F, first_stage_size
from pyidid.inference.analysis import Analysis
from pyidid.inference.diagnostics.clusters import unnamed_clusters
from pyidid.inference.diagnostics.concern import Concern, caution, serious
from pyidid.inference.diagnostics.follow_up import follow_up_biases, thin_follow_up
from pyidid.inference.diagnostics.leaving import leaving_concerns
from pyidid.inference.diagnostics.left_out import left_out_concerns
from pyidid.inference.diagnostics.scale import advice_depends_on_scale, unsolved
from pyidid.inference.effective_size import LEAST_EXPECTED, LEAST_OUTCOMES, affected, expected_on_thinner_side
from pyidid.joint import joint_test
from pyidid.nuisance.overfitting import MOST_INFLATION, too_many_coefficients
from pyidid.nuisance.settings import AUGMENTED
from pyidid.scores.assemble import Scores
from pyidid.scores.outcome import PerTimeAlive

DESIGN_FAILS = 0.01
_IMPOSSIBLE_Z = 3.5
_IMPOSSIBLE_P = 5e-4
_FEW_CLUSTERS = 20
_FEW_DF = 5
_MANY_BOUNDED = 0.05
_DOMINANT_DFBETAS = 0.7
_LEAST_TIME_IN_SE = 4


def dfbetas(analysis: Analysis) -> Array:
    """How far each subject moves the average effect, in standard errors."""
    scores, weight = analysis.scores.objective.effect(), analysis.cohort.sampling.weight
    effect = analysis.mean(scores)
    return ratio(weight * (scores - effect.estimate), (len(scores) - weight) * effect.se)


def _wrong_propensity(cohort: Cohort) -> Iterator[Concern]:
    if (chances := cohort.propensity) is None:
        return
    if chances.ndim == 1:
        yield from _wrong_chance(cohort, chances, 1)
        return
    arms = [int(cohort.treatment.codes[(cohort.cells.code == cell).argmax()]) for cell in range(len(cohort.cells))]
    yield from islice((each for chance, arm in zip(chances.T, arms) for each in _wrong_chance(cohort, chance, arm)), 1)


def _wrong_chance(cohort: Cohort, chance: Array, arm: int) -> Iterator[Concern]:
    """A column that holds the other arm's chance may be right on average, so its spread is tested too."""
    sampling, treated = cohort.sampling, (cohort.treatment.codes == arm) * 1
    for rows in (
        np.ones(len(chance), dtype=bool),
        chance < sampling.mean(chance) - 1e-9,
        chance > sampling.mean(chance) + 1e-9,
    ):
        misses = sampling.unit_sums(rows * (treated - chance))
        variance = max(
            misses @ misses, sampling.unit_sums(sampling.weighted(rows * chance * (1 - chance))).sum() / len(rows)
        )
        if misses.sum() ** 2 > _IMPOSSIBLE_Z**2 * variance:
            given, seen = (sampling.mean(rows * values) / sampling.mean(rows) for values in (chance, treated))
            yield serious("propensity_off", given=given, seen=seen, arm=arm)
            return
    if (
        cohort.terms.names
        and joint_test(standardize(cohort.covariates) * (treated - chance)[:, None], sampling)[2] < _IMPOSSIBLE_P
    ):
        yield serious("propensity_incomplete", _IMPOSSIBLE_P)


def _overfitting(analysis: Analysis) -> Iterator[Concern]:
    scored, cohort = analysis.scored, analysis.cohort
    if scored.weight_inflation > MOST_INFLATION:
        yield serious("noisy_weights", MOST_INFLATION, inflation=scored.weight_inflation)
    elif analysis.scores.method in AUGMENTED and too_many_coefficients(cohort, scored.learners):
        yield serious("too_many_terms", terms=len(cohort.terms.names), subjects=len(cohort))


def _few_outcomes(cohort: Cohort, scores: Scores) -> Iterator[Concern]:
    if (fewest := int(np.bincount(cohort.treatment.codes)[:2].min())) < LEAST_OUTCOMES:
        yield serious("small_arm", LEAST_OUTCOMES, subjects=fewest)
    if not np.ptp(seen := cohort.seen(scores.t)):
        yield serious("constant_outcome", value=seen[0])
        return
    having = affected(cohort, scores.t)
    expected = expected_on_thinner_side(cohort, scores, np.arange(len(cohort)), having)
    if having.sum() < LEAST_OUTCOMES:
        yield serious("few_outcomes", LEAST_OUTCOMES, subjects=having.sum())
    elif expected < LEAST_EXPECTED and fewest >= LEAST_OUTCOMES:
        yield serious("few_expected_outcomes", LEAST_EXPECTED, subjects=having.sum(), expected=expected)


def few_deaths(cohort: Cohort, scores: Scores) -> Iterator[Concern]:
    if not (deaths := cohort.deaths(scores.t)):
        return
    dead = affected(cohort, scores.t, survival=True)
    expected = expected_on_thinner_side(cohort, scores, np.arange(len(cohort)), dead)
    if deaths < LEAST_OUTCOMES:
        yield caution("few_deaths", LEAST_OUTCOMES, deaths=deaths)
    elif expected < LEAST_EXPECTED:
        yield caution("few_expected_deaths", LEAST_EXPECTED, deaths=deaths, expected=expected)


def _serious(analysis: Analysis, f_statistic: float) -> Iterator[Concern]:
    cohort, scores = analysis.cohort, analysis.scores
    if scores.design.instrumented and f_statistic < WEAK_F:
        if cohort.paired:
            yield serious("weak_for_an_arm", WEAK_F, f=f_statistic, pair=cohort.arm_names)
        else:
            yield serious("weak_first_stage", WEAK_F, f=f_statistic, has_robust_interval=analysis.has_robust_interval)
    elif scores.design.instrumented:
        size = first_stage_size(scores.first_stage, cohort.sampling)
        if size.upper < scores.first_stage.floor:
            yield serious("first_stage_under_floor", scores.first_stage.floor, size=size.estimate)
        yield from unnamed_clusters(analysis)
    yield from _overfitting(analysis)
    if isinstance(rate := scores.objective, PerTimeAlive):
        times = [analysis.mean(rate.time.level(arm)) for arm in (0, 1)]
        if any(time.estimate < _LEAST_TIME_IN_SE * time.se for time in times):
            yield serious("uncertain_time_alive", _LEAST_TIME_IN_SE)
    yield from _wrong_propensity(cohort)
    yield from left_out_concerns(cohort) if scores.design.instrumented else ()
    yield from follow_up_biases(cohort, scores.t, scores.method)
    yield from leaving_concerns(analysis.scored, scores)
    if (test := analysis.design_test) and test.p_value < DESIGN_FAILS:
        yield serious("cells_disagree", DESIGN_FAILS, test=test)
    yield from _few_outcomes(cohort, scores)


def _cautions(analysis: Analysis) -> Iterator[Concern]:
    cohort, scores, sampling = analysis.cohort, analysis.scores, analysis.cohort.sampling
    yield from thin_follow_up(cohort, scores.t, scores.method)
    if (test := analysis.design_test) and test.rejects and test.p_value >= DESIGN_FAILS:
        yield caution("cells_disagree", test=test)
    if said := analysis.choice.found.caution:
        yield caution("search", said=said)
    yield from few_deaths(cohort, scores)
    if sampling.cluster is not None and sampling.units < _FEW_CLUSTERS:
        yield caution("few_clusters", _FEW_CLUSTERS, clusters=sampling.units)
    elif sampling.cluster is not None and sampling.df < _FEW_DF:
        yield caution("uneven_clusters", _FEW_DF, df=sampling.df)
    if len(cohort) >= 100 and (largest := np.abs(dfbetas(analysis)).max()) > _DOMINANT_DFBETAS:
        yield caution("influential_subject", _DOMINANT_DFBETAS, dfbetas=largest)
    for bound, count in scores.bounded.items():
        if count > _MANY_BOUNDED * len(cohort):
            yield caution("many_bounded", _MANY_BOUNDED, bound=bound, subjects=count, share=count / len(cohort))


def _of_each_pair(analysis: Analysis) -> list[Concern]:
    """With the treatments numbered as the whole fit has them. Of a check that several pairs fail, the first is kept."""
    found: dict[object, Concern] = {}
    for pair in analysis.pairs:
        for each in (*_serious(pair, pair.scores.design.strength(pair.scores.first_stage)), *_cautions(pair)):
            figures = dict(each.figures)
            if "arm" in figures:
                figures["arm"] = analysis.cohort.arms.index(pair.cohort.treatment.labels[figures["arm"]])
            key = (each.code, each.serious, figures.get("pair"), figures.get("bound"))
            found.setdefault(key, replace(each, figures=figures))
    return list(found.values())


def concerns(analysis: Analysis, f_statistic: float) -> tuple[Concern, ...]:
    """The serious ones first."""
    if analysis.cohort.many_arms:
        found = _of_each_pair(analysis)
    else:
        found = [*unsolved(analysis), *_serious(analysis, f_statistic), *_cautions(analysis)]
    if not any(concern.serious for concern in found):
        found += advice_depends_on_scale(analysis)
    return tuple(sorted(found, key=lambda concern: not concern.serious))
