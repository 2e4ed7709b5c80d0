"""The methods, the target trial and the windows say what the fit knows, and mark the rest for the authors."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
from conftest import blocks_of, quick

from pyidid import claims
from pyidid.data.cohort.naming import Naming
from pyidid.report.wording.terms import printed_term
from pyidid.report.writers.document import Paragraph, Picture, Table

DRUG = {"treatment": "drug", "treated": "metformin"}


def methods(fit, **options):
    return {block.lead.strip(". "): block.text for block in blocks_of(fit, Paragraph, **options) if block.lead}


def drawn(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.axes[0].texts)


@pytest.fixture(scope="module")
def from_claims():
    fills, enrolment, stays, patients = claims.simulate_dispensings(6000)
    users = claims.new_users(fills, enrolment, washout=180, patients=patients)
    data, _ = claims.follow_up(users.data, claims.episodes(stays), unit="days", outside="drop")
    instrument = claims.provider_instrument(data, first=2017, last=2022, min_records=2, **DRUG)
    return users, instrument, instrument.data.assign(L=lambda rows: rows.index_date.dt.year >= 2020, N=0.0 + data.delta)


def test_the_claims_steps_give_the_washout_time_zero_and_instrument(from_claims):
    fit = quick(from_claims[2], "N ~ age | Z | L", t=365, **DRUG)
    said = methods(fit)
    assert f"{len(from_claims[2]):,} new users" in said["Population"] and "metformin with GLP-1" in said["Treatments"]
    assert "first fill" in said["Time zero and washout"] and "washout was 180 days" in said["Time zero and washout"]
    assert "from 2017 to 2022. Each needed at least 2 patients" in said["Instrument"]
    assert re.search(
        "Washout, 180 days.*to 365 days, or until death or dropout.*2017: .*2022: ", drawn(fit.plot("windows"))
    )
    trial = next(block.frame for block in blocks_of(fit, Table) if block.prose)
    assert "180 days" in trial.loc["Eligibility", "This study"] and len(trial) == 8


def test_what_is_not_recorded_is_marked_and_exclusions_bring_it_back(from_claims):
    users, instrument, data = from_claims
    data = data.assign(region=data.Z)
    assert "Providers" not in methods(quick(data, "N ~ age | region | L", t=365, **DRUG))["Instrument"]
    data.attrs = {}
    fit = quick(data, "N ~ age | Z | L", t=365, **DRUG)
    said = methods(fit)
    assert (
        "Washout: [Authors:" in said["Time zero and washout"] and "[Authors: say how it was made" in said["Instrument"]
    )
    assert not re.search("fill|180|2017|new users", " ".join([*said.values(), drawn(fit.plot("windows"))]))
    pictures = blocks_of(fit, Picture, exclusions=[users, instrument])
    assert "Washout, 180 days" in drawn(next(each.figure for each in pictures if "windows" in each.caption))


@pytest.mark.parametrize(
    ("formula", "options", "phrases"),
    [
        (
            "N ~ W1 | Z | L",
            {},
            ("competing event", "the treatment, the instrument, the period and the baseline covariates"),
        ),
        ("N ~ 1", {"death": None}, ("No death was recorded", "given the treatment.")),
        ("N ~ 1", {"death": "X < 2", "t": 2}, ("Nobody dropped out before t = 2",)),
        ("Surv(X, delta) ~ W1", {"t": 2}, ("Death was part of the outcome",)),
        ("Surv(X, delta) ~ W1", {"t": 2, "maximize": True}, ("Death was not a separate outcome",)),
        ("N_2 ~ W1", {"time": None}, ("no allowance for death", "No allowance was made for dropout")),
    ],
)
def test_death_stopping_and_dropout_follow_the_fit(cohort, formula, options, phrases):
    said = methods(quick(cohort.data, formula, policy="~ 1", **options))
    assert all(phrase in said["Death, stopping and dropout"] for phrase in (*phrases, "Stopping or switching"))
    assert "as started" in said["Effect"]


def test_each_place_for_the_authors_is_highlighted_and_a_label_stays_text(cohort, tmp_path):
    fit = quick(cohort.data, "N ~ W1", policy="~ 1", labels={"A": "<i>{0} [Authors: <b>"})
    fit.report(tmp_path / "r.html")
    fit.report(tmp_path / "r.docx")
    page, file = (tmp_path / "r.html").read_text(), docx.Document(tmp_path / "r.docx")
    assert "<i>" not in page and "<mark>[Authors: give the clinical criteria.]</mark>" in page
    cells = [each for table in file.tables for row in table.rows for cell in row.cells for each in cell.paragraphs]
    marked = [run.text for each in (*file.paragraphs, *cells) for run in each.runs if run.font.highlight_color]
    assert len(marked) == page.count("<mark>") > 8 and "[Authors: give the clinical criteria.]" in marked


def test_the_answer_holds_no_code_and_the_analyst_keeps_the_remedies():
    rng, n = np.random.default_rng(0), 2000
    data = pd.DataFrame({"age": rng.normal(size=n), "dose": rng.normal(size=n), "A": rng.integers(2, size=n)})
    data["y"] = rng.normal(size=n) + data.A * (data.age**2 + data.age * data.dose - 1)

    def parts(**options):
        fit = quick(data, "y ~ I(age**2) + age:dose", time=None, labels={"dose": "CYP2C19*2"}, **options)
        return " ".join(block.text for block in blocks_of(fit, Paragraph)).split("We asked")

    answer = parts(propensity=0.5)[0]
    assert "(age^2)" in answer and "age × CYP2C19*2" in answer and not re.search(r"I\(|\*[^2]", answer)
    answer, rest = parts(propensity=0.8)
    assert "Warning" in answer and "propensity=" not in answer and "as propensity=" in rest


@pytest.mark.parametrize(
    ("term", "printed"),
    [
        ("a*b:c", "a*b:c"),
        ("C(site)[T.north]:age", "(site: north) × Age"),
        ("ns(age, 3, bounds=[40, 90])[2]", "(spline term 2 of Age)"),
        ("np.log(age)", "log(Age)"),
        ("center(age)", "(centred Age)"),
        ("I(age >= 65)", "(Age ≥ 65)"),
        ("I(`a*b:c` * age)", "(a*b:c × Age)"),
    ],
)
def test_terms_as_a_journal_prints_them(term, printed):
    assert printed_term(Naming("N", {"age": "Age"}), frozenset({"age", "a*b:c"}), term) == printed
