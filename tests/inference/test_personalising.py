"""The rule against simple policies, its levels, the constraint's price, and more-is-better outcomes."""

import re
from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from scipy import stats

from pyidid import InputError, simulate
from pyidid.estimate import with_interval
from pyidid.report.wording.findings import number_to_switch


def trial(effect, n=4000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"W": rng.normal(size=n), "A": rng.integers(2, size=n)})
    return data.assign(Y=5 + data.W + effect(data.W) * data.A + rng.normal(size=n))


def test_a_gain_from_moving_everyone_is_not_called_personalising():
    fit = quick(trial(lambda w: -1 + 0.2 * w), "Y ~ W", time=None, reference=0)
    assert fit.gain.upper < 0 and not fit.personalising_helps
    assert "Personalising is not shown to help" in said(fit)


def test_an_effect_that_changes_sign_is():
    fit = quick(trial(lambda w: w), "Y ~ W", time=None, reference=0)
    assert fit.personalising_helps and "Personalising helps" in said(fit)
    for arm in (0, 1):
        assert fit.gain_over(arm).gain.estimate == pytest.approx(-stats.norm.pdf(0), abs=0.07)


def test_the_simple_policy_is_recommended_when_it_does_as_well():
    fit = quick(trial(lambda w: np.minimum(-1 + 0.5 * w, 0.1), seed=1), "Y ~ W", time=None, reference=0)
    assert np.ptp(fit.predict(trial(abs))) and "We recommend the simple policy: give everyone treatment" in said(fit)


def test_a_simple_policy_that_kills_is_no_competitor(lethal):
    assert "Treating everyone fails the test of survival" in said(lethal[1])
    assert re.search("rule that ignores survival, the rule has .* more events.*, and survival that is", said(lethal[1]))
    assert "ignores survival" not in said(lethal[1].relearn(margin=-np.inf))


def test_comparisons_add_up(fit, cohort):
    assert fit.gain_over(fit.reference) == (fit.gain, fit.survival_gain)
    assert fit.gain_over(0).gain.estimate - fit.gain_over(1).gain.estimate == pytest.approx(fit.effect.estimate)
    assert astuple(fit.evaluate(1, against=0).gain) == pytest.approx(astuple(fit.effect))
    first, second = cohort.data.W1 > 0, cohort.data.W2 > 0
    paired = fit.scores.N * (1.0 * first - second)
    assert astuple(fit.evaluate(first, against=second).gain)[:2] == pytest.approx((paired.mean(), paired.sem()))


def test_levels_differ_by_the_gains(fit):
    values = fit.values().set_index(["term", "rule"]).estimate
    for term, gain, effect in (("count", fit.gain, fit.effect), ("survival", fit.survival_gain, fit.survival_effect)):
        assert values[term, "learned"] - values[term, "reference"] == pytest.approx(gain.estimate)
        assert values[term, "everyone"] - values[term, "no one"] == pytest.approx(effect.estimate)
    assert "further assumption" in said(fit.values())


def test_a_trials_levels_are_its_arms_means():
    data = trial(lambda w: -1)
    table = quick(data, "Y ~ 1", time=None, folds=1).values()
    values, arms = table.set_index("rule"), data.groupby("A").Y
    np.testing.assert_allclose(values.estimate[["no one", "everyone", "observed"]], [*arms.mean(), data.Y.mean()])
    np.testing.assert_allclose(values.se[["no one", "everyone"]], arms.sem(), rtol=1e-3)
    assert not table.notes


def test_maximising_is_minimising_the_negative():
    data = trial(lambda w: w)
    more = quick(data, "Y ~ W", time=None, reference=0, maximize=True)
    less = quick(data.assign(Y=-data.Y), "Y ~ W", time=None, reference=0)
    np.testing.assert_array_equal(more.predict(data), less.predict(data))
    assert (more.gain.estimate, more.gain.lower) == pytest.approx((-less.gain.estimate, -less.gain.upper))
    assert more.personalising_helps and f"makes mean Y {more.gain.estimate:.3f} higher" in said(more)
    with pytest.raises(InputError, match="plain outcome"):
        quick(simulate(n=200).data, maximize=True)


def test_the_number_to_switch_never_splits_a_person_or_passes_what_anyone_had():
    gain = with_interval(-0.1, 0.02, np.inf)
    assert "every 5.0 people switched (95% CI 3.6 to 8.2)" in number_to_switch(gain, 0.5, most=9)
    assert "Each person switched avoids 2.0 (95% CI 1.2 to 2.8)" in number_to_switch(gain, 0.05, most=9)
    assert not number_to_switch(gain, 0.01, most=9)


@pytest.mark.parametrize(("df", "law"), [(np.inf, stats.norm), (7.5, stats.t(7.5))])
def test_p_values_and_other_levels(df, law):
    estimate = with_interval(-1.0, 0.4, df)
    assert estimate.p_value == pytest.approx(2 * law.cdf(-2.5), rel=1e-5)
    assert estimate.interval(0.8) == pytest.approx(-1 + 0.4 * law.ppf([0.1, 0.9]), rel=1e-5)


def test_the_summary_uses_the_users_words(cohort):
    data = simulate("confounded", 4000).data
    fit = quick(data, labels={"N": "hospital stays", "W1": "Frailty"}, unit="years", reference=0)
    assert "hospital stays a person over 2 years" in said(fit) and "per 1,000 people" in said(fit)
    with pytest.raises(InputError, match="'W9', which is neither"):
        quick(cohort.data, labels={"W9": "Frailty"})
