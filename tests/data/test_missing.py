"""Indicators for missing covariates, and Rubin's rules."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, assert_same_fit, quick, said
from scipy import stats

from pyidid import Estimate, IdidWarning, InputError, load, pool


@pytest.fixture(scope="module")
def gappy(cohort):
    data = cohort.data
    return data.assign(W1=data.W1.mask(data.id % 7 == 0), site=np.resize(["a", "b", "a", None, "c", "a", ""], 800))


def test_an_indicator_is_a_column_made_by_hand(gappy):
    fit = quick(gappy, "N ~ W1 + site | Z | L", missing="indicate", policy="~ W1")
    by_hand = gappy.assign(W1=gappy.W1.fillna(99), gap=gappy.W1.isna(), site=gappy.site.fillna("").replace("", "none"))
    other = quick(by_hand, "N ~ W1 + gap + site | Z | L", policy="~ W1 + gap")
    np.testing.assert_allclose(fit.scores, other.scores, atol=1e-6)
    assert fit.gain_in_sample.estimate == pytest.approx(other.gain_in_sample.estimate)
    assert "114 in 'W1', 228 in 'site'" in said(fit) and "Where missing, W1 is taken as" in str(fit.rule)


@pytest.mark.parametrize("terms", ["W1 + W2 + site", "bs(W1, df=3) + C(site)", "W2"])
@pytest.mark.parametrize("search", ["native", "tree"])
def test_a_saved_rule_decides_for_a_patient_with_a_gap(gappy, terms, search, tmp_path):
    fit = quick(gappy, f"N ~ {terms} | Z | L", missing="indicate", search=search)
    fit.save(tmp_path / "rule.json")
    rule = load(tmp_path / "rule.json")
    assert json.loads((tmp_path / "rule.json").read_text())["version"] == 2
    assert [rule.predict(gappy.iloc[k].to_dict())[0] for k in range(14)] == fit._analysis.decisions[:14].tolist()
    assert np.array_equal(rule.predict(gappy.convert_dtypes()), fit._analysis.decisions)


def test_a_gap_that_the_fit_never_saw_is_filled_with_a_warning(cohort, fit):
    indicated = quick(cohort.data, missing="indicate")
    assert_same_fit(indicated, fit)
    with pytest.warns(IdidWarning, match="'W1' is missing in 1 row but had no gaps"):
        assert indicated.predict({"W1": None, "W2": 3}) == fit.predict({"W1": cohort.data.W1.median(), "W2": 3})


@pytest.mark.parametrize(("change", "message"), [({"A": np.nan}, "covariates only"), ({"W2": np.nan}, "every row")])
def test_what_an_indicator_cannot_mend(gappy, change, message):
    with pytest.raises(InputError, match=message):
        quick(gappy.assign(**change), missing="indicate")


def test_a_version_2_file_still_decides_the_same():
    """Made from a simulated cohort, and never regenerated."""
    folder = ROOT / "tests" / "fixtures" / "saved"
    people = pd.read_csv(folder / "decisions-v2.csv")
    assert np.array_equal(load(folder / "gaps-v2.json").predict(people), people.decision)


def normal(value, se, df=np.inf):
    return Estimate(value, se, *stats.t.interval(0.95, df, value, se))


def test_rubins_rules_by_hand():
    # Within 1, between 1: the total is 7/3, of which 4/7 is from the gaps.
    pooled = pool(normal(value, 1) for value in (1, 2, 3))
    assert (pooled.estimate, pooled.se**2, pooled.df) == pytest.approx((2, 7 / 3, 2 * (7 / 4) ** 2))
    few = pool([normal(value, 1, df=9) for value in (1, 2, 3)])
    assert 1 / few.df == pytest.approx(8 / 49 + 1 / (10 / 12 * 9 * 3 / 7))
    assert pool([normal(1, 2)] * 2).upper == pytest.approx(normal(1, 2).upper)


def test_only_several_estimates_can_be_pooled(fit):
    for given in ([fit, fit], [fit.effect], fit.effect):
        with pytest.raises(InputError, match="two or more"):
            pool(given)
