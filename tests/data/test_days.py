"""A study's dates lie on one calendar, wherever in time it is, and placeholders are not among them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from pyidid import IdidWarning, InputError, claims


@pytest.mark.parametrize("origin", ["1850-06-01", "1969-12-20", "2018-06-01", "2098-06-01", "2151-06-01", "2500-01-05"])
@pytest.mark.parametrize("open_end", ["9999-12-31", "2999-12-31"])
def test_a_shift_in_time_changes_nothing(origin, open_end):
    def on(*days):
        return [None if day is None else str(np.datetime64(origin) + day) for day in days]

    patients = pd.DataFrame({"id": [1, 2, 3], "index_date": on(0, 12, 20), "death_date": on(None, 400, None)})
    patients["enrolment_end"] = [*on(213), open_end, *on(100)]
    stays = pd.DataFrame({"id": [1, 2], "admitted": on(30, 60), "discharged": on(33, 64)})
    data, events = claims.follow_up(patients, claims.episodes(stays), unit="days")
    assert (data.X.tolist(), data.delta.tolist(), events.time.tolist()) == ([213, 388, 80], [0, 1, 0], [30, 48])


@pytest.mark.parametrize(
    "day", ["0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01", "1960-01-01", "1970-01-01", "2099-12-31"]
)
def test_a_placeholder_is_refused_where_a_date_is_needed(day):
    dated = pd.DataFrame({"id": [1, 2], "date": [day, "2020-01-01"], "drug": ["a", "b"]})
    patients = pd.DataFrame({"id": [1, 2], "index_date": "2020-01-01", "enrolment_end": "2021-01-01"})
    for step in (
        lambda: claims.episodes(dated.assign(discharged="2020-01-05"), admitted="date"),
        lambda: claims.new_users(dated, patients, start="index_date", end="enrolment_end"),
        lambda: claims.follow_up(patients, dated, unit="days", death=None, outside="drop"),
        lambda: claims.period_split(dated, year="date"),
    ):
        with pytest.raises(InputError, match=f"'date' holds {day} .* stands for no date"):
            step()


def test_an_early_placeholder_opens_enrolment_but_ends_nothing():
    fills = pd.DataFrame({"id": [1], "date": "2020-01-01", "drug": "a"})
    with pytest.warns(IdidWarning, match="1900-01-01 .* from the very start"):
        users = claims.new_users(fills, pd.DataFrame({"id": [1], "start": "1900-01-01", "end": "2021-01-01"}))
    with pytest.raises(InputError, match="'death_date' holds 1900-01-01.*leave it blank"):
        claims.follow_up(users.data.assign(death_date="1900-01-01"), fills, unit="days")


def test_the_turn_of_2000_is_a_date():
    enrolment = pd.DataFrame({"id": 1, "start": ["1995-01-01", "2000-01-01"], "end": ["1999-12-31", None]})
    with warnings.catch_warnings(action="error"):
        assert len(claims.new_users(pd.DataFrame({"id": [1], "date": "2020-01-01", "drug": "a"}), enrolment).data) == 1


EVENING = pd.Series(pd.to_datetime(["2021-01-04 20:00", "2021-02-03 22:30"])).dt.tz_localize("America/Chicago")


def event_days(index, events):
    patients = pd.DataFrame({"id": [1], "index_date": index, "enrolment_end": "2021-12-30"})
    tables = [pd.DataFrame({"id": 1, "date": dates}) for dates in events]
    return claims.follow_up(patients, tables, unit="days", death=None)[1].time.tolist()


def test_utc_gives_way_to_the_local_zone():
    utc = EVENING.dt.tz_convert("UTC")
    for index, events in (
        (EVENING[:1], [utc]),
        (utc[:1], [EVENING]),
        (EVENING[:1], [EVENING[:1], utc[1:]]),
        (EVENING[:1].astype(str), [utc.dt.strftime("%Y-%m-%dT%H:%M:%SZ")]),
    ):
        with pytest.warns(IdidWarning, match="Days are counted in the time zone"):
            assert event_days(index, events) == [0, 30]


def test_dates_stored_as_midnight_and_summer_time_are_left_alone():
    with warnings.catch_warnings(action="error"):
        assert event_days(EVENING[:1], [pd.to_datetime(["2021-01-04", "2021-02-03"], utc=True)]) == [0, 30]
        assert event_days(["2021-01-04 23:30-06:00"], [["2021-07-04 00:30-05:00"]]) == [181]
        assert event_days(["2021-01-04 23:30+00:00"], [["2021-01-05 23:30+00:00", "2021-07-04 00:30+01:00"]]) == [
            1,
            181,
        ]


def test_two_local_zones_must_agree_on_the_day():
    assert event_days(EVENING[:1], [EVENING.dt.tz_convert("America/Denver")]) == [0, 30]
    with pytest.raises(InputError, match="time zones 'America/Chicago' and 'Europe/Paris'"):
        event_days(EVENING[:1], [EVENING.dt.tz_convert("Europe/Paris")])
    with pytest.warns(IdidWarning, match="'index_date' has no time zone beside others in UTC"):
        event_days(EVENING[:1].dt.tz_localize(None), [EVENING.dt.tz_convert("UTC")])
