"""The export's script for ididPolicy, against a mock that returns scores recorded from the real package."""

import io
import os
import subprocess

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick, rscript, said

from pyidid import Control, IdidWarning, Rgenoud, learn_policy, simulate

RECORDED = ROOT / "tests" / "fixtures" / "reference" / "dropout"
SUBJECTS, EVENTS = (pd.read_csv(RECORDED / f"{name}.csv") for name in ("subjects", "events"))
pytestmark = pytest.mark.r


@pytest.fixture(scope="module")
def with_mock(tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    subprocess.run(
        ["R", "CMD", "INSTALL", "-l", library, ROOT / "tests" / "fixtures" / "ididPolicy"],
        check=True,
        capture_output=True,
    )
    return os.environ | {"R_LIBS": str(library), "RECORDED": str(RECORDED), "RECORDED_TAU": "4"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "options", "compared"),
    [
        (SUBJECTS, {"control": Control(horizon=4)}, [1.5, 4]),
        (SUBJECTS, {"method": "ipw2", "seed": 2_147_000_000}, [4]),
        (SUBJECTS.assign(Z=1 - SUBJECTS.Z), {"method": "ipw1"}, [4]),
    ],
    ids=["one horizon", "each landmark its own horizon", "a negative first stage"],
)
def test_both_sets_of_scores_agree(data, options, compared, with_mock, tmp_path):
    quick(data, events=EVENTS, t=[1.5, 4], folds="fold", **options).export_r(tmp_path)
    printed = rscript("-e", "source('ididpolicy.R'); cat('#'); write.csv(side_by_side)", cwd=tmp_path, env=with_mock)
    shown, table = printed.split("#")
    both = pd.read_csv(io.StringIO(table)).dropna()
    assert both.t.unique().tolist() == compared and shown.count("N_pyidid N_ididPolicy") == 2
    np.testing.assert_allclose(both[["N_pyidid", "Y_pyidid"]], both[["N_ididPolicy", "Y_ididPolicy"]], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"events": None, "data": SUBJECTS.assign(N_4=SUBJECTS.id % 3)}, "needs event times"),
        ({"events": EVENTS.assign(time=EVENTS.time.mask(EVENTS.index == 0, 0))}, "0 follow-ups and 1 event have"),
        ({"method": "aipw2"}, "no method aipw2"),
        ({"weights": "fold"}, "no sampling weights"),
        ({"formula": "N ~ W1 + W2"}, "two periods"),
        ({"formula": "N ~ W1 | Z | L"}, "two covariates"),
        ({"formula": "N ~ 1 | Z | L"}, "two covariates"),
    ],
)
def test_a_fit_that_it_cannot_take_is_refused_with_the_reason(options, reason, tmp_path):
    fit = quick(**({"data": SUBJECTS, "events": EVENTS, "t": 4} | options))
    with pytest.warns(IdidWarning, match=reason):
        fit.export_r(tmp_path)
    done = subprocess.run(["Rscript", tmp_path / "ididpolicy.R"], capture_output=True, text=True, check=False)
    assert done.returncode and reason in done.stderr


def test_every_landmark_is_scored_on_the_exported_folds(tmp_path):
    quick(SUBJECTS, events=EVENTS, t=[1.5, 4], folds=3).export_r(tmp_path)
    exported, folds = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("reference_scores", "folds"))
    alone = quick(SUBJECTS.assign(fold=folds.fold), events=EVENTS, t=1.5, folds="fold", learners="reference")
    np.testing.assert_allclose(exported.N[exported.call == 1], alone.scores.N, atol=1e-8)


def test_the_summary_says_when_the_recipe_is_no_longer_exact():
    small, large = (quick(simulate("dropout", n).data, learners="reference", policy="~ 1") for n in (500, 3000))
    assert "1,024 censoring times" in said(large) and "1,024" not in said(small)


def test_the_grid_start_finds_what_a_tiny_population_misses():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["a", "b"])
    index, tiny = 0.5 + 2 * table.a - table.b, {"population": 10, "generations": 1, "standardize": False}
    plain, started = (learn_policy(table, -index, search=Rgenoud(**tiny, grid_start=grid)) for grid in (False, True))
    assert (plain.predict(table) == (index > 0)).mean() < (started.predict(table) == (index > 0)).mean() == 1
    assert repr(Rgenoud()) == "Rgenoud(population=2000, generations=40, wait=6, bound=3.0, standardize=True)"
