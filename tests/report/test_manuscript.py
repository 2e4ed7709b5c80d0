"""The report in each format, its flow of exclusions, and small cells."""

import os
import re

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import blocks_of, quick, said
from matplotlib.colors import to_hex

from pyidid import Control, InputError, claims, simulate, write_table
from pyidid.fit import analysis_of
from pyidid.report.small_cells.disclosure import Disclosure
from pyidid.report.small_cells.register import Register
from pyidid.report.tables.describe import flow_table
from pyidid.report.writers.document import Paragraph, Picture, Table

FORMULA_LIKE = '=HYPERLINK("x") <w:b/> & \x01'


def words_of(path):
    file = docx.Document(path)
    cells = [cell.text for table in file.tables for row in table.rows for cell in row.cells]
    return [paragraph.text for paragraph in file.paragraphs] + cells


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Glyph")
def test_word_html_and_excel_have_the_same_tables_in_the_users_words(cohort, tmp_path):
    labels = {"N": "falls", "W1": FORMULA_LIKE, "L": "Era", "A": "the brace"}
    fit = quick(cohort.data.assign(L=cohort.data.L == 1), events=cohort.events, t=2, labels=labels, unit="years")
    for name in ("r.docx", "r.html", "r.xlsx"):
        fit.report(tmp_path / name)
    texts, page = words_of(tmp_path / "r.docx"), (tmp_path / "r.html").read_text()
    book, captions = openpyxl.load_workbook(tmp_path / "r.xlsx"), re.findall(r"<b>((?:Table|Figure) \d+)", page)
    assert captions == [text.split(".")[0] for text in texts if re.match(r"(Table|Figure) \d", text)]
    assert book.sheetnames == [name for name in captions if name.startswith("Table")]
    assert (
        texts[0] == "Who should get the brace, to reduce falls over 2 years of follow-up?" and "Before, Z: no" in texts
    )
    shown = '=HYPERLINK("x") <w:b/> & \\x01, mean (SD)'
    assert shown in texts and (book["Table 1"]["A4"].value, book["Table 1"]["A4"].data_type) == (shown, "s")
    assert not re.search("followed_to_t|= False", " ".join(texts).split("For the analyst")[0])


def test_the_methods_follow_the_settings(cohort):
    data = cohort.data.assign(site=cohort.data.id % 40, w=1 + cohort.data.id % 2)
    options = {"cluster": "site", "weights": "w", "folds": 3, "safety": 0.9, "smooth": True, "seed": 7}
    fit = quick(data, search="tree", reference=0, control=Control(repeats=2), **options)
    methods = " ".join(block.text for block in blocks_of(fit, Paragraph) if block.lead)
    for phrase in (
        "40 clusters (site)",
        "weights w",
        "3 folds",
        "2 repeats",
        "ruled out unless a one-sided test at 10%",
        "smoothing",
        "seed 7",
        "depth",
    ):
        assert phrase in methods
    assert "forest" not in methods and "treating no one" in methods


@pytest.mark.slow
def test_exclusions_reach_the_flow_table_even_past_the_users_own_filter():
    data, events = claims.follow_up(*claims.simulate_extract(20_000), unit="days")
    instrument = claims.provider_instrument(data, events, treatment="drug", treated="metformin")
    adults = instrument.data.query("age >= 65").assign(L=lambda rows: rows.index_date.dt.year >= 2022)
    adults = adults.assign(cfi=adults.cfi.mask(adults.age > 90), N=0.0 + adults.delta)
    fit = quick(adults, "N ~ cfi | Z | L", treatment="drug", treated="metformin", missing="drop", t=365)
    table = blocks_of(fit, Table)[0].frame
    left = [*instrument.exclusions.patients_left, len(adults), len(fit.scores)]
    assert table.Remaining.tolist() == [f"{count:,}" for count in left]
    assert table.index[-2:].tolist() == ["Other exclusions", "Missing values"]
    assert blocks_of(fit, Table, exclusions=[instrument])[0].frame.equals(table)


def test_a_small_exclusion_is_joined_to_its_neighbour():
    table = flow_table([("All", 1000), ("a", 997), ("b", 900), ("c", 800), ("d", 798)], Register(11, 798))
    assert table.to_dict("split")["data"] == [["", "1,000"], ["100", "900"], ["102", "798"]]
    assert flow_table([("All", 1000), ("a", 997)], Register(11, 798)).to_numpy().tolist() == [["", "*"], ["*", "997"]]


@pytest.fixture(scope="module")
def small_cells():
    """Of 2,000: 7 with a rare disease, 6 at one site, 9 dropped for a gap, 1 extreme, and a cell with 8 treated."""
    simulation = simulate("confounded", 2009, 4)
    data, position = simulation.data, np.arange(2009)
    cell = (data.L == 0) & (data.Z == 1) & (position < 2000)
    data = data.assign(
        rare=(position % 290 == 5).astype(int),
        site=np.select([position < 6, position < 777], ["island", "coast"], "inland"),
        W1=data.W1.mask(position >= 2000).mask(position == 20, 987.6),
        A=data.A.mask(cell, (cell.cumsum() <= 8).astype(int)),
    )
    formula = "N ~ W1 + W2 + rare + site | Z | L"
    return quick(data, formula, events=simulation.events, t=2, missing="drop", policy="~ W2"), cell.sum()


@pytest.mark.slow
def test_a_safe_report_shows_no_small_count_nor_what_gives_one_away(small_cells, tmp_path):
    fit, cell = small_cells
    fit.report(tmp_path / "open.docx")
    fit.report(tmp_path / "safe.docx", min_cell=11)
    shown, safe = (words_of(tmp_path / name) for name in ("open.docx", "safe.docx"))
    secrets = {"7", "1,993", "6", "771", "9", "2,009", f"{8 / cell:.1%}"}
    assert secrets <= set(shown) and not secrets & set(safe)
    assert not re.search(r"2,009|987|Dropped 9", " ".join(safe)) and "Dropped 9" in " ".join(shown)
    baseline = blocks_of(fit, Table, 11)[1].frame
    assert (baseline.loc[["rare", "site: island", "site: coast"]] == "*").all(axis=None)
    assert not (baseline.loc["site: inland"] == "*").any()


@pytest.mark.slow
def test_a_safe_figure_has_no_person_and_no_extreme(small_cells):
    fit = small_cells[0].relearn(policy="~ W1 + W2")
    pictures = blocks_of(fit, Picture, 11)
    for panel in (panel for picture in pictures for panel in picture.figure.axes):
        assert len(panel.patches) < 5
        assert all(len(points.get_offsets()) < 20 for points in panel.collections)
        assert all(len(line.get_xdata()) < 20 for line in panel.lines)
    assert (
        len(pictures) >= 4 and fit.plot(min_cell=11).axes[0].get_xlim()[1] < 2 < 987 < fit.plot().axes[0].get_xlim()[1]
    )
    with pytest.raises(InputError, match="min_cell hides"):
        fit.plot("influence", min_cell=11)


def test_a_rule_for_a_few_people_is_withheld(small_cells):
    few = small_cells[0].relearn(reference=0, max_share=0.003, margin=-np.inf)
    text = " ".join(block.text for block in blocks_of(few, Paragraph, 11))
    assert few.rule.status == "learned" and "The rule is not shown" in text and "The rule gives" not in text


def test_the_baseline_tables_weights_are_repeated_rows_and_it_hides_small_cells():
    table = pd.DataFrame({"A": [0, 0, 1, 1], "age": [50, 60, 70, 90], "male": [1, 0, 0, 1], "w": [1, 3, 2, 2]})
    weighted = claims.baseline_table(table, ["age", "male"], weights="w")
    assert weighted.loc["male"].tolist() == ["25.0%", "50.0%"] and weighted.iloc[1, 0].startswith("57.5")
    assert (claims.baseline_table(table, ["age", "male"], min_cell=11) == "*").all(axis=None)


def test_office_tables_keep_numbers_and_text(tmp_path):
    table = pd.DataFrame({"x": [0.123456789, np.nan], "id": [10**17 + 1, 7], "note": ["=1+1", "007"]})
    write_table(table, tmp_path / "t.xlsx")
    write_table(table, tmp_path / "t.docx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert list(sheet.values)[1:] == [(0.123456789, str(10**17 + 1), "=1+1"), (None, 7, "007")]
    assert sheet["C2"].data_type == "s" and {"0.123", "=1+1", "007"} <= set(words_of(tmp_path / "t.docx"))


@pytest.mark.parametrize("name", ["t.docx", "t.xlsx"])
def test_a_failed_write_leaves_the_old_file_whole(name, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / name).write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / name)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A": np.arange(600) % 2, "site": np.arange(600) // 2 % 3 + 1, "age": rng.normal(140, 2, 600)})
    data = data.assign(X=np.minimum(rng.exponential(1200, 600), 365), N=rng.poisson(2 - data.A))
    data["delta"] = (data.X < 365) & (rng.random(600) < 0.6)
    return data, quick(data, "N ~ age + C(site)", t=365, unit="days", propensity=0.5, reference=0)


def test_the_study_table_counts_what_was_seen(trial):
    data, fit = trial
    baseline, study = (block.frame for block in blocks_of(fit, Table)[:2])
    arms = (
        data.assign(any=data.N > 0, lost=(data.X < 365) & ~data.delta).groupby("A")[["N", "any", "delta", "lost"]].sum()
    )
    assert (
        study[["Events", "People with any", "Deaths", "Dropouts"]][:2].astype(int).to_numpy().tolist()
        == arms.to_numpy().tolist()
    )
    assert study.People.tolist() == ["300", "300", "600"] and study.iloc[2, 2] == f"{data.X.mean():.0f}"
    assert baseline.index[2:].tolist() == ["site: 1", "site: 2", "site: 3"]
    assert re.fullmatch(r"1\d\d\.\d \(\d\.\d\)", baseline.iloc[1, 0])


def test_a_trials_ratio_is_that_of_its_arms_means_and_its_text_has_the_tables_digits(trial):
    data, fit = trial[0], quick(trial[0], "N ~ 1", time=None, folds=1, propensity=0.5)
    arms, text = data.groupby("A").N, " ".join(block.text for block in blocks_of(fit, Paragraph))
    ratio = arms.mean()[1] / arms.mean()[0] * np.exp([0, -1.96, 1.96] * np.hypot(*(arms.sem() / arms.mean())).repeat(3))
    assert "is {:.3f} (95% CI {:.3f} to {:.3f}) for mean N".format(*ratio) in text
    middle, lower, upper = re.findall(r"\d\.\d+", blocks_of(fit, Table)[2].frame.iloc[0, 0])
    assert f"{middle} lower (95% CI {lower} lower to {upper} lower)" in text


@pytest.mark.slow
def test_the_reference_is_explained_and_a_trial_has_no_section_on_confounding(trial, fit, tmp_path):
    trial[1].report(tmp_path / "trial.docx")
    words = words_of(tmp_path / "trial.docx")
    assert "Sensitivity" not in words and "The reference is treating no one." in " ".join(words)
    assert "PAGE" in docx.Document(str(tmp_path / "trial.docx")).sections[0].footer._element.xml
    practice = "where a logistic model of the treatment received puts its chance above 50%"
    assert any(practice in block.text for block in blocks_of(fit, Paragraph))


def test_figures_keep_each_arms_colour_and_suit_their_axes(trial, tmp_path):
    data, fit = trial[0].assign(sex=np.where(trial[0].age > 140, "f", "m")), trial[1]
    curves, grid = fit.plot("curves"), quick(data, "N ~ C(site) + sex", t=365, reference=0.5).plot(term="people")
    lines = {line.get_label(): to_hex(line.get_color()) for line in curves.axes[0].lines}
    assert lines == {bars.get_label(): to_hex(bars[0].get_facecolor()) for bars in grid.axes[0].containers}
    assert {grid.axes[0].get_xlabel(), grid.axes[0].get_ylabel()} == {"site", "sex"}
    assert curves.axes[0].get_xticks().tolist() == [0, 90, 180, 270, 365]
    curves.savefig(tmp_path / "column.svg", width=3.5)
    assert 'width="252pt"' in (tmp_path / "column.svg").read_text() and curves.get_figwidth() == 6.4


def test_a_table_too_wide_for_word_is_refused(tmp_path):
    with pytest.raises(InputError, match="Word holds 63"):
        write_table(pd.DataFrame(np.ones((2, 70))), tmp_path / "wide.docx")


def test_two_tables_do_not_hide_different_rows_of_one_column():
    rng, sizes = np.random.default_rng(0), {"island": 9, "hill": 200, "coast": 150, "inland": 541}
    data = pd.DataFrame({"site": np.repeat(list(sizes), list(sizes.values())), "y": rng.normal(size=900)})
    data["A"] = np.r_[np.ones(9), np.arange(200) < 6, rng.integers(2, size=691)]
    tables = blocks_of(quick(data, "y ~ site", time=None, policy="~ 1", reference=0), Table, 11)
    groups = next(block.frame for block in tables if "Interaction" in block.frame)
    described = tables[0].frame.index[(tables[0].frame != "*").all(axis=1)].drop("Count")
    assert groups.People.to_dict() == {"site: coast": "150", "site: hill": "*", "site: inland": "541"}
    assert described.tolist() == ["site: coast", "site: inland"]


def test_a_hidden_count_of_one_reads_as_any_other(fit):
    one, two = (Disclosure(analysis_of(fit), 11).text(f"Only {deaths} by t = 2.") for deaths in ("1 death", "2 deaths"))
    assert one == two == "Only * deaths by t = 2."


def test_a_weighted_report_says_what_is_weighted(cohort):
    fit = quick(cohort.data.assign(w=1 + cohort.data.id % 3), weights="w")
    notes = [block.note for block in blocks_of(fit, Table)]
    assert "not weighted" in notes[1] and "Every row is weighted" in notes[3]
    assert "of the population that these 800 people stand for" in said(fit)
