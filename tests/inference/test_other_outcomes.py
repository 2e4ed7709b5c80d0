"""`Fit.outcomes` and `Fit.negative_controls`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from controls import watched_cohort
from scipy import optimize, stats

from pyidid import Control, IdidWarning, InputError, simulate
from pyidid.cli import main
from pyidid.inference.diagnostics.calibration import reml_spread


@pytest.fixture(scope="module")
def study():
    cohort = simulate("dropout", 900, seed=1)
    kinds = np.random.default_rng(0).choice(["falls", "=cough<b>", "rash"], len(cohort.events), p=[0.6, 0.398, 0.002])
    return cohort.data, cohort.events, cohort.events.assign(kind=kinds)


@pytest.mark.parametrize(
    "options",
    [
        {"learners": "forest"},
        {"learners": "reference"},
        {"method": "aipw2", "weights": "w", "cluster": "site", "control": Control(repeats=2)},
        {"method": "ipw2", "missing": "drop"},
    ],
)
def test_an_outcomes_effect_is_that_of_a_fit_of_its_own(study, options):
    data, events, kinds = study
    data = data.assign(w=1 + data.id % 3, site=data.id % 50, W2=data.W2.mask(("missing" in options) & (data.id < 30)))
    fit, own = (
        quick(data, events=each, t=2, policy="~ W1", **options) for each in (events, kinds.query("kind == 'falls'"))
    )
    table = fit.outcomes(pd.concat([kinds, events.assign(kind="all")]), "kind").set_index(["outcome", "term"])
    numbers = table[["estimate", "se", "lower", "upper"]]
    # The default learners forecast from the history of the fit's own events, which the two fits do not share.
    slack = own.effect.se / 4 if options.get("learners") == "forest" else None
    assert numbers.loc["falls", "effect"].tolist() == pytest.approx([*vars(own.effect).values()], abs=slack)
    assert numbers.loc["all", "gain"].tolist() == pytest.approx([*vars(fit.gain).values()])


def test_a_rare_outcome_says_so_and_one_that_never_occurs_is_listed(study):
    data, events, kinds = study
    declared = kinds.astype({"kind": pd.CategoricalDtype(["rash", "falls", "=cough<b>", "never"])})
    table = quick(data, events=events, t=2).outcomes(declared, "kind")
    assert table.outcome[::2].tolist() == ["rash", "falls", "=cough<b>", "never"]
    assert table.note[::2].tolist() == ["too rare to judge", "", "", "too rare to judge"]
    assert table.people[0] == kinds.query("kind == 'rash' and time <= 2").id.nunique()
    assert [tick.get_text() for tick in table.plot().axes[0].get_yticklabels()] == table.outcome[::2].tolist()
    assert len(pickle.dumps(table)) < 5000


def test_bad_events_are_refused(study):
    data, events, kinds = study
    fit, stranger = quick(data, events=events, t=2, policy="~ 1"), pd.concat([kinds, kinds[:1].assign(id=-5)])
    for table, message in (
        (kinds.assign(time=kinds.time + 1), "after the end of follow-up"),
        (kinds.assign(kind=kinds.kind.mask(kinds.index == 2)), "'kind'"),
        (stranger, 'outside="drop"'),
    ):
        with pytest.raises(InputError, match=message):
            fit.outcomes(table, "kind")
    with pytest.warns(IdidWarning, match="Left out 1 event"):
        assert fit.outcomes(stranger, "kind", outside="drop").equals(fit.outcomes(kinds, "kind"))
    with pytest.raises(InputError, match="follow-up, which this fit lacks"):
        quick(data, "N_2 ~ 1", time=None).outcomes(kinds, "kind")


def test_the_spread_maximises_the_likelihood_of_the_contrasts():
    rng = np.random.default_rng(0)
    variances, contrasts = rng.uniform(0.01, 0.2, 12), np.diff(np.eye(12), axis=0)
    estimates = rng.normal(1, np.sqrt(variances + 0.25))

    def deviance(sd):
        return -stats.multivariate_normal(cov=contrasts * (variances + sd**2) @ contrasts.T).logpdf(
            contrasts @ estimates
        )

    best = optimize.minimize_scalar(deviance, bounds=(0, 3), method="bounded").x
    assert reml_spread(estimates, variances) == pytest.approx(best, rel=0.02)


def fit_with_controls(seed, **world):
    data, events, controls, truth = watched_cohort(seed, n=6000, controls=12, **world)
    return quick(data, "N ~ W | Z | L", events=events, t=1, reference=0), controls, truth


def test_controls_are_null_where_treatment_changes_survival_though_their_counts_are_not():
    fit, controls, _ = fit_with_controls(0, harm=12)
    found, counts = fit.negative_controls(controls, "kind"), fit.outcomes(controls, "kind").query("term == 'effect'")
    assert (counts.estimate / counts["mean"]).mean() < -0.2 and abs(found.bias.estimate) < 0.1
    assert found.p_value > 0.05 and "do not show bias" in said(found)


@pytest.mark.slow
def test_a_watched_cell_is_caught_and_calibrated_away_and_the_report_has_it_all(tmp_path):
    fit, controls, truth = fit_with_controls(0, watched=0.8)
    found = fit.negative_controls(controls, "kind")
    assert found.p_value < 1e-4 and fit.effect.lower > truth and found.effect.lower < truth < found.effect.upper
    assert "The controls show bias" in said(found) and "Calibration assumes" in said(found)
    assert len(found.plot().axes[0].lines[1].get_xdata()) == 12
    rare = pd.concat([controls, controls[::997][:7].assign(kind="<i>rare")])
    others = fit.outcomes(rare, "kind")
    others["outcome"] = others.outcome.replace("control 1", "Sprains")
    fit.report(tmp_path / "r.html", outcomes=others, negative_controls=found, min_cell=11)
    page = (tmp_path / "r.html").read_text()
    assert "The controls show bias" in page and '&lt;i&gt;rare</td><td style="text-align:right">*<' in page
    assert "Sprains" in page
    with pytest.raises(InputError, match="this fit's own"):
        fit.relearn(margin=-1).report(tmp_path / "r.html", negative_controls=found)


def test_controls_are_null_where_treatment_keeps_the_frail_alive():
    rng, n = np.random.default_rng(0), 12_000
    frailty, arm = rng.exponential(size=n), np.arange(n) % 2
    end = np.minimum(rng.exponential((1 + 3 * arm) / frailty), 1)
    data = pd.DataFrame({"id": range(n), "A": arm, "X": end, "delta": end < 1, "N": rng.poisson(end)})
    who = np.repeat(range(n), rng.poisson(5 * frailty * end))
    kinds = pd.DataFrame({"id": who, "time": end[who] * rng.random(len(who)), "kind": rng.integers(5, size=len(who))})
    rates = kinds.groupby(arm[who]).size() / data.groupby("A").X.sum()
    found = quick(data, "N ~ 1", t=1, reference=0).negative_controls(kinds, "kind")
    assert rates[1] > 1.2 * rates[0] and abs(found.bias.estimate) < 0.06


@pytest.mark.slow
def test_calibration_allows_for_a_large_effect_being_magnified_too_and_leaves_deaths_alone():
    data, events, controls, truth = watched_cohort(1, n=30_000, controls=6, watched=0.5, effect=-1.2)
    fit, lost = (quick(data, "N ~ 1 | Z | L", events=events, t=1, endpoint=name) for name in ("count", "time_lost"))
    found = fit.negative_controls(controls, "kind").effect
    assert found.lower < truth < found.upper
    assert "Nothing is calibrated" in said(of_deaths := lost.negative_controls(controls, "kind"))
    assert of_deaths.effect is None and of_deaths.p_value < 0.001


def test_too_few_controls_are_tested_but_not_calibrated(study):
    data, events, kinds = study
    found = quick(data, events=events, t=2).negative_controls(kinds, "kind")
    assert found.effect is None and found.gain is None and 0 <= found.p_value <= 1
    assert "too few controls to calibrate" in said(found) and "1 more is too rare" in said(found)


def test_the_command_line(study, tmp_path, capsys):
    paths = [str(tmp_path / f"{name}.csv") for name in ("data", "events", "kinds")]
    for path, table in zip(paths, study):
        table.to_csv(path, index=False)
    words = ["fit", paths[0], "N ~ W1 + W2 | Z | L", "--events", paths[1], "--t", "2", "--learners", "parametric"]
    assert main([*words, "--outcomes", paths[2], "--negative-controls", paths[2]]) == 0
    fit, printed = quick(study[0], events=study[1], t=2), said(capsys.readouterr().out)
    assert said(fit.outcomes(study[2], "kind")) in printed and said(fit.negative_controls(study[2], "kind")) in printed


def test_a_report_whose_controls_reject_the_design_advises_nothing(tmp_path):
    fit, kinds, _ = fit_with_controls(0, watched=0.4, effect=-0.9)
    controls = fit.negative_controls(kinds, "kind")
    fit.report(tmp_path / "report.html", negative_controls=controls, subgroups=[])
    answer = (tmp_path / "report.html").read_text().split("The question")[0]
    assert fit.verdict.choice and "should not be followed" in said(controls)
    assert "The negative controls show bias" in answer and "We recommend" not in answer
