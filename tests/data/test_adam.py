"""CDISC's ADaM, as it is: names in capitals, flags that are "Y" or blank, CNSR and study days."""

import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, quick, real, said

from pyidid import IdidWarning, InputError, from_intervals, idid, load, mean_count, read_table
from pyidid.cli import main


@pytest.fixture(scope="module")
def adsl(cohort):
    data = cohort.data.rename(columns={"id": "USUBJID", "X": "AVAL", "A": "TRT"})
    reasons = np.where(data.delta, 0, 1 + data.USUBJID % 3)
    return data.assign(DTHFL=np.where(data.delta, "Y", ""), CNSR=reasons, OSCNSR=1 - data.delta).drop(columns="delta")


@pytest.fixture(scope="module")
def options(cohort):
    adae = cohort.events.rename(columns={"id": "USUBJID", "time": "ASTDY"})
    return {"events": adae, "t": 2, "time": "aval", "treatment": "trt"}


@pytest.mark.parametrize("death", ["DTHFL", "dthfl == 'Y'", "DTHFL != ''", "CNSR", "oscnsr"])
def test_it_gives_the_fit_of_its_plain_twin(death, adsl, options, fit):
    assert_same_fit(quick(adsl, "N ~ w1 + w2 | z | l", death=death, missing="drop", **options), fit)


def test_the_other_ways_in(adsl, options, cohort, tmp_path, capsys):
    curve = mean_count(adsl, options["events"], time="aval", death="DTHFL", times=[2])
    assert curve.equals(mean_count(cohort.data, cohort.events, times=[2]))
    rows = pd.DataFrame({"ID": [1, 1, 2], "START": [0, 5, 0], "STOP": [5, 9, 3], "STATUS": 0, "DTHFL": ["", "Y", None]})
    assert from_intervals(rows, died="DTHFL")[0].delta.tolist() == [1, 0]
    fit = quick(adsl, "N ~ w1 + W2 | Z | L", death="CNSR", labels={"w1": "Age"}, **options)
    assert "CNSR = 0 is read as death" in said(fit)
    fit.save(rule := tmp_path / "rule.json")
    assert (load(rule).predict(adsl.rename(columns=str.lower)) == fit.predict(adsl)).all()
    adsl[:1].assign(USUBJID="007").to_csv(tmp_path / "adsl.csv", index=False)
    assert main(["predict", str(rule), str(tmp_path / "adsl.csv")]) == 0
    assert capsys.readouterr().out.startswith("USUBJID,decision\n007,")


def test_a_flag_as_a_covariate_and_groups_in_another_case(cohort):
    data = cohort.data.assign(DIABFL=np.where(cohort.data.id % 3, "", "Y"), diabetic=cohort.data.id % 3 == 0)
    fit, twin = (quick(data, f"N ~ W1 + {name} | Z | L", missing="drop") for name in ("diabfl", "diabetic"))
    assert_same_fit(fit, twin)
    assert fit.predict_effect(data[:1]) == pytest.approx(twin.predict_effect(data[:1]))
    assert fit.subgroups("diabfl").estimate.tolist() == pytest.approx(
        twin.subgroups("diabetic").estimate.tolist(), nan_ok=True
    )
    assert fit.effect_curve("w1").equals(fit.effect_curve("W1"))


def test_another_case_is_no_way_round_a_check_and_no_default(cohort):
    with pytest.raises(InputError, match="A rule cannot use 'A'"):
        quick(cohort.data, policy="~ a")
    with pytest.raises(InputError, match="no column 'X'"):
        quick(cohort.data.rename(columns={"X": "x"}))
    with pytest.warns(IdidWarning, match="censored == 0"):
        mean_count(cohort.data.rename(columns={"delta": "censored"}), cohort.events, death="censored", times=[1])


def test_a_blank_beside_a_no_is_unknown_and_dropping_is_not_offered(cohort):
    flag = cohort.data.delta.map({0: "N", 1: "Y"}).mask(cohort.data.index == 0, "")
    with pytest.raises(InputError, match="If a blank means alive") as refusal:
        quick(cohort.data.assign(delta=flag))
    assert "drop" not in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "left"),
    [
        (lambda data: {"delta": data.delta.where(data.delta == 1)}, "those who died"),
        (lambda data: {"W2": data.W2.where(data.delta == 1)}, "those who died"),
        (lambda data: {"w": data.delta}, "those who died"),
        (lambda data: {"W2": data.W2.where(data.A == 1)}, "those whose 'A' is 1"),
    ],
)
def test_dropping_may_not_leave_only_the_dead_or_one_arm(change, left, cohort):
    with pytest.raises(InputError, match=f"would keep only {left}"):
        quick(cohort.data.assign(w=1).assign(**change(cohort.data)), missing="drop", weights="w")


def test_cdiscs_pilot_trial(tmp_path):
    adsl, adae = read_table(real("adam_adsl.rda")), read_table(real("adam_adae.rda"))
    adsl["days"] = (adsl.RFENDT - adsl.TRTSDT).dt.days + 1
    options = {"events": adae[adae.TRTEMFL == "Y"], "time": "days", "death": "DTHFL"}
    curves = mean_count(adsl, by="TRT01A", times=[168], **options).set_index("TRT01A").mean_count
    # By R's mets.
    known = {"Placebo": 3.49579, "Xanomeline Low Dose": 6.497182, "Xanomeline High Dose": 6.886148}
    assert curves.to_dict() == pytest.approx(known, abs=1e-5)
    arms = {"treatment": "TRT01A", "treated": "Xanomeline High Dose", "outside": "drop", "method": "aipw2"}
    fit = quick(adsl[adsl.TRT01A != "Xanomeline Low Dose"], "AEs ~ age + sex", t=168, **arms, **options)
    assert fit.effect.estimate == pytest.approx(6.886148 - 3.49579, abs=fit.effect.se)


def test_cnsr_under_the_names_that_a_merge_or_a_pivot_gives(cohort):
    def curve(name, death):
        return mean_count(cohort.data.assign(**{name: 1 - cohort.data.delta}), cohort.events, death=death, times=[2])

    right = curve("other", "delta")
    assert curve("CNSR_x", "CNSR_x").equals(right) and curve("CNSR.y", "CNSR.y").equals(right)
    with pytest.raises(InputError, match='death="CNSR_OS == 0"'):
        curve("CNSR_OS", "CNSR_OS")
    assert curve("CNSR_OS", "CNSR_OS == 0").equals(right)


def test_one_survivor_does_not_excuse_dropping_the_rest(cohort):
    flag = cohort.data.delta.map({0: "", 1: "Y"})
    flag[cohort.data.delta.idxmin()] = "N"
    with pytest.raises(InputError, match="who died, but only 1 of the"):
        quick(cohort.data.assign(delta=flag), missing="drop")


@pytest.mark.slow
def test_an_impossible_age_in_a_fit_is_told(cohort):
    data = cohort.data.assign(AGE=np.where(cohort.data.index < 3, 999, 60 + cohort.data.id % 20))
    with pytest.warns(IdidWarning, match="'AGE' is below 0 or above 120 in 3 rows"):
        idid("N ~ age | Z | L", data, learners="parametric", n_jobs=1)
