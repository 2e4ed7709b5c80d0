import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick, rscript
from oracles import feasible
from pyidid.r_bridge import install, session

from pyidid import Control, IdidWarning, InputError, RBridgeError, Rgenoud, api, idid, learn_policy, run_study, simulate

SMALL = Rgenoud(population=150, generations=8, wait=3)


def worst_score_difference(fit):
    return fit.cross_check(search=None).difference.abs().max()


@pytest.mark.r
@pytest.mark.parametrize("days", [None, 365, 3], ids=["continuous", "whole days", "heavy ties"])
@pytest.mark.parametrize("method", ["aipw", "aipw2", "ipw1", "ipw2", "no_iv"])
def test_r_recomputes_the_parametric_scores(method, days):
    simulation = simulate("dropout", 900, seed=1)
    data, events = simulation.data, simulation.events
    if days:
        data, events = data.assign(X=np.ceil(data.X * days)), events.assign(time=np.ceil(events.time * days))
    assert worst_score_difference(quick(data, events=events, t=3 * (days or 1), method=method)) < 1e-6


@pytest.mark.slow
@pytest.mark.r
def test_r_agrees_on_less_usual_fits(cohort):
    data = cohort.data.assign(site=np.resize(["a", "b", "c"], 800), twice=2 * cohort.data.W1)
    fits = [
        quick(data, "N ~ W1 + twice + site | Z | L", events=cohort.events, t=[1, 2], method="aipw2").at(1),
        quick(data, t=1, control=Control(horizon=3, grid=8, survival_floor=0.85, first_stage_floor=1)),
        quick(data, "N_2 ~ 1 | Z | L", time=None),
        quick(data, events=cohort.events, t=0.1),
        quick(data, learners="forest", search="tree"),
    ]
    assert max(map(worst_score_difference, fits)) < 1e-6


@pytest.mark.slow
@pytest.mark.r
def test_the_cross_check_sets_rgenouds_rule_beside_ours(fit):
    table = fit.cross_check()
    assert table.pyidid["gain_in_sample"] == pytest.approx(fit.gain_in_sample.estimate)
    assert -0.01 < table.difference["gain_in_sample"] <= 1e-9
    assert table.R["survival_gain_in_sample"] >= 0


@pytest.mark.slow
@pytest.mark.r
def test_rgenoud_is_seeded_quiet_and_leaves_r_as_it_was(cohort, capfd):
    session.evaluate("set.seed(1); before <- .Random.seed")
    one, two = (quick(cohort.data, search=SMALL, safety=0.51, seed=5, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.coef.equals(two.coef) and not one.rule.certified
    assert feasible(one.predict(cohort.data), one.scores.Y, one.reference.predict(cohort.data), safety=0.51)
    assert session.evaluate("identical(before, .Random.seed) && !exists('genoud_rule')")[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.r
def test_starting_r_does_not_change_the_libraries_that_workers_load():
    code = (
        "import os, pyidid; a = os.getenv('LD_LIBRARY_PATH'); pyidid.Rgenoud().require(); print(a == "
        "os.getenv('LD_LIBRARY_PATH'))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "True\n"


@pytest.mark.r
def test_rgenoud_in_raw_units_and_with_a_cap():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(71, 10, 400), "same": 1.0, "cfi": rng.normal(0.13, 0.04, 400)})
    index = (table.age - 71) / 10 - (table.cfi - 0.13) / 0.04
    assert (learn_policy(table, -index, search=SMALL).predict(table) == (index > 0)).mean() > 0.97
    assert 0.15 < learn_policy(table, -index, search=SMALL, max_share=0.2).predict(table).mean() <= 0.2


@pytest.mark.r
def test_the_gain_is_that_of_the_rule_that_rgenouds_bound_allows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"W1": rng.normal(size=3000), "W2": rng.normal(size=3000), "A": rng.integers(2, size=3000)})
    effect = np.where(data.W1 > 1.2, -2, 2)
    with pytest.warns(IdidWarning, match="bound of ±3 holds the rule back"):
        fit = quick(
            data.assign(N=effect * data.A + rng.normal(size=3000)), "N ~ W1 + W2", time=None, reference=0, search=SMALL
        )
    assert fit.gain.lower < (effect * fit.predict(data)).mean() < fit.gain.upper
    assert fit.relearn(search="native").gain.estimate < fit.gain.lower


@pytest.mark.slow
@pytest.mark.r
def test_rgenoud_in_worker_processes(capfd):
    one, two = (
        run_study("revised", 300, replications=2, learners="parametric", search=SMALL, n_jobs=n_jobs).results
        for n_jobs in (1, 2)
    )
    assert one.equals(two) and capfd.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.r
def test_the_export_runs_in_r_alone(cohort, tmp_path):
    name = '"); stop("ran") #'
    data = cohort.data.rename(columns={"W1": name})
    fit = quick(data, f"N ~ `{name}` + W2 | Z | L", events=cohort.events, t=2, method="aipw2", search=SMALL)
    folder = tmp_path / "for R"
    fit.export_r(folder)
    assert name not in (folder / "check.R").read_text() and name in pd.read_csv(folder / "columns.csv").meaning.tolist()
    exported = pd.read_csv(folder / "data.csv")
    assert np.array_equal(exported.delta, (data.delta == 1) | (data.X >= 2))
    assert np.array_equal(exported.J, (data.delta == 1) & (data.X <= 2))
    report = "cat('', max(abs(theirs - scores)), mean((cbind(1, terms) %*% theta > 0) == rule$decision))"
    difference, agreement = map(float, rscript("-e", f"source('check.R'); {report}", cwd=folder).split()[-2:])
    assert difference < 1e-6 and agreement > 0.99
    with pytest.raises(InputError, match="already holds something"):
        fit.export_r(folder)


@pytest.mark.slow
@pytest.mark.r("reticulate")
def test_the_reticulate_example(tmp_path):
    printed = rscript(
        ROOT / "r_bridge" / "R" / "reticulate-example.R",
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        cwd=tmp_path,
    )
    simulation = simulate("revised", 2000, seed=1)
    fit = quick(simulation.data)
    assert str(fit) in printed and f"treated: {fit.predict(simulation.data).sum()}" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("os.environ['PATH'] = ''; os.environ.pop('R_HOME', None)", "apt-get install r-base-core"),
        ("os.environ['R_HOME'] = '.'; sys.modules['rpy2'] = None", 'pip install ".[r]"'),
    ],
    ids=["R", "rpy2"],
)
def test_a_missing_part_is_reported_before_the_data_is_read(setup, message):
    code = f"import os, sys; {setup}; import pyidid; pyidid.idid('N ~ W | Z | L', None, search='rgenoud')"
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False).stderr
    assert "RBridgeError" in errors and message in errors


@pytest.mark.parametrize(
    ("version", "platform", "remedy"),
    [("4.2.2", "linux", '".[r]"'), ("4.6.0", "linux", '".[r-current]"'), ("4.4.1", "win32", "rpy2==3.6.5")],
)
def test_the_rpy2_that_is_prescribed_suits_the_r_that_is_found(version, platform, remedy, tmp_path):
    (tmp_path / "library" / "base").mkdir(parents=True)
    (tmp_path / "library" / "base" / "DESCRIPTION").write_text(f"Package: base\nVersion: {version}\n")
    assert remedy in install.prescription(install.r_version(str(tmp_path)), platform)


@pytest.mark.r
def test_rpy2_may_find_an_r_that_is_not_on_the_path(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: "from the registry")
    assert install.r_home() == "from the registry"


def test_a_missing_rgenoud_is_reported_before_fitting(cohort, monkeypatch):
    monkeypatch.setattr(session, "package_version", lambda package: None)
    monkeypatch.setattr(api, "score_methods", None)
    with pytest.raises(RBridgeError, match="apt-get install r-cran-rgenoud"):
        idid(cohort.formula, cohort.data, search="rgenoud")
