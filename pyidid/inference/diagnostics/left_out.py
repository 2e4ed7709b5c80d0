"""Whether the instrument decides who is left out for taking another drug. See "Several arms" in docs/methods.md."""

from collections.abc import Iterator

import numpy as np

from pyidid.arrays import Array, standardize, with_intercept
from pyidid.data.cohort.cohort import Cohort
from pyidid.inference.diagnostics.concern import Concern, serious
from pyidid.joint import joint_test
from pyidid.learners.glm import BINOMIAL, GAUSSIAN, RIDGE, fit_glm

FOLLOWS_INSTRUMENT = 0.01
#: The commonest are tested one by one, since two may trade places and leave their total as it was.
_MOST_TESTED = 5


def _p_values(cohort: Cohort, out: Array) -> Iterator[float]:
    """For the hypotheses that the group and the period only add to a share, and to its log odds.

    Selection is linear in neither, so a share passes only if it passes on both.
    """
    cells, left = cohort.cells, cohort.left_out
    assert left is not None
    given, weight = standardize(np.column_stack([cells.direct[left.cell], left.covariates])), left.sampling.weight
    x, contrasts = with_intercept(given), cells.contrasts[left.cell]
    for family in (GAUSSIAN, BINOMIAL):
        share = fit_glm(given, out * 1.0, family, weight, RIDGE).predict(given)
        weighted = x.T * (weight * family.variance(share))
        own = contrasts - x @ np.linalg.lstsq(weighted @ x, weighted @ contrasts, rcond=None)[0]
        yield joint_test(own * (out - share)[:, None], left.sampling)[2]


def left_out_test(cohort: Cohort) -> tuple[float, list[int]] | None:
    """Bonferroni's p-value, and the treatments that it is for. None where there is nobody to test."""
    if (left := cohort.left_out) is None or not (sizes := np.bincount(left.other[left.other >= 0])).any():
        return None
    present = [k for k in np.argsort(-sizes, kind="stable").tolist() if sizes[k]]
    groups = [[k] for k in present[:_MOST_TESTED]] + ([present] if len(present) > 1 else [])
    p_values = np.array([[*_p_values(cohort, np.isin(left.other, group))] for group in groups])
    return float(np.minimum(p_values.min() * p_values.size, 1)), groups[p_values.min(axis=1).argmin()]


def left_out_concerns(cohort: Cohort) -> Iterator[Concern]:
    if (left := cohort.left_out) and (found := left_out_test(cohort)) and found[0] < FOLLOWS_INSTRUMENT:
        shares = left.sampling.means_by(left.cell, np.isin(left.other, found[1]))
        figures = {"low": shares.min(), "high": shares.max(), "others": tuple(left.names[k] for k in found[1])}
        yield serious("left_out_follows_instrument", FOLLOWS_INSTRUMENT, p_value=found[0], **figures)
