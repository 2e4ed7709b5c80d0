"""The one place where each concern's words are checked. Other tests look at its code and figures."""

import re

import pytest

from pyidid.designs.overidentification import DesignTest
from pyidid.estimate import with_interval
from pyidid.inference.diagnostics.concern import serious
from pyidid.report.wording.concerns import TEMPLATES, concern_words

SCALES = {
    "policy": "everyone",
    "test": None,
    "solved": False,
    "additive": with_interval(-0.03, 0.01, 99),
    "ratio": with_interval(0, 0.01, 99),
}
CASES = [
    (serious("weak_first_stage", 10, f=3.21, has_robust_interval=True), "F = 3.2, under 10.", "fit.robust_interval()"),
    (serious("weak_for_an_arm", 10, f=3.21, pair=("a", "c")), "cannot tell c from a", "conditional F is 3.2"),
    (
        serious("left_out_follows_instrument", p_value=0.002, low=0.1, high=0.4, others=("c", "d")),
        "taking c or d (p = 0.0020), from 10% of one cell to 40% of another",
        "in arms=",
    ),
    (serious("first_stage_under_floor", 0.05, size=0.021), "first stage is 0.021", "floor of 0.05"),
    (
        serious("unnamed_clusters", column="gp", clusters=40, se=0.1, clustered_se=0.3, f=9),
        "is 0.3, against 0.1",
        "cluster='gp'",
    ),
    (serious("few_unnamed_clusters", column="gp", clusters=8), "may be too narrow", "cluster='gp'"),
    (serious("no_root"), "No ratio explains", "its trends may add"),
    (serious("two_roots", low=0.5, high=3), "by 0.5 or by 3", "More periods"),
    (serious("survival_additive"), "do not settle one ratio", "taken to add"),
    (serious("survival_unsettled", points=20.84), "by +20.8 percentage points", "cannot be trusted"),
    (serious("gain_depends_on_scale", **SCALES), "If they add", 'trends="ratio"'),
    (serious("survival_depends_on_scale", **SCALES), "fails the test of survival", 'trends="ratio"'),
    (serious("noisy_weights", inflation=2.04), "2.0 times as large", 'learners="auto"'),
    (serious("too_many_terms", terms=20, subjects=100), "20 terms for 100 subjects", 'learners="auto"'),
    (serious("uncertain_time_alive"), "rate cannot be trusted", 'endpoint="count"'),
    (serious("propensity_off", given=0.5, seen=0.8), "averages 50%, 80% had treatment", "or leave it out"),
    (serious("propensity_incomplete"), "covariates predict who was treated", "own chance in a column"),
    (serious("nobody_followed", 3, t=1, group="L = 1", longest=2), "L = 1 is followed to horizon = 3", "horizon out"),
    (serious("counted_past_t", t=1), "if N counts events after t = 1", "Give event times"),
    (serious("dropout_follows_events", p_value=1e-5), "events that a person has had (p < 0.001)", 'learners="auto"'),
    (
        serious("few_stay", arm=1, stay=7, size=300, t=2, worth=5),
        "7 of the 300 who started treatment",
        "leave stopped= out",
    ),
    (serious("weights_overshoot", arm=0, share=1.4), "140% of those who started no treatment", 'learners="auto"'),
    (serious("nobody_like_them_stays", arm=1, share=0.62), "only 62% of those who started treatment", "earlier t"),
    (serious("cells_disagree", test=DesignTest(0.004, 13, 3, None)), "p = 0.004", "may act on the outcome directly"),
    (serious("controls_reject", p_value=0.0001), "bias in the design (p < 0.001)", "cannot change"),
    (serious("small_arm", subjects=1), "Only 1 subject had one of the treatments", "too few"),
    (serious("constant_outcome", value=0.7), "N is 0.7 for everyone", "Check the outcome"),
    (serious("few_outcomes", subjects=4), "Only 4 subjects had an event by t", "too few"),
    (serious("few_expected_outcomes", subjects=14, expected=1.4), "14 subjects who had an event", "expect 1.4"),
    (
        serious("thin_follow_up", 2, t=2, group="Z = 0", followed=3, size=200, reaching=0.015),
        "t = 2: 3 of the 200 subjects with Z = 0 reach it (1.5%)",
        "earlier t",
    ),
    (serious("search", said="It stopped {early}."), "It stopped", "{early}"),
    (serious("few_deaths", deaths=1), "only 1 death before t", "mean little"),
    (serious("few_expected_deaths", deaths=30, expected=2.5), "30 deaths", "expect 2.5"),
    (serious("few_clusters", clusters=8), "only 8 clusters", "too narrow"),
    (serious("uneven_clusters", df=3.14), "3.1 effective degrees of freedom", "too narrow"),
    (serious("influential_subject", dfbetas=0.912), "by 0.91 standard errors", "fit.diagnostics.influential"),
    (serious("many_bounded", bound="first stage floored", subjects=80, share=0.1), "First stage", "80 subjects (10%)"),
]


@pytest.mark.parametrize(("concern", "finding", "rest"), CASES, ids=[case[0].code for case in CASES])
def test_a_concern_quotes_its_figures(fit, concern, finding, rest):
    words = concern_words(concern, fit._analysis.cohort)
    assert finding in words and rest in words
    assert not re.search(r"\w=|\w\(|fit\.\w", concern_words(concern, fit._analysis.cohort, remedy=False))


def test_every_concern_has_a_case():
    assert {case[0].code for case in CASES} == set(TEMPLATES)
