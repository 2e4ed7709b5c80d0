"""The verdict, `safety=` and the gain's owner, on trials whose truth is plain."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said

from pyidid import simulate


def trial(seed, saved=lambda d: 0.6, hazard=lambda d: 0.15, n=2000):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["W1", "W2"]).assign(A=rng.integers(2, size=n))
    death = rng.exponential(1 / np.broadcast_to(hazard(data), n))
    data = data.assign(X=np.minimum(death, 1), delta=death < 1)
    return data.assign(N=rng.poisson((1.5 - saved(data) * data.A) * data.X))


def fit_of(data, **options):
    return quick(data, "N ~ W1 + W2", **{"t": 1, "reference": 0} | options)


def varying(data):
    return np.tanh(3 * data.W1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("saved", "reference", "choice", "opening"),
    [
        (lambda d: 0.6, 0, "everyone", "We recommend the simple policy: give everyone treatment."),
        (lambda d: -0.6, 1, "no one", "We recommend the simple policy: give everyone no treatment."),
        (lambda d: 0.6, 1, None, "The data support no change from the reference."),
        (varying, 0, "rule", "We recommend this rule. Give treatment when"),
    ],
)
def test_the_summary_and_the_report_open_with_the_verdict(saved, reference, choice, opening, tmp_path):
    fit = fit_of(trial(1, saved), reference=reference)
    assert fit.verdict.choice == choice and fit.personalising_helps == (choice == "rule")
    assert said(fit.verdict).startswith(opening) and said(fit).startswith(said(fit.verdict))
    fit.report(tmp_path / "report.html")
    for page in (fit.summary().html(), (tmp_path / "report.html").read_text()):
        assert page.index(opening[:23]) < page.index("Design:")
        assert ("which is not the advice" in page) == (choice != "rule" and np.ptp(fit.predict(trial(1))) > 0)


@pytest.mark.slow
def test_a_useless_treatment_is_seldom_advised():
    fits = (fit_of(trial(seed, lambda d: 0, n=500), reference=lambda d: d.W2 > 0) for seed in range(40))
    assert sum(fit.verdict.choice is not None for fit in fits) <= 4


def test_noise_in_survival_does_not_withhold_a_proved_drug():
    fits = [fit_of(trial(seed, n=600), policy="~ W1") for seed in range(12)]
    unlucky = [fit for fit in fits if fit.survival_effect.estimate < 0 < fit.survival_effect.upper]
    assert unlucky and all(fit.verdict.choice == "everyone" for fit in unlucky)
    assert f"a fall of up to {-100 * unlucky[0].survival_effect.lower:.1f} points is still possible" in said(unlucky[0])


def test_a_drug_that_is_shown_to_kill_is_not_advised():
    fit = fit_of(trial(0, hazard=lambda d: 0.15 + 0.2 * d.A), policy="~ 1")
    assert fit.verdict.choice is None and "is shown to fail the constraint on survival" in said(fit.verdict)
    assert fit.relearn(margin=-0.3).verdict.choice == "everyone"


def test_a_doubt_leaves_no_choice(cohort):
    weak = quick(cohort.data.assign(Z=np.random.default_rng(0).permutation(cohort.data.Z)))
    assert weak.verdict.choice is None and said(weak).startswith("No conclusion follows")


def test_under_a_cap_the_rule_must_beat_a_lottery():
    alike, unlike = (
        fit_of(trial(0, saved)).relearn(max_share=0.3, margin=-np.inf) for saved in (lambda d: 0.6, varying)
    )
    assert alike.gain.upper < 0 and alike.verdict.choice is None and not alike.personalising_helps
    assert "against a lottery that treats the same share" in said(alike)
    assert unlike.verdict.choice == "rule"
    # The contrast with a lottery is the gain over treating each person with that chance.
    share, lottery = unlike.predict(trial(0)).mean(), unlike.verdict.rivals[-1].contrast
    assert lottery.estimate == pytest.approx(unlike.gain_over(share).gain.estimate, abs=0.1 * lottery.se)


def test_safety_keeps_the_reference_where_all_are_harmed_a_little():
    fits = [fit_of(trial(seed, hazard=lambda d: 0.02 + 0.01 * d.A), safety=0.95) for seed in range(6)]
    assert not any(fit.predict(trial(0)).any() or fit.verdict.choice for fit in fits)
    assert any("shown, held out, to keep survival" in said(fit) for fit in fits)


def test_unchanged_survival_needs_a_margin_to_be_shown_safe():
    fit = fit_of(trial(2), safety=0.95, policy="~ 1")
    assert fit.verdict.choice is None and "margin= names a fall that you accept" in said(fit.verdict)
    assert fit.relearn(margin=-0.08).verdict.choice == "everyone"


def test_a_rule_that_safety_keeps_has_passed_held_out(lethal):
    safe = lethal[1].relearn(safety=0.95)
    assert safe.rule.status == "learned" and safe.verdict.choice and safe.survival_gain.interval(0.9)[0] >= 0
    assert lethal[0].truth().gain(safe)[1] > 0


def test_one_treatment_for_all_has_one_value():
    fit = fit_of(trial(3, lambda d: 1, lambda d: 0.3 - 0.2 * d.A), smooth=True)
    levels = fit.values().set_index(["rule", "term"])
    assert (
        fit.predict(trial(3)).all() and fit.gain == fit.effect and levels.loc["learned"].equals(levels.loc["everyone"])
    )


def test_the_gain_follows_the_share_that_the_reported_rule_treats():
    """Every treated person saves the same, and noise in survival decides how many each search treats."""
    effect = (0.5 - 1.5) * -np.expm1(-0.15) / 0.15
    fits = [fit_of(trial(seed, lambda d: 1.0, n=1500)) for seed in range(14)]
    errors = [(fit.gain.estimate - effect * fit.predict(trial(99)).mean()) / fit.gain.se for fit in fits]
    assert np.abs(errors).max() < 3


def test_the_relative_change_excludes_0_when_the_gain_does():
    from pyidid.inference.value.levels import relative_gain

    for seed in range(12):
        fit = quick(simulate("revised", 900, seed).data, policy="~ W1")
        if relative := relative_gain(fit._analysis):
            assert (relative.upper < 0, relative.lower > 0) == (fit.gain.upper < 0, fit.gain.lower > 0)


def deadly(data):
    return 0.1 + 0.25 * data.A


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({}, "and survival that is 2"),
        ({"margin": 0.1}, "lacks the rise in survival of 10 points"),
        ({"max_share": 0.3}, "The reference itself breaks the cap"),
    ],
)
def test_a_reference_that_kills_or_cannot_be_had_is_not_endorsed(limits, words):
    verdict = fit_of(trial(0, hazard=deadly), reference=1, policy="~ 1").relearn(**limits).verdict
    assert verdict.choice is None and said(verdict).startswith("The data cannot choose.") and words in said(verdict)


def test_a_margin_is_kept_as_estimated_where_a_rise_is_asked_or_a_fall_is_plain():
    harmless, harmful = (fit_of(trial(0, hazard=hazard), policy="~ 1") for hazard in (lambda d: 0.15, deadly))
    for fit in (harmless, harmful):
        margin = max(fit.survival_effect.estimate + 0.01, 0.005 if fit is harmless else -1)
        assert fit.survival_effect.upper > margin
        assert "does not meet the constraint on survival as estimated" in said(fit.relearn(margin=margin).verdict)


def test_every_gain_that_is_held_back_gets_its_own_reason():
    verdict = fit_of(trial(0, hazard=deadly), reference=lambda d: d.W1 > 0).verdict
    assert verdict.choice is None and "everyone treatment gives" in said(verdict)
    assert "but it is shown to fail the constraint on survival" in said(verdict)


def test_safety_does_not_hide_the_gain_that_it_turns_down():
    fits = (fit_of(trial(seed, varying), safety=0.95) for seed in range(4))
    text = said(next(fit for fit in fits if fit.rule.status != "learned").verdict)
    assert "With no constraint on survival the best rule gives" in text and "margin= names a fall" in text


def test_few_deaths_or_none_support_no_claim_about_survival():
    none, few = (fit_of(trial(0, hazard=lambda d, rate=rate: rate), policy="~ 1") for rate in (1e-9, 0.003))
    strict = said(none.relearn(margin=0.01))
    assert "Nobody died" in strict and "shown to fail" not in strict
    assert "rests on very few deaths" in said(few.verdict)


def test_a_model_of_the_coin_toss_is_not_endorsed_over_a_proved_drug():
    fits = (fit_of(trial(seed, lambda d: 0.35, n=300), reference=None) for seed in range(40))
    fit = next(fit for fit in fits if fit.effect.upper < 0 < fit.evaluate(1).gain.upper and fit.gain.upper > 0)
    assert said(fit).startswith("The data cannot choose. On average") and "give propensity= or reference=0" in said(fit)
