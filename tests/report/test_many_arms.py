"""Reports and plots of three treatments, and of two of them in everybody, against plain counts and means."""

import pickle
from typing import get_args

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from arm_worlds import ARMS, study
from conftest import blocks_of, quick, said

from pyidid import InputError, claims, format_table, idid, write_table
from pyidid.fit import analysis_of
from pyidid.report.figures.plots import OF_A_PAIR, PlotKind
from pyidid.report.figures.time_plots import gains_over_time
from pyidid.report.tables.formats import interval_text
from pyidid.report.writers.document import Paragraph, Table

pytestmark = pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")


def fitted(world, data=None, arms=ARMS, **options):
    options = world.options | {"n_jobs": 1, "learners": "parametric", "policy": "~ age + kidney", "folds": 2} | options
    return idid(world.formula, world.data if data is None else data, arms=arms, **options)


def written(fit, min_cell=None, subgroups=("sex",)):
    """A way to find a table by words of its caption, and all the text."""
    blocks = blocks_of(fit, Table | Paragraph, min_cell, subgroups=subgroups)

    def table(words):
        return next(block.frame for block in blocks if isinstance(block, Table) and words in block.caption)

    return table, " ".join(block.text for block in blocks if isinstance(block, Paragraph))


def numbers(cells):
    return [float(text.split(" (")[0].replace(",", "").rstrip("%")) for text in cells]


@pytest.fixture(scope="module")
def world():
    return study("twelve cells", 4000, "each is best", 1)


@pytest.fixture(scope="module")
def fit(world):
    return fitted(world, smooth=True)


@pytest.fixture(scope="module")
def plain():
    """A trial in which b suits low x, c high x, and a the middle."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=1500), "z": rng.normal(size=1500), "A": rng.choice(ARMS, 1500)})
    data["sex"], data["site"] = rng.integers(2, size=1500), rng.choice(["north", "south", "west"], 1500)
    effect = (data.A == "b") * (1 + 2 * np.sign(data.x + 0.5)) + (data.A == "c") * (1 - 2 * np.sign(data.x - 0.5))
    return data.assign(Y=rng.normal(size=1500) + effect)


def trial(data, formula="Y ~ x + z + sex + site", **options):
    return quick(data, formula, time=None, arms=ARMS, propensity=1 / 3, **options)


@pytest.mark.parametrize("order", ["abc", "cba"])
def test_each_arm_is_counted_as_itself(world, fit, order):
    own, data, order = fit if order == "abc" else fit.between("b", "c"), world.data, list(order)
    table, text = written(own)
    assert numbers(table("Baseline").loc["Count"]) == data.A.value_counts()[order].tolist()
    deaths = data.groupby("A").delta.sum()[order].tolist()
    assert numbers(table("by treatment received")["Deaths"]) == [*deaths, sum(deaths)]
    shares = pd.crosstab([data.L, data.Z], data.A, normalize="index")
    for arm in ARMS:
        assert numbers(table("The cells that")[arm.upper()]) == pytest.approx(100 * shares[arm], abs=0.051)
    assert ("People who had a stayed in the analysis" in text) == (own is not fit)
    at_risk = [each.get_text() for each in own.plot("curves", term="count").axes[0].texts]
    assert all(at_risk[at_risk.index(f"At risk, {arm}") + 1] == f"{(arm == data.A).sum():,}" for arm in ARMS)
    if own is fit:
        assert "conditional F = {:.1f} for b and {:.1f} for c".format(*fit.diagnostics.f_statistics) in text
        assert "fit.between('b', 'a')" in text
        for arm in "bc":
            pair = fit.between(arm, "a")
            assert table("Differences").loc[f"{arm.upper()} for all against a for all"].iloc[0] == interval_text(
                pair.effect
            )
            rows = pair.subgroups("sex").query("term == 'effect'").itertuples()
            assert table(f"effect of {arm} against a").iloc[:, 1].tolist() == [*map(interval_text, rows)]


def test_levels_and_unadjusted_differences_are_plain_means(plain):
    fit, means = trial(plain, "Y ~ 1", folds=1, reference="c"), plain.groupby("A").Y.mean()
    table, text = written(fit, subgroups=[])
    levels = table("under each policy").loc[["A for all", "B for all", "C for all"]].iloc[:, 0]
    assert numbers(levels) == pytest.approx(means, abs=0.006) and "The reference is giving everyone c" in text
    for own, arm, other in ((table, "c", "a"), (written(fit.between("b", "c"), subgroups=[])[0], "b", "c")):
        row = own("Differences").loc[f"Unadjusted: {arm} against {other}, as assigned"]
        assert numbers(row) == pytest.approx([means[arm] - means[other]], abs=0.006)


def test_each_leaf_has_each_arms_effect(plain):
    fit = trial(plain, search="tree", policy="~ x")
    table, _ = written(fit, subgroups=[])
    for arm, truth in (("b", [-1, 3, 3]), ("c", [3, 3, -1])):
        cells = table(f"effect of {arm} against a").iloc[:, 1]
        assert numbers(cells) == pytest.approx(truth, abs=0.4) and all(cell in said(fit) for cell in cells)
    leaves = [each.get_text().split("\n")[0] for each in fit.plot().axes[0].texts if "of people" in each.get_text()]
    assert leaves == ["b", "a", "c"]


@pytest.mark.parametrize("pair", [False, True])
def test_a_small_count_in_the_third_arm_is_hidden(world, pair):
    data, third = world.data.copy(), world.data.A == "c"
    data.loc[data.index[third & data.delta][3:], "delta"] = False
    data.loc[data.index[third & (data.sex == 1)][4:], "sex"] = 0
    data.loc[data.index[third & (data.Z == 0) & (data.L == 0)][5:], "A"] = "b"
    fit = fitted(world, data)
    table, _ = written(fit.between("b", "a") if pair else fit, 11, [])
    assert set(table("by treatment received")["Deaths"]) == set(table("Baseline").loc["sex"]) == {"*"}
    assert (table("The cells that")[["A", "B", "C"]] == "*").all(axis=None)
    assert "*" not in set(table("Baseline").loc["Count"])


def test_an_arm_that_the_rule_gives_to_few_hides_the_rule(plain):
    data, few = plain.assign(Y=1.0 * (plain.A == "c") - plain.x * (plain.A == "b")), plain.index < 4
    fit = trial(data.assign(usual=np.where(few, "c", "a")), policy="~ x", reference="usual")
    with pytest.raises(InputError, match="fewer people than min_cell"):
        fit.plot(min_cell=11)
    assert "c to 0.3%" in written(fit, None, [])[1] and "0.3%" not in written(fit, 11, [])[1]


@pytest.mark.parametrize("kind", get_args(PlotKind))
def test_every_plot_draws_or_points_to_between(fit, kind):
    assert fit.between("c", "b").plot(kind).axes
    if kind in OF_A_PAIR:
        with pytest.raises(InputError, match=r"fit.between\('b', 'a'\)"):
            fit.plot(kind)
    else:
        assert fit.plot(kind).axes


@pytest.mark.parametrize("min_cell", [None, 11])
@pytest.mark.parametrize("policy", ["~ 1", "~ x", "~ x + z", "~ x + site", "~ high + low"])
def test_every_picture_of_scores_names_every_arm(plain, policy, min_cell):
    fit = trial(plain.assign(high=plain.x > 0.5, low=plain.x < -0.5), policy=policy)
    assert [each.get_text() for each in fit.plot(min_cell=min_cell).legends[0].get_texts()] == ARMS


def test_the_regions_are_the_rules(plain):
    fit = trial(plain, policy="~ x + z")
    painted, points = fit.plot(min_cell=11).axes[0].collections, [(-1.3, 0.1), (0.01, 0.1), (1.3, 0.1)]
    top = [[arm for arm, part in zip(ARMS, painted) if part.get_paths()[0].contains_point(at)][-1] for at in points]
    assert top == fit.predict(pd.DataFrame(points, columns=["x", "z"])).tolist() == ["b", "a", "c"]


def test_trends_show_each_arms_share(world, fit):
    shares = pd.crosstab([world.data.Z, world.data.L], world.data.A, normalize="index")
    for arm, panel in zip(ARMS, fit.plot("trends", term="treatment").axes, strict=True):
        drawn = np.concatenate([bars.lines[0].get_ydata() for bars in panel.containers])
        assert drawn.astype(float) == pytest.approx(100 * shares[arm])


def test_a_pairs_gain_at_earlier_times_is_that_of_a_fit_there():
    world = study("trial", 900, "each is best", 0)
    pair = fitted(world, reference="c", policy="~ 1").between("b", "c")
    ours = analysis_of(pair).of_fixed(pair.rule, np.ones(900))
    theirs = fitted(world, t=[0.25, 0.5, 0.75, 1]).between("b", "c").at(0.5).effect
    assert gains_over_time(ours)["count"][0.5].estimate == pytest.approx(theirs.estimate)


def test_the_drug_left_out_is_in_the_checks_and_the_methods():
    world = study("four cells", 3000, "alike", 3, "steady")
    table, text = written(fitted(world, arms=["a", "b"]), subgroups=[])
    assert numbers([table("Exclusions").loc["Another treatment", "Excluded"]]) == [(world.data.A == "c").sum()]
    assert text.count("is not shown to follow the instrument") == 1 and "other treatment were left out" in text


def test_it_pickles_and_its_tables_are_written(world, fit, tmp_path):
    again = pickle.loads(pickle.dumps(fit))
    assert said(again) == said(fit) and again.between("c", "b").effect == fit.between("c", "b").effect
    for table in (fit.effects, fit.values(), fit.tidy(), fit.coef, fit.diagnostics.balance):
        write_table(table, tmp_path / "table.csv")
        assert len(pd.read_csv(tmp_path / "table.csv")) == len(table) and "nan" not in format_table(table)


def test_more_than_two_are_not_compared_as_in_the_paper(world):
    with pytest.raises(InputError, match="for two treatments"):
        claims.compare_rules(world.formula, world.data, arms=ARMS)


@pytest.mark.slow
def test_six_arms_whose_names_stay_text(tmp_path):
    rng, arms = np.random.default_rng(0), ["<b>x</b>", "=1+1", "$a$", "_u", "{0}", "R&D"]
    data = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["x", "z", "w"]).assign(A=rng.choice(arms, 3000))
    data["Y"] = rng.normal(size=3000) + 2 * data.x * (data.A == "R&D") + 2 * data.z * (data.A == "=1+1")
    fit = quick(data, "Y ~ x + z + w", time=None, arms=arms)
    for name in ("r.html", "r.xlsx", "r.docx"):
        fit.report(tmp_path / name, subgroups=[])
    assert "<b>x</b>" not in (tmp_path / "r.html").read_text()
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet.rows for cell in row]
    assert any(cell.value == "=1+1 for all" for cell in cells) and all(cell.data_type != "f" for cell in cells)
    assert len(docx.Document(tmp_path / "r.docx").tables[0].columns) == 7


@pytest.mark.slow
def test_three_drugs_from_fills_to_a_report():
    arms = ["metformin", "GLP-1", "SGLT2"]
    extract = claims.simulate_dispensings(30_000, stopping=True, drugs=3)
    users = claims.new_users(extract.fills, extract.enrolment, drugs=arms, patients=extract.patients)
    data, events = claims.follow_up(users.data, claims.episodes(extract.stays), unit="days", outside="drop")
    made = claims.provider_instrument(claims.time_on_drug(data, extract.fills), events, treatment="drug", arms=arms)
    data = made.data.assign(L=made.data.index_date.dt.year)
    options = {"events": made.events, "t": 365, "treatment": "drug", "cluster": "provider", "policy": "~ age"}
    fit = quick(data, "N ~ age + cfi | Z | L", arms=arms, stopped="stopped", folds=2, **options)
    # At a tie, death comes before stopping, and stopping before dropout.
    stops = data.query("stopped < 365 and (stopped < X or (stopped == X and delta == 0))").drug.value_counts()
    for own, order in ((fit, arms), (fit.between("SGLT2", "GLP-1"), ["GLP-1", "SGLT2", "metformin"])):
        table, text = written(own, subgroups=["male"])
        assert numbers(table("Who left").loc["Stopped"]) == stops[order].tolist() and "new users" in text
        assert numbers(table("Exclusions")["Remaining"])[-1] == sum(numbers(table("Baseline").loc["Count"]))
        both = table("had everyone stayed").iloc[:, 0]
        for name, each in (("On treatment", own), ("As started", own.as_started())):
            for arm, row in zip(order[1:], each.effects.query("term == 'effect'").itertuples()):
                assert both[f"{name}: {arm} for all against {order[0]} for all"] == interval_text(row)
    assert written(fit, 11, [])[0]("Who left").shape[1] == 3
