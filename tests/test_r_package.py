"""The R package passes R CMD check, which installs it and runs its examples and its own tests."""

import os
import subprocess
import sys

import pytest
from conftest import ROOT

import pyidid

PACKAGE = ROOT / "r_bridge" / "rpackage"


@pytest.mark.slow
@pytest.mark.r("reticulate", "generics", "testthat", "tibble", "data.table", "bit64")
def test_r_cmd_check_is_clean(tmp_path):
    # An empty repository, so that the check asks no server about other packages.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    environment = os.environ | {
        "RETICULATE_PYTHON": sys.executable,
        "R_PROFILE_USER": str(tmp_path / "profile"),
        "_R_CHECK_XREFS_REPOSITORIES_": tmp_path.as_uri(),
        "CI": "true",
    }
    for step in (["build", PACKAGE], ["check", "--no-manual", f"pyidid_{pyidid.__version__}.tar.gz"]):
        done = subprocess.run(
            ["R", "CMD", *step], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
    assert "Status: OK" in done.stdout, done.stdout
