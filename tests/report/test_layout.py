"""What a reader sees on the page: nothing cut off, broken or misnamed."""

import io

import docx
import numpy as np
import pandas as pd
import pytest
from conftest import blocks_of, quick
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.ft2font import FT2Font
from matplotlib.image import imread

from pyidid import simulate
from pyidid.report.writers.document import Picture, Table


@pytest.mark.parametrize("name", ["Prescriber group", "The group of the prescriber, by the change in prescribing " * 2])
def test_a_legend_stays_inside_its_figure_at_any_width(name):
    data = simulate("gradual", n=1500, seed=1).data
    figure = quick(data, "N ~ 1 | Z | L", labels={"Z": name}).plot("trends")
    FigureCanvasAgg(figure).draw()
    box = figure.legends[0].get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
    if len(name) < 20:
        figure.savefig(image := io.BytesIO(), format="png", width=3.5)
        image.seek(0)
        assert (imread(image)[-30:, [0, -1]] == 1).all() and figure.legends[0].get_window_extent().bounds == box.bounds


@pytest.fixture(scope="module")
def in_days():
    """A simulated trial in whole days, in which a few die on day 365 itself."""
    rng, n = np.random.default_rng(0), 6000
    death, end = np.ceil(rng.exponential(2900, n)), np.ceil(rng.exponential(1800, n))
    data = pd.DataFrame({"id": range(n), "drug": rng.choice(["enalapril", "sacubitril"], n)})
    data = data.assign(X=np.minimum(death, end), delta=death <= end)
    rows = data.loc[data.index.repeat(rng.poisson(data.X / 365))]
    events = pd.DataFrame({"id": rows.id, "time": np.ceil(rows.X * rng.random(len(rows)))})
    options = {"treatment": "drug", "treated": "sacubitril", "unit": "days", "labels": {"N": "hospital stays"}}
    return data, quick(data, "N ~ 1", events=events, t=365, propensity=0.5, **options)


def test_guarded_curves_reach_t_without_showing_who_died_that_day(in_days):
    data, fit = in_days
    assert 0 < (data.delta & (data.X == 365)).sum() < 11
    for line, (_, arm) in zip(fit.plot("curves", min_cell=11).axes[1].lines, data.groupby("drug"), strict=True):
        alive = np.prod([1 - (arm.delta & (day == arm.X)).sum() / (day <= arm.X).sum() for day in range(1, 365)])
        assert line.get_xydata()[-1] == pytest.approx([365, 100 * alive])


def test_subgroups_keep_their_values_when_a_small_one_is_left_out():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"prior": np.repeat([0, 1, 2], [820, 76, 4]), "male": rng.integers(2, size=900)})
    data = data.assign(A=rng.integers(2, size=900), y=rng.normal(size=900))
    fit = quick(data, "y ~ male + prior", time=None, policy="~ 1", reference=0)
    table = next(block.frame for block in blocks_of(fit, Table, 11) if "Interaction" in block.frame)
    assert table.index.tolist() == ["male: no", "male: yes", "prior: 0", "prior: 1"]
    forest = next(block.figure for block in blocks_of(fit, Picture, 11) if "by subgroup" in block.caption)
    assert [tick.get_text().split()[0] for tick in forest.axes[0].get_yticklabels()][-3:] == ["prior", "0", "1"]


def test_no_word_is_wider_than_its_column_in_word(in_days, tmp_path):
    """By the metrics of Times, which Times New Roman shares, and Word's margins of 0.075 inches."""
    in_days[1].report(tmp_path / "paper.docx")
    regular, bold = (
        FT2Font(findfont(FontProperties(family="STIXGeneral", weight=weight))) for weight in ("normal", "bold")
    )
    for table in docx.Document(tmp_path / "paper.docx").tables:
        assert sum(column.width.inches for column in table.columns) == pytest.approx(6.5, abs=0.01)
        for column in table.columns:
            for run in (run for cell in column.cells for run in cell.paragraphs[0].runs):
                (font := bold if run.bold else regular).set_size(run.font.size.pt, 720)
                for word in run.text.split():
                    font.set_text(word)
                    assert font.get_width_height()[0] / 64 / 720 + 0.15 <= column.width.inches, word


def test_error_bars_end_where_a_skewed_interval_does():
    rng, n = np.random.default_rng(0), 1200
    data = pd.DataFrame({"A": rng.random(n) < 0.12, "male": rng.integers(2, size=n), "cost": rng.lognormal(0, 1.5, n)})
    table = quick(data, "cost ~ male", time=None, reference=0).subgroups("male")
    assert not np.allclose(table.upper - table.estimate, table.estimate - table.lower, rtol=0.05)
    ends = [bars.lines[2][0].get_segments()[0][:, 0] for bars in table.plot().axes[0].containers]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])
