"""The mean count and survival under a rule, and not only the difference that it makes. See docs/methods.md."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from pyidid.estimate import Estimate, with_interval
from pyidid.inference.analysis import Analysis
from pyidid.inference.decision.evidence import everyone_on, simple_policies
from pyidid.scores.outcome import Outcome

ASSUMPTION = (
    "Levels other than the observed one need a further assumption: given the covariates, those who took the "
    "treatment respond to it as the others would have."
)

RATE_ASSUMPTION = (
    "With an instrument, a rate also assumes that those who took the treatment respond to it as the others would have."
)


def _levels(analysis: Analysis, outcome: Outcome) -> dict[str, Estimate]:
    cohort, sampling = analysis.cohort, analysis.cohort.sampling
    return {
        "observed": analysis.mean(outcome.observed(), sampling.skew(np.ones(sampling.n), outcome.tail)),
        "reference": analysis.level(outcome, analysis.question.reference_decisions),
        "learned": analysis.held_out.estimate(outcome.level, outcome.level_skew(sampling, analysis.decisions)),
        **{name: analysis.level(outcome, everyone_on(cohort, arm)) for name, arm in simple_policies(cohort).items()},
    }


def values_table(analysis: Analysis) -> pd.DataFrame:
    name = analysis.cohort.endpoint.name
    levels = {term: _levels(analysis, outcome) for term, outcome in analysis.outcomes(name, "survival").items()}
    return pd.DataFrame(
        [{"rule": rule, "term": term} | asdict(levels[term][rule]) for rule in levels[name] for term in levels]
    )


def unadjusted(analysis: Analysis) -> list[Estimate]:
    """For each outcome, the difference between the treatments as they were received. It allows only for dropout."""
    sampling, arm, found = analysis.cohort.sampling, analysis.cohort.treatment.codes, []
    weight = (arm == 1) / sampling.mean(arm == 1) - (arm == 0) / sampling.mean(arm == 0)
    for outcome in analysis.outcomes().values():
        values = np.where(arm, outcome.observed(arm == 1), outcome.observed(arm == 0))
        means = sampling.means_by(arm, values)
        terms = means[1] - means[0] + weight * (values - means[arm])
        found.append(replace(sampling, comparison_group=arm).estimate(terms, sampling.skew(weight, outcome.tail)))
    return found


def effect_ratio(analysis: Analysis, survival: bool = False) -> Estimate | None:
    """The mean count, or the risk of death, with everyone treated over that with no one. None where either may be 0.

    The interval is made on the log scale, and `se` is the log's.
    """
    sampling, outcome = analysis.cohort.sampling, analysis.scores.survival if survival else analysis.scores.objective
    untreated, treated = (1 - outcome.level(arm) if survival else outcome.level(arm) for arm in (0, 1))
    low, high = analysis.mean(untreated), analysis.mean(treated)
    if not outcome.solved or min(low.estimate - 2 * low.se, high.estimate - 2 * high.se) <= 0:
        return None
    ratio = high.estimate / low.estimate
    se = sampling.standard_error(treated / high.estimate - untreated / low.estimate)
    loading = (outcome.untreated_loading + outcome.loading) / high.estimate - outcome.untreated_loading / low.estimate
    tail = -outcome.tail if survival else outcome.tail
    difference = analysis.mean(treated - untreated, sampling.skew(outcome.loading, tail))
    # The log undoes half of a mean's skew.
    logged = with_interval(np.log(ratio), se, sampling.df, sampling.skew(loading, tail) / 2)
    # As for the relative gain, the difference's own interval decides on which side of 1 an end falls.
    ours, scaled = (
        np.exp([logged.lower, logged.upper]),
        1 + np.array([difference.lower, difference.upper]) / low.estimate,
    )
    lower, upper = np.where((ours > 1) == (scaled > 1), ours, scaled)
    return Estimate(ratio, se, float(lower), float(upper), sampling.df, "ratio", logged.skew)


def relative_gain(analysis: Analysis) -> Estimate | None:
    """The gain over the reference's mean count, by the delta method. None where that mean is too uncertain."""
    outcome, reference = analysis.scores.objective, analysis.question.reference_decisions
    levels = outcome.level(reference)
    level = analysis.mean(levels)
    if level.estimate <= 4 * level.se:
        return None
    drift = analysis.gain.estimate * (levels / level.estimate - 1)
    found = analysis.held_out.estimate(
        lambda treat: (outcome.contrast(treat, reference) - drift) / level.estimate, analysis.gain.skew / level.estimate
    )
    # Near 0 the level's own error plays no part, so there the gain's interval decides, as in Fieller's method.
    ours, scaled = np.array([found.lower, found.upper]), np.array([analysis.gain.lower, analysis.gain.upper])
    lower, upper = np.where(np.sign(ours) == np.sign(scaled), ours, scaled / level.estimate)
    return Estimate(found.estimate, found.se, float(lower), float(upper), found.df, skew=found.skew)
