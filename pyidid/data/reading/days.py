"""The one reader of a study's dates as days: on one calendar, and with placeholders told from dates."""

import datetime
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.dates import Clock, clocks, day_orders
from pyidid.errors import InputError, listing, plural, warn

_YEAR = 365.25
_MICROSECONDS_A_DAY = 86_400_000_000


def _days(*dates: str) -> Array:
    return np.array(dates, dtype="datetime64[D]").astype(np.int64)


#: Extracts write an unknown start as 1900-01-01 or earlier, and an end that has not come as 2099-12-31 or later.
_EARLIEST, _LATEST = _days("1901-01-02", "2099-01-01")
#: A study centred outside these years was shifted to hide who is who, or is history, and moves those limits.
_USUAL_FROM, _USUAL_TO = _days("1920-01-01", "2060-01-01")
#: What a 0 shows as in Excel for Mac, in SAS and Stata, and in Unix time east and west of Greenwich.
_ZEROS = _days("1904-01-01", "1960-01-01", "1970-01-01", "1969-12-31")
_ROUND = _days("0001-01-01", "1753-01-01", "1899-12-30", "2099-01-01", "2262-04-11", "4712-12-31")
_ROUND = np.r_[_ROUND, _days(*(day for c in range(17, 100) for day in (f"{c}00-01-01", f"{c}99-12-31")))]
_ROUND = np.setdiff1d(_ROUND, _days("1999-12-31", "2000-01-01"))


def _whole_days(clock: Array) -> Array:
    return np.where(np.isnat(clock), np.nan, clock.view(np.int64) // _MICROSECONDS_A_DAY)


def _is_utc(zone: datetime.tzinfo) -> bool:
    return zone.utcoffset(None) == datetime.timedelta(0) or str(zone) in ("tzutc()", "Etc/UTC", "GMT")


def _timed(read: Mapping[str, Clock]) -> Iterator[tuple[str, datetime.tzinfo | None, Array]]:
    """The rows of each column and zone that have times of day. Midnights alone are dates, and mean no instant."""
    for role, clock in read.items():
        for k, zone in enumerate(clock.zones):
            rows = np.flatnonzero((clock.zone == k) & ~np.isnat(clock.shown))
            if (clock.shown[rows] != clock.shown[rows].astype("datetime64[D]")).any():
                yield role, zone, rows


def _on_one_calendar(read: Mapping[str, Clock], names: Mapping[str, str]) -> dict[str, Array]:
    """UTC is how instants are stored, so it gives way to the zone in which they happened."""
    days = {role: _whole_days(clock.shown) for role, clock in read.items()}
    timed = list(_timed(read)) if any(any(clock.zones) for clock in read.values()) else []
    zones = {str(zone): zone for _, zone, _ in timed if zone}
    local = {name: zone for name, zone in zones.items() if not _is_utc(zone)}
    bare = [names[role] for role, zone, _ in timed if not zone]
    if bare and zones and not local:
        warn(f"{listing(bare[:1])} has no time zone beside others in UTC. If it is in local time, give it its zone.")
    offsets = {zone.utcoffset(None) for zone in zones.values()}
    # Offsets written in text are each the local clock, and in Britain +00:00 is one of them.
    british = offsets == {datetime.timedelta(0), datetime.timedelta(hours=1)}
    british = british and any(len(clock.zones) > 1 for clock in read.values())
    if not local or len(zones) == 1 or british or (None not in offsets and len(local) == len(zones)):
        return days
    moved = 0
    for role, zone, rows in timed:
        if zone is None or (zone.utcoffset(None) and None not in offsets):
            continue
        instants = pd.Series(read[role].instant[rows]).dt.tz_localize("UTC")
        first, *others = (
            _whole_days(instants.dt.tz_convert(home).dt.tz_localize(None).to_numpy()) for home in local.values()
        )
        if any((other != first).any() for other in others):
            raise InputError(
                f"The dates are in the time zones {listing(zones)}, and some in {names[role]!r} fall on different days "
                "in them. Convert them all to one zone, or take the zones off to keep each one's own clock."
            )
        moved, days[role][rows] = moved + (first != days[role][rows]).sum(), first
    if moved:
        warn(f"Days are counted in the time zone {listing(local)}, which moves {plural(moved, 'date')} given in UTC.")
    return days


def _today() -> int:
    return int(_days(datetime.date.today().isoformat())[0])


def _first_impossible(days: Mapping[str, Array]) -> float:
    """The first date that is over a year from now, and over two years after all the dates before it."""
    soon = _today() + _YEAR
    ahead = np.unique(np.concatenate([values[values > soon] for values in days.values()]))
    if not len(ahead):
        return np.inf
    latest = max(values[values <= soon].max(initial=-np.inf) for values in days.values())
    return ahead[np.diff(ahead, prepend=latest) > 2 * _YEAR].min(initial=np.inf)


def _placeholders(days: Mapping[str, Array], fixed: Collection[str]) -> dict[str, Array]:
    """The dates that stand for none, judged against those in the columns that must each hold a real one."""
    anchors = np.concatenate([days[role][:: len(days[role]) // 100_000 + 1] for role in fixed])
    anchors = anchors[~np.isin(anchors, np.r_[_ROUND, _ZEROS]) & ~np.isnan(anchors)]
    centre = np.median(anchors) if len(anchors) else _USUAL_TO - 1
    low, high = _EARLIEST, _LATEST
    if not _USUAL_FROM <= centre < _USUAL_TO:
        low, high = min(low, centre - 150 * _YEAR), centre + 150 * _YEAR
    elif 2 * (anchors <= _today()).sum() >= len(anchors) > 0:
        high = min(high, _first_impossible(days))
    first, last = (anchors.min(), anchors.max()) if len(anchors) else (-np.inf, centre)
    lone = [*_ZEROS[first - 10 * _YEAR > _ZEROS], *_ROUND[(last + _YEAR < _ROUND) | (first - _YEAR > _ROUND)]]
    lone = [day for day in lone if low <= day < high]
    return {role: (values < low) | (values >= high) | np.isin(values, lone) for role, values in days.items()}


def in_future(days: Array, beside: Array) -> Array:
    """The days that have not come yet anywhere, unless most of those `beside` have not, as in a shifted extract."""
    tomorrow = _today() + 1
    return (days > tomorrow) & ((beside > tomorrow).sum() <= (beside <= tomorrow).sum())


def read_days(
    columns: Mapping[str, pd.Series],
    dayfirst: bool | None,
    ends: Collection[str] = (),
    starts: Collection[str] = (),
    needed: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """Each column as days since 1970, with NaN where one is missing.

    A placeholder is refused, but for a late one in `ends`, which is NaN, and an early one in `starts`, which stays.
    Where `needed` marks some rows of a column, a bad date in any other is NaN too.
    """
    needed = needed or {}
    names = {role: str(values.name) for role, values in columns.items()}
    orders = day_orders(list(columns.values()), dayfirst)
    days = _on_one_calendar(
        {role: clocks(columns[role], order, needed.get(role)) for role, order in zip(columns, orders)}, names
    )
    for role, marked in _placeholders(days, [role for role in days if role not in (*ends, *starts)]).items():
        if role in needed:
            days[role][marked & ~needed[role]], marked = np.nan, marked & needed[role]
        late = marked & (days[role] > _today())
        if role in ends:
            days[role][late], marked = np.nan, marked & ~late
        if not marked.any():
            continue
        wrong = late if role in starts and late.any() else marked
        day = np.datetime64(int(days[role][wrong][0]), "D")
        found = f"{names[role]!r} holds {day} or the like in {plural(wrong.sum(), 'row')}"
        if role not in starts or late.any():
            remedy = "If there is none, leave it blank" if role in ends else "Correct or remove those rows"
            raise InputError(f"{found}, which stands for no date. {remedy}.")
        warn(f"{found}, which is taken to mean from the very start. If it means unknown, correct or remove those rows.")
    fixed = [role for role in days if role not in (*ends, *starts)]
    for role in fixed:
        if (days[role] > _today()).any():
            ahead = in_future(days[role], np.concatenate([days[each] for each in fixed])) & needed.get(role, True)
            if ahead.any():
                day = np.datetime64(int(days[role][ahead][0]), "D")
                warn(
                    f"{names[role]!r} holds dates after today, such as {day}, "
                    f"in {plural(ahead.sum(), 'row')}. They are used as they stand: correct or remove those rows."
                )
    return days


def years(values: pd.Series) -> Array:
    """The years of a column of dates, which do not depend on whether the day or the month comes first."""
    days = read_days({"date": values}, bool(day_orders([values], None)[0]))["date"]
    return days.astype(np.int64).astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
