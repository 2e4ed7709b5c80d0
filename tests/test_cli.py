import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said

from pyidid import load
from pyidid.cli import main

FIT = ["fit", "data.csv", "N ~ W1 + W2 | Z | L", "--learners", "parametric"]


@pytest.fixture(autouse=True)
def folder(cohort, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = cohort.data.assign(drug=cohort.data.A.map({1: "new", 0: "old"}))
    data.assign(id=data.id.map("{:04d}".format)).to_csv("data.csv", index=False, sep=";", decimal=",")
    cohort.events.assign(id=cohort.events.id.map("{:04d}".format)).to_csv("events.csv", index=False)


def test_fit_then_predict(cohort, fit, capsys):
    outputs = ["--save", "rule.json", "--report", "report.html", "--table", "table.csv"]
    assert main([*FIT, "--events", "events.csv", "--t", "2", "--treatment", "drug", "--treated", "new", *outputs]) == 0
    assert "\nGive new when" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv("table.csv").estimate, fit.tidy().estimate)
    assert main(["predict", "rule.json", "data.csv", "--labels", "--output", "decisions.csv"]) == 0
    decisions = pd.read_csv("decisions.csv", dtype=str)
    assert decisions.id[0] == "0001" and np.array_equal(decisions.decision == "new", fit.predict(cohort.data))
    assert main([*FIT, "--reference", "rule.json", "--save", "other.json", "--save-advice", "advice.json"]) == 0
    printed = capsys.readouterr().out
    assert "support no change" in printed and "other.json holds the learned rule, which is not the advice" in printed
    assert np.array_equal(load("advice.json").predict(cohort.data), fit.predict(cohort.data))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "none.csv", "N ~ W1 | Z | L"], "No such file"),
        (["fit", "data.csv", "N ~ W1 +"], "cannot be read"),
        ([*FIT, "--save", "./data.csv"], "already an input"),
        ([*FIT, "--report", "no/where.html"], "folder that exists"),
        ([*FIT, "--t", "soon"], "invalid float"),
        (["predict", "data.csv", "data.csv"], "not a whole saved rule"),
        (["study", "--designs", "mine"], "not known"),
        ([*FIT, "--min-cell", "11"], "only a report"),
        ([*FIT, "--plot", "pie=f.pdf"], "not known"),
        ([], "required"),
    ],
)
def test_errors_are_one_line(arguments, message, capsys):
    with pytest.raises(SystemExit) as stopped:
        raise SystemExit(main(arguments))
    printed = capsys.readouterr()
    assert stopped.value.code and not printed.out
    assert printed.err.startswith("pyidid: error: ") and message in printed.err and printed.err.count("\n") == 1


def test_study(capsys):
    assert (
        main(
            [
                "study",
                "--sizes",
                "400",
                "--designs",
                "revised",
                "--methods",
                "ipw1",
                "--replications",
                "2",
                "--n-jobs",
                "1",
                "--table",
                "t.csv",
            ]
        )
        == 0
    )
    assert "regret" in capsys.readouterr().out and pd.read_csv("t.csv").replications[0] == 2


@pytest.mark.slow
def test_a_manuscript_from_the_command_line():
    Path("flow.csv").write_text("reason,patients_left\nScreened,1000\nToo young,800\n")
    words = ["--label", "N=falls", "--label", "W1=Frailty", "--unit", "years", "--title", "Mine", "--subgroups", "W1"]
    files = ["--report", "r.html", "--table", "t.xlsx", "--plot", "trends=f.svg", "--exclusions", "flow.csv"]
    assert main([*FIT, "--smooth", "--min-cell", "11", *words, *files]) == 0
    assert all(
        word in Path("r.html").read_text() for word in ("Mine", "falls over 2 years", "Frailty: at", "Too young")
    )
    assert "<svg" in Path("f.svg").read_text() and "gain" in set(pd.read_excel("t.xlsx").term)


def test_plan(capsys):
    assert main(["plan", "--effect", "-0.5", "--first-stage", "1", "--sd", "1", "--cells", "1", "1"]) == 0
    assert capsys.readouterr().out == "With 126 people the power is 80.1%.\n"


def test_doctor(capsys):
    assert main(["doctor"]) == 0
    printed = capsys.readouterr().out
    assert np.__version__ in printed and "R bridge" in printed


def test_no_deaths_needs_no_column(cohort, tmp_path, capsys):
    cohort.data.drop(columns="delta").to_csv(tmp_path / "t.csv", index=False)
    assert main(["fit", str(tmp_path / "t.csv"), "N ~ W1 | Z | L", "--no-deaths", "--learners", "parametric"]) == 0
    assert said(capsys.readouterr().out)[:300] == said(quick(cohort.data.assign(delta=0), "N ~ W1 | Z | L"))[:300]


@pytest.mark.slow
def test_demo(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("A simulated claims extract") and "Give metformin when" in printed


def test_predict_writes_ids_as_they_came_in_utf_8(fit):
    fit.save("rule.json")
    Path("new.csv").write_text("id,W1,W2\nŁódź-1,0,0\n1.10,0,0\n", encoding="utf-8")
    command = [sys.executable, "-m", "pyidid", "predict", "rule.json", "new.csv"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}).decode()
    assert [line.split(",")[0] for line in printed.split()] == ["id", "Łódź-1", "1.10"]


def test_a_margin_and_a_cap_have_flags(fit):
    limits = ["--margin", "-0.01", "--max-share", "0.2"]
    assert main([*FIT, "--events", "events.csv", "--t", "2", *limits, "--table", "table.csv"]) == 0
    expected = fit.relearn(margin=-0.01, max_share=0.2).tidy().estimate
    np.testing.assert_allclose(pd.read_csv("table.csv").estimate, expected)


THREE = ["fit", "three.csv", "Y ~ x", "--plain", "--learners", "parametric", "--arms", "1", "0", "2"]


@pytest.fixture
def three():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=900), "A": rng.choice([1, 1, 0, 2], 900), "quarter": 0.25})
    data["Y"] = rng.normal(size=900) + (data.A == 0) * (0.5 + 2 * data.x) + (data.A == 2) * (0.5 - 2 * data.x)
    data.to_csv("three.csv", index=False)
    return data


@pytest.mark.parametrize("chances", ["1/2,1/4,quarter", "2=0.25, 1=0.5, 0=quarter"])
def test_three_arms(three, chances):
    fit = quick(three, "Y ~ x", time=None, arms=[1, 0, 2], propensity=[0.5, 0.25, 0.25], reference=0)
    command = [*THREE, "--propensity", chances, "--reference", "0", "--table", "table.csv"]
    assert main([*command, "--save", "rule.json", "--report", "report.xlsx", "--plot", "rule=rule.png"]) == 0
    np.testing.assert_allclose(pd.read_csv("table.csv").estimate, fit.tidy().estimate, atol=1e-6)
    assert main(["predict", "rule.json", "three.csv", "--output", "decisions.csv"]) == 0
    assert pd.read_csv("decisions.csv").decision.tolist() == fit.predict(three).tolist()
    assert main([*command, "--between", "2", "0"]) == 0
    np.testing.assert_allclose(pd.read_csv("table.csv").estimate, fit.between(2, 0).tidy().estimate, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--propensity", "0.5,0.5"], "a chance for each"),
        (["--propensity", "1=0.5,0.25,0.25"], "joined by ="),
        (["--propensity", "1/0,1/4,1/4"], "1/0"),
        (["--reference", "3"], "nor one of the treatments"),
        (["--between", "2", "3"], "two different treatments"),
        (["--plot", "influence=figure.png"], "--between 0 1"),
        (["--outcomes", "events.csv"], "--between 0 1"),
    ],
)
def test_three_arms_refusals(three, arguments, message, capsys):
    assert main([*THREE, *arguments]) == 1 and message in capsys.readouterr().err


def test_stopping_and_updates_come_from_a_column_and_a_file(cohort):
    data = cohort.data.assign(stopped=(cohort.data.X / 2).where(cohort.data.id % 5 == 0))
    updates = pd.DataFrame({"id": data.id, "time": data.X / 3, "marker": np.sin(data.id)})
    for name, table in {"data": data, "events": cohort.events, "updates": updates}.items():
        table.to_csv(f"{name}.csv", index=False)
    later = ["--events", "events.csv", "--stopped", "stopped", "--updates", "updates.csv"]
    assert main([*FIT, *later, "--t", "1", "--table", "table.csv"]) == 0
    fit = quick(data, events=cohort.events, t=1, stopped="stopped", updates=updates)
    assert pd.read_csv("table.csv").set_index("term").estimate["effect"] == pytest.approx(fit.effect.estimate)
