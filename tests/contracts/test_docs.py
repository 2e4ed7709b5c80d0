"""The examples in the README and the manual all run."""

import re
import shlex

import pytest
from conftest import ROOT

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
        needing_r_if(page.name == "r.md", page)
        for page in sorted((ROOT / "docs").glob("*.md"))
        if "```python" in page.read_text()
    ],
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(page)


@pytest.mark.slow
def test_the_readme_shows_the_examples_real_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(ROOT / "README.md")
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    printed = "\n".join(capsys.readouterr().out.splitlines()[: shown.count("\n")])
    # A coefficient near 0 may have either sign.
    assert (
        NUMBER.sub("#", printed).replace(" + ", " - ").split() == NUMBER.sub("#", shown).replace(" + ", " - ").split()
    )
    ours, theirs = ([float(text.replace(",", "")) for text in NUMBER.findall(block)] for block in (printed, shown))
    # Another release of scikit-learn may grow slightly different trees.
    assert ours == pytest.approx(theirs, rel=0.05, abs=0.02)
