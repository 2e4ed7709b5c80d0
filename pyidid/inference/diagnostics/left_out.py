"""Whether the instrument decides who is left out for taking another drug. See "Several arms" in docs/methods.md."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import standardize, with_intercept
from pyidid.data.cohort.cohort import Cohort
from pyidid.inference.diagnostics.concern import Concern, serious
from pyidid.joint import joint_test
from pyidid.learners.glm import BINOMIAL, GAUSSIAN, RIDGE, fit_glm

FOLLOWS_INSTRUMENT = 0.01


def left_out_p_value(cohort: Cohort) -> float | None:
    """For the hypothesis that the group and the period only add to the share left out, or to its log odds.

    Either will do, so the larger p-value is given. None where nobody was left out of a design with an instrument.
    """
    if (left := cohort.left_out) is None:
        return None
    cells, weight, p_values = cohort.cells, left.sampling.weight, []
    given = standardize(np.column_stack([cells.direct[left.cell], left.covariates]))
    x, contrasts = with_intercept(given), cells.contrasts[left.cell]
    for family in (GAUSSIAN, BINOMIAL):
        share = fit_glm(given, left.out * 1.0, family, weight, RIDGE).predict(given)
        weighted = x.T * (weight * family.variance(share))
        own = contrasts - x @ np.linalg.lstsq(weighted @ x, weighted @ contrasts, rcond=None)[0]
        p_values.append(joint_test(own * (left.out - share)[:, None], left.sampling)[2])
    return float(np.max(p_values))


def left_out_concerns(cohort: Cohort) -> Iterator[Concern]:
    if (left := cohort.left_out) is not None and (p_value := left_out_p_value(cohort) or 0.0) < FOLLOWS_INSTRUMENT:
        shares = left.sampling.means_by(left.cell, left.out)
        found = {"p_value": p_value, "low": shares.min(), "high": shares.max(), "others": left.names}
        yield serious("left_out_follows_instrument", FOLLOWS_INSTRUMENT, **found)
