import json
import os

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick

from pyidid import Behavioural, InputError, load

SAVED = ROOT / "tests" / "fixtures" / "saved"


@pytest.mark.parametrize("kind", ["line", "tree"])
def test_version_1_files_still_decide_the_same(kind):
    """These files, made from a simulated cohort, are never regenerated."""
    people, rule = pd.read_csv(SAVED / "decisions-v1.csv"), load(SAVED / f"{kind}-v1.json")
    assert people[kind].nunique() == 2
    assert np.array_equal(rule.predict(people), people[kind])
    assert set(rule.predict(people, labels=True)) == {"metformin", "GLP-1"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"search": "tree"},
        {"margin": 0.9},
        {"margin": 0.9, "reference": "usual"},
        {"margin": 0.9, "reference": Behavioural(threshold=None)},
    ],
    ids=["line", "tree", "reference", "column", "probabilities"],
)
def test_round_trip_with_no_patient_rows(cohort, options, tmp_path):
    data = cohort.data.assign(usual=cohort.data.W1 > 0)
    fit, path = quick(data).relearn(**options), tmp_path / "rule.json"
    fit.save(path)
    rule = load(path)
    assert np.array_equal(rule.predict(data), fit.predict(data))
    assert (str(rule), rule.status, rule.certified) == (str(fit.rule), fit.rule.status, fit.rule.certified)
    assert path.stat().st_size < 2500


def test_what_cannot_be_saved_says_why(cohort, fit, tmp_path):
    with pytest.raises(InputError, match="array or a function"):
        fit.relearn(reference=cohort.data.W1 > 0, margin=0.9).save(tmp_path / "rule.json")
    with pytest.raises(InputError, match=r"W1.abs.*cannot be saved"):
        fit.relearn(policy="~ I(W1.abs())", margin=-1, reference=0).save(tmp_path / "rule.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("place", ["text", "factor_levels"])
@pytest.mark.parametrize(
    "code",
    [
        "I(open('{}', 'w'))",
        "np.save('{}', 1)",
        "I(age.to_csv('{}'))",
        "I(().__class__)",
        "I(9**9**9)",
        "I([1] * 99)",
        "bs(age, _state=1)",
        "I([x for x in age])",
    ],
)
def test_loading_runs_no_code(tmp_path, place, code):
    saved, code = json.loads((SAVED / "line-v1.json").read_text()), code.format(tmp_path / "ran")
    saved["terms"][place] = code if place == "text" else {code: [1]}
    (tmp_path / "rule.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "rule.json")
    assert [path.name for path in tmp_path.iterdir()] == ["rule.json"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "not a whole saved rule"),
        (lambda text: "[]", "not a whole saved rule"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade pyidid"),
        (lambda text: text.replace('"coef": [', '"coef": [1,'), "damaged"),
        (lambda text: text.replace('"model"', '"other"'), "damaged"),
    ],
)
def test_bad_files(tmp_path, spoil, message):
    (tmp_path / "rule.json").write_text(spoil((SAVED / "line-v1.json").read_text()))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "rule.json")


def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "rule.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        fit.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("kind", ["lines", "tree"])
def test_version_4_files_still_choose_the_same_of_three(kind):
    people = pd.read_csv(SAVED / "decisions-v4.csv")
    assert people[kind].nunique() == 3
    assert load(SAVED / f"{kind}-v4.json").predict(people).tolist() == people[kind].tolist()


def test_a_rule_for_two_treatments_is_written_as_before(fit, tmp_path):
    fit.save(tmp_path / "rule.json")
    new, old = (json.loads(path.read_text()) for path in (tmp_path / "rule.json", SAVED / "line-v1.json"))
    assert new["version"] == 1 and list(new) == list(old)


@pytest.mark.parametrize(
    "damage",
    [
        {"labels": ["a", "b"], "levels": ["a", "b"]},
        {"labels": ["a", "b", "b"]},
        {"levels": ["a", "b"]},
        {"levels": None},
        {"levels": ["metformin", "SGLT2", "GLP-1"]},
        {"levels": ["metformin", "metformin", "SGLT2"]},
        {"version": 1},
        {"model": {"kind": "leaf", "treat": 3}},
        {"model": {"kind": "leaf", "treat": True}},
        {"model": {"kind": "line", "coef": [0, 1, 1]}},
        {"model": {"kind": "lines", "arms": [0, 3], "coef": [[0, 0, 0], [0, 1, 1]]}},
        {"model": {"kind": "lines", "arms": [1, 1], "coef": [[0, 0, 0], [0, 1, 1]]}},
        {"model": {"kind": "lines", "arms": [0, 1], "coef": [[0, 0, 0]]}},
    ],
)
def test_a_damaged_version_4_file_is_refused(damage, tmp_path):
    (tmp_path / "rule.json").write_text(json.dumps(json.loads((SAVED / "lines-v4.json").read_text()) | damage))
    with pytest.raises(InputError, match="is damaged"):
        load(tmp_path / "rule.json")
