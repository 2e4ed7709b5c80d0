"""The cross-check: the parametric scores and the rule, from Python and from R."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyidid.r_bridge import session
from pyidid.r_bridge.rgenoud import Rgenoud

from pyidid.arrays import Array, independent_columns
from pyidid.errors import InputError
from pyidid.inference.analysis import Analysis
from pyidid.nuisance.recipe import PARAMETRIC
from pyidid.nuisance.settings import AtMost
from pyidid.rules.line import Line
from pyidid.scores.scored import score_methods
from pyidid.search.native import NativeSearch

SCORE_COLUMNS = ("N", "Y", "first_stage", "joint_probability")


def parametric_twin(analysis: Analysis) -> Analysis:
    """The same analysis with parametric learners and the paper's problem on raw scores: what R's code recomputes."""
    scored, method, question = analysis.scored, analysis.scores.method, analysis.question
    if not scored.cohort.counts_events:
        raise InputError(
            "R's code knows only the mean count. To check against R, fit a count, and leave endpoint= out."
        )
    if scored.cohort.cells.arms > 2:
        raise InputError("R's code is for two treatments. With no covariates, AER::ivreg gives the effects of several.")
    if scored.cohort.as_started or scored.cohort.updates:
        raise InputError(
            "R's code has no stopped= or updates=. Leave them out to check the rest; the manual's page on R shows how "
            "to check the weights with coxph."
        )
    if scored.cohort.codes.names:
        raise InputError(
            "R's code does not screen codes. To check against R, fit with those in fit.diagnostics.codes_kept as "
            "terms of their own."
        )
    if (
        scored.learners == PARAMETRIC
        and isinstance(question.search, NativeSearch)
        and not (analysis.smoothed or question.guarded)
    ):
        return analysis
    runtime = replace(analysis.runtime, seconds={})
    if scored.learners != PARAMETRIC:
        # The same seed deals the same folds.
        scored = score_methods(scored.cohort, (method,), PARAMETRIC, scored.folds.max() + 1, scored.control, runtime)[
            method
        ]
    constraint = replace(question.constraint, safety=None)
    papers = replace(question, search=NativeSearch(), smooth=False, guard=False, constraint=constraint)
    return Analysis(scored, analysis.scores.t, papers, runtime)


def score_matrix(analysis: Analysis) -> Array:
    scores, first_stage = analysis.scores, analysis.scores.first_stage
    return np.column_stack(
        [scores.objective.score, scores.survival.score, first_stage.contrast, first_stage.propensity]
    )


def r_cohort(analysis: Analysis) -> dict[str, Array]:
    """The `cohort` argument of R's `parametric_scores`."""
    cohort, n = analysis.cohort, len(analysis.cohort)
    return {
        "W": cohort.covariates[:, independent_columns(cohort.covariates)],
        "A": cohort.treatment.codes,
        "L": cohort.cells.period.codes,
        "Z": cohort.cells.group.codes,
        "X": cohort.follow_up.time if cohort.follow_up else np.ones(n),
        "died": cohort.follow_up.died if cohort.follow_up else np.zeros(n),
        "N": cohort.counts[analysis.scores.t],
        "weight": cohort.sampling.weight,
        "propensity": np.empty(0) if cohort.propensity is None else cohort.propensity,
        "fold": np.column_stack(analysis.scored.splits) + 1,
        "event_row": cohort.events.subject + 1 if cohort.events else np.empty(0),
        "event_time": cohort.events.time if cohort.events else np.empty(0),
    }


def r_options(analysis: Analysis) -> dict[str, Any]:
    cohort, control, t = analysis.cohort, analysis.scored.control, analysis.scores.t
    return {
        "method": analysis.scores.method,
        "design": cohort.cells.kind,
        "ratio": int(analysis.scores.design.multiplies),
        "survival_ratio": int(analysis.scores.survival.on_ratio_scale is not None),
        "plain": int(t is None),
        "t": t or 1.0,
        "horizon": cohort.horizon(t or 1.0),
        "last_horizon": cohort.horizon(cohort.landmarks[-1] or 1.0),
        "clip": float(control.probability_clip),
        "clip_gives_way": int(isinstance(control.probability_clip, AtMost)),
        "floor_gives_way": int(isinstance(control.first_stage_floor, AtMost)),
        **{name: float(getattr(control, name)) for name in ("first_stage_floor", "survival_floor", "grid")},
    }


def cross_check(analysis: Analysis, search: object) -> pd.DataFrame:
    if not isinstance(search, Rgenoud | None):
        raise InputError('The cross-check finds its rule in R. Give search="rgenoud", an Rgenoud, or None.')
    twin = parametric_twin(analysis)
    session.require("survival")
    ours = score_matrix(twin)
    theirs = session.call("parametric_scores", r_cohort(twin), r_options(twin)).reshape(ours.shape, order="F")
    worst = np.abs(ours - theirs).argmax(axis=0)
    rows: dict[str, tuple] = {
        f"{name}, where furthest apart": (ours[worst[k], k], theirs[worst[k], k])
        for k, name in enumerate(SCORE_COLUMNS)
    }
    for k, name in enumerate(("effect", "survival_effect")):
        pair = [twin.mean(scores[:, k]) for scores in (ours, theirs)]
        rows |= {name: tuple(side.estimate for side in pair), f"{name} se": tuple(side.se for side in pair)}

    if search is not None:
        problem, matrix = twin.problem, twin.question.matrix
        in_r = replace(problem, count=twin.question.sense * theirs[:, 0], survival=theirs[:, 1])
        lines = [twin.choice.found.model, search.solver(matrix)(in_r, twin.runtime, False).model]

        def describe(line: object, scores: Array) -> Array:
            if not isinstance(line, Line):
                return np.full(matrix.shape[1] + 4, np.nan)
            decisions = line.decide(matrix)
            change = problem.sampling.weighted(decisions - problem.reference)
            return np.r_[change @ scores[:, :2] / len(scores), problem.sampling.mean(decisions), line.coef]

        names = ["gain_in_sample", "survival_gain_in_sample", "share_treated"]
        names += [f"coef[{name}]" for name in ("Intercept", *twin.question.terms.names)]
        rows |= dict(zip(names, zip(*map(describe, lines, (ours, theirs)))))
    table = pd.DataFrame(rows, index=["pyidid", "R"]).T.rename_axis("with parametric learners")
    return table.assign(difference=table["pyidid"] - table["R"])
