"""The whole job on public cohorts. R's figures are from mets 1.3.2, or Ghosh and Lin's formula in R 4.2.2."""

import numpy as np
import pytest
from conftest import from_r, real, said

from pyidid import IdidWarning, from_intervals, idid, mean_count, read_table

#: HF-ACTION (O'Connor et al., 2009): mean counts at 1, 2 and 3 years and their errors, in each arm.
MEANS = np.array([[0.873716, 1.571856, 2.118496], [0.781556, 1.453406, 1.924062]])
ERRORS = np.array([[0.0678, 0.0957, 0.1139], [0.0691, 0.1032, 0.1217]])


@pytest.fixture(scope="module")
def hf_action():
    return from_intervals(read_table(real("hfactioncpx12.rda")), start="entry", stop="time", event=1, death=2)


def trial(hf_action, **options):
    return idid("N ~ 1", hf_action[0], events=hf_action[1], treatment="trt", t=[1, 2, 3], reference=0, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("learners", ["forest", "parametric"])
def test_hf_action_has_rs_effects(hf_action, learners, seed):
    effects = trial(hf_action, method="aipw2", learners=learners, seed=seed).effects.query("term == 'effect'")
    np.testing.assert_allclose(effects.estimate, MEANS[1] - MEANS[0], atol=0.03)
    np.testing.assert_allclose(effects.se, np.hypot(*ERRORS), rtol=0.1)


@pytest.mark.parametrize("position", range(3))
def test_hf_action_has_rs_arm_means(hf_action, position):
    values = trial(hf_action, method="aipw2").at(position + 1).values().query("term == 'count'").set_index("rule")
    np.testing.assert_allclose(values.estimate[["no one", "everyone"]], MEANS[:, position], atol=0.03)


def test_hf_action_has_the_errors_of_mets(hf_action):
    curves = mean_count(*hf_action, by="trt", times=[1, 2, 3])
    np.testing.assert_allclose(curves.mean_count, MEANS.ravel(), atol=1e-6)
    np.testing.assert_allclose(curves.se, ERRORS.ravel(), rtol=0.02)


def test_hf_action_from_file_to_report(hf_action, tmp_path):
    fit = trial(hf_action)
    assert len(fit.scores) == 741 and fit.predict(hf_action[0]).all()
    assert "aipw2, auto learners" in said(fit) and "trt was randomised" in said(fit)
    fit.report(tmp_path / "report.html")
    assert "no instrument" in (tmp_path / "report.html").read_text()


def test_readmission():
    """González et al. (2005)."""
    rows = read_table(real("readmission.rda"))
    with pytest.warns(IdidWarning, match="'charlson' for"):
        data, events = from_intervals(rows, start="t.start", stop="t.stop", status="event", died="death")
    assert len(data) == 403 and data.delta.sum() == 109
    curves = mean_count(data, events, by="chemo", times=[365, 730, 1460])
    np.testing.assert_allclose(
        curves.mean_count, [0.744989, 1.157919, 1.633613, 0.471336, 0.681046, 0.968655], atol=1e-6
    )
    np.testing.assert_allclose(curves.survival[[1, 4]], [0.815645, 0.761777], atol=1e-6)
    options = {"treatment": "chemo", "treated": "Treated", "t": 730, "method": "aipw2", "reference": 0}
    fit = idid("N ~ sex + dukes", data, events=events, **options).relearn(margin=-np.inf)
    assert fit.coef.index.tolist() == ["Intercept", "sex[T.Female]", "dukes[T.C]", "dukes[T.D]"] and fit.rule.certified
    assert fit.rule.status == "learned" and fit.gain_in_sample.estimate <= fit.effect.estimate < 0


@pytest.mark.r
def test_bladder1():
    data, events = from_intervals(from_r("subset(survival::bladder1, treatment != 'pyridoxine')"), death=[2, 3])
    options = {"treatment": "treatment", "treated": "thiotepa", "t": 24, "method": "aipw2", "reference": 0}
    fit = idid("N ~ number + size", data, events=events, **options)
    arms = mean_count(data, events, by="treatment", times=24).mean_count
    assert fit.rule.status == "learned" and abs(fit.effect.estimate - (arms[1] - arms[0])) < fit.effect.se


def whole_job(formula, data, events, path, **options):
    """With default settings, beside the same with no covariates."""
    adjusted, plain = (idid(terms, data, events=events, n_jobs=1, **options) for terms in (formula, "N ~ 1"))
    adjusted.report(path)
    assert adjusted.verdict.headline[0] in path.read_text() and len(adjusted.predict(data)) == len(data)
    return adjusted, plain


@pytest.mark.slow
@pytest.mark.r
def test_covariates_do_not_spoil_cgd(tmp_path):
    """The arms differ by −0.613 infections at day 300, with a standard error of 0.18."""
    data, events = from_intervals(from_r("survival::cgd").assign(died=0), start="tstart", stop="tstop", died="died")
    formula, options = "N ~ age + sex + inherit + steroids + propylac", {"treatment": "treat", "treated": "rIFN-g"}
    assert not whole_job(formula, data, events, tmp_path / "cgd.html", t=300, **options)[0].diagnostics.doubts
    for seed in range(10):
        effect = idid(formula, data, events=events, t=300, policy="~ 1", seed=seed, n_jobs=1, **options).effect
        assert abs(effect.estimate + 0.613) < 0.15 and effect.se < 0.25


@pytest.mark.slow
def test_readmission_from_file_to_report_with_its_covariates(tmp_path):
    rows = read_table(real("readmission.rda"))
    data, events = from_intervals(rows, start="t.start", stop="t.stop", status="event", died="death")
    options = {"treatment": "chemo", "treated": "Treated", "t": 730}
    adjusted, plain = whole_job("N ~ sex + dukes + charlson", data, events, tmp_path / "readmission.html", **options)
    assert not adjusted.diagnostics.doubts and adjusted.effect.se < 1.25 * plain.effect.se


@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
def test_shivas_crossover_from_file_to_report(tmp_path):
    """Le Tourneau et al. (2015). The restricted means are those of survfit."""
    rows, later = read_table(real("shilong.rda")), ["ps", "ttc", "tran"]
    data, _, updates = from_intervals(
        rows, start="tstart", stop="tstop", status="event", event=None, death=1, updates=later
    )
    options = {"treatment": "bras.f", "treated": "MTA", "stopped": "dco", "unit": "days"}
    plain = idid("Surv(X, delta) ~ 1", data, t=365, learners="parametric", folds=1, **options)
    assert plain.effect.estimate == pytest.approx(257.23 - 209.16, abs=1)
    assert plain.as_started().effect.estimate == pytest.approx(231.99 - 216.05, abs=1)
    assert "few_stay" in {concern.code for concern in plain.diagnostics.concerns}
    fit = idid("Surv(X, delta) ~ agerand + ps", data, t=120, updates=updates, propensity=0.5, **options)
    assert (
        fit.diagnostics.leaving["stopped"].tolist()
        == (data.dco < 120).groupby(data["bras.f"]).sum()[["CT", "MTA"]].tolist()
    )
    fit.report(tmp_path / "report.html")
    assert "as started" in (tmp_path / "report.html").read_text().lower()


@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
def test_cdiscs_withdrawals_from_file_to_report(tmp_path):
    """Many left because of an adverse event, so taking leaving to be independent gives too few on the drug."""
    adsl, adae = read_table(real("adam_adsl.rda")), read_table(real("adam_adae.rda"))
    adsl["days"] = (adsl.RFENDT - adsl.TRTSDT).dt.days + 1
    adsl = adsl.assign(stopped=adsl.TRTDUR.where(adsl.DCREASCD != "Completed"), stop_reason=adsl.DCREASCD)
    options = {"events": adae[adae.TRTEMFL == "Y"], "time": "days", "death": "DTHFL", "t": 168, "treatment": "TRT01A"}
    fit = idid(
        "AEs ~ AGE", adsl, arms=["Placebo", "Xanomeline High Dose"], propensity=0.5, stopped="stopped", **options
    )
    because = (
        (adsl.DCREASCD == "Adverse Event") & (adsl.stopped < 168) & (adsl.stopped <= adsl.days) & (adsl.DTHFL != "Y")
    )
    counted = fit.diagnostics.leaving["stopped: Adverse Event"]
    assert counted.tolist() == because.groupby(adsl.TRT01A).sum()[counted.index].tolist()
    assert fit.effect.lower > 0 and abs(fit.effect.estimate - (6.886148 - 3.49579)) < 2 * fit.effect.se
    fit.report(tmp_path / "report.html")
    assert "Adverse Event" in (tmp_path / "report.html").read_text()


def levels_of(fit):
    table = fit.values().query("rule == 'everyone' and term != 'survival'")
    return table.estimate.tolist(), table.se.tolist()


#: With no covariates and no cross-fitting, an arm's level is its own Kaplan–Meier or Ghosh–Lin estimate.
BY_ARM = {"learners": "parametric", "folds": 1, "method": "aipw2"}


@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
def test_cdiscs_three_arms_have_rs_mean_counts():
    adsl, adae = read_table(real("adam_adsl.rda")), read_table(real("adam_adae.rda"))
    adsl["days"] = (adsl.RFENDT - adsl.TRTSDT).dt.days + 1
    options = {"events": adae[adae.TRTEMFL == "Y"], "time": "days", "death": "DTHFL", "t": 168, "treatment": "TRT01A"}
    fit = idid("AEs ~ 1", adsl, arms=["Placebo", "Xanomeline Low Dose", "Xanomeline High Dose"], **options, **BY_ARM)
    assert levels_of(fit)[0] == pytest.approx([3.49579, 6.497182, 6.886148], abs=0.1)


def test_actg175s_four_arms_have_rs_restricted_means():
    """Hammer et al. (1996)."""
    fit = idid(
        "Surv(days, cens) ~ 1", read_table(real("ACTG175.txt")), treatment="arms", arms=range(4), t=900, **BY_ARM
    )
    lost, errors = levels_of(fit)
    assert 900 - np.array(lost) == pytest.approx([763.66, 840.13, 837.88, 824.79], abs=0.3)
    assert errors == pytest.approx([10.33, 6.93, 7.29, 7.61], rel=0.02)


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
def test_bladder1s_three_arms_have_rs_mean_counts():
    data, events = from_intervals(from_r("subset(survival::bladder1, stop > start)"), death=[2, 3])
    arms = ["placebo", "pyridoxine", "thiotepa"]
    fit = idid("N ~ 1", data, events=events, treatment="treatment", arms=arms, t=30, **BY_ARM)
    assert levels_of(fit)[0] == pytest.approx([1.727664, 1.546633, 1.09657], abs=0.05)
