"""`propensity=`: a trial's known chance of treatment."""

import numpy as np
import pandas as pd
import pytest
from conftest import concerns, quick, said

from pyidid import Behavioural, InputError
from pyidid.cli import main


@pytest.fixture(scope="module")
def trial():
    """The site sets both the chance of treatment and the outcome, and treatment takes 1 off."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": rng.integers(2, size=2000), "W": rng.normal(size=2000)})
    data["chance"] = np.where(data.site, 0.8, 0.2)
    data["A"] = (rng.random(2000) < data.chance) * 1
    return data.assign(Y=3 * data.site + data.W - data.A + rng.normal(size=2000))


def fit_of(data, **options):
    return quick(data, "Y ~ W", **{"time": None, "propensity": "chance"} | options)


@pytest.mark.parametrize("method", ["ipw1", "no_iv"])
def test_the_weights_are_horvitz_and_thompsons_and_are_never_clipped(trial, method):
    data = trial.assign(chance=trial.chance.mask(trial.index < 3, 0.001))
    by_hand = data.Y * np.where(data.A, 1 / data.chance, -1 / (1 - data.chance))
    np.testing.assert_allclose(fit_of(data, method=method).scores.N, by_hand)


@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
def test_it_removes_confounding_that_the_formula_leaves_out(trial, learners):
    known, estimated = (fit_of(trial, learners=learners, propensity=given) for given in ("chance", None))
    assert abs(known.effect.estimate + 1) < 3 * known.effect.se and estimated.effect.lower > 0
    assert not known.diagnostics.warnings and "a trial with a known chance" in said(known)


def test_the_reference_is_then_no_treatment(trial):
    fit = fit_of(trial[trial.site == 1], propensity=0.8)
    assert not fit.reference.predict(trial).any()
    practice = fit.relearn(reference=Behavioural())
    assert (
        practice.reference.predict(trial).all() and not practice.relearn(reference=None).reference.predict(trial).any()
    )


def test_a_chance_that_the_data_contradict_is_doubted(trial):
    for fit, given in (
        (fit_of(trial[trial.site == 1], propensity=0.5), 0.5),
        (fit_of(trial.assign(chance=1 - trial.chance)), 0.2),
    ):
        assert concerns(fit)["propensity_off"] == pytest.approx({"given": given, "seen": 0.8, "arm": 1}, abs=0.04)
    assert "propensity_incomplete" in concerns(quick(trial, "Y ~ site", time=None, propensity=0.5))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (1, "above 0 and below 1"),
        (50, "above 0 and below 1"),
        (True, "must be a number"),
        ([0.5, 0.5], "in a column"),
        ("chanse", "Did you mean 'chance'"),
        ("A", "not between 0 and 1 in 2,000 rows"),
        ("gaps", "1 in 'gaps'"),
    ],
)
def test_bad_chances(trial, given, message):
    with pytest.raises(InputError, match=message):
        fit_of(trial.assign(gaps=trial.chance.mask(trial.index == 0)), propensity=given)


def test_it_is_refused_beside_an_instrument(cohort):
    with pytest.raises(InputError, match="the formula has an instrument"):
        quick(cohort.data, propensity=0.5)


@pytest.mark.parametrize("given", ["0.5", "chance"])
def test_the_command_line_takes_a_number_or_a_column(trial, tmp_path, capsys, given):
    trial.to_csv(tmp_path / "trial.csv", index=False)
    assert main(["fit", str(tmp_path / "trial.csv"), "Y ~ W", "--plain", "--propensity", given]) == 0
    assert "a trial with a known chance" in capsys.readouterr().out


@pytest.mark.r
@pytest.mark.parametrize("method", ["aipw", "no_iv"])
def test_r_recomputes_the_scores(trial, method):
    assert fit_of(trial, method=method).cross_check(None).difference.abs().max() < 1e-6
