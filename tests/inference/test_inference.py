"""References, gains, clusters, safety, stability and the trade-off."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from scipy import stats
from sklearn.linear_model import LogisticRegression

from pyidid import Behavioural, IdidWarning, InputError, learn_policy, run_study, simulate


def logistic_chance(data, rows):
    model = LogisticRegression(C=np.inf, tol=1e-10).fit(data.loc[rows, ["W1", "W2"]], data.A[rows])
    return model.predict_proba(data[["W1", "W2"]])[:, 1]


def test_behavioural_references(cohort, fit):
    data = cohort.data
    overall, later = logistic_chance(data, data.L >= 0), logistic_chance(data, data.L == 1)
    assert np.array_equal(fit.reference.predict(data), overall > 0.5)
    for subset in ("L == 1", data.L == 1, lambda table: table.L == 1):
        reference = fit.relearn(reference=Behavioural(threshold=0.6, subset=subset)).reference
        assert np.array_equal(reference.predict(data), later > 0.6)
    np.testing.assert_allclose(
        fit.relearn(reference=Behavioural(threshold=None)).reference.predict(data), overall, atol=1e-6
    )


def test_every_form_of_a_reference_gives_the_same_fit(cohort):
    data = cohort.data.assign(usual=cohort.data.W1 > 0)
    rule = learn_policy(data[["W1"]], -data.W1)
    base = quick(data, reference="usual")
    for form in (
        data.usual,
        data.usual.tolist(),
        data.usual.map({True: "yes", False: "no"}),
        lambda table: table.W1 > 0,
        rule,
    ):
        assert base.relearn(reference=form).gain == base.gain
    assert base.relearn(reference=1).gain == base.relearn(reference=np.ones(len(data))).gain
    assert base.relearn(reference=base).gain.estimate == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "A"}, "cannot use 'A'"),
        ({"policy": "~ Z"}, "cannot use 'Z'"),
        ({"policy": "N ~ W1"}, "covariates only"),
        ({"reference": "usual"}, "no column 'usual'"),
        ({"reference": [0, 1]}, "each of the 800 rows"),
        ({"reference": pd.Series(np.arange(800) % 2)[::-1]}, "another order"),
        ({"reference": Behavioural(subset="A == 1")}, "both treatments"),
        ({"safety": 0.05}, "safety must be"),
        ({"margin": 5}, "margin must be"),
    ],
)
def test_bad_rules(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit.relearn(**options)


def test_a_policy_on_an_unadjusted_column_warns(cohort):
    with pytest.warns(IdidWarning, match="'W2', which the scores were not adjusted for"):
        quick(cohort.data, "N ~ W1 | Z | L", policy="~ W2")


def test_the_reference_is_recommended_plainly(cohort, fit):
    oracle = fit.relearn(reference=(fit.scores.N < 0).to_numpy(), margin=-1)
    impossible = fit.relearn(margin=0.9)
    assert oracle.verdict.choice is None and impossible.verdict.choice is None
    assert "The search found no rule that beats the reference" in str(oracle.summary()) and "The reference is:" in str(
        oracle.summary()
    )
    assert "itself lacks the rise in survival of 90 points" in said(impossible)
    assert np.array_equal(impossible.predict(cohort.data), fit.reference.predict(cohort.data))
    assert impossible.gain.estimate == impossible.gain.se == oracle.gain.upper == 0


def test_estimates_are_means_of_the_scores(cohort, fit):
    change = fit.predict(cohort.data) - fit.reference.predict(cohort.data)
    evaluated = fit.evaluate(fit)
    pairs = [
        (fit.effect, fit.scores.N),
        (fit.survival_effect, fit.scores.Y),
        (fit.gain_in_sample, fit.scores.N * change),
    ]
    for estimate, values in [
        *pairs,
        (evaluated.gain, fit.scores.N * change),
        (evaluated.survival_gain, fit.scores.Y * change),
    ]:
        assert (estimate.estimate, estimate.se) == pytest.approx((values.mean(), values.sem()))
        assert (estimate.lower, estimate.upper) == pytest.approx(stats.norm.interval(0.95, values.mean(), values.sem()))
    table = fit.tidy().set_index("term")
    assert table.se["gain"] == fit.gain.se and table.se.filter(like="coef").isna().sum() == 3


def test_held_out_gain_by_a_plain_loop(cohort, fit):
    table, reference, scores = cohort.data[["W1", "W2"]], fit.reference.predict(cohort.data), fit.scores
    analysis, means, variances = fit._analysis, [], []
    for repeat in range(4):
        folds, decisions = (
            analysis.cohort.sampling.deal(analysis.cohort.strata, 5, analysis.runtime.rng("held out", repeat)),
            np.zeros(len(table)),
        )
        for k in range(5):
            train = folds != k
            decisions[~train] = learn_policy(table[train], scores.N[train], scores.Y[train], fit.reference).predict(
                table[~train]
            )
        means.append((scores.N * (decisions - reference)).mean())
        variances.append(
            (scores.N * (decisions - reference)).sem() ** 2 + (scores.N * (decisions - fit.predict(table))).sem() ** 2
        )
    # The widest margin is measured on the training rows' own scale here, which moves a borderline person or two.
    assert fit.gain.estimate == pytest.approx(np.mean(means), abs=0.05 * fit.gain.se)
    assert fit.gain.se == pytest.approx(np.sqrt(np.mean(variances)), rel=0.01)


@pytest.mark.slow
def test_with_no_effect_only_the_in_sample_gain_flatters():
    summary = run_study("null", 500, replications=60, learners="parametric", n_jobs=1).summary().iloc[0]
    assert summary.gain_declared <= 0.05 and summary.gain_coverage >= 0.9
    assert summary.in_sample_declared >= 0.15


def test_a_binding_constraint_points_to_safety_which_bounds_survival(lethal):
    simulation, fit = lethal
    assert "survival is not assured: safety=0.95" in said(fit)
    safe = fit.relearn(safety=0.95)
    assert safe.survival_gain.interval(0.9)[0] >= 0 > fit.survival_gain.interval(0.9)[0]
    assert simulation.truth().gain(safe)[1] > 0
    assert "not assured" not in said(safe)
    assert safe.gain == quick(simulation.data, safety=0.95).gain
    assert safe.relearn(safety=None).gain == fit.gain


def test_copies_of_a_subject_in_one_cluster_add_no_information(cohort):
    data = cohort.data.assign(fold=cohort.data.id % 5, N=cohort.data.N_2)
    once = quick(data, folds="fold", time=None, cluster="id")
    thrice = quick(pd.concat([data] * 3), folds="fold", time=None, cluster="id", id=None)
    assert thrice.effect.se == pytest.approx(once.effect.se)
    assert thrice.gain.se == pytest.approx(once.gain.se)
    assert thrice.diagnostics.f_statistic == pytest.approx(once.diagnostics.f_statistic)
    np.testing.assert_allclose(thrice.stability(10).decisions[: len(data)], once.stability(10).decisions)


@pytest.mark.parametrize("search", ["native", "tree"])
def test_clusters_shape_the_folds_the_errors_and_the_safety_bound(search):
    data = simulate("lethal", 3000, seed=2).data
    data["site"] = pd.qcut(data.W2, 60, labels=False)
    fit = quick(data, cluster="site", safety=0.95, search=search)
    assert pd.Series(fit._analysis.scored.folds).groupby(data.site).nunique().max() == 1
    change = fit.scores.Y * (fit.predict(data) - fit.reference.predict(data))
    se = np.sqrt(((change - change.mean()).groupby(data.site).sum() ** 2).sum() * 60 / 59) / len(data)
    assert fit.evaluate(fit).survival_gain.se == pytest.approx(se)
    assert fit.rule.status == "learned" and fit.survival_gain.estimate >= stats.t.ppf(0.95, 59) * fit.survival_gain.se


def test_the_robust_f_is_the_sandwich_one(cohort, fit):
    data = cohort.data
    x = np.column_stack([data.L * data.Z, np.ones(len(data)), data[["L", "Z", "W1", "W2"]]])
    bread = np.linalg.inv(x.T @ x)
    coef = bread @ x.T @ data.A
    variance = bread @ (x.T * (data.A.to_numpy() - x @ coef) ** 2) @ x @ bread
    assert fit.diagnostics.f_statistic == pytest.approx(coef[0] ** 2 / variance[0, 0])


def test_a_clear_rule_is_stable_and_one_from_noise_is_not(lethal):
    clear, noise = lethal[1].stability(40), quick(simulate("null", 1000).data).stability(40)
    assert clear.decisions.mean() > 0.85 > noise.decisions.mean()
    assert clear.terms.same_sign["W1"] == 1
    assert lethal[1].relearn(search="tree").stability(10).terms.used["W1"] == 1
    assert "reference was kept in 100%" in str(lethal[1].relearn(margin=0.9).stability(3))


def test_the_trade_off(lethal):
    _, fit = lethal
    table = fit.tradeoff().table.set_index("margin")
    assert (table.status == "learned").all() and table.gain_in_sample.is_monotonic_increasing
    assert (table.survival_gain_in_sample >= table.index - 1e-12).all()
    assert table.survival_gain_upper[-np.inf] < 0 and table.gain[0] == fit.gain.estimate
    assert fit.tradeoff([0.02]).table.gain[1] == fit.relearn(margin=0.02).gain.estimate
    with pytest.raises(InputError, match="margins must be"):
        fit.tradeoff("strict")


@pytest.mark.parametrize("search", ["native", "tree"])
def test_a_cap_on_the_share_treated(lethal, search):
    simulation, fit = lethal
    assert 0.05 < fit.relearn(max_share=0.15, search=search).predict(simulation.data).mean() <= 0.15


@pytest.mark.parametrize("formula", ["N ~ W1 + W2 | Z | L", "N ~ W1 * W2 | Z | L"])
def test_one_rule_shows_one_gain_in_the_trade_off(formula):
    fit = quick(simulate("corner", 1000, seed=2).data, formula)
    slack = fit.evaluate(fit).survival_gain.estimate
    table = fit.tradeoff([-0.1, 0, 0.5 * slack, 0.99 * slack]).table
    assert slack > 0 and table.gain[2] == fit.gain.estimate
    assert (table.groupby("gain_in_sample").gain.nunique() == 1).all() and table.gain.nunique() <= 2


def test_the_interval_is_of_the_printed_rule_when_the_folds_cannot_find_it():
    """Survival is shown to rise on all the data, and only just, so most folds would keep the reference."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A": np.arange(4000) % 2, "X": 1.0, "delta": 0})
    data["N"] = rng.poisson(3 - 2 * data.A)
    data.loc[[*range(0, 400, 2), *range(401, 725, 2)], ["X", "delta"]] = 0.5, 1
    fit = quick(data, "N ~ 1", t=1, reference=0, safety=0.95)
    assert fit.rule.status == "learned" and fit.gain == fit.effect
    assert fit.gain.lower < -2 < fit.gain.upper
