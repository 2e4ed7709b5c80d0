"""The history and the weights along it, against cases worked by hand, a plain loop and R."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick

from pyidid.censoring.augmentation import Martingale
from pyidid.censoring.curves import ProportionalCurves, Step
from pyidid.censoring.history import WINDOWS, History
from pyidid.censoring.paths import PathCurves
from pyidid.censoring.weights import CensoringWeights
from pyidid.data.cohort.layout import Layout
from pyidid.data.cohort.prepare import prepare_cohort
from pyidid.fit import analysis_of
from pyidid.learners.multiplier import Exposed, fit_multiplier
from pyidid.learners.shrinkage import FREE

DAYS = 100


def daily(seed, n=60):
    """Unsorted, and full of ties between events, updates, stops, dropouts and deaths."""
    rng = np.random.default_rng(seed)
    end = np.minimum(rng.integers(0, 160, n), DAYS)
    data = pd.DataFrame(
        {"id": range(n), "A": np.arange(n) % 2, "X": end, "delta": (rng.random(n) < 0.2) & (end < DAYS)}
    )
    data = data.assign(w=rng.normal(size=n), m=rng.normal(size=n), stopped=rng.integers(1, 200, n) * 1.0)
    events, updates = (
        pd.DataFrame({"id": rng.integers(n, size=k * n), "time": rng.integers(0, DAYS, k * n)}) for k in (3, 2)
    )
    updates = updates.drop_duplicates().pipe(lambda table: table.assign(m=rng.normal(size=len(table))))
    return data.assign(stopped=data.stopped.where(data.stopped < end)), events[events.time <= end[events.id]], updates


def known_of(seed):
    data, events, updates = daily(seed)
    cohort = prepare_cohort("N ~ w", data, events, Layout(t=DAYS, updates=updates))
    return cohort, History.of(cohort).known(np.arange(len(data)), recency=True, knots=True), (data, events, updates)


@pytest.mark.parametrize("seed", range(3))
def test_what_is_known_on_each_day_is_what_a_loop_over_the_tables_finds(seed):
    cohort, known, (data, events, updates) = known_of(seed)
    terms = np.array(known.of_events(), float)
    for person in data.itertuples():
        times, own = (
            events.time[events.id == person.id].to_numpy(),
            updates[updates.id == person.id].sort_values("time"),
        )
        for day in range(0, person.X + 1, 3):
            spell, seen = known.spells.at(np.array(person.id), np.array(day)), times[times <= day]
            since = day - seen.max() if len(seen) else np.inf
            recent = [since < DAYS * share for share in WINDOWS]
            assert terms[:, spell].tolist() == pytest.approx(np.r_[np.log1p(len(seen)), recent, len(seen) > 0])
            assert cohort.updates.values[known.update[spell], 0] == [person.m, *own.m[own.time <= day]][-1]


@pytest.mark.parametrize("seed", range(3))
def test_the_curve_and_the_integral_along_a_path_are_sums_over_its_days(seed):
    cohort, known, _ = known_of(seed)
    spells, rng, n = known.spells, np.random.default_rng(seed), len(cohort)
    days, jumps, risk = np.arange(DAYS), rng.random(DAYS) / 100, rng.uniform(0.5, 2, n)
    multiplier, factor = rng.uniform(0.2, 3, (2, len(spells)))
    lump = known.at_event * rng.random(len(spells)) / 5
    curves = PathCurves(ProportionalCurves(Step.cumulative(days, jumps), risk), spells, multiplier, lump)
    edges = np.array([0, 7, 30, 31, 80, DAYS])
    found = Martingale(cohort.follow_up, CensoringWeights(curves, 1e-12), edges, spells).steps_times(factor)
    for i, (end, died) in enumerate(zip(cohort.follow_up.time, cohort.follow_up.died)):
        staying, integral = 1.0, np.zeros(len(edges) - 1)
        for day in days[days < end + (not died)]:
            spell = spells.at(np.array(i), np.array(day))
            assert curves(np.array([i]), np.array([day]), before=True) == pytest.approx(staying)
            leaves = -np.expm1(-jumps[day] * risk[i] * multiplier[spell] - lump[spell] * (spells.start[spell] == day))
            staying *= 1 - leaves
            integral[np.searchsorted(edges, day, side="right") - 1] += factor[spell] * ((day == end) - leaves) / staying
        assert found[i] == pytest.approx(integral, abs=1e-9)


def test_a_multiplier_gives_back_each_groups_chance_however_many_tie():
    group, left = np.repeat([0, 1], 10_000), np.r_[np.arange(10_000) < 1000, np.arange(10_000) < 6000]
    rows = Exposed(left * 1.0, 0.3 * ~left, np.ones(20_000), np.full(20_000, 0.3))
    coef = fit_multiplier(np.array([group == 0, group == 1], float), np.full(2, FREE), rows)
    assert -np.expm1(-0.3 * np.exp(coef)) == pytest.approx([0.1, 0.6], abs=1e-4)


COXPH = """
function(id, arm, w, end, way, event_id, event_time, update_id, update_time, update_m, m, windows, horizon) {
  rows <- do.call(rbind, lapply(seq_along(id), function(i) {
    day <- 0:min(end[i], horizon - 1)
    times <- event_time[event_id == id[i]]
    count <- sapply(day, function(d) sum(times <= d))
    since <- sapply(day, function(d) d - max(-Inf, times[times <= d]))
    own <- which(update_id == id[i])
    own <- own[order(update_time[own])]
    data.frame(i, arm = arm[i], w = w[i], day, count = log1p(count), any = count > 0, a = since < windows[1],
               b = since < windows[2], c = since < windows[3], way = ifelse(day == end[i], way[i], 9),
               m = c(m[i], update_m[own])[findInterval(day, update_time[own]) + 1])
  }))
  staying <- rep(1, length(id))
  for (k in 1:2) for (a in 0:1) {
    own <- rows[rows$arm == a & rows$way >= k, ]
    fit <- survival::coxph(survival::Surv(day, day + 1, way == k) ~ w + count + any + a + b + c + m, own,
                           control = survival::coxph.control(eps = 1e-11, toler.chol = 1e-12))
    base <- survival::survfit(fit, stype = 1, se.fit = FALSE)
    hazard <- -diff(log(c(1, stepfun(base$time, c(1, base$surv))(1:horizon))))
    earlier <- own$day < end[own$i]
    sums <- rowsum((hazard[own$day + 1] * exp(fit$linear.predictors))[earlier], own$i[earlier])
    at <- as.integer(rownames(sums))
    staying[at] <- staying[at] * exp(-sums[, 1])
  }
  staying
}
"""


@pytest.mark.r
def test_the_parametric_weights_are_those_of_coxph_on_a_row_for_each_day():
    from rpy2 import robjects

    data, events, updates = daily(0, 700)
    options = {"events": events, "t": DAYS, "stopped": "stopped", "updates": updates, "policy": "~ 1", "folds": 1}
    analysis = analysis_of(quick(data, formula="N ~ w", **options))
    end, way = data.stopped.fillna(data.X), np.where(data.stopped.notna(), 1, np.where(data.delta, 0, 2))
    given = [data.id, data.A, data.w, end, way, events.id, events.time, updates.id, updates.time, updates.m, data.m]
    vectors = [robjects.FloatVector(np.asarray(each, float)) for each in (*given, DAYS * np.array(WINDOWS), [DAYS])]
    assert analysis.scores.uncensored == pytest.approx(np.maximum(robjects.r(COXPH)(*vectors), 0.02), rel=1e-6)
