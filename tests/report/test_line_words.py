"""The printed line, read back as a reader would apply it."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import quick, said

from pyidid.data.cohort.naming import Naming
from pyidid.report.wording.line_words import line_words
from pyidid.rules.line import Line

ARMS = ("no treatment", "treatment")


def people(rng, n=4000):
    columns = {"age": rng.normal(70, 8, n).round(), "cfi": rng.gamma(4, 0.03, n), "male": rng.integers(2, size=n)}
    return pd.DataFrame(columns | {"year": rng.integers(2015, 2025, n), "cost": rng.lognormal(9, 1, n)})


@pytest.mark.parametrize("seed", range(20))
def test_the_words_move_as_many_people_as_they_say(seed):
    rng = np.random.default_rng(seed)
    table = people(rng)
    slopes = rng.normal(size=5) * rng.choice([0, 1e-3, 1], 5, p=[0.2, 0.2, 0.6]) / table.std().to_numpy()
    slopes[seed % 5] += 1 / table.std().iloc[seed % 5]
    line = Line(np.r_[-slopes @ table.mean(), slopes])
    rule, note = line_words(line, table.to_numpy(), tuple(table), ARMS)
    condition = re.fullmatch("Give treatment when (.*); otherwise no treatment.", rule)[1]
    read = table.eval(condition.replace("is above", ">").replace("is below", "<"))
    moved = (read != line.decide(table.to_numpy())).sum()
    assert moved <= 20 and (f"moves {moved} of the 4,000 people" if moved else "moves nobody") in note


def test_a_term_that_decides_almost_nothing_is_named_and_left_out():
    table = people(np.random.default_rng(0))[["age", "cfi"]]
    rule, note = line_words(Line(np.array([0.1158, -8.515e-06, -0.9934])), table.to_numpy(), ("age", "cfi"), ARMS)
    assert rule == "Give treatment when cfi is below 0.116; otherwise no treatment."
    assert note.startswith("That leaves out age, which changes almost nobody's treatment.")


def test_flags_alone_are_added_up():
    flags = np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]] * 5)
    rule, _ = line_words(Line(np.array([0.3, 0.21, -0.42])), flags, ("male", "smoker"), ARMS)
    assert rule == "Give treatment when smoker - 0.5*male is below 0.7; otherwise no treatment."


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        ("sex == 'M'", "when sex is not M;"),
        ("sex == 'F'", "when sex is M;"),
        ("age + 2 * male > 3", "*(sex is M); otherwise no treatment."),
    ],
)
def test_a_category_reads_as_a_condition(harm, words):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(6, size=2000), "male": rng.integers(2, size=2000)})
    data = data.assign(sex=np.where(data.male, "M", "F"), A=rng.integers(2, size=2000))
    data["Y"] = data.A * np.where(data.eval(harm), 1, -1) + rng.normal(0, 0.1, 2000)
    fit = quick(data, "Y ~ age + sex", time=None, reference=0)
    np.testing.assert_array_equal(fit.predict(data), ~data.eval(harm))
    assert words in said(fit) and ("counts as 1 where it holds" in said(fit)) == ("age" in harm)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("site[T.north]", "site: north"),
        ("C(site, levels=['south', 'north'])[T.north]", "site: north"),
        ("C(clock)[T.10:30]", "clock: 10:30"),
        ("C(site)[T.north]:C(stage)[T.2]", None),
        ("C(stage, levels=[3, 2])[2]:C(sex)[T.M]", None),
        ("age:sex[T.M]", None),
        ("C(np.floor(age))[T.3]", "C(np.floor(age)): 3"),
    ],
)
def test_only_a_term_that_flags_one_level_is_named_for_it(term, words):
    assert Naming("N").term(term) == (words or term)
