"""The package as it is installed, and the shape of its source."""

import ast
import os
import re
import shutil
import site
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from conftest import ROOT

import pyidid

# A module may import from its own layer and from those before it.
LAYERS = [
    ["version", "moved", "arrays", "errors", "progress", "runtime", "estimate", "sampling", "joint", "decisions"],
    ["data"],
    ["files"],
    ["censoring"],
    ["learners"],
    ["nuisance"],
    ["designs", "scores"],
    ["smoothing"],
    ["rules"],
    ["search"],
    ["inference"],
    ["report"],
    ["r_bridge"],
    ["arguments", "fit", "arms_fit", "api"],
    ["compare", "planning", "simulation"],
    ["claims"],
    ["__init__", "from_r", "commands", "cli", "__main__"],
]
MAIN_JOB = """
import sys, pyidid
from pyidid.r_bridge.session import r_source
assert pyidid.__file__.startswith(sys.argv[1]) and pyidid.r_bridge.__file__.startswith(sys.argv[1])
assert r_source("scores.R")
data = pyidid.simulate("revised", 1000).data.rename(columns={"W1": "age", "W2": "cfi"})
print(pyidid.idid("N ~ age + cfi | Z | L", data).summary())
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def imports():
    """Each module of the package, with those of its modules that it imports anywhere, even for types alone."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "pyidid").rglob("*.py")}
    paths |= {f"pyidid.r_bridge.{path.stem}": path for path in (ROOT / "r_bridge").glob("*.py")}
    found = {}
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        named = {full for node in nodes for each in node.names for full in (node.module, f"{node.module}.{each.name}")}
        found[name] = named & set(paths)
    return found


def test_imports_flow_one_way_and_make_no_circle():
    rank = {name: position for position, layer in enumerate(LAYERS) for name in layer}
    for module, used in (graph := imports()).items():
        for other in used:
            assert rank[other.split(".")[1]] <= rank[module.split(".")[1]], f"{module} imports {other}"
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_importing_loads_nothing_heavy():
    loaded = run(sys.executable, "-c", "import sys; from pyidid import *; print(*sys.modules)").split()
    assert not {"rpy2", "numba", "matplotlib", "sklearn", "lightgbm"} & set(loaded)


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text()
    for name in pyidid.__all__:
        assert getattr(pyidid, name).__doc__ and re.search(rf"::: \S+\.{name}\b", reference)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_elsewhere_it_runs_the_main_job(source, tmp_path):
    copy, target, cache = tmp_path / "source", tmp_path / "site", tmp_path / "cache"
    for folder in ("pyidid", "r_bridge"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    pip = [sys.executable, "-m", "pip"]
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, copy)
        location = next(tmp_path.glob("*.whl"))
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Copy"],
        ):
            run("git", *step, cwd=copy)
        location = f"git+{copy.as_uri()}"
    run(*pip, "install", "--no-deps", "--no-build-isolation", "--no-compile", "--target", target, location)
    assert {path.name for path in target.iterdir() if path.suffix != ".dist-info"} == {"pyidid", "bin"}

    # A file where numba wants its folder makes the install read-only even for root. The wheel has no other place.
    (target / "pyidid" / "search" / "__pycache__").touch()
    if source == "wheel":
        cache.touch()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(target), *site.getsitepackages()]),
        "XDG_CACHE_HOME": str(cache),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    # -S keeps an editable install of the checkout out of sight.
    printed = run(sys.executable, "-S", "-c", MAIN_JOB, target, cwd=tmp_path, env=environment)
    assert "Give treatment when" in printed and "certified optimum" in printed
    assert source == "wheel" or sys.platform != "linux" or list(Path(cache).rglob("*.nbi"))
