"""Dropout and stopping that follow the history, in simulated studies."""

import resource
from dataclasses import replace
from unittest import mock

from common import covers, repeat, run_parts, show, show_means, timed
from leaving_worlds import World, effect_on_treatment, study

from pyidid import idid
from pyidid.censoring.history import History

AFTER_STAYS = World(drop_after_stay=(0, 0.3))
STOPS = World(0.6, stop_after_stay=(0.03, 0.2), stopping=(0.05, 0.15), marker=0.4)


def _fit(world, tables, **options):
    data, events, updates = tables
    options |= {"stopped": "stopped", "updates": updates} if world.marker else {}
    options |= {"trends": "additive"} if world.instrument else {"propensity": 0.5}
    formula = "N ~ age + marker" + (" | Z | L" if world.instrument else "")
    return idid(formula, data, events=events, t=1, **{"policy": "~ 1", "smooth": False, "n_jobs": 1} | options)


def _one(seed, world, n, truth, options):
    fit = _fit(world, study(world, n, seed), **options)
    return {
        "bias": fit.effect.estimate - truth,
        "SE": fit.effect.se,
        "covers": covers(fit.effect, truth),
        "survival covers": covers(fit.survival_effect, 0),
        "has a serious concern": fit.verdict.doubted,
    }


def _table(title, cases):
    runs = {
        name: repeat(_one, count, world, n, effect_on_treatment(world), options)
        for name, (world, n, count, options) in cases.items()
    }
    show_means(title, runs)


def dropout():
    cases = {
        "a trial of 5,000": (AFTER_STAYS, 5000, 200, {}),
        "a trial of 40,000": (AFTER_STAYS, 40_000, 12, {}),
        "leaving on the day of the stay": (replace(AFTER_STAYS, delay=0), 5000, 60, {}),
        "an instrument, 10,000": (replace(AFTER_STAYS, instrument=True), 10_000, 60, {}),
        "parametric learners": (AFTER_STAYS, 5000, 40, {"learners": "parametric", "method": "aipw2"}),
    }
    _table("A useless drug, with dropout after 30% of its stays", cases)


def stopping():
    cases = {
        "a trial of 5,000": (STOPS, 5000, 200, {}),
        "a trial of 40,000": (STOPS, 40_000, 12, {}),
        "stopping at visits": (replace(STOPS, at_visits=True), 5000, 60, {}),
        "an instrument, 10,000": (replace(STOPS, instrument=True), 10_000, 60, {}),
        "parametric learners": (STOPS, 5000, 40, {"learners": "parametric", "method": "aipw2"}),
    }
    _table("The effect on treatment, where stopping follows stays and a marker", cases)


def _precision(seed, world, n):
    tables = study(world, n, seed)
    ours = _fit(world, tables).effect
    with mock.patch.object(History, "of", lambda cohort: None):
        plain = _fit(world, tables).effect
    return {"SE over that with no history": ours.se / plain.se, "covers": covers(ours, 0)}


def independent():
    runs = {
        f"{n:,} people, dropout at {rate} a year": repeat(_precision, 20, World(dropout=rate), n)
        for n, rate in ((500, 0.4), (5000, 0.1), (5000, 0.8))
    }
    show_means("Where dropout depends on age alone", runs)


def scale():
    rows, world = [], replace(STOPS, instrument=True, dropout=0.02)
    settings = {"t": 1}
    _fit(world, study(world, 3000, 0), policy=None, smooth=None)
    for n in (21_929, 219_286):
        data, events, updates = study(world, n, 0)
        plain = timed(idid, "N ~ age + marker | Z | L", data, events=events, **settings)[0]
        options = {"events": events, "stopped": "stopped", "updates": updates}
        seconds = timed(idid, "N ~ age + marker | Z | L", data, **options, **settings)[0]
        rows.append(
            {
                "people": f"{n:,}",
                "updates": f"{len(updates):,}",
                "plain fit, s": f"{plain:.1f}",
                "on treatment, s": f"{seconds:.1f}",
                "peak GB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}",
            }
        )
    show("The cost of stopped= and updates=", rows)


if __name__ == "__main__":
    run_parts(__doc__, dropout, stopping, independent, scale)
