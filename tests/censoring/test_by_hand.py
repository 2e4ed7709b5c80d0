"""Eight people, unsorted and full of ties, at t = 3.

Censoring: 1 of 8 leaves at 1, and 1 of 6 at 2, where the death at 2 is no longer at risk. So K is 7/8 from 1
and 35/48 from 2. Death: H is 6/7 from 2 and 24/35 from 2.5. Each cell holds two people, so π = 1/4, and
δ_A = 1 − ½ − 0 + 0 = ½, so w = ±8.
"""

import numpy as np
import pandas as pd
import pytest
from conftest import quick

from pyidid import mean_count

PEOPLE = pd.DataFrame(
    [
        (1, 0, 0, 0, 4.0, 0, [3, 1]),
        (2, 0, 0, 0, 2.0, 1, [2]),  # an event at the moment of death
        (3, 0, 1, 0, 2.0, 0, [1, 2]),  # an event at censoring, and censored as another dies
        (4, 0, 1, 0, 3.0, 1, [3]),  # dies at t, so is alive at t
        (5, 1, 0, 0, 1.0, 0, [1]),
        (6, 1, 0, 1, 5.0, 1, [4, 2]),
        (7, 1, 1, 1, 3.0, 0, []),  # leaves at t, so is complete
        (8, 1, 1, 1, 2.5, 1, [2.5, 0.5]),
    ],
    columns=["id", "L", "Z", "A", "X", "delta", "N"],
)
W = 8 * np.array([1, 1, -1, -1, -1, -1, 1, 1])
MIDDLE, LATE = 8 / 7, 48 / 35
COMPLETE_COUNT = np.array([2 * LATE, MIDDLE, 0, LATE, 0, LATE, 0, 2 * LATE])
EACH_EVENT = np.array([1 + LATE, MIDDLE, 1 + MIDDLE, LATE, 1, MIDDLE, 0, 1 + LATE])
ALIVE = LATE * np.array([1, 0, 0, 1, 0, 1, 1, 0])
# dM_C/K at the two censoring times: 1/K rises by 1/7 and then by 8/35.
AT_1 = np.array([-1, -1, -1, -1, 7, -1, -1, -1]) / 7
AT_2 = np.array([-8, 0, 40, -8, 0, -8, -8, -8]) / 35


def scores(method):
    shuffled = PEOPLE.iloc[[5, 2, 7, 0, 3, 6, 1, 4]]
    return quick(shuffled, "N ~ 1 | Z | L", t=3, folds=1, method=method).scores.sort_index().to_numpy().T


def test_ipw1():
    np.testing.assert_allclose(scores("ipw1"), [W * COMPLETE_COUNT, W * ALIVE])


def test_ipw2():
    np.testing.assert_allclose(scores("ipw2"), [W * EACH_EVENT, W * ALIVE])


def test_no_iv():
    weights = np.where(PEOPLE.A == 1, 8 / 3, -8 / 5)
    np.testing.assert_allclose(scores("no_iv"), [weights * COMPLETE_COUNT, weights * ALIVE])


def test_aipw():
    # E[N | D > 2] = 1/5·2 + 4/5·1, and E[N | D > 1] = 1/7·1 + 6/7·6/5. Eight rows fit only a mean.
    count = COMPLETE_COUNT + 41 / 35 * AT_1 + 6 / 5 * AT_2
    alive = ALIVE + 24 / 35 * AT_1 + 4 / 5 * AT_2
    np.testing.assert_allclose(scores("aipw"), [W * (count - count.mean()), W * (alive - alive.mean())], atol=1e-12)


def test_mean_count():
    events = PEOPLE.explode("N").dropna().rename(columns={"N": "time"})
    curve = mean_count(PEOPLE, events, times=[2.75, 3, 9])
    assert curve.mean_count[1] == pytest.approx(EACH_EVENT.mean())
    assert curve.survival.tolist() == pytest.approx([24 / 35, 18 / 35, 0])
