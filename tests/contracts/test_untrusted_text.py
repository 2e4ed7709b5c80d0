"""Any formula, and any edit of a rule's file, gives a result or an `InputError`, and does nothing else."""

import json
import sys
from contextlib import contextmanager, suppress
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from pyidid import InputError, load
from pyidid.data.formula.codes import set_codes_aside
from pyidid.data.formula.parts import parse_formula
from pyidid.data.formula.terms import Terms

SAVED = ROOT / "tests" / "fixtures" / "saved"
TABLE = pd.DataFrame({"x": np.linspace(1, 2, 30), "y": np.arange(30) % 4, "s": ["a", "b", "`"] * 10})
PEOPLE = pd.concat([pd.read_csv(SAVED / f"decisions-v{k}.csv") for k in (1, 2)], axis=1).T.groupby(level=0).first().T
HEARD = []


def _listen(event, arguments):
    if not HEARD:
        return
    opened = event == "open" and (str(arguments[0]).endswith("marker") or "w" in str(arguments[1]))
    # Importing a module runs its code, and that is all that may.
    ran = event == "exec" and "marker" in repr(arguments[0].co_consts) and not arguments[0].co_filename.endswith(".py")
    if (opened and ".pyc" not in str(arguments[0])) or ran or event.startswith(("os.system", "subprocess.")):
        HEARD[-1].append(event)


sys.addaudithook(_listen)


@contextmanager
def harmless():
    """Fails if a file is written, a program is started, or code that holds the word "marker" is run."""
    HEARD.append([])
    try:
        with suppress(InputError):
            yield
    finally:
        assert not HEARD.pop()


def test_the_watch_sees_code_that_runs():
    with pytest.raises(AssertionError), harmless():
        eval("len('marker')")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("rules") / "rule.json"


def rule_of(text, names=("term",)):
    try:
        variables = list(Terms.read(text, TABLE).variables)
    except InputError:
        variables = ["x"]
    terms = {"text": text, "variables": variables, "names": names, "factor_levels": {}, "transforms": {}}
    terms["column_levels"] = {"s": ["`", "a", "b"]} if "s" in variables else {}
    about = {"format": "pyidid-rule", "version": 1, "labels": ["0", "1"], "status": "learned", "certified": False}
    return about | {"gap": None, "terms": terms, "model": {"kind": "line", "coef": [0] + [1] * len(names)}}


def escaped(text):
    return "'" + "".join(f"\\U{ord(letter):08x}" for letter in text) + "'"


SCRAPS = ["\\", "`", "'", '"', "#", "\n", ")", "(", "{", " == ", "_c0_", "_c9_", "open('marker', 'w')", "%9999999999d"]
TEXTS = st.lists(st.sampled_from(SCRAPS), max_size=5).map("".join)
ATOMS = st.sampled_from(["x", "y", "s", "0", "2", "9", "999999999", "1e308", "True", "None", "np.log", "contr.sum"])
ATOMS |= TEXTS.map(repr) | TEXTS.map(escaped)
CALLS = ["I", "C", "bs", "cr", "poly", "scale", "abs", "np.where", "np.isin", "np.round", "np.clip", "contr.treatment"]
SIGNS = ["+", "-", "*", "**", "%", "<<", "@", "==", "<", "is", "in", "and", "|"]
EXPRESSIONS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(SIGNS), inner)
        | st.builds("{}({})".format, st.sampled_from(CALLS), st.lists(inner, min_size=1, max_size=4).map(", ".join))
        | st.builds("{}(x, {}={})".format, st.sampled_from(CALLS), st.sampled_from(["df", "degree", "knots"]), inner)
        | st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
    ),
    max_leaves=8,
)
WORDS = [*"xys~|+-*/:^().,[]{}`'\"\\ 019", "**", "%in%", "I(", "columns(", "'x*'", "99999", "\0", "\ud800", "é", "in"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(WORDS), max_size=14).map("".join) | EXPRESSIONS.map("I({})".format), st.booleans())
def test_any_formula(text, whole):
    with harmless():
        formula, _ = set_codes_aside(text if whole else f"y ~ {text}", TABLE)
        Terms.read(parse_formula(formula, TABLE.columns).covariates, TABLE)


@pytest.mark.slow
@settings(max_examples=400)
@given(EXPRESSIONS)
def test_any_term_in_a_file(path, expression):
    path.write_text(json.dumps(rule_of(f"I({expression})")))
    with harmless():
        load(path).predict(TABLE)


def places(value, above=()):
    inside = value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    return [place for key, item in inside for place in [(*above, key), *places(item, (*above, key))]]


VALUES = st.recursive(
    st.sampled_from([None, True, -1, 0, 2, 10**9, 10**400, 0.5, float("nan"), "", "age", "line", "split"]) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["$array", "$pairs", "kind"]), inner),
    max_leaves=4,
)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from(["line-v1", "tree-v1", "gaps-v2"]), st.data())
def test_any_edit_of_a_file(path, name, data):
    saved = json.loads((SAVED / f"{name}.json").read_text())
    *above, key = data.draw(st.sampled_from(places(saved)))
    reduce(getitem, above, saved)[key] = data.draw(VALUES)
    path.write_text(json.dumps(saved))
    with harmless():
        rule = load(path)
        assert str(rule) and len(rule.predict(PEOPLE)) == len(PEOPLE)


def test_text_between_backticks_stays_text(path):
    texts = ["a\\", "`", "'`' == open('marker', 'w').close()))#"]
    text = f"I(x + ({' == '.join(map(escaped, texts))}))"
    path.write_text(json.dumps(rule_of(text, Terms.read(text, TABLE).fit(TABLE)[0].names)))
    with harmless():
        decisions = load(path).predict(TABLE)
    assert decisions.all()


@pytest.mark.parametrize(
    "term",
    [
        "I(x + 9**9**9)",
        "I(x + ((x is x) + 8) ** ((x is x) + 8) ** 99999)",
        "I(x + (1 << 99999999999))",
        "I(I('a') * 99999999999 == x)",
        "I(I('%99999999999d') % 1 == x)",
        "I(poly(x, 1) + x)",
        "bs(x, 999999999)",
        "bs(x, None, None, 400)",
        "poly(x, 10**9)",
        "I(" + " + ".join(f"abs({'[' * k}1], [1{']' * k})" for k in range(1, 9)) + ")",
        "(x + y)**400",
        "x**999999999",
        "I(" * 3000 + "x" + ")" * 3000,
    ],
    ids=lambda term: term[:30],
)
def test_a_term_that_would_fill_memory_is_refused(path, term):
    path.write_text(json.dumps(rule_of(term)))
    with pytest.raises(InputError, match="cannot be (computed|read)|limit"):
        load(path).predict(TABLE)


def test_a_transform_written_twice_in_a_term_keeps_its_centre():
    terms, matrix = Terms.read("I(center(x) * center(x))", TABLE).fit(TABLE)
    assert np.allclose(terms.matrix(TABLE[:3]), matrix[:3]) and np.allclose(matrix[:, 0], (TABLE.x - 1.5) ** 2)
