"""The R package passes R CMD check, which installs it and runs its examples, its vignettes and its own tests."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT, rscript

import pyidid

PACKAGE = ROOT / "r_bridge" / "rpackage"


@pytest.mark.slow
@pytest.mark.r(
    "reticulate", "generics", "testthat", "tibble", "data.table", "bit64", "haven", "Formula", "knitr", "markdown"
)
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
    # The build runs the vignettes, whose hidden chunks assert what their prose says, so the check need not.
    for step in (["build", PACKAGE], ["check", "--no-manual", "--no-vignettes", f"pyidid_{pyidid.__version__}.tar.gz"]):
        done = subprocess.run(
            ["R", "CMD", *step], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
    assert "Status: OK" in done.stdout, done.stdout

    for name in ("first-analysis", "real-trial"):
        code = f"v <- vignette('{name}', 'pyidid', lib.loc = 'pyidid.Rcheck'); cat(file.path(v$Dir, 'doc', v$PDF))"
        page = (tmp_path / rscript("-e", code, cwd=tmp_path)).read_text()
        assert "We recommend" in page and "data:image/png" in page


@pytest.mark.r
def test_setup_sees_a_user_install_and_not_the_working_directory(tmp_path):
    # A virtual environment hides the user's own packages, so this is the Python that it was made from.
    python, environment = sys._base_executable, os.environ | {"PYTHONUSERBASE": str(tmp_path / "user")}
    environment.pop("PYTHONPATH", None)
    # It looks for a package that no machine has, whatever else is installed.
    source = (PACKAGE / "R" / "python.R").read_text().replace("find_spec('pyidid')", "find_spec('pyidid_twin')")
    (tmp_path / "python.R").write_text(source)
    (tmp_path / "pyidid_twin").mkdir()

    def found():
        return rscript("-e", f"source('python.R'); cat(has_pyidid('{python}'))", cwd=tmp_path, env=environment)

    assert found() == "FALSE"
    site = subprocess.run([python, "-m", "site", "--user-site"], env=environment, capture_output=True, text=True)
    Path(site.stdout.strip(), "pyidid_twin").mkdir(parents=True)
    assert found() == "TRUE"
