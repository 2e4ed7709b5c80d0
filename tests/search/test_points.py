"""`search="points"`: against brute force, and against the card added up by hand."""

import json
import operator
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick, said
from oracles import feasible

from pyidid import InputError, PointsSearch, learn_policy, load, simulate
from pyidid.cli import main
from pyidid.search import points

TESTS = {"<=": operator.le, ">": operator.gt, "==": operator.eq}


def by_hand(rule, table):
    total = sum(row.points * TESTS[row.test](table[row.column], row.value) for row in rule.card.itertuples())
    return np.broadcast_to(total >= rule.threshold, len(table)).astype(int)


def brute_force(table, count, survival, items, largest, **constraint):
    conditions = [table.site == level for level in "abc"] + [table.flag == 1]
    conditions += [table.stays > cut for cut in np.unique(table.stays)[:-1]]
    worths, reference = range(-largest, largest + 1), np.zeros(len(table))
    rules = {
        tuple(total >= threshold)
        for chosen in combinations(np.array(conditions, dtype=int), items)
        for total in np.array([*product(worths, repeat=items)]) @ np.array(chosen)
        for threshold in [*np.unique(total), 99]
    }
    allowed = (rule for rule in np.array([*rules]) if feasible(rule, survival, reference, **constraint))
    return min((count @ rule for rule in allowed), default=None)


@pytest.mark.parametrize("constraint", [{}, {"safety": 0.6}, {"margin": 0.1}, {"max_share": 0.4}], ids=str)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("local", [False, True], ids=["every card", "local search"])
def test_small_problems_match_brute_force(seed, constraint, local, monkeypatch):
    if local:
        monkeypatch.setattr(points, "_EXACT_WORK", (0, 0))
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"site": rng.choice(list("abc"), 60), "flag": rng.integers(2, size=60)})
    table["stays"], (count, survival) = rng.integers(4, size=60), rng.normal(size=(2, 60))
    rule = learn_policy(table, count, survival, search=PointsSearch(items=3, largest=2), n_jobs=1, **constraint)
    best = brute_force(table, count, survival, 3, 2, **constraint)
    assert rule.certified != local and (best is None) == (rule.status == "infeasible")
    assert count @ rule.predict(table) == pytest.approx(best or 0)


def test_a_planted_card_is_found_among_idle_columns():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 6))).add_prefix("idle").assign(age=rng.integers(50, 90, 3000))
    table = table.assign(diabetes=rng.integers(2, size=3000), stroke=rng.random(3000) < 0.2)
    treat = (table.age > 65) * 1 + (table.age > 75) + table.diabetes + 2 * table.stroke >= 2
    rule = learn_policy(table, np.where(treat, -1, 1), search="points", n_jobs=1)
    assert rule.card.to_numpy().tolist() == [
        ["age", ">", 65, 1], ["age", ">", 75, 1], ["diabetes", "==", 1, 1], ["stroke", "==", 1, 2],
    ]  # fmt: skip
    assert rule.threshold == 2 and "+2  stroke is 1" in str(rule) and rule.coef is None


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(0.113, 0.126, 0.12), (62, 67, 65), (-0.3, 0.2, 0), (3, 4, 3), (940, 1300, 1000), (-1.27, -1.21, -1.25)],
)
def test_cut_offs_are_round(low, high, expected):
    assert points.roundest(low, high) == expected


@pytest.fixture(scope="module")
def mixed():
    data = simulate("corner", 1500, seed=0).data
    data["stage"], data["site"] = np.digitize(data.W2, [-1.5, -0.5, 0.5]) * 10, np.where(data.W1 < 0.5, "east", "west")
    data["cost"] = np.exp(data.W1)
    return data, quick(data, "N ~ log(cost) + C(stage) + site | Z | L", search="points", smooth=True)


def test_the_card_added_up_by_hand_is_the_rule(mixed):
    data, fit = mixed
    card = fit.rule.card
    assert (
        0 < len(card) <= 5 and card.points.abs().between(1, 3).all() and set(card.column) <= {"cost", "stage", "site"}
    )
    assert (card.test[card.column != "cost"] == "==").all()
    np.testing.assert_array_equal(by_hand(fit.rule, data), fit.predict(data))
    assert fit.evaluate(by_hand(fit.rule, data)).gain == fit.gain_in_sample


@pytest.mark.slow
def test_it_does_all_that_a_line_does(mixed, tmp_path):
    data, fit = mixed
    assert fit.gain.upper < 0 and "Add up the points" in said(fit) and len(fit.plot().axes) == 2
    assert fit.stability(4).terms.index.tolist() == ["cost", "stage", "site"]
    assert fit.relearn(max_share=0.2).predict(data).mean() <= 0.2
    safe = fit.relearn(safety=0.9, smooth=False)
    assert safe.evaluate(safe).survival_gain.interval(0.9)[0] >= 0
    assert fit.relearn(search="native").coef.index[1] == "log(cost)"
    assert fit.relearn(policy="~ 1", reference=0.5, margin=-1).rule.card.empty
    fit.report(tmp_path / "report.html")
    assert "card of at most 5 conditions" in (tmp_path / "report.html").read_text()


def test_a_card_is_saved_as_version_3_with_its_gaps(mixed, tmp_path):
    data = mixed[0].assign(W1=lambda table: table.W1.mask(table.id % 9 == 0))
    fit = quick(data, "N ~ W1 + C(stage) | Z | L", search="points", missing="indicate")
    fit.save(path := tmp_path / "card.json")
    loaded = load(path)
    assert json.loads(path.read_text())["version"] == 3 and loaded.card.equals(fit.rule.card)
    np.testing.assert_array_equal(loaded.predict(data), by_hand(fit.rule, data.fillna({"W1": data.W1.median()})))


@pytest.mark.parametrize("damage", [{"column": "N"}, {"test": "in"}, {"points": 0.5}, {"value": "high"}, {"value": []}])
def test_a_damaged_card_is_refused(damage, tmp_path):
    saved = json.loads((ROOT / "tests" / "fixtures" / "saved" / "card-v3.json").read_text())
    saved["model"]["items"][0] |= damage
    (tmp_path / "card.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path / "card.json")


def test_the_saved_card_decides_as_it_reads():
    people = pd.DataFrame({"age": [60, 70, 70, 80], "site": ["east", "east", "west", "north"]})
    assert load(ROOT / "tests" / "fixtures" / "saved" / "card-v3.json").predict(people).tolist() == [0, 1, 0, 1]


def test_the_command_line(mixed, tmp_path, capsys):
    mixed[0].to_csv(tmp_path / "people.csv", index=False)
    words = ["N ~ W1 + site | Z | L", "--search", "points", "--learners", "parametric"]
    assert main(["fit", str(tmp_path / "people.csv"), *words]) == 0 and "Add up the points" in capsys.readouterr().out


@pytest.mark.parametrize("search", ["points", "tree", "native"])
def test_single_precision_is_cut_as_it_was_typed(search):
    typed = np.random.default_rng(0).integers(40, 90, 1200) / 10
    data = pd.DataFrame({"hba1c": typed.astype("float32"), "A": np.arange(1200) % 2})
    fit = quick(data.assign(y=data.A * np.sign(6.35 - typed)), "y ~ hba1c", time=None, reference=0, search=search)
    cut = float(re.search(r"hba1c (?:is )?(?:above|at most) ([\d.]+)", said(fit.verdict))[1])
    assert fit.predict(data).tolist() == (typed > cut).tolist() == fit.predict({"hba1c": typed}).tolist()


def test_a_card_can_ask_whether_a_value_is_missing_and_its_figure_keeps_long_conditions(tmp_path):
    rng, name = np.random.default_rng(0), "Estimated glomerular filtration rate at baseline"
    data = pd.DataFrame({"egfr": rng.normal(70, 15, 800).round(), "A": np.arange(800) % 2}).mask(
        np.c_[rng.random(800) < 0.3, np.zeros(800, dtype=bool)]
    )
    data["y"] = data.A * np.where(data.egfr.isna(), -1, 1)
    fit = quick(data, "y ~ egfr", time=None, reference=0, search="points", missing="indicate", labels={"egfr": name})
    fit.save(tmp_path / "card.json")
    assert "+1 egfr is missing" in said(fit) and (load(tmp_path / "card.json").predict(data) == data.egfr.isna()).all()
    assert f"{name} is missing" in [said(text.get_text()) for text in fit.plot().axes[0].texts]
