"""The advice from whole fits, the guard on survival and the gain's owner, on trials whose truth is plain."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said

from pyidid import InputError, idid, load, simulate
from pyidid.inference.value.levels import relative_gain


def trial(seed, saved=lambda d: 0.6, hazard=lambda d: 0.15, n=2000):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["W1", "W2"]).assign(A=rng.integers(2, size=n))
    death = rng.exponential(1 / np.broadcast_to(hazard(data), n))
    data = data.assign(X=np.minimum(death, 1), delta=death < 1)
    return data.assign(N=rng.poisson((1.5 - saved(data) * data.A) * data.X))


def with_deaths(data, extra):
    """Exactly 100 die in the control arm, and so many more with treatment, whatever their covariates."""
    died = data.groupby("A").cumcount() < (100 + extra * data.A) * data.groupby("A").A.transform("size") / 1000
    return data.assign(delta=died, X=np.where(died, 0.99, 1))


def fit_of(data, **options):
    return quick(data, "N ~ W1 + W2", **{"t": 1, "reference": 0} | options)


def varying(data):
    return np.tanh(3 * data.W1)


def deadly(data):
    return 0.1 + 0.25 * data.A


@pytest.mark.slow
@pytest.mark.parametrize(
    ("saved", "reference", "choice", "opening"),
    [
        (lambda d: 0.6, 0, "everyone", "We recommend the simple policy: give everyone treatment."),
        (lambda d: -0.6, 1, "no one", "We recommend the simple policy, although its estimated survival is lower: give"),
        (lambda d: 0.6, 1, None, "The data support no change from treating everyone."),
        (varying, 0, "rule", "We recommend this rule"),
    ],
)
def test_the_fit_its_summary_and_its_report_open_with_the_verdict(saved, reference, choice, opening, tmp_path):
    fit = fit_of(with_deaths(trial(1, saved, lambda d: 1e-9), -5), reference=reference, learners="auto")
    assert fit.verdict.choice == choice and fit.personalising_helps == (choice == "rule")
    assert said(fit.verdict).startswith(opening) and str(fit).startswith(str(fit.verdict))
    assert len(str(fit).splitlines()) <= 11 and not re.search(r"\w=|\w\(|fit\.\w", str(fit))
    fit.report(tmp_path / "report.html")
    for page in (fit.summary().html(), (tmp_path / "report.html").read_text()):
        assert page.index(opening[:22]) < page.index("Design:")
        assert ("which is not the advice" in page) == (choice != "rule" and np.ptp(fit.predict(trial(1))) > 0)


def test_the_verdicts_rule_is_the_advised_policy_and_can_be_saved(tmp_path):
    data = trial(0, hazard=lambda d: 1e-9)
    simple, kept, own = fit_of(data), fit_of(data, reference=1), fit_of(trial(0, varying, lambda d: 1e-9))
    assert (simple.verdict.choice, kept.verdict.choice, own.verdict.choice) == ("everyone", None, "rule")
    assert kept.verdict.rule is kept.reference and own.verdict.rule is own.rule
    simple.verdict.rule.save(tmp_path / "rule.json")
    assert load(tmp_path / "rule.json").predict(data[["A"]]).tolist() == [1] * len(data)


def test_the_report_is_about_the_advice_and_a_rejected_rule_goes_to_its_appendix(tmp_path):
    """The paper's constraint makes the rule spare a few, which the dip in survival does not justify."""
    fit = fit_of(with_deaths(trial(0, hazard=lambda d: 1e-9), 12))
    assert fit.verdict.choice == "everyone" and 0 < fit.predict(trial(0)).mean() < 1
    assert "although its estimated survival is lower" in fit.verdict.headline[0]
    fit.report(tmp_path / "report.html")
    body, appendix = (tmp_path / "report.html").read_text().split("Appendix: a rule that is not advised")
    assert "Treatment for all against no treatment for all" in body and "The rule against" not in body
    assert "Give treatment when" in appendix and "Give treatment when" not in body
    assert "ruled out if a one-sided test at 10% finds its survival lower" in body.split("<h2>Methods")[1]
    tipping = fit.sensitivity(rule=fit.verdict.rule).tipping.iloc[0]
    assert tipping.estimate_reaches_zero == pytest.approx(fit.effect.estimate)
    assert f">{tipping.estimate_reaches_zero:.2f}<" in body.split("<h2>Sensitivity")[1]


def test_by_default_a_dip_in_survival_does_not_shape_the_rule():
    fit = fit_of(with_deaths(trial(0, lambda d: 0.6 * np.sign(d.W1), lambda d: 1e-9), 12), learners="auto")
    free, papers = fit.relearn(margin=-np.inf), fit.relearn(safety=None)
    assert fit.survival_gain.estimate < 0 and fit.gain == free.gain and fit.verdict.choice == "rule"
    assert papers.evaluate(papers).survival_gain.estimate >= 0 and papers.gain.estimate > fit.gain.estimate


def test_by_default_those_whom_the_drug_kills_are_spared():
    data = trial(0, hazard=lambda d: 0.15 + 0.5 * d.A * (d.W2 > 0.5), n=4000)
    fit = fit_of(data, learners="auto")
    treated = fit.verdict.rule.predict(data)
    assert treated[data.W2 > 0.5].mean() < 0.05 and treated[data.W2 < 0].mean() > 0.9
    assert fit.verdict.candidates["everyone"].obstacle == "harms"


def test_what_is_unset_follows_the_recipe_and_what_is_given_stays(cohort):
    def settings(**options):
        analysis = idid("N ~ W1 | Z | L", cohort.data, t=2, n_jobs=1, **{"events": cohort.events} | options)._analysis
        return analysis.scores.method, analysis.smoothed, analysis.question.guarded

    assert settings() == settings(learners="forest") == ("aipw2", True, True)
    assert settings(events=None) == ("aipw", True, True)
    assert (
        settings(method="aipw", smooth=False, safety=None) == settings(learners="parametric") == ("aipw", False, False)
    )
    assert settings(method="ipw1") == ("ipw1", False, False)
    with pytest.raises(InputError, match="safety must be a level"):
        settings(safety="high")


@pytest.mark.slow
def test_a_useless_treatment_is_seldom_advised():
    fits = (fit_of(trial(seed, lambda d: 0, n=500), reference=lambda d: d.W2 > 0) for seed in range(40))
    assert sum(fit.verdict.choice is not None for fit in fits) <= 4


def test_a_drug_that_is_shown_to_kill_is_not_advised():
    fit = fit_of(trial(0, hazard=lambda d: 0.15 + 0.2 * d.A), policy="~ 1")
    assert fit.verdict.choice is None and "but it fails the test of survival" in said(fit.verdict)
    assert fit.relearn(margin=-0.3).verdict.choice == "everyone"


def test_a_fit_with_a_serious_concern_claims_nothing_anywhere(cohort):
    weak = quick(cohort.data.assign(Z=np.random.default_rng(0).permutation(cohort.data.Z)), policy="~ W1")
    assert weak.verdict.choice is None and said(weak).startswith("No conclusion follows")
    for result in (weak.heterogeneity(), weak.sensitivity(), weak.tradeoff([0]), weak.values(), weak.subgroups("W1")):
        assert "The first stage is weak" in said(result) and "varies with" not in said(result)


def test_under_a_cap_the_rule_is_advised_but_personalising_must_beat_a_lottery():
    alike, unlike = (
        fit_of(trial(0, saved)).relearn(max_share=0.3, margin=-np.inf) for saved in (lambda d: 0.6, varying)
    )
    assert alike.verdict.choice == unlike.verdict.choice == "rule"
    assert unlike.personalising_helps and "not shown to help: against treating the same share at random" in said(alike)
    # The contrast with a lottery is the gain over treating each person with that chance.
    share, lottery = unlike.predict(trial(0)).mean(), unlike.verdict.rivals[-1].contrast
    assert lottery.estimate == pytest.approx(unlike.gain_over(share).gain.estimate, abs=0.1 * lottery.se)


@pytest.mark.slow
def test_safety_keeps_the_reference_where_all_are_harmed_a_little():
    fits = [fit_of(trial(seed, hazard=lambda d: 0.02 + 0.01 * d.A), safety=0.95) for seed in range(6)]
    assert not any(fit.predict(trial(0)).any() or fit.verdict.choice for fit in fits)
    assert any("shown, held out, to keep survival" in said(fit) for fit in fits)


def test_unchanged_survival_needs_a_margin_to_be_shown_safe_and_its_gain_is_not_hidden():
    fit = fit_of(with_deaths(trial(2, varying, lambda d: 1e-9), 0), safety=0.95, policy="~ W1")
    assert fit.verdict.choice is None and "With no constraint on survival the best rule gives" in said(fit.verdict)
    assert "margin= names a fall that you accept" in said(fit) and fit.relearn(margin=-0.08).verdict.choice == "rule"


def test_one_treatment_for_all_has_one_value():
    fit = fit_of(trial(3, lambda d: 1, lambda d: 0.3 - 0.2 * d.A), smooth=True)
    levels = fit.values().set_index(["rule", "term"])
    assert fit.predict(trial(3)).all() and fit.gain == fit.effect
    assert levels.loc["learned"].equals(levels.loc["everyone"])


@pytest.mark.slow
def test_the_gain_follows_the_share_that_the_reported_rule_treats():
    """Every treated person saves the same, and noise in survival decides how many each search treats."""
    effect = (0.5 - 1.5) * -np.expm1(-0.15) / 0.15
    fits = [fit_of(trial(seed, lambda d: 1.0, n=1500)) for seed in range(14)]
    errors = [(fit.gain.estimate - effect * fit.predict(trial(99)).mean()) / fit.gain.se for fit in fits]
    assert np.abs(errors).max() < 3


@pytest.mark.slow
def test_the_relative_change_excludes_0_when_the_gain_does():
    fits = [quick(simulate("revised", 900, seed).data, policy="~ W1") for seed in range(12)]
    pairs = [(relative, fit.gain) for fit in fits if (relative := relative_gain(fit._analysis))]
    assert len(pairs) >= 6 and len({gain.upper < 0 for _, gain in pairs}) == 2
    assert all((ours.upper < 0, ours.lower > 0) == (gain.upper < 0, gain.lower > 0) for ours, gain in pairs)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({}, "and survival that is 2"),
        ({"margin": 0.1}, "lacks the rise in survival of 10 points"),
        ({"max_share": 0.3}, "Treating everyone itself breaks the cap"),
    ],
)
def test_a_reference_that_kills_or_cannot_be_had_is_not_endorsed(limits, words):
    verdict = fit_of(trial(0, hazard=deadly), reference=1, policy="~ 1").relearn(**limits).verdict
    assert verdict.choice is None and said(verdict).startswith("The data cannot choose.") and words in said(verdict)


def test_few_deaths_or_none_support_no_claim_about_survival():
    none, few = (fit_of(trial(0, hazard=lambda d, rate=rate: rate), policy="~ 1") for rate in (1e-9, 0.003))
    strict = said(none.relearn(margin=0.01))
    assert "Nobody died" in strict and "fails the test" not in strict
    assert "rests on very few deaths" in said(few.verdict)


def test_a_model_of_the_coin_toss_is_not_endorsed_over_a_proved_drug():
    """By chance more of those with a high W were treated, so the model treats them. Only they show the benefit."""
    high, place = np.arange(400) >= 200, np.arange(400) % 200
    data = pd.DataFrame({"W": high * 1, "A": place < np.where(high, 110, 90)})
    fit = quick(data.assign(Y=place % 2 - 0.5 * high * data.A - 0.05 * data.A), "Y ~ W", time=None)
    assert said(fit).startswith("The data cannot choose. On average") and "give propensity= or reference=0" in said(fit)
