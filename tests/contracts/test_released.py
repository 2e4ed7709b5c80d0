"""Released numbers stay: to rounding with parametric and reference learners, and within noise with forests."""

import json

import pytest
from conftest import ROOT
from released import CALLS, numbers

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "released.json").read_text())


@pytest.mark.parametrize("name", [name for name in CALLS if name not in ("forest", "safety")])
def test_a_released_call_gives_its_released_numbers(name):
    now, then = numbers(CALLS[name]()), dict(RELEASED[name])
    # Walks amplify rounding: the release itself, on other BLAS kernels, moves these gains by 0.035 of their errors.
    for key in [key for key in then if name == "three terms" and key.split()[0] in ("gain", "survival_gain")]:
        assert now.pop(key) == pytest.approx(then.pop(key), abs=0.05 * RELEASED[name][f"{key.split()[0]} se"])
    assert now == pytest.approx(then, rel=1e-6, abs=1e-8)


def test_safety_may_find_another_rule_but_keeps_the_scores():
    now, then = numbers(CALLS["safety"]()), RELEASED["safety"]
    kept = [key for key in then if "gain" not in key and "coef" not in key]
    assert [now[key] for key in kept] == pytest.approx([then[key] for key in kept], rel=1e-6)


def test_forests_stay_within_the_noise_between_seeds():
    now, then = numbers(CALLS["forest"]()), RELEASED["forest"]
    for term in ("effect", "survival_effect"):
        assert now[f"{term} estimate"] == pytest.approx(then[f"{term} estimate"], abs=0.3 * then[f"{term} se"])
        assert now[f"{term} se"] == pytest.approx(then[f"{term} se"], rel=0.05)
