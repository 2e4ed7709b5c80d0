"""Many codes: how they are named, and what screening keeps."""

import numpy as np
import pandas as pd
import pytest

from pyidid import InputError, idid, simulate
from pyidid.data.cohort.layout import Layout
from pyidid.data.cohort.prepare import prepare_cohort
from pyidid.nuisance.screening import Candidates, screen

QUICK = {"learners": "parametric", "n_jobs": 1}
WIDE = 'N ~ W1 + W2 + columns("dx*") | Z | L'


def with_codes(data, count, seed=0):
    flags = np.random.default_rng(seed).random((len(data), count)) < 0.05
    return pd.concat([data, pd.DataFrame(flags.astype(np.uint8)).add_prefix("dx")], axis=1)


IDLE = with_codes(simulate("confounded", 3000, 1).data, 600)


def bent_by(count, n, prevalence, pull, push):
    """Carriers of the first codes are more often in the instrument's group, and their outcome rises. No effect."""
    rng = np.random.default_rng(0)
    flags = rng.random((n, 300)) < prevalence
    load = flags[:, :count].sum(axis=1) - count * prevalence
    data = pd.DataFrame(flags).add_prefix("dx").assign(W=rng.normal(size=n), L=rng.integers(2, size=n))
    data["Z"] = rng.random(n) < 1 / (1 + np.exp(-pull * load))
    data["A"] = rng.random(n) < 0.2 + 0.6 * data.Z * data.L
    return data.assign(Y=push * load * data.L + rng.normal(size=n))


@pytest.mark.parametrize("arguments", [(5, 8000, 0.1, 1, 1), (300, 20_000, 0.1, 0.1, 0.1)], ids=["few", "many weak"])
def test_codes_that_confound_the_trend_are_adjusted_for(arguments):
    data = bent_by(*arguments)
    naive, fit = (idid(f"Y ~ {terms} | Z | L", data, time=None, **QUICK) for terms in ("W", 'W + columns("dx*")'))
    assert naive.effect.lower > 0.2
    assert abs(fit.effect.estimate) < 0.4 * naive.effect.estimate
    assert arguments[0] > 5 or {f"dx{j}" for j in range(5)} == set(fit.diagnostics.codes_kept[:5])


def test_idle_codes_cost_little_and_stay_out_of_the_rule_and_the_reference():
    narrow, wide = (idid(formula, IDLE, **QUICK) for formula in ("N ~ W1 + W2 | Z | L", WIDE))
    assert wide.effect.se < 1.05 * narrow.effect.se
    assert list(wide.coef.index) == ["Intercept", "W1", "W2"]
    assert wide.reference.coef.equals(narrow.reference.coef)
    assert len(wide.predict(IDLE[["W1", "W2"]])) == len(IDLE)
    assert "600 screened" in str(wide.summary())


def test_typed_sparse_and_matched_codes_give_one_result():
    matched, names = idid(WIDE, IDLE, **QUICK), [name for name in IDLE if name.startswith("dx")]
    typed = idid(f"N ~ W1 + W2 + {' + '.join(names)} | Z | L", IDLE, **QUICK)
    sparse = idid(WIDE, IDLE.astype(dict.fromkeys(names, pd.SparseDtype(float, 0))), **QUICK)
    assert typed.tidy().equals(matched.tidy())
    assert sparse.tidy().equals(matched.tidy())
    assert sparse.subgroups("dx3").equals(matched.subgroups("dx3"))
    assert sparse.relearn(policy="~ dx3").tidy().equals(matched.relearn(policy="~ dx3").tidy())


@pytest.mark.slow
def test_the_default_learners_screen_typed_codes_too():
    formula = f"N ~ W1 + W2 + {' + '.join(f'dx{j}' for j in range(60))} | Z | L"
    narrow, wide = (idid(text, IDLE, policy="~ W1", reference=0) for text in ("N ~ W1 + W2 | Z | L", formula))
    assert wide.effect.se < 1.05 * narrow.effect.se


def test_a_selection_does_not_depend_on_the_test_rows_outcomes():
    data, train = bent_by(300, 6000, 0.1, 0.2, 0.2), np.arange(5000)
    spoiled = data.assign(Y=np.where(data.index < 5000, data.Y, 50.0 * data.dx7))
    cohorts = [prepare_cohort('Y ~ columns("dx*") | Z | L', each, None, Layout(time=None)) for each in (data, spoiled)]
    first, second = (screen(cohort, Candidates.of(cohort, False), train)["outcome"] for cohort in cohorts)
    assert first.indices
    assert np.array_equal(first.kept, second.kept)
    assert np.array_equal(first.indices, second.indices)


@pytest.mark.parametrize(
    ("terms", "changes", "options", "message"),
    [
        ('columns("px*")', {}, {}, "No column matches 'px\\*'"),
        ('columns("d*")', {}, {}, "'delta' is the record of death"),
        ('W1 * columns("dx*")', {}, {}, "term of its own"),
        ("columns(dx)", {}, {}, "quoted patterns"),
        ('columns("dx*")', {"dx3": "yes"}, {}, "'dx3' holds 'yes'"),
        ('columns("dx*")', {"dx3": np.nan}, {"missing": "indicate"}, "3,000 in 'dx3'"),
        ('columns("dx*")', {}, {"learners": "reference"}, "screens no codes"),
    ],
)
def test_bad_codes_are_named(terms, changes, options, message):
    with pytest.raises(InputError, match=message):
        idid(f"N ~ {terms} | Z | L", IDLE.assign(**changes), **options)
