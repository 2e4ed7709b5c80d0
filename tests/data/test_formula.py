import numpy as np
import pandas as pd
import pytest
from conftest import assert_same_fit, quick

from pyidid import IdidWarning, InputError, learn_policy, load


@pytest.fixture(scope="module")
def table(cohort):
    rng, data = np.random.default_rng(0), cohort.data
    extra = {
        "age": 70 + 10 * data.W1,
        "age.years": 70 + 10 * data.W1,
        "frailty index": data.W2,
        "center": data.W2,
    }
    site = rng.choice(["north", "south", "east"], len(data))
    banded = pd.cut(data.W2, [-9, 0, 1, 9])
    return data.assign(**extra, site=site, stage=rng.integers(1, 4, len(data)), band=banded, smoker=data.W2 > 1)


TERMS = {
    "age * W2": ["age", "W2", "age:W2"],
    "age + site": ["age", "site[T.north]", "site[T.south]"],
    "age + C(stage)": ["age", "C(stage)[T.2]", "C(stage)[T.3]"],
    "age + factor(stage)": ["age", "factor(stage)[T.2]", "factor(stage)[T.3]"],
    "age + C(site, contr.treatment('south'))": [
        "age",
        *(f"C(site, contr.treatment('south'))[T.{s}]" for s in ("east", "north")),
    ],
    "age + band + smoker": ["age", "band[T.(0, 1]]", "band[T.(1, 9]]", "smoker"],
    "bs(age, df=4)": [f"bs(age, df=4)[{k}]" for k in (1, 2, 3, 4)],
    "cr(age.years, df=3, constraints='center')": [f"cr(age.years, df=3, constraints='center')[{k}]" for k in (1, 2, 3)],
    "poly(age, 2) + scale(`frailty index`)": ["poly(age, 2)[1]", "poly(age, 2)[2]", "scale(frailty index)"],
    "log(age.years) + `frailty index`": ["log(age.years)", "frailty index"],
    "center(age) + center": ["center(age)", "center"],
    "I((age > 70) | (W2 > 1)) + np.sqrt(age) + I(W2**2)": [
        "I((age > 70) | (W2 > 1))",
        "np.sqrt(age)",
        "I(W2 ** 2)",
    ],
    "1": [],
}


@pytest.mark.parametrize("terms", TERMS)
def test_terms_carry_over_to_predict_and_to_a_saved_rule(table, terms, tmp_path):
    fit = quick(table, f"N ~ {terms} | Z | L", reference=0).relearn(margin=-np.inf)
    assert list(fit.coef.index) == ["Intercept", *TERMS[terms]]
    fit.save(tmp_path / "rule.json")
    scored = fit._analysis.decisions
    for rule in (fit, load(tmp_path / "rule.json")):
        assert np.array_equal(rule.predict(table[table.columns[::-1]]), scored)
        # A few rows have their own range and lack some levels, and must be coded as in fitting all the same.
        assert np.array_equal(rule.predict(table.iloc[[7, 2]]), scored[[7, 2]])
        assert len(rule.predict(table.head(0))) == 0


def test_terms_equal_columns_made_by_hand(table):
    by_hand = table.assign(n=table.site == "north", s=table.site == "south", both=table.age * table.W2)
    assert_same_fit(
        quick(table, "N ~ age*W2 + site | Z | L", policy="~ age"),
        quick(by_hand, "N ~ age + W2 + n + s + both | Z | L", policy="~ age"),
    )


def test_every_part_takes_awkward_names(cohort, fit):
    names = {"Z": "pref | high", "L": "post.2022", "N_2": "hospital stays_2", "W1": "âge"}
    assert_same_fit(
        quick(cohort.data.rename(columns=names), "`hospital stays` ~ âge + W2 | `pref | high` | post.2022"),
        fit,
    )


def test_one_person_can_be_a_dict_or_a_row(cohort, fit):
    person = cohort.data.iloc[5]
    assert fit.predict(person).tolist() == fit.predict(person.to_dict()).tolist() == [fit.predict(cohort.data)[5]]


def test_splines_extend_past_the_fitted_range(table):
    assert quick(table, "N ~ bs(age, df=4) | Z | L").predict({"age": [10, 130]}).shape == (2,)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("N ~ age | Z | L | W2", "three parts"),
        ("~ age | Z | L", "three parts"),
        ("N ~ age + | Z | L", "cannot be read"),
        ("N ~ (age | Z | L", "cannot be read"),
        ("N ~ age | Z + W2 | L", "instrument must be a single column"),
        ("log(N_2) ~ age | Z | L", "outcome must be a single column"),
        ("N ~ agee | Z | L", "no column 'agee'.*Did you mean 'age'"),
        ("M ~ age | Z | L", "no column 'M' for the outcome"),
        ("N ~ age + A | Z | L", "'A' is the treatment"),
        ("N ~ age | Z | Z", "both the instrument and the period"),
        ("N ~ . | Z | L", "Name each covariate"),
        ("N ~ age - 1 | Z | L", "intercept"),
        ("N ~ I(stage^2) | Z | L", r"Write a power with \*\*"),
        ("N ~ I((age > 70) + (W2 > 0)) | Z | L", "means 'or'"),
        ("N ~ I(age - age.mean()) | Z | L", "depends on the other rows"),
        ("N ~ log(W2) | Z | L", "undefined in"),
        ("N ~ spline(age) | Z | L", "cannot be computed"),
        ("N ~ C(stage, levels=[1, 2]) | Z | L", "leaves out 3"),
        ("N ~ C(id) | Z | L", "800 categories"),
        ("N ~ C(id % 40):C(id % 37) | Z | L", "past the limit"),
        ("N ~ bs(age, df=100000) | Z | L", "limit of 500"),
        pytest.param(
            "N ~ " + "*".join(f"I(age + {k})" for k in range(40)) + " | Z | L", "past the limit", id="expands"
        ),
        pytest.param("N ~ " + "age + " * 2000 + "W2 | Z | L", "characters", id="long"),
        (None, "must be text"),
    ],
)
def test_bad_formulas(table, formula, message):
    with pytest.raises(InputError, match=message):
        quick(table, formula)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site": "west"}, "'site' holds 'west', which the fit never saw"),
        ({"stage": 4}, r"'C\(stage\)' holds 4"),
        ({"age": np.nan}, "in 'age'"),
        ({"age": "old"}, "'age' must hold finite numbers"),
    ],
)
def test_bad_rows_in_predict(table, change, message):
    with pytest.raises(InputError, match=message):
        quick(table, "N ~ age + site + C(stage) | Z | L").predict(table.assign(**change))


@pytest.mark.parametrize(
    "term",
    [
        "I(age > np.median(age))",
        "I(age / age.max())",
        "np.minimum(age, np.quantile(age, 0.999))",
        "I(age.clip(upper=age.mean() + 9 * age.std()))",
        "I(age.rank() > 400)",
        "I(age - np.asarray(age)[0])",
        "I(age > np.sort(age)[-3:][0])",
        "np.isin(stage, stage * 2)",
        "C(np.digitize(age, [np.nanmedian(age)]))",
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused(table, term):
    for start in range(0, 400, 100):
        with pytest.raises(InputError, match="depends on the other rows"):
            quick(table.iloc[start:], f"N ~ {term} | Z | L")


@pytest.mark.parametrize("term", ["I(age.clip(upper=80))", "np.isin(stage, [1, 2])", "np.max([age, W2], axis=0)"])
def test_a_term_of_one_row_alone_is_not(table, term):
    fit = quick(table, f"N ~ {term} | Z | L")
    assert [fit.predict(table.iloc[k])[0] for k in range(8)] == fit.predict(table)[:8].tolist()


def test_a_reference_that_depends_on_other_rows_is_pointed_out(fit):
    with pytest.warns(IdidWarning, match="same person in a smaller table"):
        fit.relearn(reference=lambda table: table.W1.median() < table.W1)


@pytest.mark.parametrize("name", ["a` + I(1 / 0) + `a", "`frailty index`", "``", "_c0_", "it's", "a\nb"])
def test_a_columns_name_is_never_code(name, tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["a", name])
    learn_policy(table, -table[name]).save(tmp_path / "rule.json")
    rule = load(tmp_path / "rule.json")
    assert rule.coef.index.tolist() == ["Intercept", "a", name] and (rule.predict(table) == (table[name] > 0)).all()
