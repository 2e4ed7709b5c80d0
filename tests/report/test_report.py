import csv
import io
import re
from html.parser import HTMLParser
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said
from matplotlib.figure import Figure

from pyidid import InputError, format_table, progress, write_table
from pyidid.estimate import p_text
from pyidid.report.figures.plots import _PLOTS, PlotKind
from pyidid.report.tables.formats import interval_text, number

AWKWARD = '<script>$\\frac$ & 50%_"</script>'
KINDS = get_args(PlotKind)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def awkward(cohort):
    data = cohort.data.assign(A=cohort.data.A.map({1: AWKWARD, 0: "_other"}), **{AWKWARD: cohort.data.id % 2})
    return quick(data, f"N ~ W1 + W2 + `{AWKWARD}` | Z | L", treated=AWKWARD, events=cohort.events, t=[1, 2])


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_renders_with_awkward_labels(awkward, kind):
    figure = awkward.plot(kind)
    assert figure._repr_png_().startswith(b"\x89PNG") and all(panel.get_title() for panel in figure.axes)


@pytest.mark.parametrize(
    "options", [{"policy": "~ 1"}, {"policy": "~ W1"}, {"search": "tree"}, {"margin": 0.9}], ids=str
)
def test_every_kind_of_rule_plots(fit, options):
    assert fit.relearn(**options).plot()._repr_png_().startswith(b"\x89PNG")


def test_the_drawn_boundary_is_the_rule(fit):
    line = next(line for line in fit.plot().axes[0].lines if line.get_label() == "rule")
    for point in (line.get_xy1(), line.get_xy2()):
        assert fit.coef @ np.r_[1, point] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_every_plot_draws_on_the_users_axes(awkward, kind, tmp_path):
    figure = Figure()
    mine, other = figure.subplots(1, 2)
    assert awkward.plot(kind, ax=mine) is figure and mine.has_data() and not other.has_data() and not figure.legends
    figure.savefig(tmp_path / "figure.svg")


def test_curves_have_bands_and_the_numbers_at_risk(cohort, fit, tmp_path):
    figure = fit.plot("curves", term="survival")
    (panel,), texts = figure.axes, [text.get_text() for text in figure.axes[0].texts]
    untreated = cohort.data.X[cohort.data.A == 0]
    assert (
        texts[1:6] == [f"{(untreated >= tick).sum():,}" for tick in panel.get_xticks()] and len(panel.collections) == 2
    )
    assert len({line.get_linestyle() for line in panel.lines}) == 2
    figure.savefig(tmp_path / "figure.pdf")
    assert b"Type3" not in (tmp_path / "figure.pdf").read_bytes()


def test_the_gain_over_time_is_the_one_rules_and_ends_at_the_reported_gain(cohort, fit):
    times, gains = fit.plot("gain").axes[0].lines[0].get_data()
    several = quick(cohort.data, events=cohort.events, t=[0.5, 1, 1.5, 2])
    assert list(times) == [0.5, 1, 1.5, 2] and gains[-1] == fit.gain.estimate
    np.testing.assert_allclose(
        np.array(gains, float), several.plot("gain").axes[0].lines[0].get_ydata().astype(float), atol=1e-9
    )


def test_a_period_is_called_before_and_after_only_where_its_name_says_which_is_which(cohort, fit):
    reversed_ = quick(cohort.data.assign(pre=1 - cohort.data.L), "N ~ 1 | Z | pre")
    ticks = [[text.get_text() for text in each.plot("trends").axes[0].get_xticklabels()] for each in (fit, reversed_)]
    assert ticks == [["before", "after"], ["pre: no", "pre: yes"]]


def test_other_plots(fit):
    assert [len(result.plot().axes) for result in (fit.sensitivity(), fit.tradeoff([0]))] == [2, 1]


def test_a_plain_outcome_reports_no_survival(cohort, tmp_path):
    plain = quick(cohort.data, "N_2 ~ 1 | Z | L", time=None)
    plain.report(tmp_path / "report.html")
    assert "urvival gain" not in (tmp_path / "report.html").read_text() and "survival" not in " ".join(
        plain.tidy().term
    )
    with pytest.raises(InputError, match="needs follow-up times"):
        plain.plot("curves")


def test_the_report_is_self_contained_and_text_stays_text(awkward, tmp_path):
    awkward.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text())
    assert "script" not in page.tags | Page(awkward._repr_html_()).tags and AWKWARD in page.text
    assert len(page.sources) == page.text.count("Figure ") > 7 and all(
        source.startswith("data:image/png") for source in page.sources
    )
    assert all(word in page.text for word in ("Settings", "scikit-survival", interval_text(awkward.gain)))


def test_the_summary_says_what_the_numbers_say(lethal):
    fit = lethal[1]
    text = said(fit)
    assert f"{-fit.gain.estimate:.2f} fewer events a person by t = 2" in text and text.startswith("We recommend")
    assert "optimistic" in text and max(map(len, str(fit.summary()).splitlines())) <= 88


def test_the_printed_rule_decides_as_the_rule_does(cohort):
    data = cohort.data.assign(W1=cohort.data.W1 + 20_000)
    fit = quick(data)
    printed = re.search("when (.*?);", said(fit))[1]
    moved = (data.eval(printed.replace("is above", ">").replace("is below", "<")) != fit.predict(data)).sum()
    assert moved <= 4 and f"Its rounding moves {moved or 'nobody'}" in said(fit)


def test_diagnostics_by_plain_arithmetic(cohort, fit):
    data, found = cohort.data, fit.diagnostics
    np.testing.assert_allclose(found.cells.share_treated, data.groupby(["L", "Z"]).A.mean())
    assert found.balance.by_treatment["W1"] == pytest.approx(
        data.groupby("A").W1.mean().diff()[1] / data.W1.std(ddof=0)
    )
    worst = (fit.scores.N - fit.effect.estimate).abs().idxmax()
    assert found.influential.index[0] == data.id[worst]
    assert found.influential.pull_in_se.iloc[0] == pytest.approx(
        (fit.effect.estimate - fit.scores.N.drop(worst).mean()) / fit.effect.se
    )


def test_tables_keep_text_as_text(tmp_path):
    table = pd.DataFrame({"a_b": [-0.123456, np.nan], "=who": ["=1+1", "-2"]}, index=["[50%] & <b>", "@x"])
    assert list(csv.reader(io.StringIO(format_table(table, "csv")))) == [
        ["", "a_b", "'=who"],
        ["[50%] & <b>", "-0.123456", "'=1+1"],
        ["'@x", "", "-2"],
    ]
    assert r"{[}50\%] \& \textless{}b\textgreater{} & -0.123 & =1+1 \\" in format_table(table, "latex")
    assert "b" not in Page(format_table(table, "html")).tags
    write_table(table, tmp_path / "t.txt")
    assert (tmp_path / "t.txt").read_text().splitlines()[1] == "[50%] & <b>  -0.123  =1+1"
    with pytest.raises(InputError, match="which style"):
        write_table(table, tmp_path / "t.pdf")


@pytest.mark.parametrize(
    ("value", "text"), [(0.09996, "0.100"), (-12345.6, "-12,346"), (-0.0, "0"), (2e-9, "2.00e-09")]
)
def test_numbers(value, text):
    assert number(value) == text


def test_long_work_shows_progress_in_a_terminal(cohort, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    quick(cohort.data)
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    quick(cohort.data)
    assert "Held-out rules" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("p_value", "text"),
    [(2e-9, "p < 0.001"), (0.0499, "p = 0.0499"), (0.04996, "p = 0.0499"), (0.05, "p = 0.050"), (0.995, "p > 0.99")],
)
def test_a_p_value_is_never_rounded_to_1_or_across_005(p_value, text):
    assert p_text(p_value) == text


def test_a_table_gives_p_values_as_the_text_does():
    table = pd.DataFrame({"p_value": [0.99996, 3.5e-14, 0.04996, 0.123]})
    assert [line.strip() for line in format_table(table).splitlines()[1:]] == ["> 0.99", "< 0.001", "0.0499", "0.12"]
    assert "0.99996" in format_table(table, "csv") and "0.04996" in format_table(table, digits=4)


def test_the_type_of_kind_names_every_plot():
    assert set(KINDS) == set(_PLOTS)
