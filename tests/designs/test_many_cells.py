"""Any number of periods and instrument groups."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, concerns, from_r, quick, said

from pyidid import IdidWarning, InputError, claims, placebo, simulate
from pyidid.data.cohort.cells import Cells, Factor

METHODS = ["aipw", "aipw2", "ipw1", "ipw2", "no_iv"]


@pytest.fixture(scope="module")
def gradual():
    return simulate("gradual", 3000, seed=0)


def staggered(gradual):
    """Groups adopt in turn, nobody is treated before that, and three cells are empty."""
    data = gradual.data.assign(A=gradual.data.A * (gradual.data.L >= 5 - gradual.data.Z))
    return data[~(10 * data.L + data.Z).isin([0, 13, 54])]


@pytest.mark.parametrize("seed", range(8))
def test_residuals_are_those_of_weighted_least_squares(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 7, 2)
    period, group = np.nonzero((rng.random(shape) < 0.5) | np.eye(*shape, dtype=bool))
    period, group = (np.unique(codes, return_inverse=True)[1] for codes in (period, group))
    cells = Cells.of("idid", *(Factor("", codes, ("",) * (codes.max() + 1)) for codes in (group, period)))
    values, chance = rng.random((2, 3, len(cells)))
    design = np.column_stack([np.eye(period.max() + 1)[period], np.eye(group.max() + 1)[group]])
    for found, y, root in zip(cells.residualise(values, chance), values, np.sqrt(chance)):
        np.testing.assert_allclose(found, y - design @ np.linalg.lstsq(design * root[:, None], y * root)[0], atol=1e-9)


@pytest.mark.slow
@pytest.mark.r("AER")
@pytest.mark.parametrize("formula", ["N_2 ~ 1 | Z | L", "N_2 ~ 1 | Z"])
@pytest.mark.parametrize("empty_cells", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
def test_with_no_covariates_it_is_two_stage_least_squares(gradual, tmp_path, formula, empty_cells, weights):
    data = (staggered(gradual) if empty_cells else gradual.data).assign(w=lambda d: 1 + (d.id % 4 if weights else 0))
    data.to_csv(tmp_path / "d.csv")
    model = "A + factor(L) + factor(Z) | factor(L) * factor(Z)" if "L" in formula else "A | factor(Z)"
    theirs = from_r(
        f"local({{m <- AER::ivreg(N_2 ~ {model}, data = read.csv('{tmp_path}/d.csv'), weights = w);"
        "data.frame(b = coef(m)['A'], se = sqrt(sandwich::sandwich(m)['A', 'A']))})"
    ).iloc[0]
    exact, crossed = (quick(data, formula, time=None, weights=weights, folds=folds).effect for folds in (1, 5))
    assert exact.estimate == pytest.approx(theirs.b, rel=1e-6) and exact.se == pytest.approx(theirs.se, rel=0.002)
    assert abs(crossed.estimate - theirs.b) < 0.5 * theirs.se and crossed.se == pytest.approx(theirs.se, rel=0.15)


@pytest.mark.slow
@pytest.mark.r
@pytest.mark.parametrize("method", METHODS)
def test_r_recomputes_the_scores(gradual, method):
    data = staggered(gradual)
    fit = quick(data, events=gradual.events.merge(data.id), t=2, method=method, cluster="provider", policy="~ 1")
    assert fit.cross_check(search=None).difference.abs().max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
def test_every_learner_finds_the_effect_whatever_the_labels(learners):
    simulation = simulate("gradual", 8000, seed=1)
    fit = quick(simulation.data, learners=learners, search="tree")
    assert abs(fit.effect.estimate - simulation.truth().effect) < 3 * fit.effect.se
    assert "Z in 5 groups and L in 6 periods" in said(fit) and len(fit.diagnostics.cells) == 30
    renamed = simulation.data.assign(Z=simulation.data.Z.map(dict(enumerate("dbeac"))), L=2022 - simulation.data.L)
    assert_same_fit(quick(renamed, learners=learners, search="tree"), fit)


@pytest.mark.slow
def test_the_checks_and_the_report_work(gradual, tmp_path):
    fit = quick(staggered(gradual), cluster="provider", safety=0.95)
    assert fit.effect.estimate in fit.robust_interval() and len(fit.sensitivity().tipping) == 4
    assert fit.diagnostics.balance.abs().max().max() < 1 and fit.stability(3).resamples == 3
    fit.report(tmp_path / "report.html")
    assert len(fit.plot("trends").axes[0].containers) == 5


def test_a_cell_of_one_person_does_no_harm(gradual):
    data = gradual.data
    corner = (data.L == 5) & (data.Z == 4)
    with_one, without = quick(data[~corner | (data.id == data.id[corner].min())]), quick(data[~corner])
    assert abs(with_one.effect.estimate - without.effect.estimate) < 0.5 * without.effect.se


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"L": pd.Timestamp("2016-01-01") + pd.to_timedelta(d.id, unit="D")}, "continuous.*dt.year"),
        (lambda d: {"Z": d.W1}, "continuous.*qcut"),
        (lambda d: {"Z": d.W1.clip(-1, 1).round(1)}, "continuous"),
        (lambda d: {"Z": (d.Z > 2).astype(int).mask(d.id <= 3, 9)}, "9 in only 3 rows"),
        (lambda d: {"L": d.L.mask(d.id <= 21, 2091)}, "2091 in only 21 rows"),
        (lambda d: {"Z": np.resize(["low", "Low", "high"], len(d))}, "Spell each level one way"),
        (lambda d: {"Z": d.L}, "no interaction of period and instrument is left"),
        (lambda d: {"Z": d.id % 31, "L": d.id % 30}, "930 cells, past the limit of 400"),
        (lambda d: {"L": 2020}, "must vary"),
    ],
)
def test_what_is_not_a_design_is_refused(gradual, change, message):
    with pytest.raises(InputError, match=message):
        quick(gradual.data.assign(**change(gradual.data)))


def test_a_common_code_for_unknown_does_not_pass_unseen(cohort):
    with pytest.warns(IdidWarning, match="9 counts as a level of its own"):
        quick(cohort.data.assign(Z=cohort.data.Z.mask(cohort.data.id <= 100, 9)))


def test_providers_in_several_groups():
    rows = [(p, year, int(k < p * (year == 2020))) for p in range(6) for year in (2018, 2019, 2020) for k in range(10)]
    table = pd.DataFrame(rows, columns=["provider", "year", "A"])
    assert claims.provider_instrument(table, year="year", groups=3).providers.Z.tolist() == [0, 0, 1, 1, 2, 2]
    made = claims.provider_instrument(table, year="year", cut=[0, 0.4])
    assert made.data.groupby("provider").Z.first().tolist() == [0, 1, 1, 1, 1, 2] and "1, 4, 1" in said(made)
    with pytest.raises(InputError, match="a group with no providers"):
        claims.provider_instrument(table, year="year", cut=[0.11, 0.12])


def test_the_designs_test_is_sargans_with_no_covariates(gradual):
    data = gradual.data.assign(N=gradual.data.A + np.random.default_rng(0).normal(size=3000))
    cells = pd.get_dummies(10 * data.L + data.Z).to_numpy(dtype=float)
    x = np.column_stack([data.A, pd.get_dummies(data.L), pd.get_dummies(data.Z)]).astype(float)
    project = lambda values: cells @ np.linalg.lstsq(cells, values)[0]  # noqa: E731
    residual = data.N - x @ np.linalg.lstsq(project(x), data.N)[0]
    test = quick(data, "N ~ 1 | Z | L", time=None, folds=1).overidentification()
    assert test.df == 19 and test.statistic == pytest.approx(3000 * project(residual).var() / residual.var(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["aipw", "ipw1"])
def test_the_designs_test_catches_a_bent_trend(cohort, method):
    sound = quick(simulate("gradual", 6000, seed=1).data, method=method, cluster="provider")
    assert "Design test p = " in said(sound) and "cannot detect" in said(sound.overidentification())
    bent = quick(simulate("bent", 12_000, seed=1).data, method=method, cluster="provider")
    assert "cells_disagree" in concerns(bent)
    assert bent.overidentification().p_value < 0.001 and "The data show" not in said(bent)
    with pytest.raises(InputError, match="no overidentifying restriction"):
        quick(cohort.data).overidentification()


def test_a_placebo_tests_every_comparison(gradual):
    noise, middle = np.random.default_rng(0).normal(size=3000), (gradual.data.Z == 2) & gradual.data.L.isin([2, 3])
    flat, bump = (
        placebo("N ~ W1 | Z | L", gradual.data.assign(N=noise + size * middle), time=None, learners="parametric")
        for size in (0, 1)
    )
    assert bump.p_value < 1e-6 < 0.05 < min(flat.p_value, bump.trend.p_value)
