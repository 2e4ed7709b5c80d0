"""Sampling weights, repeated cross-fitting, and people who are seen twice."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, quick, said
from oracles import feasible
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pyidid import Control, InputError, Learners, Rgenoud, simulate

METHODS = ["aipw", "aipw2", "ipw1", "ipw2", "no_iv"]


def weighted(simulation):
    data, events = simulation.data, simulation.events.groupby("id").time.agg(list)
    return data.assign(N=[events.get(k, []) for k in data.id], w=1 + data.id % 3 + 2 * (data.N_2 > 3), fold=data.id % 5)


def with_repeated_rows(data, **options):
    options |= {"folds": "fold", "id": None}
    return quick(data, weights="w", **options), quick(data.loc[data.index.repeat(data.w)], **options)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["confounded", "gradual"])
@pytest.mark.parametrize("method", METHODS)
def test_whole_number_weights_are_repeated_rows(design, method):
    data = weighted(simulate(design, 1500, seed=1))
    exact = with_repeated_rows(data.assign(X=data.X.where(data.delta == 1, 4)), t=2, method=method)
    pd.testing.assert_frame_equal(*(fit.scores.groupby(level=0).first() for fit in exact), atol=1e-6)
    for read in (
        lambda fit: [fit.effect.estimate, fit.gain_in_sample.estimate, *fit.reference.coef],
        lambda fit: fit.diagnostics.cells.mean_outcome,
        lambda fit: fit.diagnostics.balance,
        lambda fit: fit.relearn(max_share=0.3).gain_in_sample.estimate,
    ):
        np.testing.assert_allclose(*map(read, exact), atol=1e-6)
    # Repeated rows are tied in Cox's model, where weights are not.
    one, other = (fit.effect for fit in with_repeated_rows(data, t=2, method=method))
    assert abs(one.estimate - other.estimate) < 0.01 * one.se


def test_the_authors_recipe_has_no_trouble_with_ties(cohort):
    one, other = (fit.effect for fit in with_repeated_rows(weighted(cohort), t=2, learners="reference", method="ipw1"))
    assert one.estimate == pytest.approx(other.estimate)


@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
def test_their_scale_changes_nothing(cohort, learners):
    data, options = weighted(cohort), {"t": 2, "learners": learners}
    one, other = (quick(data.assign(w=data.w * scale), weights="w", **options) for scale in (1, 1e-7 / 3))
    assert_same_fit(one, other)
    assert one.gain.se == pytest.approx(other.gain.se) and "weighted" in said(one)
    assert quick(data.assign(w=7), weights="w", **options).gain == quick(data, **options).gain


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["forest", "parametric"])
def test_they_undo_a_sample_drawn_by_the_outcome(learners):
    simulation = simulate("confounded", 40_000, seed=0)
    chance = np.where((simulation.data.N_2 > 2) & (simulation.data.A == 1), 0.8, 0.25)
    data = simulation.data.assign(w=1 / chance)[np.random.default_rng(1).random(40_000) < chance]
    errors = [
        (effect.estimate - simulation.truth().effect) / effect.se
        for effect in (quick(data, weights=weights, learners=learners, policy="~ 1").effect for weights in ("w", None))
    ]
    assert abs(errors[0]) < 3 and abs(errors[1]) > 8


@pytest.mark.parametrize("search", ["native", "tree"])
def test_the_constraint_is_weighted(lethal, search):
    data = lethal[0].data.assign(w=np.exp(lethal[0].data.W2))
    fit = quick(data, weights="w", search=search)
    assert feasible(fit.predict(data), data.w * fit.scores.Y, fit.reference.predict(data))
    safe = fit.relearn(safety=0.95, max_share=0.6, margin=-0.2, reference=0)
    assert safe.rule.status == "learned" and safe.evaluate(safe).survival_gain.lower >= -0.2
    assert np.average(safe.predict(data), weights=data.w) <= 0.6


def test_rows_of_no_weight_are_left_out_and_counted(cohort):
    fit = quick(cohort.data.assign(w=cohort.data.id > 9), weights="w")
    assert_same_fit(fit, quick(cohort.data[9:]))
    assert "Left out 9 rows whose weight is 0" in said(fit)


@pytest.mark.parametrize(
    ("first", "rest", "message"), [(-1, 1, "negative in 1 row"), (None, 1, "1 in 'w'"), (0, 0, "0 in every")]
)
def test_bad_weights(cohort, first, rest, message):
    with pytest.raises(InputError, match=message):
        quick(cohort.data.assign(w=[first] + [rest] * 799), weights="w", missing="drop")


def test_an_estimator_gets_the_weights_or_is_refused(cohort):
    data, options = weighted(cohort), {"t": 2, "weights": "w"}
    pipeline = make_pipeline(StandardScaler(), LogisticRegression(C=np.inf, tol=1e-10))
    assert_same_fit(
        quick(data, learners=Learners(instrument=pipeline, rest="parametric"), **options), quick(data, **options), 1e-4
    )
    with pytest.raises(InputError, match="takes no sample_weight"):
        quick(data, learners=Learners(outcome=KNeighborsRegressor()), **options)


@pytest.mark.slow
@pytest.mark.r
@pytest.mark.parametrize("method", METHODS)
def test_r_recomputes_weighted_and_repeated_scores(cohort, method):
    data = weighted(cohort).assign(X=np.ceil(20 * cohort.data.X) / 20)
    fit = quick(data, t=2, weights="w", method=method, control=Control(repeats=2))
    table = fit.cross_check(Rgenoud(population=100) if method == "aipw" else None)
    assert table.difference.iloc[:8].abs().max() < 1e-6 and table.difference.get("gain_in_sample", 0) <= 1e-9


def test_people_seen_in_both_periods_are_clusters():
    """Each person's own level cancels, so the error is that of their change."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"person": range(1000), "Z": rng.integers(2, size=1000), "level": rng.normal(0, 5, 1000)})
    data = people.merge(pd.DataFrame({"L": [0, 1]}), how="cross").assign(A=lambda d: d.Z * d.L)
    data["N"] = data.level - data.A + rng.normal(size=2000)
    changes = data.pivot(index="person", columns="L", values="N").diff(axis=1)[1].groupby(people.Z)
    paired, unpaired = (quick(data, "N ~ 1 | Z | L", time=None, cluster=cluster).effect for cluster in ("person", None))
    assert paired.se == pytest.approx(np.hypot(*changes.sem()), rel=0.02) and unpaired.se > 4 * paired.se
    assert paired.estimate == pytest.approx(changes.mean().diff()[1], abs=0.1 * paired.se)


def test_repeats_average_each_subjects_scores(cohort, fit):
    seeds = [0, *(fit._analysis.runtime.child("repeat", k).seed for k in (1, 2))]
    thrice = quick(cohort.data, control=Control(repeats=3))
    np.testing.assert_allclose(thrice.scores, sum(quick(cohort.data, seed=seed).scores for seed in seeds) / 3)
    assert "5 folds repeated 3 times" in said(thrice)
    with pytest.raises(InputError, match="needs new folds"):
        quick(weighted(cohort), folds="fold", control=Control(repeats=2))
