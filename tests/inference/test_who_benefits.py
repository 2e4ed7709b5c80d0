"""Subgroups, curves, leaves and the test of heterogeneity."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from scipy import stats

from pyidid import IdidWarning, InputError, simulate


@pytest.fixture(scope="module")
def corner():
    simulation, rng = simulate("corner", 6000, seed=2), np.random.default_rng(0)
    data = simulation.data.assign(coin=rng.integers(2, size=6000), low=lambda rows: rows.W1 < 0.5)
    data = data.assign(site=np.r_[["tiny"] * 12, rng.choice(["a", "b"], 5988)], shift=data.Z + 2 * data.coin)
    return simulation, data, quick(data, "N ~ W1 + W2 + low | Z | L")


def test_a_subgroups_effect_is_its_mean_score(corner):
    _, data, fit = corner
    table = fit.subgroups("low")
    assert list(table.columns[:7]) == ["group", "n", "term", "estimate", "se", "lower", "upper"]
    for term, score in (("effect", "N"), ("survival_effect", "Y")):
        rows, grouped = table[table.term == term], fit.scores[score].groupby(data.low)
        np.testing.assert_allclose(rows[["n", "estimate", "se"]], grouped.agg(["size", "mean", "sem"]))
        z = np.ptp(rows.estimate) / np.hypot(*rows.se)
        assert rows.p_interaction.iloc[0] == pytest.approx(2 * stats.norm.sf(z), rel=0.05)


def test_weighted_subgroups_are_weighted_means(corner):
    data = corner[1].assign(w=lambda rows: 1 + rows.coin * 3, provider=np.arange(6000) % 50)
    fit = quick(data, "N ~ W1 + W2 + low | Z | L", weights="w", cluster="provider")
    means = (fit.scores.N * data.w).groupby(data.low).sum() / data.w.groupby(data.low).sum()
    rows = fit.subgroups("low").query("term == 'effect'")
    np.testing.assert_allclose(rows.estimate, means)
    assert ((rows.upper - rows.estimate) / rows.se > 2).all()


def test_a_number_is_cut_at_its_quartiles(corner):
    table = corner[2].subgroups("W2").query("term == 'effect'")
    np.testing.assert_allclose(table.n, 1500, atol=10)
    assert table.estimate.iloc[0] > 0 > table.estimate.iloc[-1] and table.p_interaction.iloc[0] < 1e-4


def test_groups_that_cannot_be_estimated_get_no_number(corner):
    with pytest.warns(IdidWarning, match="'site' is not in the formula"):
        table = corner[2].subgroups("site")
    tiny = table[table.group == "tiny"]
    assert tiny.estimate.isna().all() and set(tiny.note) == {"too few subjects"}
    assert table[table.group != "tiny"].estimate.notna().all() and "assumes" in said(table)
    for by in ("Z", "L", "shift"):
        table = corner[2].subgroups(by)
        assert table.estimate.isna().all() and set(table.note) == {"no first stage of its own"}


@pytest.mark.parametrize("by", ["A", "X", "delta", "N_2"])
def test_what_follows_treatment_is_no_subgroup(corner, by):
    with pytest.raises(InputError, match="not fixed before treatment"):
        corner[2].subgroups(by)


@pytest.mark.slow
def test_the_curve_follows_the_truth_inside_its_band():
    simulation = simulate("revised", 20_000, seed=4)
    curve, truth = quick(simulation.data).effect_curve("W1").query("term == 'effect'"), simulation.truth()
    true = [truth.effects.N[(truth.population.W1 - value).abs() < 0.05].mean() for value in curve.value]
    assert ((curve.lower < true) & (true < curve.upper)).all()
    assert ((curve.upper - curve.estimate) / curve.se).between(2.3, 3.2).all()


def test_a_curve_needs_a_number_with_many_values(corner):
    with pytest.raises(InputError, match="Use subgroups"):
        corner[2].effect_curve("low")


def test_heterogeneity_is_found_only_where_it_is(corner):
    assert corner[2].heterogeneity().p_value < 1e-6 and "varies" in said(corner[2].heterogeneity())
    none = quick(simulate("null", 3000, seed=1).data).heterogeneity()
    assert none.p_value > 0.05 and "not shown to vary" in none.reading
    with pytest.raises(InputError, match="no covariates"):
        quick(corner[1], "N ~ 1 | Z | L").heterogeneity()


def test_leaves_have_sizes_and_effects_that_do_not_flatter_the_tree():
    flattery = []
    for seed in range(6):
        fit = quick(simulate("null", 1500, seed=seed).data, search="tree", reference=0).relearn(margin=-np.inf)
        leaves = fit.subgroups().query("term == 'effect'")
        assert leaves.n.sum() == 1500 and f"{leaves.n.max():,}" in said(fit)
        flattery += list((leaves.estimate / leaves.se).dropna().abs())
    assert np.mean(np.array(flattery) > 1.96) < 0.1


def test_the_tables_draw_themselves_and_pickle_without_the_cohort(corner):
    for table in (corner[2].subgroups("low"), corner[2].effect_curve("W1")):
        assert len(table.plot().axes) == 2 and len(table.plot(term="effect").axes) == 1
        assert len(pickle.dumps(table)) < 20_000
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)
