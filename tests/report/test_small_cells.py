"""`min_cell=`, from outside: a reader who has only the finished report tries to pin down a count from 1 to 10."""

import html
import re
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from conftest import quick
from scipy import optimize

from pyidid.report.small_cells.register import Register

TRAITS = {
    "A": [0, 1],
    "Z": [0, 1],
    "site": ["coast", "hill", "island"],
    "ill": ["no", "mildly", "badly"],
    "fate": ["died", "lost", "followed"],
    "N": [0, 1],
}
ANSWERS = (("", 1), (": yes", 1), (": no", 0))


def with_columns(people):
    """The reader knows how these follow from the traits: the badly ill are among the sick."""
    return people.assign(
        sick=(people.ill != "no") * 1,
        severe=(people.ill == "badly") * 1,
        delta=(people.fate == "died") * 1,
        X=people.fate.map({"died": 0.4, "lost": 0.9, "followed": 2.0}),
    )


def random_cohort(seed):
    """Any trait may be rare, overall or in one arm, and so may crossing over and being only mildly ill."""
    rng = np.random.default_rng(seed)
    n = rng.choice([400, 900])
    z = rng.integers(2, size=n)

    def some(within):
        return rng.random(n) < rng.choice([0, 0.012, 0.012, 0.2, 0.3], 2)[within]

    a = z ^ some(z) if seed % 2 else z
    traits = {
        "A": a,
        "Z": z,
        "site": np.select([some(a), rng.random(n) < 0.4], ["island", "hill"], "coast"),
        "ill": np.select([some(a), rng.random(n) < 0.3], ["mildly", "badly"], "no"),
        "fate": np.select([some(z), some(a)], ["died", "lost"], "followed"),
        "N": (some(a) | (rng.random(n) < rng.choice([0.02, 0.3, 0.3]))) * 1,
    }
    return with_columns(pd.DataFrame(traits)), "N ~ site + sick + severe" + (" | Z" if seed % 2 else "")


def bounds(text, scale=1.0):
    """All that rounds to the number at the start of this text, or None where it is hidden."""
    if not (found := re.match(r"-?[\d,]+(?:\.(\d+))?", text)):
        return None
    value, half = float(found[0].replace(",", "")), 0.5 * 10.0 ** -len(found[1] or "")
    return scale * (value - half), scale * (value + half)


class Reader:
    """The unknowns are the numbers of people with each combination of traits. Each number printed bounds a sum."""

    def __init__(self, page, data, instrumented):
        kinds = with_columns(pd.DataFrame(product(*TRAITS.values()), columns=list(TRAITS)))
        # The reader is even told which cells of the design are empty.
        self.kinds = kinds[(2 * kinds.Z + kinds.A).isin(2 * data.Z + data.A)]
        self.data, self.instrumented, self.rows = data, instrumented, []
        self.text = html.unescape(re.sub(r"<[^>]*>", " ", page))
        self.tables = [
            [
                [html.unescape(cell) for cell in re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row)]
                for row in rows.split("<tr>")[1:]
            ]
            for rows in re.findall(r"<table.*?</table>", page, re.S)
        ]

    def among(self, query):
        return self.kinds.eval(query).to_numpy(float)

    def learn(self, terms, ends, of=None):
        if ends and of is None:
            self.rows += [(terms, ends[1]), (-terms, -ends[0])]
        elif ends:
            self.rows += [(terms - ends[1] * of, 0), (ends[0] * of - terms, 0)]

    def learn_difference(self, query, ends, side):
        """Between the shares on two sides whose sizes are known. The reader takes it to be unadjusted, and exact."""
        if ends:
            terms = sum(
                sign * self.among(f"{query} and {side} == {k}") / (self.data[side] == k).sum()
                for k, sign in ((0, -1), (1, 1))
            )
            truth = sum(sign * self.data[self.data[side] == k].eval(query).mean() for k, sign in ((0, -1), (1, 1)))
            # Whatever adjustment moved it by is given away too, which makes this reader stronger than a real one.
            self.learn(terms, tuple(np.array(ends) - np.mean(ends) + truth))

    def read(self):
        groups = {
            "No treatment": "A == 0",
            "Treatment": "A == 1",
            "Z: no": "Z == 0",
            "Z: yes": "Z == 1",
            "All": "A >= 0",
        }
        levels = {f"site: {name}": f"site == {name!r}" for name in TRAITS["site"]}
        levels |= {f"{name}{suffix}": f"{name} == {k}" for name in ("sick", "severe") for suffix, k in ANSWERS}
        counted = {"People": "A >= 0", "Events": "N == 1", "People with any": "N == 1", "Deaths": "delta == 1"}
        counted |= {"Dropouts": "fate == 'lost'", "Followed to t = 1": "fate == 'followed'"}
        shares = {"Treatment": ("A == 1", 0.01), "Events seen per person": ("N == 1", 1)}
        side = "Z" if self.instrumented else "A"
        for header, *rows in self.tables:
            for (name, *cells), k in product(rows, range(len(header) - 1)):
                title, cell, arm = header[k + 1], cells[k], f"A == {k}"
                if rows[0][0] == "Count":
                    whole = None if name == "Count" else self.among(arm)
                    ends = bounds(cell, 1 if name == "Count" else 0.01)
                    self.learn(self.among(f"{arm} and {levels.get(name, arm)}"), ends, whole)
                elif title in counted and name in groups | levels:
                    exact = bounds(cell) and (np.mean(bounds(cell)),) * 2
                    self.learn(self.among(f"{(groups | levels)[name]} and {counted[title]}"), exact)
                elif title in shares and name in groups:
                    query, scale = shares[title]
                    self.learn(self.among(f"{groups[name]} and {query}"), bounds(cell, scale), self.among(groups[name]))
                elif name.startswith(("Treatment for all against", "Unadjusted")):
                    query, scale = ("delta == 1", 0.01) if k else ("N == 1", 1)
                    by = "A" if name.startswith("Unadjusted") else side
                    self.learn_difference(query, bounds(cell, scale), by)
        if found := re.search(r"chance of treatment, is (\S+)", self.text):
            self.learn_difference("A == 1", bounds(found[1]), "Z")
        self.learn(self.among("A >= 0"), (len(self.data),) * 2)
        return self

    def pinned(self):
        """The small counts, by up to three traits, that the printed numbers leave only one value for."""
        terms, limits = map(np.array, zip(*self.rows))
        for size in (1, 2, 3):
            for names in combinations(TRAITS, size):
                if size == 3 and names[:2] != ("A", "Z"):
                    continue
                for values, count in self.data.value_counts(list(names)).items():
                    wanted = (self.kinds[list(names)] == list(values)).all(axis=1).to_numpy(float)
                    if count <= 10 and all(
                        optimize.linprog(sign * wanted, terms, limits + 1e-7).fun > sign * count - 1 + 1e-4
                        for sign in (1, -1)
                    ):
                        yield dict(zip(names, values))


def pinned_in_report(seed, path, min_cell):
    data, formula = random_cohort(seed)
    quick(data, formula, t=1, policy="~ 1", reference=0).report(path, min_cell=min_cell)
    return Reader(path.read_text(), data, "Z" in formula).read().pinned()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 16))])
def test_no_small_count_can_be_pinned_down_from_the_report(seed, tmp_path):
    assert not list(pinned_in_report(seed, tmp_path / "report.html", 11))


@pytest.mark.slow
def test_the_same_reader_pins_counts_down_in_an_open_report(tmp_path):
    assert next(pinned_in_report(1, tmp_path / "report.html", None))


@pytest.mark.parametrize("seed", range(25))
def test_no_few_people_are_a_combination_of_the_admitted_sets_by_enumeration(seed):
    rng, people = np.random.default_rng(seed), 24
    register, admitted = Register(4, people), [np.ones(people)]
    for _ in range(14):
        # Sets that differ from an earlier one, or from the gap between two, in a person or two are the danger.
        one, other = (admitted[k] > 0 for k in rng.integers(len(admitted), size=2))
        members = [rng.random(people) < 0.5, one & ~other, one][rng.integers(3)] ^ (rng.random(people) < 0.08)
        admitted += [members * 1.0] if register.counts(members) else []
    beyond = np.eye(people) - np.linalg.pinv(admitted) @ admitted
    few = (list(chosen) for size in (1, 2, 3) for chosen in combinations(range(people), size))
    assert len(admitted) > 2 and min(np.abs(beyond[chosen].sum(axis=0)).max() for chosen in few) > 1e-6


def test_the_register_hides_no_more_than_it_must_of_a_plain_table():
    codes = np.repeat(range(5), [500, 4, 11, 300, 30])
    assert Register(11, len(codes)).levels(codes, 5) == [True, False, False, True, True]
    assert all(Register(11, 841).levels(np.repeat(range(4), [500, 11, 300, 30]), 4))


def test_a_mean_and_its_sd_count_three_values_but_not_a_measurement():
    rng, stays = np.random.default_rng(0), np.repeat([0, 1, 2], [200, 97, 3])
    assert Register(11, 300).means(stays) and not Register(11, 300).means(stays, spread=True)
    assert Register(11, 300).means(rng.normal(size=300), spread=True)
    assert not Register(11, 300).means(rng.normal(size=300) * (stays == 2))


@pytest.mark.slow
def test_a_large_sound_study_has_nothing_hidden(tmp_path):
    rng, n = np.random.default_rng(0), 6000
    data = pd.DataFrame({"A": rng.integers(2, size=n), "age": rng.normal(70, 8, n), "male": rng.integers(2, size=n)})
    data = data.assign(N=rng.poisson(1 + data.A * (data.age - 70).clip(-8, 8) / 10), X=rng.exponential(2, n))
    fit = quick(data.assign(delta=rng.integers(2, size=n)), "N ~ age + male", t=1, reference=0)
    fit.report(tmp_path / "report.html", min_cell=11)
    assert not re.search(r">\*<|hidden: too few", (tmp_path / "report.html").read_text())


def test_the_sum_of_a_scale_is_one_more_equation():
    score, register = np.repeat([0, 1, 2, 3], [600, 300, 94, 6]), Register(11, 1000)
    assert register.means(score) and register.levels(score, 4) == [True, False, False, False]


def test_hidden_survival_leaves_the_rest_of_the_answer_and_a_fitted_reference_is_not_printed(tmp_path):
    rng, place = np.random.default_rng(0), np.arange(2000)
    data = pd.DataFrame({"A": rng.random(2000) < 0.4, "W": rng.normal(size=2000), "delta": place < 14})
    fit = quick(data.assign(X=2 - 1.5 * data.delta, N=rng.poisson(2 - data.A)), "N ~ W", t=1, unit="years")
    fit.report(tmp_path / "report.html", min_cell=11)
    page = (tmp_path / "report.html").read_text()
    assert re.search(r"gives [\d.]+ fewer events a person over 1 year \(95% CI \d", page) and "reference = *" in page
    assert "Survival is * percentage points" in page and "(95% CI * lower to * higher)" in page
