"""Dropout and stopping that follow the history, in worlds whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import said
from leaving_worlds import World, effect_on_treatment, study

from pyidid import DaysLost, IdidWarning, InputError, Weighted, idid, placebo
from pyidid.data.cohort.cohort import DROPOUT, STOPPING
from pyidid.fit import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
AFTER_STAYS = World(drop_after_stay=(0, 0.3))
STOPS = World(0.6, stop_after_stay=(0.03, 0.3), stopping=(0.05, 0.2), marker=0.4)
TRIAL = {"t": 1, "propensity": 0.5, "policy": "~ 1", "smooth": False, "n_jobs": 1}


def codes(fit):
    return {concern.code for concern in fit.diagnostics.concerns}


@pytest.fixture(scope="module")
def small():
    return study(STOPS, 1500, 0)


def on_treatment(data, events, updates, formula="N ~ age + marker", **options):
    options = TRIAL | {"learners": "parametric", "method": "aipw2", "stopped": "stopped"} | options
    return idid(formula, data, events=events, updates=updates, **options)


@pytest.mark.parametrize("delay", [0.03, 0])
def test_dropout_after_a_stay_does_not_make_a_useless_drug_look_good(delay):
    data, events, _ = study(replace(AFTER_STAYS, delay=delay), 8000, 1)
    fit, ignoring = (idid("N ~ age", data, events=events, learners=each, **TRIAL) for each in ("auto", "parametric"))
    assert abs(fit.effect.estimate) < 2.5 * fit.effect.se and not codes(fit)
    assert fit.values().query("rule == 'observed' and term == 'count'").estimate.item() > len(events) / len(data)
    assert ignoring.effect.upper < -0.2 and codes(ignoring) == {"dropout_follows_events"}
    assert ignoring.verdict.choice is None


def test_dropout_that_follows_a_covariate_alone_raises_nothing():
    data, events, _ = study(World(dropout=0.8), 6000, 2)
    assert not codes(idid("N ~ age", data, events=events, learners="parametric", **TRIAL))


@pytest.mark.slow
@pytest.mark.parametrize("learners", ["auto", "parametric"])
@pytest.mark.parametrize("at_visits", [False, True])
def test_the_effect_on_treatment_is_found_and_the_effect_as_started_is_smaller(learners, at_visits):
    world = replace(STOPS, at_visits=at_visits)
    fit = on_treatment(*study(world, 20_000, 3), learners=learners)
    assert abs(fit.effect.estimate - effect_on_treatment(world)) < 2.5 * fit.effect.se
    assert fit.as_started().effect.lower > fit.effect.upper
    assert STOPPING in analysis_of(fit).scored.follows_history and not codes(fit)


def test_as_started_is_the_fit_without_stopped(small):
    fit = on_treatment(*small)
    plain = on_treatment(*small, stopped=None)
    assert fit.as_started().effect == plain.effect != fit.effect and plain.as_started() is plain
    assert analysis_of(plain).scored.follows_history == (DROPOUT,)


def test_nothing_after_a_stop_matters(small):
    data, events, updates = small
    gone = data.stopped.notna()
    later = pd.DataFrame({"id": data.id[gone], "time": (data.stopped[gone] + 1) / 2})
    changed = data.assign(X=data.X.mask(gone, 1), delta=data.delta & ~gone)
    assert on_treatment(changed, pd.concat([events, later]), updates).effect == on_treatment(*small).effect


def test_repeating_an_update_or_shuffling_the_table_changes_nothing(small):
    data, events, updates = small
    again = updates.assign(time=updates.time + 0.01)
    blank = updates.assign(time=updates.time + 0.02, marker=np.nan)
    more = pd.concat([updates, updates, again, blank]).sample(frac=1, random_state=0)
    for learners in ("parametric", "auto"):
        ours, theirs = (on_treatment(data, events, each, learners=learners).effect for each in (more, updates))
        assert ours.estimate == pytest.approx(theirs.estimate, abs=1e-7)


def test_the_unit_of_time_changes_nothing(small):
    data, events, updates = small
    days = data.assign(X=data.X * 365, stopped=data.stopped * 365)
    scaled = on_treatment(days, *(each.assign(time=each.time * 365) for each in (events, updates)), t=365)
    assert scaled.effect.estimate == pytest.approx(on_treatment(*small).effect.estimate, abs=1e-6)


@pytest.mark.parametrize("endpoint", ["area", "time_lost", "rate", Weighted(None, death=2), DaysLost("length")])
def test_with_nobody_stopping_the_effect_on_treatment_is_that_as_started(endpoint):
    data, events, _ = study(World(0.6, dropout=0.3), 800, 4)
    options = {"endpoint": endpoint, "learners": "auto", "updates": None, "events": events.assign(length=0.02)}
    ours, plain = (on_treatment(data, stopped=name, **options) for name in ("stopped", None))
    assert ours.effect.estimate == pytest.approx(plain.effect.estimate) and "Nobody stopped" in said(ours)


def test_who_left_is_counted_by_hand():
    four = pd.DataFrame(
        {
            "X": [1, 0.5, 0.4, 1, 0.7, 1],
            "delta": [0, 1, 1, 0, 0, 0],
            "stopped": [np.nan, 0.2, 0.4, 0.6, np.nan, 3],
            "stop_reason": [None, "switched", "switched", "ran out", None, "ran out"],
        }
    )
    data = pd.concat([four.assign(A=arm) for arm in (0, 1) for _ in range(30)], ignore_index=True)
    data["id"] = data.index
    events = pd.DataFrame({"id": np.repeat(data.id, 2), "time": np.tile([0.2, 0.3], len(data))})
    fit = on_treatment(data, events, None, formula="N ~ 1")
    row = fit.diagnostics.leaving.loc["1"]
    expected = {"subjects": 180, "stopped": 60, "stopped: switched": 30, "stopped: ran out": 30, "dropped_out": 30}
    assert row[[*expected, "died", "followed_to_t"]].tolist() == [*expected.values(), 30, 60]
    assert row["median_time_to_stop"] == pytest.approx(0.4)
    assert analysis_of(fit).cohort.counts[1][:6].tolist() == [2, 1, 2, 2, 2, 2]


def test_the_output_says_which_effect_it_is_and_what_the_instrument_cannot_do():
    tables = study(replace(STOPS, instrument=True), 3000, 5)
    fit = on_treatment(*tables, formula="N ~ age + marker | Z | L", propensity=None, trends="additive")
    assert "had everyone stayed on the treatment that they started" in " ".join(repr(fit).split())
    assert "The instrument does not protect against unmeasured reasons for stopping" in said(fit)
    assert "stayed on" not in said(fit.as_started())
    data, events, updates = tables
    options = {"events": events, "t": 1, "learners": "parametric", "updates": updates}
    trend = placebo("N ~ age + marker | Z | L", data, stopped="stopped", **options).trend.estimate
    assert trend < 0 and trend != placebo("N ~ age + marker | Z | L", data, **options).trend.estimate


def test_too_few_who_stay_is_serious():
    fit = on_treatment(*study(World(stopping=(0.1, 3.5)), 2000, 6))
    assert "few_stay" in codes(fit) and fit.verdict.doubted


def test_a_kind_of_person_who_always_stops_is_serious():
    data, events, _ = study(World(), 4000, 7)
    always = (data.age > 0.3) & (data.A == 1) & (data.X > 0.25)
    fit = on_treatment(data.assign(stopped=np.where(always, 0.25, np.nan)), events, None, learners="auto")
    assert "nobody_like_them_stays" in codes(fit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.stopped.notna(), "whether people stopped, not when"),
        (lambda data: data.stopped.fillna(0), "If 0 means never"),
        (lambda data: -data.stopped, "negative time"),
        (lambda data: pd.to_timedelta(data.stopped, "D"), "durations"),
        (lambda data: pd.Timestamp("2020-01-01") + pd.to_timedelta(data.stopped, "D"), "holds dates"),
        (lambda data: data.X / 2, "Nobody stays"),
    ],
)
def test_a_column_that_is_no_time_of_stopping_is_refused(small, change, message):
    data, events, updates = small
    with pytest.raises(InputError, match=message):
        on_treatment(data.assign(stopped=change(data)), events, updates)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(time=table.time * 365), "after the end of follow-up"),
        (lambda table: table.assign(A=1), "'A' is the treatment"),
        (lambda table: table.drop(columns="marker"), "Add a column"),
        (lambda table: table.drop(columns="time"), "'time'"),
        (lambda table: table.assign(id=table.id + 5), "unknown subjects"),
        (lambda table: pd.concat([table, table.head(1).assign(marker=9)]), "two values at one time"),
    ],
)
def test_updates_that_cannot_be_used_are_refused(small, change, message):
    data, events, updates = small
    with pytest.raises(InputError, match=message):
        on_treatment(data, events, change(updates))


def test_stopping_needs_event_times_and_is_no_covariate(small):
    data, events, _ = small
    with pytest.raises(InputError, match="needs the time of each event"):
        idid("N ~ age", data.assign(N=1), stopped="stopped", **TRIAL)
    with pytest.raises(InputError, match="stopped"):
        on_treatment(data.assign(stopped=data.stopped.fillna(2)), events, None, policy="~ stopped")
    with pytest.raises(InputError, match="authors' recipe"):
        on_treatment(data, events, None, learners="reference")


def test_all_who_leave_may_do_so_on_one_day_before_any_other_exit():
    rng, n = np.random.default_rng(0), 3000
    data = pd.DataFrame({"id": range(n), "A": rng.integers(0, 2, n), "age": rng.normal(size=n), "delta": 0})
    data["X"] = np.where((data.A == 1) & (rng.random(n) < 0.25), 0.25, 1)
    who = np.repeat(data.id, rng.poisson(2 * data.X)).to_numpy()
    fit = idid(
        "N ~ age",
        data,
        events=pd.DataFrame({"id": who, "time": data.X.to_numpy()[who] * rng.random(len(who))}),
        **TRIAL,
    )
    assert abs(fit.effect.estimate) < 3 * fit.effect.se < 0.25 and fit.diagnostics.leaving.largest_weight.max() < 2


def test_parametric_weights_allow_for_stopping_at_the_event_itself():
    world = World(stop_after_stay=(0, 0.3), delay=0)
    fit = on_treatment(*study(world, 8000, 8)[:2], None)
    assert abs(fit.effect.estimate) < 2.5 * fit.effect.se and not codes(fit)


@pytest.mark.parametrize("hazard", ["np.exp(age * (2 * A - 1))", "0.2 + (age ** 2 > 1.5) * 2"])
def test_events_are_not_blamed_for_dropout_that_a_covariate_explains(hazard):
    rng, n = np.random.default_rng(1), 5000
    data = pd.DataFrame({"id": range(n), "A": rng.integers(0, 2, n), "age": rng.normal(size=n), "delta": 0})
    data["X"] = np.minimum(rng.exponential(2 / eval(hazard, {"np": np, **data})), 1)
    who = np.repeat(data.id, rng.poisson(data.X * np.exp(0.5 * data.age + 0.2 * data.age**2))).to_numpy()
    events = pd.DataFrame({"id": who, "time": data.X.to_numpy()[who] * rng.random(len(who))})
    assert "dropout_follows_events" not in codes(idid("N ~ age", data, events=events, learners="parametric", **TRIAL))


def test_the_end_of_follow_up_may_stand_for_never(small):
    data, events, updates = small
    filled = data.assign(stopped=data.stopped.fillna(data.X).mask(data.id == data.stopped.isna().idxmax()))
    fit = on_treatment(filled, events, updates)
    assert fit.effect == on_treatment(*small).effect and "They count as dropouts" in said(fit)


def test_reasons_that_belong_to_other_times_are_not_shown(small):
    data, events, _ = small
    data = data.assign(
        stop_reason=np.where(data.stopped.notna(), "ran out", None), later=data.stopped.where(data.id % 2 == 0)
    )
    assert "stopped: ran out" in on_treatment(data, events, None).diagnostics.leaving
    assert "stopped: ran out" not in on_treatment(data, events, None, stopped="later").diagnostics.leaving


def test_times_in_too_large_a_unit_are_pointed_out(small):
    data, events, updates = small
    with pytest.warns(IdidWarning, match="last time in 'stopped' is at .* same unit"):
        on_treatment(data.assign(stopped=data.stopped / 365), events, None)
    with pytest.warns(IdidWarning, match="last update is at .* same unit"):
        on_treatment(data, events, updates.assign(time=updates.time / 365))


def test_stops_at_time_zero_alone_and_an_empty_table_of_updates_are_sound(small):
    data, events, updates = small
    fit = on_treatment(data.assign(stopped=0 * data.stopped), events, updates.iloc[:0, :2])
    assert fit.diagnostics.leaving.stopped.sum() == data.stopped.notna().sum()


def test_few_are_left_at_t_because_they_went_home_and_that_is_no_concern():
    rng, n = np.random.default_rng(2), 1000
    home, stop = rng.exponential(8, n), rng.exponential(50, n)
    data = pd.DataFrame({"A": np.arange(n) % 2, "days": np.minimum(home, 30), "home": home < 30})
    data["stopped"] = np.where(stop < data.days, stop, np.nan)
    fit = idid("Surv(days, home) ~ 1", data, maximize=True, stopped="stopped", **TRIAL | {"t": 30})
    assert not fit.verdict.doubted and "died" not in fit.diagnostics.leaving


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_coxs_model_survives_stops_that_only_ever_follow_an_event():
    for seed in range(4):
        fit = on_treatment(*study(World(stop_after_stay=(0.05, 0.2), delay=0.01), 800, seed)[:2], None)
        assert abs(fit.effect.estimate) < 3 * fit.effect.se


def test_follow_up_is_not_thin_where_those_who_do_not_reach_t_died():
    life = np.random.default_rng(3).exponential(0.3, 400)
    data = pd.DataFrame({"A": np.arange(400) % 2, "X": np.minimum(life, 1), "delta": life < 1})
    assert "thin_follow_up" not in codes(idid("Surv(X, delta) ~ 1", data, **TRIAL))
