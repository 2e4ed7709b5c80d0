"""Each lesson in vignettes/ runs, with its solutions, and what its prose says is true.

A lesson's claims are asserted in the order in which it makes them. Its figures may move a little between releases, so
"close to the truth" allows three standard errors.
"""

import ast
import os
import re
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, concerns
from nbclient import NotebookClient
from pytest import approx

FOLDER = ROOT / "vignettes"
LESSONS = sorted(FOLDER.glob("*.ipynb"))
SOLUTION = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def cells_of(path):
    return nbformat.read(path, as_version=4).cells


def pictures(cells):
    return sum("image/png" in output.get("data", {}) for cell in cells for output in cell.get("outputs", []))


def run(code, scope):
    """Run a cell, and display its last value as a notebook would."""
    statements = ast.parse(code).body
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    exec(compile(ast.Module(statements, []), "<lesson>", "exec"), scope)
    if last:
        value = eval(compile(ast.Expression(last.value), "<lesson>", "eval"), scope)
        repr(value)
        getattr(value, "_repr_html_", str)()


@pytest.fixture
def lesson(request, monkeypatch, tmp_path):
    """The variables that the lesson with the test's number leaves behind."""
    (path,) = FOLDER.glob(f"{request.node.name.split('_')[1]}-*.ipynb")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())
    plt.switch_backend("agg")
    scope = {"__name__": "__main__"}
    for cell in cells_of(path):
        for code in [cell.source] if cell.cell_type == "code" else SOLUTION.findall(cell.source):
            run(code, scope)
            plt.close("all")
    assert not list(tmp_path.iterdir())
    return SimpleNamespace(**scope)


def near(estimate, truth):
    return abs(estimate.estimate - truth) < 3 * estimate.se


def spans_zero(estimate):
    return estimate.lower < 0 < estimate.upper


def effects(table):
    return table[table.term == "effect"].reset_index(drop=True)


def wald(cells):
    """The first stage and the effect, from a table of four cells with the treatment and then the outcome."""
    treated, outcome = np.array([1, -1, -1, 1]) @ cells.to_numpy()
    return treated, outcome / treated


def tipping(sensitivity):
    """The shift in events, in the worst case, at which the gain is no longer shown."""
    table = sensitivity.tipping.reset_index()
    return table[table.scenario == "worst case"].interval_reaches_zero.iloc[0]


def test_every_lesson_has_a_test_and_a_row_in_the_syllabus():
    assert 4 <= len(LESSONS) <= 10
    syllabus, minutes = (ROOT / "docs" / "course.md").read_text(), []
    for number, path in enumerate(LESSONS, 1):
        assert any(name.startswith(f"test_{number:02}_") for name in globals())
        opening = cells_of(path)[0].source
        assert re.match(rf"# {number}\. .+\n\n\*\*.+\?\*\*\n\nYou will learn ", opening)
        taught, computed = re.search(
            r"Class time: (\d+) minutes. Computing time: about (\d+) seconds", opening
        ).groups()
        assert re.search(rf"`{path.stem}`.*\| {taught} \| {computed} \|", syllabus)
        minutes.append(int(taught))
    assert sum(minutes[:4]) == 120


@each_lesson
def test_a_lesson_is_stored_with_its_outputs_and_its_solutions_folded(path):
    cells = cells_of(path)
    assert pictures(cells) and all(cell.execution_count for cell in cells if cell.cell_type == "code")
    assert not any(output.output_type == "error" for cell in cells for output in cell.get("outputs", []))
    assert not re.search(
        r"/tmp/|/home/|/work/|site-packages|ipykernel_", re.sub('"image/png": .*', "", path.read_text())
    )
    exercises = [cell.source for cell in cells if cell.source.startswith("### Exercise")]
    assert exercises and all("<details>" in text and text.endswith("</details>") for text in exercises)


@pytest.mark.slow
def test_the_first_lesson_runs_in_jupyter(monkeypatch):
    notebook = nbformat.read(LESSONS[0], as_version=4)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": FOLDER}}).execute()
    assert pictures(notebook.cells) == pictures(cells_of(LESSONS[0]))


@pytest.mark.slow
def test_01_counting_events(lesson):
    assert len(lesson.infections) / len(lesson.four) == 1.25
    assert lesson.by_hand.mean_count.item() == approx((3 + 2 * 3 / 2) / 4)
    assert len(lesson.patients) == 128 and set(lesson.rows.status) == {0, 1}
    counts = lesson.counts.set_index("treat").mean_count
    assert counts["placebo"] > 2 * counts["rIFN-g"]
    assert lesson.fit.verdict.choice == "everyone" and not lesson.fit.personalising_helps
    assert lesson.fit.effect.upper < 0

    assert lesson.nobody_dies.mean_count.item() == approx((2 + 4 / 3 + 2 * 2) / 4) == approx(1.83, abs=0.005)
    assert lesson.fit.effect.estimate < lesson.early.effect.estimate < 0


@pytest.mark.slow
def test_02_four_cells(lesson):
    assert wald(lesson.cells) == approx((40, -0.5))
    means = lesson.records.groupby(["adopting", "after"]).mean()
    assert means.to_numpy() == approx(lesson.cells.to_numpy() / 100, abs=0.05)
    *familiar, all_four = lesson.answers.values()
    assert all(answer.lower > 0 for answer in familiar)
    assert near(all_four, -0.5) and all_four.upper < 0 and all_four.se > familiar[0].se

    assert lesson.true_effect == -0.25
    assert lesson.weak.diagnostics.f_statistic < 10 and 1000 < lesson.fit.diagnostics.f_statistic < 10_000
    assert lesson.weak.verdict.doubted and lesson.weak.verdict.choice is None


@pytest.mark.slow
def test_03_who_should_be_treated(lesson):
    without, treated = lesson.four.to_numpy().T
    policies = [[0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1], [1, 1, 0, 0]]
    assert np.where(policies, treated, without).mean(axis=1).tolist() == [3.5, 3, 2.75, 2.25]
    fit, true_gain = lesson.fit, lesson.true_gain
    assert fit.diagnostics.f_statistic > 1000 and not fit.verdict.doubted
    assert fit.verdict.choice == "rule" and fit.gain.upper < 0 and fit.personalising_helps
    assert fit.coef["frailty"] < 0 < fit.coef["kidney"]
    groups = effects(lesson.groups)
    assert len(groups) == 4 and groups.upper[0] < 0 < groups.lower[3]
    assert lesson.advice.predict(lesson.new).tolist() == [1, 0]
    assert true_gain(fit) < 0 and near(fit.gain, true_gain(fit))

    assert true_gain(lesson.card) / true_gain(fit) > 0.7
    assert true_gain(fit) < true_gain(lesson.simpler) < 0
    curve = effects(lesson.curve)
    assert curve.value.corr(curve.estimate) > 0.5


@pytest.mark.slow
def test_04_death_and_endpoints(lesson):
    four = lesson.four.assign(stays=lesson.stays.id.value_counts()[lesson.four.id].to_numpy())
    arms = four.groupby([0, 0, 1, 1])[["stays", "X", "delta"]].mean()
    assert arms.stays.tolist() == [2, 1.5] and (12 * arms.stays / arms.X).tolist() == approx([2, 2.4])
    assert (12 - arms.X).tolist() == [0, 4.5] and (arms.stays + 5 * arms.delta).tolist() == [2, 4]

    fit, reckless, truth = lesson.fit, lesson.reckless, lesson.cohort.truth()
    low, killed = truth.population.W1 < -1, truth.population.W2 < -1
    assert truth.effects.N[low & (truth.population.W2 > 0)].mean() < 0 and truth.effects.Y[killed].mean() < -0.2
    assert fit.effect.upper < 0 and fit.survival_effect.upper < 0
    bottom = lesson.cohort.data.query("W2 < -1.5")
    assert reckless.predict(bottom).mean() > 0.7 and fit.predict(bottom).mean() < 0.15
    assert reckless.gain.upper < fit.gain.lower and reckless.survival_gain.upper < -0.1
    assert fit.gain.upper < 0 and fit.survival_gain.upper > 0 and fit.verdict.choice == "rule"
    assert all(effect.lower > 0 for effect in lesson.effects.values())

    assert lesson.level == 0
    assert 0 < lesson.scarce.predict(lesson.cohort.data).mean() <= 0.2 and lesson.scarce.survival_gain.upper > 0
    assert lesson.tradeoff.table.sort_values("margin").gain.is_monotonic_increasing


@pytest.mark.slow
def test_05_a_null_result(lesson):
    assert (180 - lesson.three.X).mean() == 70 and len(lesson.men) == 137
    fit = lesson.fit
    assert fit.verdict.choice is None and not fit.verdict.doubted
    assert fit.effect.lower < 0 and fit.effect.upper > 21
    groups = effects(lesson.by_fitness)
    assert (groups.upper > 0).all() and (groups.p_interaction > 0.1).all()
    assert groups.estimate.between(groups.lower.max(), groups.upper.min()).all()
    assert (lesson.gains["in sample"] < 0).mean() >= 0.9 and 0.15 < (lesson.gains["held out"] < 0).mean() < 0.85
    assert not fit.verdict.rule.predict(lesson.men).any()
    assert lesson.needed > 3 * 137

    assert lesson.for_five == approx(4 * lesson.needed, rel=0.1)
    assert lesson.actg.verdict.choice == "everyone" and lesson.hiv.ill.mean() < 0.1


@pytest.mark.slow
def test_06_the_usual_mistakes(lesson):
    assert lesson.three.X[0] == 20 and lesson.three.X[1:].mean() == 140
    assert lesson.ever.effect.upper < -60 and lesson.ever.verdict.choice == "everyone"
    assert spans_zero(lesson.landmark.effect) and lesson.landmark.effect.se > 20
    assert (lesson.heart.query("transplant == 0").days >= 365).sum() < 5

    assert len(lesson.women) == 2982 and lesson.crude.survival_effect.upper < 0
    assert "many_bounded" in concerns(lesson.everyone) and lesson.treated_by_spread.loc[False, 1] == 0
    assert lesson.restricted.survival_effect.estimate > -0.02 and lesson.restricted.survival_effect.upper > 0

    excess = lesson.wrong.mean_count - lesson.right.mean_count
    assert (excess > 0).all() and excess.is_monotonic_increasing

    assert lesson.pill.effect.upper < -60


@pytest.mark.slow
def test_07_checking_the_design(lesson):
    assert wald(lesson.cells) == approx((50, -0.6))
    assert lesson.cohort.truth().effect == 0 and lesson.additive.effect.upper < 0 and near(lesson.ratio.effect, 0)
    assert lesson.unset.verdict.doubted and lesson.unset.verdict.choice is None

    disagreement = lesson.shocked.overidentification()
    assert disagreement.p_value < 0.001 and lesson.shocked.verdict.doubted and lesson.shocked.verdict.choice is None

    false, controls = lesson.recorded.effect, lesson.controls
    assert false.lower > 0 and controls.p_value < 0.001 and (effects(controls.table).estimate > 0).mean() > 0.9
    assert abs(controls.effect.estimate) < false.estimate / 2
    assert lesson.sound.verdict.choice is not None and tipping(lesson.sensitivity) > 0

    assert lesson.mended.overidentification().statistic < disagreement.statistic / 2
    assert near(lesson.mended.effect, lesson.bent.truth().effect)
    assert abs(lesson.blind.bias.estimate) < controls.bias.estimate / 4 and lesson.blind.effect.lower > 0


@pytest.mark.slow
def test_08_from_claims_to_a_report(lesson):
    def dated(table):
        return table.assign(date=began + pd.to_timedelta(table.time, "D"))[["id", "date"]]

    began, claims = pd.Timestamp("2018-01-01"), lesson.claims
    insured = pd.DataFrame({"id": lesson.three.id, "start": began, "end": began + pd.to_timedelta(lesson.three.X, "D")})
    by_hand = claims.new_users(dated(lesson.filled).assign(drug="metformin"), insured, washout=365).data
    _, outcomes = claims.follow_up(by_hand, dated(lesson.admitted), death=None, unit="days", outside="drop")
    assert by_hand.id.tolist() == ["A", "C"] and outcomes[["id", "time"]].to_numpy().tolist() == [["A", 200]]

    assert "365 days" in lesson.users.exclusions.patients_excluded.idxmax()
    change = lesson.instrument.providers.change
    assert change.between(-0.18, -0.12).mean() < min(
        change.between(-0.38, -0.32).mean(), change.between(-0.03, 0.03).mean()
    )
    assert lesson.split.best == 2022 and lesson.fit.diagnostics.f_statistic > 100
    assert abs(lesson.before.first_stage.estimate) < 0.01 and abs(lesson.before.trend.estimate) < 0.02

    fit = lesson.fit
    frail = lesson.cohort[lesson.cohort.cfi > lesson.cohort.cfi.quantile(0.75)]
    assert fit.verdict.choice in ("rule", "no one") and fit.verdict.rule.predict(frail).mean() < 0.05
    assert effects(lesson.by_frailty).lower.iloc[-1] > 0
    assert "Methods" in lesson.page and "<table" in lesson.page

    assert len(lesson.stricter.data) < len(lesson.users.data)
    assert tipping(lesson.sensitivity) < 0.05


@pytest.mark.slow
def test_09_stopping_and_dropout(lesson):
    assert lesson.on_drug.stopped.tolist() == approx([np.nan, 75], nan_ok=True)
    untreated = lesson.trial.id[~lesson.trial.A]
    assert lesson.stays.id.isin(untreated).sum() / len(untreated) == approx(1.9, abs=0.06)
    as_started, stayed, without_visits = lesson.effects.values()
    assert as_started.lower > -0.95 and as_started.upper < 0
    assert near(stayed, -0.95) and without_visits.upper < -0.95
    assert lesson.leaving.largest_weight.iloc[1] > 1

    assert lesson.plain > -0.92 and near(lesson.allowed.effect, -1)
    assert abs(lesson.allowed.effect.estimate + 1) < abs(lesson.plain + 1)
    assert "so far" in " ".join(str(lesson.allowed.summary()).split())

    assert lesson.strict.stopped.tolist() == [63, 63]
    assert lesson.completers.effect.upper < -0.95
    assert lesson.trial.stopped[lesson.treated & lesson.worsens].notna().mean() > 0.5


@pytest.mark.slow
def test_10_three_treatments(lesson):
    assert len(lesson.colon) == 929
    assert spans_zero(lesson.contrasts["Lev against Obs"]) and lesson.contrasts["Lev+5FU against Obs"].upper < 0

    by_hand = pd.DataFrame({"new": [0, 0, 0, 30 / 75], "stays": [2, 2, 2, (50 + 25 * 3) / 75]})
    assert wald(by_hand)[1] == approx(-0.83, abs=0.005)

    two = lesson.two
    assert "left_out_follows_instrument" in concerns(two) and two.verdict.doubted and two.verdict.choice is None
    assert two.overidentification().p_value < 0.01
    assert two.effect.upper < 0 and near(lesson.answers["All three kept"], 0) and not lesson.three.verdict.doubted

    assert lesson.unaware.verdict.choice == "everyone"
    assert lesson.refusal
