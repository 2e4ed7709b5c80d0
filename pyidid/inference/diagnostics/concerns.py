"""What a reader must be told before believing a fit."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import Array, ratio, standardize
from pyidid.data.cohort.cohort import Cohort
from pyidid.data.cohort.support import follow_up_biases, thin_follow_up
from pyidid.designs.strength import WEAK_F
from pyidid.errors import plural
from pyidid.inference.analysis import Analysis
from pyidid.inference.effective_size import LEAST_EXPECTED, LEAST_OUTCOMES, affected, expected_on_thinner_side
from pyidid.joint import joint_test
from pyidid.nuisance.overfitting import MOST_INFLATION, too_many_coefficients
from pyidid.nuisance.settings import AUGMENTED
from pyidid.scores.assemble import Scores
from pyidid.scores.outcome import PerTimeAlive

_DESIGN_FAILS = 0.01
_IMPOSSIBLE_Z = 3.5
_IMPOSSIBLE_P = 5e-4
_FEW_CLUSTERS = 20
_FEW_DF = 5
_MANY_BOUNDED = 0.05
_DOMINANT_PULL = 0.7
_LEAST_TIME_IN_SE = 4


def pulls(analysis: Analysis) -> Array:
    """How far each subject moves the average effect, in standard errors."""
    scores, weight = analysis.scores.objective.effect(), analysis.cohort.sampling.weight
    effect = analysis.mean(scores)
    return ratio(weight * (scores - effect.estimate), (len(scores) - weight) * effect.se)


def _wrong_propensity(cohort: Cohort) -> Iterator[str]:
    """A column that holds the other arm's chance may be right on average, so its spread is tested too."""
    if (chance := cohort.propensity) is None:
        return
    sampling, treated = cohort.sampling, cohort.treatment.codes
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
            yield (
                f"propensity= does not fit the data: where it averages {given:.0%}, {seen:.0%} had "
                f"{cohort.treatment.describe(1)}. Give the chance of that treatment, or leave it out."
            )
            return
    if (
        cohort.terms.names
        and joint_test(standardize(cohort.covariates) * (treated - chance)[:, None], sampling)[2] < _IMPOSSIBLE_P
    ):
        yield (
            "propensity= does not fit the data: the covariates predict who was treated beyond it. Give each person's "
            "own chance in a column, or leave it out."
        )


def _crowding(analysis: Analysis) -> str:
    scored, cohort = analysis.scored, analysis.cohort
    if scored.weight_inflation > MOST_INFLATION:
        return f"noise makes the scores' weights {scored.weight_inflation:.1f} times as large as they need be"
    if analysis.scores.method in AUGMENTED and too_many_coefficients(cohort, scored.learners):
        return f"{plural(len(cohort.terms.names), 'term')} for {plural(len(cohort), 'subject')}"
    return ""


def doubts(analysis: Analysis, f_statistic: float) -> Iterator[str]:
    cohort, scores = analysis.cohort, analysis.scores
    if f_statistic < WEAK_F and scores.method != "no_iv":
        yield (
            f"The first stage is weak: robust F = {f_statistic:.1f}, under {WEAK_F}. The rule and its "
            "intervals cannot be trusted"
            + ("." if analysis.is_rate else "; fit.robust_interval() can be, for a constant effect.")
        )
    if crowded := _crowding(analysis):
        yield (
            f"Unshrunk models have too many terms for these data: {crowded}. Use the default learners, "
            'learners="auto", or fewer covariates.'
        )
    if isinstance(rate := scores.objective, PerTimeAlive):
        times = [analysis.mean(rate.time.level(arm)) for arm in (0, 1)]
        if any(time.estimate < _LEAST_TIME_IN_SE * time.se for time in times):
            yield 'The time alive is too uncertain to divide by, so the rate cannot be trusted. Use endpoint="count".'
    yield from _wrong_propensity(analysis.cohort)
    yield from follow_up_biases(cohort, scores.t, scores.method)
    if (test := analysis.design_test) and test.p_value < _DESIGN_FAILS:
        yield test.reading
    if (fewest := int(np.bincount(cohort.treatment.codes).min())) < LEAST_OUTCOMES:
        yield f"Only {plural(fewest, 'subject')} had one of the treatments, too few for the intervals to hold."
    if not np.ptp(seen := cohort.seen(scores.t)):
        name = cohort.outcome_name if cohort.counts_events else f"What was seen of {cohort.words.name}"
        yield (
            f"{name} is {seen[0]:g} for everyone, so no effect on it can be estimated and no rule "
            "learned. The zeros below are not findings. Check the outcome."
        )
    else:
        having = affected(cohort, scores.t)
        expected = expected_on_thinner_side(cohort, scores, np.arange(len(cohort)), having)
        had = "had an event by t" if cohort.follow_up else f"had an unusual {cohort.outcome_name}"
        if cohort.tallies[scores.t][0].at_death:
            had = "had an event or died by t" if cohort.endpoint.of_events else "died before t"
        if having.sum() < LEAST_OUTCOMES:
            yield f"Only {plural(having.sum(), 'subject')} {had}, too few for the intervals to hold."
        elif expected < LEAST_EXPECTED and fewest >= LEAST_OUTCOMES:
            yield (
                f"Of the {plural(having.sum(), 'subject')} who {had}, the thinner side of the comparison would expect "
                f"{expected:.1f}, too few for the intervals to hold."
            )


def few_deaths(cohort: Cohort, scores: Scores) -> Iterator[str]:
    if not (deaths := cohort.deaths(scores.t)):
        return
    expected = expected_on_thinner_side(
        cohort, scores, np.arange(len(cohort)), affected(cohort, scores.t, survival=True)
    )
    if deaths < LEAST_OUTCOMES:
        yield f"With only {plural(deaths, 'death')} before t, survival's intervals and its constraint mean little."
    elif expected < LEAST_EXPECTED:
        yield (
            f"Of {plural(deaths, 'death')} before t, the thinner side of the comparison would expect {expected:.1f}, "
            "so survival's intervals and its constraint mean little."
        )


def cautions(analysis: Analysis) -> Iterator[str]:
    cohort, scores, sampling = analysis.cohort, analysis.scores, analysis.cohort.sampling
    yield from thin_follow_up(cohort, scores.t, scores.method)
    if (test := analysis.design_test) and test.rejects and test.p_value >= _DESIGN_FAILS:
        yield test.reading
    yield from filter(None, [analysis.choice.found.caution])
    yield from few_deaths(cohort, scores)
    if sampling.cluster is not None and sampling.units < _FEW_CLUSTERS:
        yield f"With only {sampling.units} clusters, the intervals may be too narrow."
    elif sampling.cluster is not None and sampling.df < _FEW_DF:
        yield (
            f"A few large clusters outweigh the rest, or few are in one arm, which leaves {sampling.df:.1f} effective "
            "degrees of freedom. The intervals may be too narrow."
        )
    pull = np.abs(pulls(analysis)).max()
    if len(cohort) >= 100 and pull > _DOMINANT_PULL:
        yield (
            f"One subject moves the average effect by {pull:.2f} standard errors. Look for an extreme covariate or "
            "count; see fit.diagnostics.influential."
        )
    for name, count in scores.bounded.items():
        if count > _MANY_BOUNDED * len(cohort):
            yield (
                f"{name[0].upper()}{name[1:]} for {plural(count, 'subject')} ({count / len(cohort):.0%}), which may "
                "bias the scores."
            )
