"""Guards and degrees of freedom look at the thinner arm, and a rule may read only what is known at baseline."""

import numpy as np
import pandas as pd
import pytest
from conftest import concerns, quick, said
from scipy import stats

from pyidid import InputError, learn_policy

PLAIN = {"time": None, "policy": "~ 1", "reference": 0}


@pytest.mark.parametrize("outcome", [{"t": 1}, {"time": None}], ids=["count", "plain"])
@pytest.mark.parametrize(("treated", "doubted"), [(200, True), (1000, False)])
def test_a_small_arm_that_expects_few_events_is_doubted(outcome, treated, doubted):
    data = pd.DataFrame({"A": np.arange(2000) < treated, "X": 1.0, "delta": 0, "N": (np.arange(2000) >= 1986) * 1})
    expected = {"few_expected_outcomes": pytest.approx({"subjects": 14, "expected": 1.4}, abs=0.01)}
    assert concerns(quick(data, "N ~ 1", reference=0, **outcome)) == (expected if doubted else {})


def test_a_subgroup_whose_thin_arm_expects_few_events_gets_no_number():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A": rng.random(6000) < 0.1, "old": np.arange(6000) < 300, "Y": (rng.random(6000) < 0.05) * 1})
    assert quick(data, "Y ~ old", **PLAIN).subgroups("old").note.tolist() == ["", "too few with the outcome"]


def test_few_clusters_in_one_arm_have_welchs_degrees_of_freedom():
    rng = np.random.default_rng(0)
    site = np.arange(2000) % 40
    data = pd.DataFrame({"site": site, "A": site < 5, "Y": rng.normal(size=40)[site] + rng.normal(size=2000)})
    welch = (1 / 5 + 1 / 35) ** 2 / (1 / 5**2 / 4 + 1 / 35**2 / 34)
    assert quick(data, "Y ~ 1", cluster="site", **PLAIN).effect.df == pytest.approx(welch, rel=1e-3)


def test_few_people_in_one_arm_have_them_too():
    data = pd.DataFrame({"A": np.arange(300) < 12, "Y": np.random.default_rng(0).normal(size=300)})
    welch = (1 / 12 + 1 / 288) ** 2 / (1 / 12**2 / 11 + 1 / 288**2 / 287)
    assert quick(data, "Y ~ 1", **PLAIN).effect.df == pytest.approx(welch, rel=1e-3)


def test_interaction_between_groups_of_few_clusters_is_welchs_test_of_their_means():
    rng, site = np.random.default_rng(0), np.arange(2000) % 40
    data = pd.DataFrame({"site": site, "region": np.array(list("abcdefgh"))[site % 8], "A": rng.integers(2, size=2000)})
    fit = quick(
        data.assign(Y=data.A * rng.normal(size=40)[site] + rng.normal(size=2000)), "Y ~ region", cluster="site", **PLAIN
    )
    means = fit.scores.N.groupby(site).mean()
    welch = stats.f_oneway(*(means[k::8] for k in range(8)), equal_var=False)
    assert fit.subgroups("region").p_interaction.iloc[0] == pytest.approx(welch.pvalue, rel=0.02)


def test_a_curve_gives_a_heap_its_own_level():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"past": np.where(rng.random(4000) < 0.78, 0, 1 + rng.poisson(2, 4000))})
    data["A"] = rng.integers(2, size=4000)
    fit = quick(data.assign(Y=data.A * np.where(data.past, 0.5, -1) + rng.normal(size=4000)), "Y ~ past", **PLAIN)
    curve = fit.effect_curve("past")
    assert curve.value.isin(data.past).all() and curve.estimate[0] == pytest.approx(fit.scores.N[data.past == 0].mean())
    assert np.where(curve.value, (curve.lower < 0.5) & (curve.upper > 0.5), curve.upper < 0).all()


def test_a_wild_value_does_not_bend_a_curve():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"W": rng.normal(size=3000), "A": rng.integers(2, size=3000)})
    data["Y"] = data.A * data.W + rng.normal(size=3000)
    data.loc[0, "W"] = 9999
    curve = quick(data, "Y ~ W", learners="forest", **PLAIN).effect_curve("W")
    assert ((curve.lower < curve.value) & (curve.value < curve.upper)).all()


def test_a_curve_of_survival_needs_deaths(cohort):
    curve = quick(cohort.data.assign(delta=cohort.data.delta * (cohort.data.id % 6 == 0))).effect_curve("W1")
    assert curve.groupby("term").estimate.count().tolist() == [51, 0] and "too few deaths" in said(curve)
    curve.plot()


@pytest.mark.parametrize(
    ("rule", "column"),
    [
        (lambda d: (d.A == 1) & (d.W1 > 0), "A"),
        (lambda d: d.Z, "Z"),
        (lambda d: d.L * (d.W1 > 0), "L"),
        (lambda d: d["N_2"] > 2, "N_2"),
        (lambda d: d.groupby(d.W1 > 0).N_2.transform("mean") > 0.5, "N_2"),
        (lambda d: d.get("X", 0) < 1, "X"),
        (learn_policy(pd.DataFrame({"L": [0, 1]}), [1, -1]), "L"),
    ],
)
def test_a_rule_that_reads_what_follows_baseline_is_refused(cohort, rule, column):
    fit = quick(cohort.data, policy="~ 1")
    for use in (fit.evaluate, fit.gain_over, lambda rule: fit.relearn(reference=rule)):
        with pytest.raises(InputError, match=f"A rule cannot use '{column}':"):
            use(rule)


def test_a_function_by_position_or_by_lots_is_still_a_rule(cohort, fit):
    rng = np.random.default_rng(0)
    assert fit.evaluate(lambda d: d.iloc[:, 1] > 0) == fit.evaluate(cohort.data.W1 > 0)
    assert fit.evaluate(lambda d: rng.random(len(d)) < 0.5).gain.se > 0


@pytest.mark.parametrize("column", ["A", "Z", "L", "delta", "X", "N_2"])
def test_an_array_or_a_copy_made_from_a_later_column_is_refused(cohort, column):
    values = cohort.data[column]
    made = values < values.mean()
    for data, reference in ((cohort.data, made), (cohort.data, made.to_numpy()), (cohort.data.assign(old=made), "old")):
        with pytest.raises(InputError, match=f"A rule cannot use .*'{column}'"):
            quick(data, t=2, reference=reference)


def test_an_array_made_from_baseline_columns_or_lots_is_taken(cohort):
    data = cohort.data
    for reference in (data.W1 > 0, np.random.default_rng(0).random(len(data))):
        fit = quick(data, t=2, reference=reference)
        assert fit.evaluate(1).gain.estimate == pytest.approx((fit.scores.N * (1 - reference)).mean())


def test_a_small_arm_that_missed_the_long_tail_is_not_found_better():
    """Of the 400 people with 30 stays the arm of 5% has none. Chance would give it 20; of 40 such people, 2."""
    for heavy, found in ((400, True), (40, False)):
        data = pd.DataFrame(
            {"A": np.arange(4000) < 200, "N": np.arange(4000) % 2 + 30 * (np.arange(4000) >= 4000 - heavy)}
        )
        fit = quick(data, "N ~ 1", **PLAIN)
        assert (fit.effect.upper < 0) == (fit.verdict.choice == "everyone") == found
    assert fit.effect.estimate + 2 * fit.effect.se < 0 < fit.evaluate(1).gain.upper
