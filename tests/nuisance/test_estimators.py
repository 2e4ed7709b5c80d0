"""The estimators against known truths, and their invariances."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, concerns, quick, said
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sksurv.ensemble import RandomSurvivalForest
from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis
from sksurv.svm import FastSurvivalSVM
from sksurv.tree import SurvivalTree

from pyidid import Control, IdidWarning, InputError, Learners, idid, simulate
from pyidid.learners.learner import Learner
from pyidid.simulation.catalogue import DESIGNS


def errors_in_se(fit, truth):
    pairs = ((fit.effect, truth.effect), (fit.survival_effect, truth.survival_effect))
    return [abs(estimate.estimate - true_value) / estimate.se for estimate, true_value in pairs]


def scores_only(simulation, **options):
    return quick(simulation.data, simulation.formula, events=simulation.events, t=simulation.t, policy="~ 1", **options)


@pytest.fixture(scope="module")
def large():
    return simulate("confounded", 100_000, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ipw1", "ipw2", "aipw", "aipw2"])
def test_idid_finds_the_effect_despite_confounding(large, method):
    assert max(errors_in_se(scores_only(large, method=method), large.truth())) < 3


def test_no_iv_misses_it(large):
    assert errors_in_se(scores_only(large, method="no_iv"), large.truth())[0] > 10


@pytest.mark.slow
@pytest.mark.parametrize("design", sorted(set(DESIGNS) - {"nonlinear", "confounded", "bent"}))
def test_each_design_knows_its_true_effects(design):
    simulation = simulate(design, 100_000, seed=0)
    options = {"cluster": DESIGNS[design].setting.cluster, "trends": "ratio" if "multiplied" in design else None}
    assert max(errors_in_se(scores_only(simulation, **options), simulation.truth())) < 3.5


@pytest.mark.slow
def test_forests_find_the_effects_where_parametric_models_are_wrong():
    simulation = simulate("nonlinear", 20_000, seed=0)
    inner = simulation.data.W1.abs() < 0.7
    truth = simulation.truth().gain(lambda table: table.W1.abs() < 0.7, reference=0)[0]
    forest, parametric = (
        scores_only(simulation, learners=learners, reference=0).evaluate(inner).gain
        for learners in ("forest", "parametric")
    )
    assert abs(forest.estimate - truth) < 3 * forest.se
    assert abs(parametric.estimate - truth) > 6 * parametric.se


@pytest.mark.slow
def test_the_papers_design_has_the_published_gain():
    for t, published in ((1, -0.085), (4, -0.2)):
        truth = simulate("paper", 1).truth(t)
        assert truth.gain(truth.best_rule)[0] == pytest.approx(published, abs=0.003)


def test_the_claims_cohort_has_the_margins_of_table_s2():
    data = simulate("claims", 100_000).data
    data = data.assign(complete=(data.X == 365) | (data.delta == 1), recurrence=data.N_365 > 1)
    glp1, metformin = data.groupby("A")[["age", "cfi", "male", "nhw", "complete", "delta"]].mean().to_numpy()
    np.testing.assert_allclose(metformin, [71, 0.131, 0.48, 0.77, 0.93, 0.0329], rtol=0.06)
    np.testing.assert_allclose(glp1[:5], [68, 0.133, 0.38, 0.81, 0.93], rtol=0.06)
    assert [data.A.mean(), data.recurrence.mean()] == pytest.approx([0.95, 0.01], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["parametric", "forest"])
def test_aipw2_is_more_precise_under_heavy_dropout(learners):
    simulation = simulate("dropout", 20_000, seed=0)
    aipw, aipw2 = (scores_only(simulation, method=method, learners=learners) for method in ("aipw", "aipw2"))
    assert aipw2.effect.se**2 <= 0.7 * aipw.effect.se**2
    assert "aipw2" in str(aipw.summary()) and "were censored" not in str(aipw2.summary())


@pytest.mark.slow
def test_the_augmentation_mends_a_censoring_model_that_ignores_the_covariates():
    simulation = simulate("dropout", 150_000, seed=0)
    blind = Learners(censoring=SurvivalTree(min_samples_leaf=10**6), rest="parametric")
    mended = scores_only(simulation, learners=blind, method="aipw2")
    assert max(errors_in_se(mended, simulation.truth())) < 3
    assert errors_in_se(scores_only(simulation, learners=blind, method="ipw2"), simulation.truth())[1] > 6


@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
def test_labels_scales_and_units_change_nothing(cohort, learners):
    data, events = cohort.data, cohort.events
    original = quick(data, events=events, t=2, learners=learners)
    changed = data.assign(Z=1 - data.Z, W1=70 + 10 * data.W1, W2=data.W2 / 1e4, X=data.X * 365.25)
    other = quick(changed, events=events.assign(time=events.time * 365.25), t=730.5, learners=learners)
    assert_same_fit(original, other)
    assert np.array_equal(original.predict(data), other.predict(changed))
    assert other.diagnostics.first_stage.estimate == pytest.approx(-original.diagnostics.first_stage.estimate)
    assert_same_fit(original, quick(data.assign(L=1 - data.L), events=events, t=2, learners=learners))


def test_the_default_landmark_follows_the_unit_of_time(cohort):
    years = quick(cohort.data, events=cohort.events)
    weeks = quick(cohort.data.assign(X=cohort.data.X * 52), events=cohort.events.assign(time=cohort.events.time * 52))
    assert weeks.t == pytest.approx(52 * years.t) and f"t = {years.t:g}" in str(years.summary())
    assert_same_fit(years, weeks)


def test_swapping_the_treatment_negates_the_effects(cohort, fit):
    swapped = quick(cohort.data.assign(A=1 - cohort.data.A))
    np.testing.assert_allclose(swapped.scores, -fit.scores, atol=1e-7)
    assert np.array_equal(swapped.predict(cohort.data), 1 - fit.predict(cohort.data))


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
@pytest.mark.parametrize("lacking", ["censoring", "deaths", "events", "all but one of each"])
def test_folds_with_nothing_to_model(cohort, learners, lacking):
    data, events = cohort.data.head(300).copy(), cohort.events[cohort.events.id <= 300]
    if lacking == "censoring":
        data.loc[data.delta == 0, "X"] = 4
    elif lacking == "deaths":
        data["delta"] = 0
    elif lacking == "events":
        events = events.head(0)
    else:
        data, events = (
            data.assign(X=[1, 1.5] + [4] * 298, delta=[1] + [0] * 299),
            pd.DataFrame({"id": [9], "time": [1]}),
        )
    for method in ("aipw", "aipw2"):
        fit = quick(data, events=events, t=2, learners=learners, method=method)
        assert np.isfinite(fit.scores.to_numpy()).all()
        assert fit.scores.N.any() == (lacking != "events")


def test_landmarks_share_the_fits_that_do_not_depend_on_t(cohort, fit, monkeypatch):
    calls, fit_survival = [], Learner.fit_survival
    monkeypatch.setattr(Learner, "fit_survival", lambda *arguments: calls.append(1) or fit_survival(*arguments))
    several = quick(cohort.data, events=cohort.events, t=[2, 0.5, 1])
    assert len(calls) == 2 * 5
    assert_same_fit(several, fit)
    assert several.effects.t.unique().tolist() == [0.5, 1, 2]
    assert several.at(1).effect.estimate == pytest.approx(
        quick(cohort.data, t=1).effect.estimate, abs=0.5 * several.at(1).effect.se
    )
    with pytest.raises(InputError, match="not fitted"):
        several.at(3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "role",
    [
        {"instrument": make_pipeline(StandardScaler(), LogisticRegression())},
        {"instrument": LinearSVC()},
        {"treatment": RandomForestClassifier(20, min_samples_leaf=15)},
        {"outcome": PoissonRegressor()},
        {"outcome": DummyRegressor()},
        {"count": KNeighborsRegressor(40)},
        {"censoring": CoxPHSurvivalAnalysis()},
        {"censoring": RandomSurvivalForest(10, min_samples_leaf=100)},
        {"death": CoxnetSurvivalAnalysis()},
        {"death": FastSurvivalSVM()},
    ],
    ids=lambda role: "-".join(f"{name}-{type(model).__name__}" for name, model in role.items()),
)
def test_any_estimator_can_take_a_role(cohort, fit, role):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    other = quick(cohort.data, learners=Learners(**role, rest="parametric"))
    assert 0.9 < np.corrcoef(other.scores.N, fit.scores.N)[0, 1] < 1 - 1e-9
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert not hasattr(next(iter(role.values())), "n_features_in_")


def test_folds_are_stratified_and_a_fold_never_sees_itself(cohort, fit):
    data = cohort.data.assign(fold=fit._analysis.scored.folds)
    sizes = pd.crosstab([data.L, data.Z, (data.delta == 1) | (data.X >= 2)], data.fold)
    assert (sizes.max(axis=1) - sizes.min(axis=1)).max() <= 1
    inside = data.fold == 0
    before, after = (
        quick(table, folds="fold")._analysis.scores
        for table in (data, data.assign(A=data.A.where(~inside, 1 - data.A)))
    )
    np.testing.assert_allclose(before.first_stage.contrast[inside], after.first_stage.contrast[inside])


def test_floors_and_clips_are_counted_and_shown(cohort):
    fit = quick(cohort.data, control=Control(first_stage_floor=1.0, survival_floor=0.85))
    assert "many_bounded" in concerns(fit)
    floored = (np.abs(quick(cohort.data)._analysis.scores.first_stage.contrast) < 1).sum()
    assert fit.diagnostics.bounded["first stage floored at ±1"] == floored > 0
    assert fit.diagnostics.bounded["K floored at 0.85"] > 0
    assert f"floored at ±1 for {floored} subjects" in said(fit)


def test_an_extreme_covariate_is_capped_and_named(cohort):
    row = cohort.data.index[(cohort.data.X < 2) & (cohort.data.delta == 0)][0]
    fit = quick(cohort.data.assign(W1=cohort.data.W1.mask(cohort.data.index == row, 500)))
    assert "influential_subject" in concerns(fit)
    assert fit.diagnostics.bounded["event forecast capped at the largest seen"] == 1
    assert fit.diagnostics.influential.index[0] == cohort.data.id[row]


def test_a_weak_first_stage_and_thin_follow_up_warn_with_the_value(cohort):
    weak = quick(cohort.data.assign(Z=np.random.default_rng(0).permutation(cohort.data.Z)))
    assert concerns(weak)["weak_first_stage"]["f"] == weak.diagnostics.f_statistic < 10
    assert "Anderson–Rubin" in str(weak.summary())
    paper = simulate("paper", 1000)
    with pytest.warns(IdidWarning) as caught:
        thin = idid(paper.formula, paper.data, events=paper.events, t=16, method="ipw2")
    assert "thin_follow_up" in concerns(thin) and caught[0].filename == __file__
    assert tuple(str(each.message) for each in caught) == thin.diagnostics.warnings
