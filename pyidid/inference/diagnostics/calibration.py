"""What negative controls say of the design's bias, after Schuemie et al. (2014). See docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from pyidid.arrays import Array, ratio
from pyidid.estimate import Estimate, with_interval
from pyidid.inference.analysis import Analysis
from pyidid.inference.value.others import Others
from pyidid.joint import joint_test

LEAST_CONTROLS = 5


@dataclass(frozen=True)
class Bias:
    """The distribution of bias across outcomes, as a share of each one's mean."""

    mean: Estimate
    sd: float
    #: Each control's part in the mean.
    weights: Array

    def calibrated(self, estimate: Estimate, level: float, stretch: float) -> Estimate:
        """Of an outcome with this mean, whose own bias is one more draw, and whose scale is unsure by `stretch`."""
        centre = estimate.estimate - level * self.mean.estimate
        sampled = estimate.se**2 + (level * self.mean.se) ** 2 + (stretch * centre) ** 2
        drawn = (level * self.sd) ** 2 * (1 + self.weights @ self.weights)
        # Satterthwaite's: the spread is known only as well as the number of controls allows.
        doubt = sampled**2 / min(estimate.df, self.mean.df) + drawn**2 / (len(self.weights) - 1)
        df = (sampled + drawn) ** 2 / doubt if doubt > 1e-6 * (sampled + drawn) ** 2 else np.inf
        return with_interval(centre, np.sqrt(sampled + drawn), df, estimate.skew)


def reml_spread(estimates: Array, variances: Array) -> float:
    """The SD between the true values, by restricted maximum likelihood."""
    spreads = np.r_[0, np.geomspace(1e-3, 2, 400)] * max(np.ptp(estimates), np.sqrt(variances.min()))
    weights = 1 / (variances + spreads[:, None] ** 2)
    centred = estimates - (weights @ estimates / weights.sum(axis=1))[:, None]
    deviance = np.log(weights.sum(axis=1)) + (weights * centred**2 - np.log(weights)).sum(axis=1)
    return float(spreads[deviance.argmin()])


def fitted_bias(analysis: Analysis, controls: Others, term: str) -> Bias | None:
    """None where no control has that term."""
    table, scored = controls.table, controls.scored
    rows = table[(table["term"] == term) & table["mean"].notna()]
    if not (used := (rows["se"] > 0).to_numpy()).any():
        return None
    means = scored.means[used]
    estimates, variances = rows["estimate"].to_numpy()[used] / means, (rows["se"].to_numpy()[used] / means) ** 2
    sd = reml_spread(estimates, variances) if len(means) > 1 else 0.0
    # A control that is low by chance in a thin cell also has a small error, so its own would give it too much weight.
    pooled = scored.noise[used] / means**2
    weights = 1 / (pooled * np.median(variances / pooled) + sd**2)
    weights /= weights.sum()
    # One score for their mean carries the correlation between the controls into its error.
    mix = np.zeros(len(used))
    mix[used] = weights / means
    scores, reference = mix @ scored.scores, analysis.question.reference_decisions
    if term == "effect":
        return Bias(analysis.mean(scores), sd, weights)
    return Bias(analysis.held_out.estimate(lambda decisions: scores * (decisions - reference)), sd, weights)


def recorded_level(analysis: Analysis) -> float:
    """The part of the endpoint's mean that comes from events. Controls say nothing of how well deaths are recorded."""
    cohort, t = analysis.cohort, analysis.scores.t
    share = ratio(
        *(np.array(cohort.sampling.mean(part)) for part in (cohort.tallies[t][0].from_events, cohort.seen(t)))
    )
    return float(share) * cohort.sampling.mean(analysis.scores.objective.observed())


def stretch(analysis: Analysis, bias: Bias) -> float:
    """A cell that records more magnifies the effect of its own uptake too, and the controls cannot say which it is."""
    cohort = analysis.cohort
    uptake = cohort.sampling.means_by(cohort.cells.code, treated := cohort.treatment.codes == 1)
    return abs(bias.mean.estimate) * float(np.abs(uptake - cohort.sampling.mean(treated)).max())


def no_bias_p_value(analysis: Analysis, controls: Others, bias: Bias | None) -> float:
    """The controls may lean one way together, or stray each in its own. The two tests share the level equally."""
    if bias is None:
        return np.nan
    apart = joint_test(controls.scored.scores.T, analysis.cohort.sampling)[2] if len(bias.weights) > 1 else np.nan
    return bias.mean.p_value if np.isnan(apart) else min(2 * min(bias.mean.p_value, apart), 1.0)
