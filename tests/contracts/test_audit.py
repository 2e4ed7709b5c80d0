"""A slice of the audit: no study may crash or contradict itself, and the audit's own truths are true."""

import json
from itertools import product

import numpy as np
import pytest
from audit import rates, run
from audit_checks import audit_study, tidy
from conftest import quick
from random_studies import draw_study


@pytest.mark.parametrize(
    ("seed", "endpoints"),
    [
        pytest.param(seed, endpoints, marks=[pytest.mark.slow] if seed >= 2 else [])
        for seed, endpoints in [*product(range(20), [False]), *product(range(8), [True])]
    ],
)
def test_a_random_study_neither_crashes_nor_contradicts_itself(seed, endpoints):
    record = audit_study(seed, endpoints=endpoints)
    assert not record.get("crashed") and not record.get("refused") and not record["contradictions"]


@pytest.mark.slow
@pytest.mark.parametrize("design", ["observational", "iDID", "many cells"])
def test_the_closed_forms_are_what_a_huge_study_finds(design):
    fixed = {"outcome": "recurrent", "effect": "harmful", "harm": 2, "censoring": "light", "method": "aipw"}
    study = draw_study(0, design=design, n=100_000, strength="strong", covariates="normal", clusters="none", **fixed)
    fit = quick(study.data, study.formula, policy="~ 1", **study.options | {"learners": "parametric"})
    untreated = fit.values().query("rule == 'no one'").itertuples()
    for estimate, truth in zip([fit.effect, fit.survival_effect, *untreated], study.truth.mean(), strict=True):
        assert abs(estimate.estimate - truth) < 3.5 * estimate.se


@pytest.mark.slow
def test_a_run_resumes_past_a_line_that_was_cut_short(tmp_path):
    path, kept = tmp_path / "audit.jsonl", {"seed": 1, "factors": {}, "findings": {"covers effect": [True, False]}}
    path.write_text(json.dumps(kept) + '\n{"seed": 2, "fac')
    records = run([1, 2], path, n_jobs=1)
    assert records == [kept, json.loads(json.dumps(audit_study(2)))] == run([1, 2], path, n_jobs=1)
    assert len(path.read_text().splitlines()) == 2


def test_the_monte_carlo_error_takes_a_study_as_one_unit():
    records = [{"seed": k, "factors": {}, "findings": {"covers": [k < 3] * 10}} for k in range(4)]
    row = rates(tidy(records)).iloc[0]
    assert (row.rate, row.error) == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 4)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["scales", "leaving", "arms"])
def test_a_study_of_any_other_kind_neither_crashes_nor_contradicts_itself(kind, seed):
    record = audit_study(seed, **{kind: True})
    assert not record.get("crashed") and not record.get("refused") and not record["contradictions"]
