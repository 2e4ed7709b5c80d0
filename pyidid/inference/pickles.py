"""An `Analysis` that release 0.2.0 pickled, brought up to date in place. Its rule and its numbers stay as they were."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyidid.designs.choose import design_of
from pyidid.designs.first_stage import FirstStage
from pyidid.inference.decision.guard import Learned
from pyidid.nuisance.recipe import Recipe

_SAME_NAMES = ("weight", "treatment_residual", "inverse", "inverse_size", "precision", "usual_signs", "unused")


def _first_stage(old: Any, floor: float) -> FirstStage:
    renamed = {"contrast": old.first_stage, "score": old.treatment_trend, "propensity": old.joint_probability}
    kept = {name: getattr(old, name) for name in _SAME_NAMES}
    return FirstStage(floor=floor, cell_weight=np.zeros(len(old.weight)), **renamed, **kept)


def upgrade(analysis: Any) -> None:
    state, scored, cohort = vars(analysis), analysis.scored, analysis.cohort
    # One that is sent to a worker while it is being made has neither the old attributes nor the new.
    if "chooser" not in state:
        return
    # Fits from one set of scores share these.
    if not isinstance(scored.learners, Recipe):
        vars(cohort.sampling)["comparison_group"] = vars(cohort.sampling).pop("arm")
        vars(scored)["learners"] = Recipe.of(scored.learners or "reference", analysis.scores.method)
        for scores in scored.by_landmark.values():
            vars(scores).pop("objective", None)
            first_stage = _first_stage(scores.design, scored.control.first_stage_floor)
            vars(scores).update(design=design_of(cohort, scores.method), first_stage=first_stage, uptake=first_stage)
            for outcome in (*scores.parts, scores.survival):
                # That release made no allowance for skew.
                vars(outcome).update(dict.fromkeys(("loading", "untreated_loading"), np.zeros(len(cohort))))
    chooser, constraint = state.pop("chooser"), replace(analysis.question.constraint, safety=None)
    learned = Learned(chooser, state.pop("choice"), analysis.scores, analysis.runtime)
    vars(learned)["held_out"] = state.pop("held_out")
    for cached in ("refused", "design_test"):
        state.pop(cached, None)
    problem = replace(chooser.problem, constraint=constraint)
    state.update(learned=learned, problem=problem, smoothed=analysis.question.smooth, _free=None)
