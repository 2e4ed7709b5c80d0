"""What the authors' package, ididPolicy 0.1.0, can be given, and the scores that it should then return."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import independent_columns
from pyidid.errors import plural
from pyidid.inference.analysis import Analysis
from pyidid.nuisance.authors import pools_jumps
from pyidid.nuisance.recipe import REFERENCE
from pyidid.scores.scored import score_methods

#: The largest seed that it takes.
MOST_SEED = 2_145_000_000


def method_for(analysis: Analysis) -> str:
    """The default learners' `aipw2` is ours, and stands where the paper has `aipw`."""
    method = analysis.scores.method
    return "aipw" if method == "aipw2" and analysis.scored.learners.default else method


def obstacle(analysis: Analysis) -> str:
    """Why ididPolicy cannot take this fit; empty if it can. It holds none of the user's text."""
    cohort, scored, method = analysis.cohort, analysis.scored, method_for(analysis)
    if cohort.follow_up is None:
        return "it needs follow-up times, and this outcome is a plain one"
    if cohort.events is None:
        return "it needs event times, and from counts alone returns scores of 0 with no error; fit with events="
    at_zero = int((cohort.follow_up.time == 0).sum()), int((cohort.events.time == 0).sum())
    reasons = {
        "it needs two periods and two instrument groups": cohort.cells.held.shape != (2, 2),
        f"it has no method {method}; fit with aipw, ipw1 or ipw2": method not in ("aipw", "ipw1", "ipw2"),
        "it needs at least two covariates": len(independent_columns(cohort.covariates)) < 2,
        "its trends add": analysis.scores.design.multiplies,
        "it takes no sampling weights": cohort.sampling.weights is not None,
        "it cross-fits once, on at least two folds": scored.control.repeats > 1 or scored.folds.max() == 0,
        f"it refuses times of 0, which {plural(at_zero[0], 'follow-up')} and {plural(at_zero[1], 'event')} have; "
        "add half a day to every time, if that suits the study": any(at_zero),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def reference_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Each landmark is fitted alone, as ididPolicy must be called."""
    cohort, scored, method = analysis.cohort, analysis.scored, method_for(analysis)
    runtime, calls, tables = replace(analysis.runtime, seconds={}), [], []
    for call, t in enumerate(cohort.landmarks, 1):
        alone = replace(cohort, counts={t: cohort.counts[t]}, given_folds=scored.folds)
        scores = score_methods(alone, (method,), REFERENCE, scored.folds.max() + 1, scored.control, runtime)[
            method
        ].by_landmark[t]
        sign = 1 if scores.first_stage.contrast.mean() >= 0 else -1
        calls.append(
            {
                "t": t,
                "tau": cohort.horizon(t),
                "first_stage_sign": sign,
                "opposite_sign": int((sign * scores.first_stage.contrast < 0).sum()),
                "pooled": int(method == "aipw" and pools_jumps(cohort, t)),
            }
        )
        tables.append(
            pd.DataFrame(
                {
                    "call": call,
                    "id": np.arange(1, len(cohort) + 1),
                    "N": scores.objective.score,
                    "Y": scores.survival.score,
                }
            )
        )
    return {"ididpolicy_calls": pd.DataFrame(calls), "reference_scores": pd.concat(tables, ignore_index=True)}
