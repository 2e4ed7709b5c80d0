import shutil

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick

from pyidid import Control, InputError, run_study, simulate
from pyidid.runtime import Runtime
from pyidid.simulation import study

SMALL = {"designs": "revised", "sizes": 400, "learners": "parametric", "n_jobs": 1}


def test_a_replication_is_an_ordinary_fit():
    row = run_study(**SMALL, replications=1, seed=4).results.iloc[0]
    simulation = simulate("revised", 400, Runtime(4).child("revised", 400, 0).seed)
    fit, truth = quick(simulation.data, seed=Runtime(4).child("fit", 400, 0).seed), simulation.truth()
    assert (row.gain, row.gain_upper, row.gain_true) == pytest.approx(
        (fit.gain.estimate, fit.gain.upper, truth.gain(fit)[0])
    )
    assert row.regret == pytest.approx(truth.gain(fit, truth.best_rule)[0])
    assert row.correct == pytest.approx(
        (fit.predict(truth.population) == truth.population.eval("W1 - W2 < 0.5")).mean(), abs=0.002
    )


@pytest.mark.slow
def test_the_summary_and_its_monte_carlo_errors():
    result = run_study(**SMALL, landmarks=[1, 4], methods=["aipw", "ipw2"], replications=4)
    rows, summary = (
        result.results.query("t == 4 and method == 'aipw'"),
        result.summary().loc["revised", 400, 4, "aipw"],
    )
    errors = 20 * (rows.gain - rows.gain_true)
    assert (summary.gain_root_n_bias, summary.gain_root_n_bias_mcse) == pytest.approx((errors.mean(), errors.std() / 2))
    assert summary.pcd == pytest.approx(100 * rows.correct.mean()) and len(result.summary()) == 4
    assert len(result.plot().axes) == 2


def test_an_interrupted_study_resumes_with_nothing_lost(tmp_path, monkeypatch):
    path, replicate, ran = tmp_path / "study.jsonl", study._replicate, []

    def interrupted_once(key, settings):
        ran.append(key[2])
        if len(ran) == 4:
            raise KeyboardInterrupt
        return replicate(key, settings)

    whole = run_study(**SMALL, replications=5).results
    monkeypatch.setattr(study, "_replicate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run_study(**SMALL, replications=5, path=path)
    with path.open("a") as file:
        file.write('{"key": ["revised", 400, 3], "ro')
    for _ in range(2):
        pd.testing.assert_frame_equal(run_study(**SMALL, replications=5, path=path).results, whole)
    assert ran == [0, 1, 2, 3, 3, 4]
    with pytest.raises(InputError, match="other settings for 'safety'"):
        run_study(**SMALL, safety=0.9, path=path)


def test_a_version_1_record_still_resumes(tmp_path, monkeypatch):
    path = shutil.copy(ROOT / "tests" / "fixtures" / "saved" / "study-v1.jsonl", tmp_path)
    monkeypatch.setattr(study, "_replicate", None)
    assert len(run_study("null", 300, replications=2, learners="parametric", n_jobs=1, path=path).results) == 2
    with pytest.raises(InputError, match="other settings for 'control'"):
        run_study("null", 300, learners="parametric", control=Control(repeats=2), path=path)


def test_another_file_is_not_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a study's record"):
        run_study(**SMALL, path=tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_cohorts_that_cannot_be_fitted_are_counted():
    result = run_study(**SMALL | {"sizes": 3}, replications=2)
    assert (
        result.summary().failed.iloc[0] == 2 and np.isnan(result.summary().regret.iloc[0]) and "failed" in str(result)
    )
