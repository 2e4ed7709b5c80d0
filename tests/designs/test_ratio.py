"""Trends that multiply: closed forms, invariances, and the default call's check of its advice."""

import numpy as np
import pandas as pd
import pytest
from conftest import concerns, quick, said
from sklearn.tree import DecisionTreeRegressor

from pyidid import InputError, Learners, idid, placebo, simulate

pytestmark = pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
CELLS = [(0, 0), (0, 1), (1, 0), (1, 1)]


def table(untreated, treated, shares, each=2000):
    """Cells with exactly these shares treated, and these means in each arm."""
    rows = []
    for (z, period), low, high, share in zip(CELLS, untreated, treated, shares):
        given = np.arange(each) < share * each
        noise = np.resize([0.8, 1.2], each)
        rows.append(pd.DataFrame({"Z": z, "L": period, "A": given * 1, "N": np.where(given, high, low) * noise}))
    return pd.concat(rows, ignore_index=True)


def roots(data):
    """The ratios that solve m00·m11 = m01·m10, which is a quadratic in their inverse."""
    m = [np.poly1d([(c.N * c.A).mean(), (c.N * (1 - c.A)).mean()]) for _, c in data.groupby(["Z", "L"])]
    return sorted(1 / each.real for each in (m[0] * m[3] - m[1] * m[2]).roots if not each.imag and each.real > 0)


def on_ratio_scale(data, formula="N ~ 1 | Z | L", **options):
    return quick(data, formula, **{"time": None, "trends": "ratio", "folds": 1} | options)


@pytest.fixture(scope="module")
def useless():
    """Its count is by t = 2, and all who are kept were followed that long."""
    return simulate("multiplied", 20_000, seed=1).data.query("X == 2").drop(columns="N_1").rename(columns={"N_2": "N"})


def test_four_cells_solve_the_quadratic():
    data = table([1, 0.7, 1.35, 0.8], [1.5, 1.0, 2.0, 0.7], [0.2, 0.25, 0.2, 0.7])
    (ratio,) = [each for each in roots(data) if 0.05 < each < 20]
    fit, untreated = on_ratio_scale(data), (data.N / ratio**data.A).mean()
    assert fit.effect_ratio.estimate == pytest.approx(ratio, rel=2e-3)
    assert fit.effect.estimate == pytest.approx((ratio - 1) * untreated, rel=5e-3)


def test_a_binary_instrument_has_its_closed_form():
    data = table([1, 1, 0.8, 0.8], [1.1, 1.1, 0.7, 0.7], [0.2, 0.2, 0.7, 0.7])
    change = data.assign(both=data.A * data.N).groupby("Z").mean().diff().iloc[1]
    assert 1 / on_ratio_scale(data, "N ~ 1 | Z").effect_ratio.estimate == pytest.approx(
        1 - change.N / change.both, 1e-3
    )


@pytest.mark.parametrize(("last", "count", "code"), [(0.8, 2, "two_roots"), (1.6, 0, "no_root")])
def test_two_roots_or_none_leave_no_advice(last, count, code):
    data = table([1, 1, 1, last], [1, 1, 1, last], [0.5, 0.1, 0.9, 0.5])
    fit = on_ratio_scale(data)
    assert len(roots(data)) == count and code in concerns(fit) and fit.verdict.choice is None
    if count:
        assert [concerns(fit)[code][end] for end in ("low", "high")] == pytest.approx(roots(data), rel=0.01)


def test_a_negative_outcome_and_the_authors_learners_are_refused(useless):
    data = useless[:2000]
    with pytest.raises(InputError, match="'N' is negative in"):
        on_ratio_scale(data.assign(N=data.N - 1))
    with pytest.raises(InputError, match="whose trends add"):
        quick(data, trends="ratio", learners="reference")


@pytest.mark.parametrize("learners", ["parametric", "auto"])
def test_the_unit_of_the_outcome_and_the_names_of_the_cells_change_nothing(useless, learners):
    data, formula = useless[:4000], "N ~ W1 + W2 | Z | L"
    plain = on_ratio_scale(data, formula, learners=learners, folds=5).effect
    other = on_ratio_scale(data.assign(N=1000 * data.N, Z=1 - data.Z), formula, learners=learners, folds=5).effect
    assert (other.estimate, other.se) == pytest.approx((1000 * plain.estimate, 1000 * plain.se), abs=1e-3)


def test_a_whole_weight_is_so_many_copies(useless):
    data = useless[:4000].assign(w=np.resize([1, 2, 3], 4000))
    copies = data.loc[data.index.repeat(data.w)].assign(id=range(data.w.sum()))
    weighted, copied = on_ratio_scale(data, weights="w"), on_ratio_scale(copies.assign(who=copies.index), cluster="who")
    assert (weighted.effect.estimate, weighted.effect.se) == pytest.approx(
        (copied.effect.estimate, copied.effect.se), rel=0.02
    )


def test_the_default_call_withholds_advice_that_rests_on_the_scale(useless):
    additive, default, ratio = (quick(useless, time=None, trends=trends) for trends in ("additive", None, "ratio"))
    assert additive.verdict.choice and "If trends multiply" in said(additive.summary())
    assert default.effect == additive.effect and default.verdict.choice is None
    assert "gain_depends_on_scale" in concerns(default) and default.verdict.doubted
    assert ratio.effect.lower < 0 < ratio.effect.upper and not ratio.verdict.choice and not ratio.diagnostics.doubts


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["parametric", "auto", Learners(outcome=DecisionTreeRegressor(max_depth=3))])
def test_a_varying_ratio_is_found(learners):
    study = simulate("multiplied_varying", 12_000, seed=2)
    fit = quick(study.data, trends="ratio", learners=learners, reference=0)
    for ours, truth in ((fit.effect, study.truth().effect), (fit.gain, study.truth().gain(fit)[0])):
        assert abs(ours.estimate - truth) < 3 * ours.se


@pytest.mark.parametrize("scale", ["additive", "ratio"])
def test_spare_cells_and_a_placebo_say_which_scale_the_data_favour(scale):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"Z": rng.integers(3, size=20_000), "L": rng.integers(3, size=20_000)})
    data["A"] = (rng.random(len(data)) < 0.2 + 0.6 * (data.Z == 2) * (data.L == 2)) * 1
    data["N"] = rng.poisson(1.5**data.Z * 1.5**data.L if scale == "ratio" else 1 + data.Z + data.L)
    fit = quick(data, "N ~ 1 | Z | L", time=None)
    assert fit.overidentification().favours == scale
    before = placebo("N ~ 1 | Z | L", data.query("L < 2 and Z != 1"), time=None, learners="parametric")
    assert before.favours == scale


def test_the_tipping_point_is_the_ratio_of_ratios_that_takes_the_gain_away():
    data = table([1, 0.7, 1.35, 0.945], [0.8, 0.56, 1.08, 0.756], [0.2, 0.25, 0.2, 0.7])
    fit = on_ratio_scale(data, reference=0)
    means = np.log(data.groupby(["Z", "L"]).N.mean().to_numpy())
    assert fit.sensitivity().tipping.estimate_reaches_zero[0] == pytest.approx(means @ [1, -1, -1, 1], rel=0.15)


def test_the_plot_of_trends_shows_both_scales(useless):
    axes = quick(useless[:3000], time=None).plot("trends", term="scales").axes
    assert {each.get_yscale() for each in axes} == {"linear", "log"}


@pytest.mark.slow
@pytest.mark.r
@pytest.mark.parametrize(
    ("design", "options"),
    [("multiplied_varying", {}), ("gradual", {"cluster": "provider"}), ("lethal", {"method": "aipw2"})],
)
def test_r_recomputes_the_ratio_scores(design, options):
    study = simulate(design, 3000)
    fit = idid(study.formula, study.data, events=study.events, t=2, learners="parametric", trends="ratio", **options)
    assert fit.cross_check(search=None).difference.abs().max() < 1e-6


def multiplying(shares, times=1, level=2, gap=1.35, fall=0.7):
    means = np.array([level * gap**z * fall**period for z, period in CELLS])
    return table(means, times * means, shares)


@pytest.mark.parametrize("fall", [0.7, 1.4], ids=["seems to help", "seems to harm"])
def test_with_two_roots_the_default_call_still_sees_that_a_drug_may_be_useless(fall):
    data = multiplying([0.1, 0.4, 0.4, 0.9], fall=fall)
    fit = quick(data, "N ~ 1 | Z | L", time=None, reference=0, folds=1)
    assert fit.effect.p_value < 0.001 and fit.verdict.doubted
    assert concerns(fit)["gain_depends_on_scale"]["ratio"].estimate == pytest.approx(0, abs=0.01)
    if fall < 1:
        assert on_ratio_scale(data).effect_ratio is None


def test_deaths_with_two_roots_cannot_make_a_drug_that_kills_seem_safe():
    risk, rng = multiplying([0.12, 0.37, 0.37, 0.87], 1.3, 0.14, 1.8, 0.5), np.random.default_rng(0)
    data = pd.concat([risk] * 4, ignore_index=True)
    died = rng.random(len(data)) < data.N
    data = data.assign(delta=died, X=np.where(died, 0.9, 2), N=rng.poisson(2 - data.A))
    fit = quick(data, "N ~ 1 | Z | L", t=1, trends="ratio", reference=0)
    assert "survival_unsettled" in concerns(fit) and fit.verdict.doubted


def test_a_placebo_test_takes_no_log_of_a_handful_of_deaths():
    data = multiplying([0.2] * 4).round().assign(delta=lambda d: d.index.isin([1, 2, 2001, 6001]))
    found = placebo("N ~ 1 | Z | L", data.assign(X=2 - 1.5 * data.delta), t=1, trends="ratio", learners="parametric")
    assert found.survival_trends == "additive" and abs(found.survival_trend.estimate) < 0.01
