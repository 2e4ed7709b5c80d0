"""Agreement with ididPolicy, and with R on real data."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, from_r, real
from oracles import ghosh_lin

from pyidid import Control, from_intervals, idid, mean_count


@pytest.mark.parametrize("method", ["ipw1", "ipw2", "aipw"])
@pytest.mark.parametrize(("name", "horizon", "landmarks"), [("landmarks", 10, [1, 4]), ("dropout", 4, [1.5, 4])])
def test_reference_learners_reproduce_ididpolicy(name, horizon, landmarks, method):
    folder = ROOT / "tests" / "fixtures" / "reference" / name
    subjects, events, theirs = (pd.read_csv(folder / f"{part}.csv") for part in ("subjects", "events", "scores"))
    fit = idid(
        "N ~ W1 + W2 | Z | L",
        subjects,
        events=events,
        t=landmarks,
        method=method,
        folds="fold",
        learners="reference",
        control=Control(horizon=horizon),
    )
    scores = fit._analysis.scores
    ours = {"first_stage": scores.first_stage.contrast, "joint_probability": scores.first_stage.propensity}
    for t in landmarks:
        ours |= {f"{method.upper()}_{outcome}_{t}": values for outcome, values in fit.at(t).scores.items()}
    for column, values in ours.items():
        assert np.abs(values - theirs[column]).max() < 1e-5 * theirs[column].std(), column


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("learners", ["forest", "parametric", "reference"])
def test_school_leaving_reform_matches_ivreg(learners, seed):
    """Oreopoulos (2006). The figures are AER::ivreg's, with HC0 errors."""
    fit = idid(
        "log_earnings ~ 1 | britain | after_reform",
        pd.read_csv(real("school_leaving.csv")),
        treatment="stayed_to_15",
        time=None,
        learners=learners,
        seed=seed,
    )
    assert fit.effect.estimate == pytest.approx(0.419142, abs=0.02)
    assert fit.effect.se == pytest.approx(0.149657, rel=0.1)
    assert fit.diagnostics.first_stage.estimate == pytest.approx(0.425222, abs=0.002)
    assert fit.diagnostics.f_statistic == pytest.approx(123.7, abs=0.05)
    assert fit.survival_gain is None


@pytest.mark.r
@pytest.mark.parametrize(
    ("name", "layout", "subjects", "times"),
    [
        ("bladder1", {"death": [2, 3]}, 118, [1, 12, 24, 36, 50]),
        ("cgd", {"start": "tstart", "stop": "tstop"}, 128, [50, 150, 300, 373]),
    ],
)
def test_weighted_mean_count_is_ghosh_lin(name, layout, subjects, times):
    table = from_r(f"survival::{name}")
    data, events = from_intervals(table, event=1, **layout)
    assert len(data) == subjects
    stop = table[layout.get("stop", "stop")]
    ends, died = (
        stop.groupby(table.id).max().to_numpy(),
        (table.status > 1).groupby(table.id).any().to_numpy(),
    )
    expected = [ghosh_lin(ends, died, stop[table.status == 1].to_numpy(), t) for t in times]
    np.testing.assert_allclose(mean_count(data, events, times=times).mean_count, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.r("mets")
def test_weighted_mean_count_matches_mets():
    """mets handles tied times in a way of its own, so both get data with none."""
    untied = (
        "transform(subset(survival::bladder1, stop > 0), start = start + (start > 0) * id / 1000, stop = "
        "stop + id / 1000)"
    )
    theirs = from_r(
        f"local({{suppressMessages(library(mets)); b <- {untied};"
        "m <- recurrentMarginal(phreg(Surv(start, stop, status == 1) ~ cluster(id), b),"
        "phreg(Surv(start, stop, status > 1) ~ cluster(id), b));"
        "data.frame(mu = m$mu[findInterval(c(12.5, 24.5, 36.5), m$times)])})"
    )
    data, events = from_intervals(from_r(untied), event=1, death=[2, 3])
    np.testing.assert_allclose(mean_count(data, events, times=[12.5, 24.5, 36.5]).mean_count, theirs.mu, rtol=1e-6)
