import io
import os
import subprocess
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from pyidid.r_bridge import session
from stores import postgres_server, spark_session

from pyidid import Fit, RBridgeError, idid, simulate
from pyidid.fit import analysis_of
from pyidid.report.extras import Extras
from pyidid.report.manuscript import Manuscript

ROOT = Path(__file__).resolve().parent.parent
REAL_DATA = Path(os.environ.get("PYIDID_REAL_DATA", ROOT.parent / "shared" / "real"))
NOT_OURS = "is not distributed with pyidid"
SOURCES = {
    "school_leaving.csv": "the sample of Oreopoulos (2006), recoded as docs/validation.md says",
    "hfactioncpx12.rda": "in the data folder of the R package mets",
    "adam_adsl.rda": "in the data folder of the R package safetyData",
    "adam_adae.rda": "in the data folder of the R package safetyData",
    "readmission.rda": "in the data folder of the R package frailtypack",
    "shilong.rda": "in the data folder of the R package trtswitch",
    "ACTG175.txt": "in the data folder of the R package speff2trial",
}


# The same examples in every run, and no clock.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def real(name):
    """The path of a real data set; the test is skipped without it."""
    if not (REAL_DATA / name).exists():
        pytest.skip(f"{name} {NOT_OURS}. It is {SOURCES[name]}; set PYIDID_REAL_DATA to its folder")
    return REAL_DATA / name


def from_r(code):
    return pd.read_csv(io.StringIO(rscript("-e", f"write.csv({code}, row.names = FALSE)")))


@cache
def why_no_r(packages):
    try:
        session.require("survival", "rgenoud", *packages)
    except RBridgeError as error:
        return str(error)
    return None


def pytest_runtest_setup(item):
    for marker in item.iter_markers("r"):
        if reason := why_no_r(marker.args):
            pytest.skip(reason)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs everything that can be installed, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI") and NOT_OURS not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


def rscript(*arguments, **options):
    done = subprocess.run(["Rscript", *map(str, arguments)], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def quick(data, formula="N ~ W1 + W2 | Z | L", **options):
    return idid(formula, data, **{"learners": "parametric", "n_jobs": 1, **options})


def said(result):
    """What a result prints, or a fit's whole summary, on one line."""
    return " ".join(str(result.summary() if isinstance(result, Fit) else result).split())


def blocks_of(fit, kind, min_cell=None, **options):
    manuscript = Manuscript(analysis_of(fit), fit.diagnostics, fit._arguments, min_cell, Extras(None, None))
    document = manuscript.write(None, options.get("exclusions"), options.get("subgroups"))
    return [block for block in document.blocks if isinstance(block, kind)]


def concerns(fit):
    """Each concern's figures, by its code."""
    return {concern.code: concern.figures for concern in fit.diagnostics.concerns}


def assert_same_fit(left, right, tolerance=1e-7):
    pd.testing.assert_frame_equal(
        left.scores.reset_index(drop=True), right.scores.reset_index(drop=True), atol=tolerance
    )
    assert left.gain.estimate == pytest.approx(right.gain.estimate, abs=tolerance)


@pytest.fixture(scope="session")
def cohort():
    return simulate("confounded", 800, seed=3)


@pytest.fixture(scope="session")
def fit(cohort):
    return quick(cohort.data, events=cohort.events, t=2)


@pytest.fixture(scope="session")
def lethal():
    simulation = simulate("lethal", 3000, seed=1)
    return simulation, quick(simulation.data)


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    with spark_session(tmp_path_factory.mktemp("warehouse")) as started:
        yield started
