"""The examples in the README and the manual all run."""

import re
import shlex

import pytest
from conftest import ROOT, rscript

from pyidid.cli import main

BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-\d+)?")


def needing_r_if(condition, path):
    return pytest.param(path, id=path.name, marks=[pytest.mark.r("mets")] if condition else [])


def run_examples(page):
    scope, ran = {"__name__": "__main__"}, 0
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), scope)
            ran += 1
        for words in map(shlex.split, code.splitlines() if language == "sh" else []):
            if words[:1] == ["pyidid"]:
                assert main(words[1:]) == 0
    return ran


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        needing_r_if(page.name == "r-reference.md", page)
        for page in sorted((ROOT / "docs").glob("*.md"))
        if any(language == "python" for language, _ in BLOCK.findall(page.read_text()))
    ],
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(page)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/first.md"])
def test_a_page_shows_its_examples_real_output(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(ROOT / page)
    shown = re.search(r"```text\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]
    printed = "\n".join(capsys.readouterr().out.splitlines()[: shown.count("\n")])
    # A coefficient near 0 may have either sign.
    assert (
        NUMBER.sub("#", printed).replace(" + ", " - ").split() == NUMBER.sub("#", shown).replace(" + ", " - ").split()
    )
    ours, theirs = ([float(text.replace(",", "")) for text in NUMBER.findall(block)] for block in (printed, shown))
    # Another release of scikit-learn may grow slightly different trees.
    assert ours == pytest.approx(theirs, rel=0.05, abs=0.02)


@pytest.mark.slow
@pytest.mark.r
def test_the_manuals_coxph_recipe_gives_the_fits_weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = (ROOT / "docs" / "r.md").read_text().split("## Check the weights with coxph")[1]
    python, r = (re.search(rf"```{language}\n(.*?)```", section, re.DOTALL)[1] for language in ("python", "r"))
    exec(python, scope := {})
    (tmp_path / "weights.R").write_text(r)
    printed = rscript("weights.R")
    theirs = [float(text) for line in printed.splitlines()[1:] for text in line.split()[1:]]
    ours = scope["weighted"].diagnostics.leaving[["mean_weight", "largest_weight"]]
    assert theirs == pytest.approx(ours.to_numpy().ravel(), rel=1e-4)


def test_the_codes_pointers_name_sections_that_exist():
    pointer = re.compile(r'"([^"\n]+)" in (docs/[\w-]+\.md)')
    for source in [*(ROOT / "pyidid").rglob("*.py"), *(ROOT / "r_bridge").rglob("*.R")]:
        for section, page in pointer.findall(source.read_text()):
            assert f"# {section}\n" in (ROOT / page).read_text(), source
