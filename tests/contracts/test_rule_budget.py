"""A rule's file has a budget. Random costly rules are tried in a process that has little memory and processor time."""

import json
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from test_untrusted_text import TABLE, rule_of

from pyidid import InputError, format_table, load
from pyidid.data.formula.functions import STANDARD
from pyidid.data.formula.terms import Terms
from pyidid.rules.budget import refuse_costly

ATOMS = ["x", "x", "y", "s", "2", "500", "2000000000", "9" * 30, "1e308", repr("a" * 900), "'U99999999'", "None"]
OPTIONS = ["df", "degree", "knots", "dtype", "levels", "decimals", "out", "center", "constraints"]
STEPS = ["{} + {}", "{} * {}", "{} ** {}", "{} << {}", "{} @ {}", "{} == {}", "{} < {}", "{} in {}", "[{}, {}]"]
CAPPED = """
import json, resource, sys
import numpy as np, pandas as pd
from pyidid import InputError, load
table = pd.DataFrame({"x": np.linspace(1, 2, 1000), "y": np.arange(1000) % 4, "s": ["a", "b"] * 500})
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 500_000_000,) * 2)
for path in sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 10, -1))
    print(path, flush=True)
    try:
        load(path).predict(table)
    except InputError as error:
        assert "allocate" not in str(error) and "computed: ." not in str(error), error
"""


def costly(rng):
    """A small random term, then repeated in the ways that multiply work: inside itself, in a list and in a sum."""

    def term(depth):
        if not depth:
            return rng.choice(ATOMS)
        parts = [term(rng.randrange(depth)) for _ in range(3)]
        parts[0] = rng.choice([parts[0], "x"])  # So that more of them can be computed.
        if rng.random() < 0.35:
            return f"({rng.choice(STEPS).format(*parts)})"
        arguments = parts[: rng.randint(1, 3)] + [f"{rng.choice(OPTIONS)}={term(0)}"] * (rng.random() < 0.3)
        return f"{rng.choice(sorted(STANDARD))}({', '.join(arguments)})"

    text = seed = term(rng.randint(1, 2))
    way = rng.choice(["nest", "nest", "list", "sum"])
    for _ in range(rng.choice([0, 3, 40, 900])):
        grown = {"nest": seed.replace("x,", f"{text},", 1).replace("x)", f"{text})", 1), "list": f"{text}, {seed}"}
        text = longer if len(longer := grown.get(way, f"{text} + {seed}")) < 9900 else text
    return f"I([{text}] == 0)" if way == "list" else f"I({text})"


KNOWN = [
    "np.round(" * 20 + "x" + ", 2000000000)" * 20,
    f"I([{','.join(['bs(x,500)'] * 900)}] == 0)",
    "I(x + " + "np.square(" * 34 + "9" * 30 + ")" * 35,
    "C(y * 0 + 1, levels=x)",
    "np.abs(x, dtype='U99999999')",
    "I(" + " + ".join([f"np.where(x > 0, '{'a' * 400}', s)"] * 22) + ")",
    f"({':'.join(f'I(x+{k})' for k in range(400))} + x)**15",
    f"C(y, levels={list(range(2000))}) + " + " + ".join(f"cr(x, {500 - k})" for k in range(50)),
]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="The caps are Linux's")
def test_no_rule_outgrows_a_cap_on_memory_and_processor_time(tmp_path):
    rng, paths = random.Random(0), []
    for k, text in enumerate([*KNOWN, *(costly(rng) for _ in range(1000))]):
        paths.append(tmp_path / f"{k}.json")
        paths[-1].write_text(json.dumps(rule_of(text)))
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout[-100:] + done.stderr[-2000:]


@pytest.mark.parametrize("text", KNOWN, ids=lambda text: text[:20])
def test_a_costly_rule_is_refused(text, tmp_path):
    (tmp_path / "rule.json").write_text(json.dumps(rule_of(text)))
    with pytest.raises(InputError, match="limit|takes numbers|that many decimals"):
        load(tmp_path / "rule.json").predict(TABLE)


def test_a_transform_may_not_hold_a_matrix(tmp_path):
    saved = rule_of("center(x)")
    saved["terms"]["transforms"] = {"center(_c0_)": {"center": [[[0]]] * 900}}
    (tmp_path / "rule.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match="too many numbers"):
        load(tmp_path / "rule.json")


@pytest.mark.parametrize(
    "text",
    [
        " + ".join(f"I(x > {k})" for k in range(499)),
        " + ".join(f"bs(x + {k}, df=5)" for k in range(100)),
        "bs(x, 480) + poly(y, 2) + cr(x, 4, constraints='center')",
        f"I(s in {[f'code {k}' for k in range(700)]})",
        "(x + y + s + I(x**2) + log(x) + exp(x))**6",
    ],
    ids=lambda text: text[:20],
)
def test_the_widest_honest_rules_are_within_it(text):
    terms = Terms.read(text, TABLE)
    assert refuse_costly(terms) is None


def test_a_long_cell_is_written():
    # Quadratic time would be hours.
    cell = "-" + "1" * 1_000_000 + "x"
    assert format_table(pd.DataFrame({"a": [cell]}), "csv").endswith(f"{cell}\r\n")


def test_a_kernel_runs_where_its_cache_cannot_be_written(monkeypatch):
    from numba.core.caching import IndexDataCacheFile

    from pyidid.search.compiled import kernel

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert kernel(lambda values: values.sum())(np.ones(3)) == 3
