"""What following the advice is worth, and how often it costs lives, in simulated worlds like users'."""

import numpy as np
from advice_worlds import DRUGS, HARMLESS, LETHAL, draw_world
from common import PAPERS_STEPS, repeat, run_parts, show_means

from pyidid import idid

RECIPES = {"default": {}, "the paper's steps": PAPERS_STEPS}


def _follow(seed, drug, recipe):
    world = draw_world(drug, seed)
    fit = idid(world.formula, world.data, **world.options, **RECIPES[recipe])
    stays, survival = world.value(fit.verdict.rule.predict(world.population))
    own = world.value(fit.predict(world.population))
    return {
        "advises a change": fit.verdict.choice is not None,
        "share of the best gain": stays / world.best if world.best else np.nan,
        "survival falls by over a point": survival < -0.01,
        "gain covers": fit.gain.lower - 1e-9 <= own[0] <= fit.gain.upper + 1e-9,
        "its survival covers": fit.survival_gain.lower - 1e-9 <= own[1] <= fit.survival_gain.upper + 1e-9,
    }


def _show(recipe, replications):
    runs = {drug: repeat(_follow, replications, drug, recipe) for drug in DRUGS}
    show_means(f"Following the advice of {recipe}", runs)
    worth = np.mean([runs[drug]["share of the best gain"].mean() for drug in HARMLESS])
    falls = np.mean([runs[drug]["survival falls by over a point"].mean() for drug in LETHAL])
    print(f"\nShare of the best gain where survival is unchanged: {worth:.3f}. Falls where the drug kills: {falls:.3f}")


def worth():
    _show("default", 60)


def papers_steps():
    _show("the paper's steps", 24)


if __name__ == "__main__":
    run_parts(__doc__, worth, papers_steps)
