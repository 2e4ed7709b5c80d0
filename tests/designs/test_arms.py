"""More than two treatments: against two-stage least squares, plain means, and the same study relabelled."""

import numpy as np
import pandas as pd
import pytest
from arm_worlds import ARMS, POPULATION, counts, study, value
from conftest import quick, said

from pyidid import Control, Fit, InputError, TreeSearch, idid, load, placebo
from pyidid.fit import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")


def codes(fit):
    return {concern.code for concern in fit.diagnostics.concerns}


def fitted(world, arms=ARMS, data=None, **options):
    options = {"n_jobs": 1, "learners": "parametric", "method": "aipw2", "policy": "~ age + kidney"} | options
    return idid(world.formula, world.data if data is None else data, arms=arms, **(world.options | options))


def with_outcome(world):
    return world.data.assign(Y=np.bincount(world.events.id, minlength=len(world.data)))


@pytest.fixture(scope="module")
def trial():
    return study("trial", 2400, "each is best", 0)


@pytest.fixture(scope="module")
def fit(trial):
    return fitted(trial, smooth=True)


@pytest.fixture(scope="module")
def twelve():
    return study("twelve cells", 6000, "each is best", 1)


@pytest.mark.r
@pytest.mark.parametrize("bars", ["| Z | L", "| cell"])
def test_with_no_covariates_the_effects_and_their_errors_are_ivregs(twelve, bars):
    from rpy2 import robjects

    data = with_outcome(twelve).assign(cell=lambda table: 3 * table.Z + table.L)
    two_stages = robjects.r(
        """function(y, b, c, z, l, periods) {
          z <- factor(z); l <- factor(l)
          fit <- if (periods) AER::ivreg(y ~ b + c + z + l | z * l) else AER::ivreg(y ~ b + c | z * l)
          c(coef(fit)[2:3], sqrt(diag(sandwich::vcovHC(fit, type = "HC0")))[2:3])
        }"""
    )
    columns = (data.Y, data.A == "b", data.A == "c", data.Z, data.L)
    theirs = np.array(two_stages(*(robjects.FloatVector(each * 1.0) for each in columns), "L" in bars))
    ours = quick(data, f"Y ~ 1 {bars}", time=None, arms=ARMS, folds=1, trends="additive").effects
    assert ours.estimate.tolist() == pytest.approx(theirs[:2], abs=1e-6)
    assert ours.se.tolist() == pytest.approx(theirs[2:], rel=5e-3)


def test_in_a_trial_with_no_covariates_each_effect_is_a_difference_in_means(trial):
    data = with_outcome(trial)
    fit, means = quick(data, "Y ~ 1", time=None, arms=["c", "a", "b"], folds=1), data.groupby("A").Y.mean()
    assert fit.effects.arm.tolist() == ["a", "b"]
    assert fit.effects.estimate.tolist() == pytest.approx([means.a - means.c, means.b - means.c])
    assert fit.values().dropna().set_index("arm").estimate.to_dict() == pytest.approx(means.to_dict())
    alone = quick(data[data.A != "c"], "Y ~ 1", time=None, treated="b", folds=1).effect
    assert (fit.between("b", "a").effect.estimate, fit.between("b", "a").effect.se) == pytest.approx(
        (alone.estimate, alone.se), rel=1e-3
    )


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("trial", {"search": "tree"}),
        ("twelve", {"endpoint": "rate", "smooth": True}),
        pytest.param("trial", {"learners": "auto"}, marks=pytest.mark.slow),
        pytest.param("twelve", {"learners": "auto", "search": "tree"}, marks=pytest.mark.slow),
    ],
)
def test_relabelling_and_reordering_the_arms_changes_nothing(design, options, request):
    world, names = request.getfixturevalue(design), {"a": 7, "b": 2, "c": 5}
    ours = fitted(world, reference="b", **options)
    theirs = fitted(world, [5, 7, 2], world.data.assign(A=world.data.A.map(names)), reference=2, **options)
    assert theirs.between(2, 7).effect.estimate == pytest.approx(ours.effects.estimate[0], abs=1e-7)
    assert theirs.between(7, 5).effect.estimate == pytest.approx(-ours.between("c", "a").effect.estimate, abs=1e-7)
    assert (theirs.predict(world.data) == pd.Series(ours.predict(world.data)).map(names)).mean() > 0.99
    assert theirs.gain.estimate == pytest.approx(ours.gain.estimate, abs=0.1 * ours.gain.se)


def test_the_rule_gives_each_drug_to_those_whom_it_suits(trial, fit):
    best, comparator = counts(POPULATION, "each is best").min(axis=1).mean(), value(fit.reference, "each is best")
    assert (value(fit.rule, "each is best") - comparator) / (best - comparator) > 0.6
    assert set(fit.predict(trial.data)) == set(ARMS) and fit.verdict.choice in ("rule", None)
    scores = fit.coef.iloc[0].to_numpy() + trial.data[["age", "kidney"]].to_numpy() @ fit.coef.iloc[1:].to_numpy()
    assert (fit.coef.columns[scores.argmin(axis=1)] == fit.predict(trial.data)).all()


def test_a_fixed_policy_is_worth_the_sum_of_its_scores(trial, fit):
    def policy(table):
        return np.where(table.age < 0, "b", "c")

    expected = np.where(trial.data.age < 0, fit.scores["N[b]"], fit.scores["N[c]"]).mean()
    assert fit.evaluate(policy).gain.estimate == pytest.approx(expected)
    assert fit.evaluate("c", against="b").gain.estimate == pytest.approx(fit.between("c", "b").effect.estimate)


def test_one_drug_that_helps_all_is_advised_for_everyone():
    world = study("trial", 4000, "b helps", 2)
    verdict = fitted(world, policy="~ 1").relearn(margin=-0.05).verdict
    assert (verdict.choice, verdict.arm) == ("everyone", "b") and "give everyone b" in str(verdict)
    assert set(verdict.rule.predict(world.data)) == {"b"} and verdict.candidates[verdict.advised].obstacle is None


def test_the_default_reference_is_the_likeliest_drug():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-3, 3, 3000), "Y": rng.normal(size=3000)})
    data["A"] = np.argmax(rng.gumbel(size=(3000, 3)) + np.outer(data.x, [0, -2, 2]) + [2, 0, 0], axis=1) * 10
    reference = quick(data, "Y ~ x", time=None, arms=[0, 10, 20]).reference
    assert reference.predict({"x": [-1.3, -0.7, 0.7, 1.3]}).tolist() == [10, 0, 0, 20]


@pytest.mark.parametrize("search", ["native", "tree"])
def test_a_saved_rule_gives_the_same_labels(trial, fit, search, tmp_path):
    rule = fit.relearn(search=search).rule
    rule.save(tmp_path / "rule.json")
    again = load(tmp_path / "rule.json")
    assert '"version": 4' in (tmp_path / "rule.json").read_text() and str(again) == str(rule)
    assert (again.predict(trial.data) == rule.predict(trial.data)).all()
    assert fit.evaluate(again).gain == fit.evaluate(rule).gain


def test_a_pair_is_an_ordinary_fit_for_everybody(twelve):
    whole = fitted(twelve)
    pair = whole.between("c", "a")
    assert type(pair) is Fit and len(pair.scores) == len(twelve.data) and set(pair.predict(twelve.data)) <= {0, 1}
    assert pair.effect.estimate == pytest.approx(whole.effects.query("arm == 'c' and term == 'effect'").estimate.item())
    assert pair.diagnostics.f_statistic == pytest.approx(whole.diagnostics.f_statistics["c"])
    assert pair.subgroups("sex").query("term == 'effect'").estimate.notna().all()
    assert len(pair.effect_curve("kidney")) and len(pair.sensitivity().tipping) and pair.heterogeneity().p_value < 1
    assert pair.relearn(search="points").rule.labels == ("a", "c")
    same = pair.outcomes(twelve.events.assign(kind="all"), "kind").query("term == 'effect'").estimate.item()
    assert same == pytest.approx(pair.effect.estimate)


@pytest.mark.parametrize("name", ["effect", "subgroups", "sensitivity", "predict_effect", "tradeoff"])
def test_what_is_about_two_treatments_points_to_between(fit, name):
    with pytest.raises(InputError, match=rf"fit.between\('b', 'a'\).{name}"):
        getattr(fit, name)
    assert isinstance(fit, Fit) and not hasattr(fit, name)


def test_the_summary_shows_every_arm(twelve):
    fit = fitted(twelve)
    words = said(fit)
    assert "b against a" in words and "c against a" in words
    assert "conditional F = {:.1f} for b and {:.1f} for c".format(*fit.diagnostics.f_statistics) in words


def test_an_instrument_that_moves_two_drugs_in_step_cannot_tell_them_apart(twelve):
    rng, data = np.random.default_rng(0), twelve.data
    either = rng.random(len(data)) < 0.2 + 0.1 * data.Z * data.L
    fit = fitted(twelve, data=data.assign(A=np.where(either, rng.choice(["b", "c"], len(data)), "a")))
    assert "weak_for_an_arm" in codes(fit) and fit.diagnostics.f_statistics.max() < 10 and fit.verdict.doubted


def test_a_drug_that_is_left_out_is_counted_and_checked():
    biasing, harmless = (study("four cells", 8000, "alike", 3, third) for third in ("drifts", "steady"))
    assert "left_out_follows_instrument" in codes(fitted(biasing, ["a", "b"]))
    fit, count = fitted(harmless, ["a", "b"]), (harmless.data.A == "c").sum()
    assert not codes(fit) and f"{count:,} on c" in said(fit) and "not shown to follow the instrument" in said(fit)
    kept = harmless.data[harmless.data.A != "c"]
    assert fit.effect == fitted(harmless, None, kept, treated="b", outside="drop").effect
    assert analysis_of(fit).cohort.flow[-1] == ("Another treatment", len(kept))


@pytest.mark.parametrize(
    "shares",
    [
        {"c": [0.05, 0.05, 0.05, 0.2], "d": [0.2, 0.2, 0.2, 0.05]},
        {"c": [0.04, 0.15, 0.15, 0.45]},
        {"c": [0.02, 0.24, 0.24, 0.46]},
        {"c": [0.1] * 4, None: [0.05, 0.05, 0.05, 0.2]},
    ],
)
def test_a_share_that_follows_the_instrument_on_either_scale_is_caught(shares):
    rng, n = np.random.default_rng(0), 8000
    cell, draw = rng.integers(4, size=n), rng.random(n)
    given = np.where(rng.random(n) < 0.2 + 0.5 * (cell == 3), "b", "a").astype(object)
    for name, below in reversed([*zip(shares, np.cumsum([*shares.values()], axis=0))]):
        given[draw < below[cell]] = name
    data = pd.DataFrame({"Z": cell % 2, "L": cell // 2, "A": given, "Y": rng.normal(size=n)})
    assert "left_out_follows_instrument" in codes(
        quick(data, "Y ~ 1 | Z | L", time=None, arms=["a", "b"], missing="drop")
    )


def test_a_group_that_never_gets_a_drug_has_no_effect_of_it(twelve):
    data = twelve.data.assign(A=twelve.data.A.mask((twelve.data.sex == 1) & (twelve.data.A == "c"), "a"))
    table = fitted(twelve, data=data).between("c", "a").subgroups("sex").query("term == 'effect'")
    assert table.estimate.isna().tolist() == [False, True]


def test_a_rare_arm_does_not_widen_the_others_comparison(trial):
    data = with_outcome(trial).query("A != 'c' or id < 45")
    ours = quick(data, "Y ~ 1", time=None, arms=ARMS, folds=1).between("b", "a").effect
    alone = quick(data, "Y ~ 1", time=None, arms=ARMS[:2], folds=1).effect
    assert (ours.lower, ours.upper) == pytest.approx((alone.lower, alone.upper), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_an_arm_that_kills_is_given_to_nobody(seed):
    rng, n = np.random.default_rng(seed), 2400
    arm, x = rng.integers(3, size=n), rng.normal(size=n)
    life = rng.exponential(1 / np.where(arm == 2, 0.7, 0.15))
    data = pd.DataFrame({"A": np.array(ARMS)[arm], "x": x, "X": np.minimum(life, 1), "delta": life < 1})
    data["N"] = rng.poisson(data.X * np.choose(arm, [3, np.where(x > 0, 1.5, 4), 1.5]))
    verdict = idid("N ~ x", data, t=1, arms=ARMS, propensity=1 / 3, n_jobs=1).verdict
    assert "c" not in verdict.rule.predict(data) and verdict.candidates["rule"].obstacle != "deadly arm"


def test_one_drugs_real_ratio_does_not_make_another_look_good():
    """With these shares the additive effect of c is a gain, although it multiplies the rate by 1.1."""
    rng, n = np.random.default_rng(0), 60_000
    group, period = rng.integers(3, size=n), rng.integers(2, size=n)
    shares = np.array(
        [
            [[0.59, 0.21, 0.2], [0.24, 0.61, 0.15], [0.43, 0.11, 0.45]],
            [[0.05, 0.81, 0.14], [0.57, 0.22, 0.21], [0.23, 0.6, 0.18]],
        ]
    )[period, group]
    arm = (rng.random((n, 1)) > np.cumsum(shares, axis=1)[:, :2]).sum(axis=1)
    mean = 2 * np.array([0.8, 1.25, 1.25])[group] * 1.0**period * np.array([1, 2, 1.1])[arm]
    data = pd.DataFrame({"Z": group, "L": period, "A": np.array(ARMS)[arm], "Y": rng.poisson(mean)})
    fit = quick(data, "Y ~ 1 | Z | L", time=None, arms=ARMS, reference="a")
    assert fit.effects.upper[1] < 0 and fit.verdict.choice is None and "gain_depends_on_scale" in codes(fit)


def test_those_left_out_may_lack_anything(trial):
    data = trial.data.assign(age=trial.data.age.mask(trial.data.A == "c"))
    assert fitted(trial, ["a", "b"], data, propensity=0.5).effect == fitted(trial, ["a", "b"], propensity=0.5).effect


def test_each_arm_has_its_own_chance(trial):
    data = trial.data.assign(third=1 / 3)
    forms = [1 / 3, [0.33, 0.33, 0.33], {"c": "third", "a": 1 / 3, "b": 1 / 3}]
    uneven = {"b": 0.34, "c": 0.31, "a": 0.35}
    assert fitted(trial, propensity=pd.Series(uneven)).effects.equals(fitted(trial, propensity=uneven).effects)
    found = [fitted(trial, data=data, propensity=each).effects.estimate[0] for each in forms]
    assert found == pytest.approx([found[0]] * 3)
    assert "propensity_off" in codes(fitted(trial, propensity=[0.5, 0.25, 0.25]))
    assert not codes(fitted(trial, ["a", "b"], propensity=[1 / 3, 1 / 3]))


def test_it_combines_with_stopping_and_with_a_placebo_test(twelve):
    data = twelve.data.assign(stopped=np.random.default_rng(0).exponential(4, len(twelve.data)))
    fit = fitted(twelve, data=data, stopped="stopped")
    assert fit.as_started().effects.equals(fitted(twelve).effects) and len(fit.diagnostics.leaving) == 3
    assert fit.between("c", "b").as_started().effect.estimate == pytest.approx(
        fitted(twelve).between("c", "b").effect.estimate
    )
    assert 0 <= placebo(twelve.formula, data, arms=ARMS, learners="parametric", **twelve.options).p_value <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": None}, r"arms=\['a', 'b', 'c'\]"),
        ({"arms": ["a", "B"]}, "differ only in"),
        ({"arms": ["a", "a", "b"]}, "twice"),
        ({"arms": "abc"}, "must list levels"),
        ({"arms": ["a"]}, "from 2 to 6"),
        ({"treated": "b"}, "Leave treated= out"),
        ({"propensity": 0.5}, "a chance for each"),
        ({"propensity": [0.5, 0.5, 0.5]}, "add up to 1.5"),
        ({"reference": "d"}, "neither a column nor one of the treatments"),
        ({"reference": 0}, "neither a column nor one of the treatments"),
        ({"search": "points"}, "fit.between"),
        ({"search": TreeSearch(depth=3)}, "depth 1 or 2"),
        ({"learners": "reference", "method": None}, "for two treatments"),
    ],
)
def test_what_cannot_be_meant_is_refused(trial, options, message):
    with pytest.raises(InputError, match=message):
        fitted(trial, **options)


def test_too_few_cells_and_ratios_are_refused(twelve):
    with pytest.raises(InputError, match="1 independent contrast, but telling 3 treatments apart takes 2"):
        fitted(study("four cells", 1000, "alike", 0))
    with pytest.raises(InputError, match="for two treatments"):
        fitted(twelve, trends="ratio")


def test_a_level_that_could_also_mean_everyone_is_refused(trial):
    data = trial.data.assign(A=trial.data.A.map({"a": 1, "b": 2, "c": 3}))
    with pytest.raises(InputError, match="could be the treatment 1"):
        fitted(trial, [1, 2], data, propensity=0.5, reference=1)
    references = [fitted(trial, [1, 2], data, propensity=0.5, reference=each).reference for each in ("1", True, 2)]
    assert [each.predict(data.head(1))[0] for each in references] == [0, 1, 1]


def test_no_advice_rests_on_trends_that_multiply():
    world, rng = study("twelve cells", 40_000, "alike", 4), np.random.default_rng(0)
    data = world.data.assign(Y=lambda table: rng.poisson(1.8 ** (table.Z % 2) * 0.6**table.L * 3))
    fit = quick(data.query("Z < 3 and L != 1"), "Y ~ 1 | Z | L", time=None, arms=ARMS, reference="a")
    assert fit.effects.upper[0] < 0 and fit.verdict.choice is None and "gain_depends_on_scale" in codes(fit)


def test_repeats_average_the_scores_of_new_folds(twelve):
    once, twice = (fitted(twelve, control=Control(repeats=k)).between("c", "b").effect for k in (1, 2))
    assert 0 < abs(twice.estimate - once.estimate) < once.se / 2 and twice.se == pytest.approx(once.se, rel=0.05)
