"""Descriptive curves of one group: the mean event count, and survival."""

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort import FollowUp
from pyidid.data.outcome import Events
from pyidid.nuisance.adjust import CensoringWeights
from pyidid.nuisance.cox import fit_cox
from pyidid.nuisance.curves import Curves, RiskSets, Step


def _kaplan_meier(follow_up: FollowUp, censoring: bool) -> Curves:
    nothing = np.empty((len(follow_up.time), 0))
    return fit_cox(nothing, RiskSets.of(follow_up, np.inf, censoring)).curves(nothing[:1])


def marginal_curves(follow_up: FollowUp, events: Events | None, times: Array) -> pd.DataFrame:
    """With K from Kaplan–Meier, the mean of Σ 1/K(s−) is Ghosh and Lin's estimator. Past follow-up both are unknown."""
    anyone, n = np.zeros(1, dtype=int), len(follow_up.time)
    curves = pd.DataFrame({"time": times, "followed": n - np.searchsorted(np.sort(follow_up.time), times)})
    if events is not None:
        jumps, tied = np.unique(events.time, return_counts=True)
        weight = CensoringWeights(_kaplan_meier(follow_up, censoring=True), floor=1e-300)
        curves["mean_count"] = Step.cumulative(jumps, tied * weight(anyone, jumps, before=True) / n)(times)
    curves["survival"] = _kaplan_meier(follow_up, censoring=False)(anyone, times)
    curves.loc[(curves["followed"] == 0) & (curves["survival"] > 0), curves.columns[2:]] = np.nan
    return curves
