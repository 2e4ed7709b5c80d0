"""The ratio scale, and the default call's check on it, in simulated studies whose trends multiply or add."""

import numpy as np
from common import covers, repeat, run_parts, show_means, timed
from ratio_worlds import FORMULA, draw
from real import real_covariates

from pyidid import idid
from pyidid.scores import scored

SCALE_CONCERNS = {"gain_depends_on_scale", "survival_depends_on_scale"}


def _fit(data, events, **options):
    return idid(FORMULA, data, events=events, t=1, reference=0, n_jobs=1, **options)


def _compared(additive, ratio, truth):
    return {
        "additive covers": covers(additive.effect, truth),
        "ratio covers": covers(ratio.effect, truth),
        "ratio's bias": ratio.effect.estimate - truth,
        "its SE over the additive": ratio.effect.se / additive.effect.se,
        "it has a serious concern": ratio.verdict.doubted,
    }


def _both(seed, n, drug):
    data, events, truth = draw(seed, n, drug)
    default, ratio = _fit(data, events), _fit(data, events, trends="ratio")
    advises = {"it advises a change": bool(ratio.verdict.choice), "the default does": bool(default.verdict.choice)}
    return _compared(default, ratio, truth) | advises


def multiplying():
    cases = [(20_000, "useless", 100), (20_000, "useful", 40), (20_000, "varying", 40), (5000, "useless", 100)]
    runs = {f"{drug}, {n:,} people": repeat(_both, count, n, drug) for n, drug, count in cases}
    show_means("Where trends multiply", runs)


def _effect(seed, n):
    data, events, truth = draw(seed, n, "useful")
    effect = _fit(data, events, trends="ratio", policy="~ 1").effect
    return {"covers": covers(effect, truth), "squared error in SEs": ((effect.estimate - truth) / effect.se) ** 2}


def coverage():
    runs = {f"{n:,} people": repeat(_effect, 240, n) for n in (20_000, 5000)}
    show_means("A useful drug's effect on the ratio scale", runs)


def _on_acic(seed, drug):
    """The rates depend on two mixtures of a dozen covariates, which the fit is not given."""
    x, rng = real_covariates("acic"), np.random.default_rng(seed)
    ranks = x.select_dtypes("number").rank(pct=True).sample(12, axis=1, random_state=rng)
    mixed = ranks.to_numpy() @ rng.normal(size=(12, 2))
    hidden = dict(zip(("W1", "W2"), ((mixed - mixed.mean(axis=0)) / mixed.std(axis=0)).T))
    data, events, truth = draw(seed, len(x), drug, population=x.assign(**hidden))
    options = {"events": events, "t": 1, "policy": "~ 1", "reference": 0, "n_jobs": 1}
    additive, ratio = (
        idid(f"N ~ {' + '.join(x)} | Z | L", data, trends=each, **options) for each in ("additive", "ratio")
    )
    return _compared(additive, ratio, truth)


def acic():
    show_means("On ACIC's 4,802 people and 58 covariates", {"useful": repeat(_on_acic, 30, "useful")})


def _withheld(seed, drug, gap, fall):
    data, events, _ = draw(seed, 20_000, drug, False, gap, fall)
    default = _fit(data, events)
    withheld = any(concern.code in SCALE_CONCERNS for concern in default.diagnostics.concerns)
    advised = _fit(data, events, trends="additive").verdict.choice if withheld else default.verdict.choice
    return {"advised with no check": advised is not None, "loses its advice": withheld and advised is not None}


def adding():
    cells = {"mild": (1.1, 0.9), "large": (1.35, 0.7), "large and rising": (1.35, 1.3)}
    runs = {f"{name} differences": repeat(_withheld, 40, "useful", *cell) for name, cell in cells.items()}
    show_means("Where trends add", runs)


def cost():
    data, events, _ = draw(0, 20_000, "useful")
    other_scale, seconds = scored.other_scale, {"with": [], "without": []}
    for _ in range(8):
        for name, times in seconds.items():
            scored.other_scale = other_scale if name == "with" else lambda design: None
            times.append(timed(lambda: repr(_fit(data, events)))[0])
    full, bare = (np.median(times[1:]) for times in seconds.values())
    print(f"\nThe check takes {full - bare:.2f} s of a default fit's {full:.2f} s, or {1 - bare / full:.0%}.")


if __name__ == "__main__":
    run_parts(__doc__, multiplying, coverage, acic, adding, cost)
