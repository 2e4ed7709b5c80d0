"""The same extract gives the same cohort, events and exclusions from data frames and from each engine."""

import decimal
import warnings

import numpy as np
import pandas as pd
import pytest
from stores import ON_A_SERVER, POSTGRES, ZONE, in_files, stored

from pyidid import IdidWarning, InputError, claims

DRUGS = {"first": [4101, 4102], "second": [4103]}
GROUPS = {"heart": ["I50", "428"], "sugar": "e11.9", "old": "250.0"}
DATED = {"date", "start", "end", "admitted", "discharged", "death_date"}


def extract(seed, people=60):
    """Simulated, on so few days that ties, gaps, duplicates and reversals abound."""
    rng = np.random.default_rng(seed)

    def table(count, span, **columns):
        days = pd.Timestamp("2019-12-01") + pd.to_timedelta(rng.integers(span, size=count), "D")
        drawn = {name: rng.choice(values, count) for name, values in columns.items()}
        made = pd.DataFrame({"id": rng.integers(people, size=count), "date": days, **drawn})
        return pd.concat([made, made.sample(frac=0.1, random_state=seed)], ignore_index=True)

    def spells(count, longest, first, last, back=0):
        made = table(count, 70).rename(columns={"date": first})
        made[first] -= pd.Timedelta(days=back)
        return made.assign(**{last: made[first] + pd.to_timedelta(rng.integers(longest, size=len(made)), "D")})

    fills = table(
        5 * people, 25, drug=[4101, 4102, 4103, 4104, 4105], provider=[1, 2, 3], quantity=[30, 30, 30, 60, 0, -30]
    )
    enrolment = spells(4 * people, 50, "start", "end", back=40)
    enrolment["end"] = enrolment.end.mask(rng.random(len(enrolment)) < 0.1)
    patients = pd.DataFrame({"id": rng.permutation(people)[3:], "age": rng.integers(400, 900, people - 3) / 10})
    patients["death_date"] = pd.Series(pd.Timestamp("2020-01-15"), patients.index).where(patients.id % 5 == 0)
    return {
        "fills": fills,
        "enrolment": enrolment,
        "stays": spells(3 * people, 6, "admitted", "discharged"),
        "patients": patients,
        "codes": table(8 * people, 30, code=["I50.9", "i509", "428.0", "E119", "E11.8", "250.0", "250.1", "J45"]),
    }


def at_any_hour(dates, rng):
    return dates + pd.to_timedelta(rng.integers(86_400, size=len(dates)), "s")


KEYS = {
    "number": lambda values, rng: values,
    "text": lambda values, rng: values.astype(str),
    "float": lambda values, rng: values.astype(float),
    "decimal": lambda values, rng: values.map(lambda value: decimal.Decimal(f"{value}.00")),
    "untidy": lambda values, rng: values.map(lambda value: rng.choice(["{}", " {} ", "{}.0", "{}\xa0"]).format(value)),
}
DATES = {
    "date": lambda dates, rng: dates.dt.date.where(dates.notna(), None),
    "timestamp": at_any_hour,
    "instant": lambda dates, rng: at_any_hour(dates, rng).dt.tz_localize(
        ZONE, ambiguous=np.ones(len(dates), dtype=bool)
    ),
    "yyyymmdd": lambda dates, rng: pd.to_numeric(dates.dt.strftime("%Y%m%d")),
    "day first": lambda dates, rng: dates.dt.strftime("%d/%m/%Y"),
    "SAS": lambda dates, rng: dates.dt.strftime("%d%b%Y").str.upper(),
    "ISO": lambda dates, rng: at_any_hour(dates, rng).dt.strftime("%Y-%m-%dT%H:%M:%S-06:00"),
}


def respelt(tables, seed):
    """Each table writes its keys in one way and its dates in another, and the seed turns through them all."""
    rng, written = np.random.default_rng(seed), {}
    for k, (name, table) in enumerate(tables.items()):
        key, date = (list(ways.values())[(seed + 2 * k) % len(ways)] for ways in (KEYS, DATES))
        changes = {each: key for each in ("id", "drug") if each in table} | dict.fromkeys(DATED & set(table), date)
        written[name] = table.assign(**{each: changes[each](table[each], rng) for each in sorted(changes)})
    return written


def whole_job(db, seed):
    options = {"drugs": DRUGS, "patients": db["patients"], "quantity": "quantity" if seed % 2 else None}
    users = claims.new_users(db["fills"], db["enrolment"], 10 + seed, seed % 3, **options)
    stays = claims.episodes(db["stays"], among=users.data, lengths=True)
    data, events = claims.follow_up(users.data, stays, unit="weeks", study_end="2020-02-01", outside="drop")
    data = claims.history(data, db["codes"], 7, GROUPS if seed % 3 else None)
    return users.exclusions, data.drop(columns="death_date"), events


def by_number(table):
    """Whatever the ids' spelling, which also decides their order."""
    table = table.assign(id=table["id"].astype(str).str.strip().astype(float))
    return table.sort_values("id", kind="stable", ignore_index=True)


def assert_same_job(found, expected):
    pd.testing.assert_frame_equal(found[0], expected[0])
    for ours, theirs in zip(found[1:], expected[1:], strict=True):
        assert len(theirs) > 5
        pd.testing.assert_frame_equal(by_number(ours), by_number(theirs), check_dtype=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "seed"),
    [
        ("parquet", 0),
        ("parquet", 5),
        ("duckdb", 9),
        ("csv", 8),
        ("csv", 11),
        *(pytest.param("postgres", seed, marks=ON_A_SERVER) for seed in (1, 3, 4, 6, 7)),
        pytest.param("spark", 9, marks=ON_A_SERVER),
    ],
)
def test_a_random_respelt_extract_gives_what_its_clean_frames_give(engine, seed, request):
    clean = extract(seed)
    tables = respelt(clean, seed)
    found, from_frames = whole_job(stored(engine, tables, request), seed), whole_job(tables, seed)
    assert_same_job(found, whole_job(clean, seed))
    assert_same_job(found, from_frames)
    assert engine == "csv" or found[1].id.tolist() == from_frames[1].id.tolist()


@pytest.mark.parametrize("engine", ["parquet", POSTGRES])
def test_a_list_may_mix_tables_frames_and_spellings(engine, request):
    clean = extract(1)
    halves = {f"{name}_{k}": part for name, table in clean.items() for k, part in enumerate([table[:40], table[40:]])}
    halves = respelt(halves, 3)
    db = stored(engine, halves, request)
    for second in (db, halves):
        lists = {name: [db[f"{name}_0"], second[f"{name}_1"]] for name in clean}
        assert_same_job(whole_job(lists, 1), whole_job(clean, 1))


def test_only_the_rows_that_can_matter_come_into_memory(tmp_path, monkeypatch):
    rng, day = np.random.default_rng(0), pd.Timestamp("2020-01-01")
    fills = pd.DataFrame(
        {"id": np.arange(40_000) % 2000, "date": day + pd.to_timedelta(rng.integers(50, size=40_000), "D")}
    )
    fills["drug"] = np.where(fills.id < 40, fills.id % 2, 2)
    spells = pd.DataFrame({"id": range(2000), "start": "2015-01-01", "end": "2021-01-01"})
    db = in_files({"fills": fills, "enrolment": spells}, tmp_path)
    sizes, execute = [], db._engine.execute
    monkeypatch.setattr(db._engine, "execute", lambda *query: sizes.append(len(got := execute(*query))) or got)
    users = claims.new_users(db["fills"], db["enrolment"], drugs=[0, 1])
    claims.episodes(db["fills"], among=users.data[:2], admitted="date", discharged="date")
    claims.history(users.data, db["fills"], code="drug", groups={"other": 2})
    assert users.exclusions.patients_left.tolist() == [2000, 40, 40, 40, 40]
    assert max(sizes) <= (fills.id < 40).sum()


def test_the_other_steps_take_a_table_too(tmp_path):
    people, admissions = claims.simulate_extract(4000)
    drug = {"treatment": "drug", "treated": "metformin"}
    data, events = claims.follow_up(people, admissions, unit="days")
    made = claims.provider_instrument(data[100:], events, min_records=1, **drug)
    tables = {"people": people, "admissions": admissions, "data": data[100:], "events": events, "cohort": made.data}
    db = in_files(tables, tmp_path)
    found = claims.follow_up(db["people"], db["admissions"], unit="days")
    with pytest.warns(IdidWarning, match=f"Left out {events.id.isin(data.id[:100]).sum()} events"):
        instrument = claims.provider_instrument(db["data"], db["events"], min_records=1, **drug)
    for ours, theirs in (
        *zip(found, (data, events)),
        (instrument.events, made.events),
        (instrument.exclusions, made.exclusions),
        (claims.period_split(db["cohort"], **drug).table, claims.period_split(made.data, **drug).table),
        (claims.baseline_table(db["cohort"], ["age"], by="Z"), claims.baseline_table(made.data, ["age"], by="Z")),
    ):
        assert ours.to_csv() == theirs.to_csv()
    with pytest.raises(InputError, match=f'{events.id.isin(data.id[:100]).sum()} events of unknown.*outside="drop"'):
        claims.follow_up(people[100:], db["admissions"], unit="days")


FILLS = pd.DataFrame({"id": ["a1", "a2", "a3"], "date": "2020-06-01", "drug": ["A", "B", "other"]})
SPELLS = pd.DataFrame({"id": ["a1", "a2", "a3"], "start": "2015-01-01", "end": "2021-01-01"})


def last(table, **values):
    """The last person takes neither drug, so the engine never sends that row."""
    return table.assign(**{name: [*table[name][:-1], value] for name, value in values.items()})


def again(**values):
    """With a second fill of a new user."""
    return last(pd.concat([FILLS, FILLS[:1]], ignore_index=True), **values)


@pytest.mark.parametrize("engine", ["duckdb", POSTGRES])
@pytest.mark.parametrize(
    ("fills", "spells", "message"),
    [
        (last(FILLS, id=None), SPELLS, "missing in 1 row .1 in 'id'"),
        (last(FILLS, id="\t"), SPELLS, "missing in 1 row .1 in 'id'"),
        (FILLS, last(SPELLS, id=" "), "missing in 1 row .1 in 'id'"),
        (again(date=None), SPELLS, "missing in 1 row .1 in 'date'"),
        (last(FILLS, drug=""), SPELLS, "missing in 1 row .1 in 'drug'"),
        (again(date="2020-02-30"), SPELLS, "'2020-02-30', which is not a date"),
        (again(date="1900-01-01"), SPELLS, "stands for no date"),
        (again(date="2079-06-06").astype({"date": "M8[us]"}), SPELLS, "2079-06-06"),
        (again(date="01/02/2020"), SPELLS, "Pass dayfirst"),
        (last(FILLS, drug="a"), SPELLS, "differ only in case"),
        (FILLS, last(SPELLS[::-1], end="2014-01-01"), "'end' is before 'start' in 1 of 2 rows"),
        (FILLS, SPELLS.assign(id=SPELLS.id.str.upper()), "differ only in case"),
        (FILLS.assign(id=["01", "02", "03"]), SPELLS.assign(id=[1, 2, 3]), "leading zeros"),
        (FILLS.assign(id=[1, 2, 3]), SPELLS.assign(id=["01", "02", "03"]), "leading zeros"),
        (FILLS.assign(id=[1, 2, 2.0**60]), SPELLS.assign(id=[1, 2, 3]), "cannot keep that many digits"),
        (FILLS.assign(drug="other"), SPELLS, "'A' has no fill"),
        (FILLS[:0], SPELLS, "has no rows"),
    ],
)
def test_what_frames_refuse_an_engine_refuses(engine, fills, spells, message, request):
    tables = {"fills": fills, "spells": spells}
    for db in (tables, stored(engine, tables, request)):
        with pytest.raises(InputError, match=message):
            claims.new_users(db["fills"], db["spells"], drugs=["A", "B"])


@pytest.mark.parametrize("engine", ["csv", POSTGRES])
def test_the_whole_column_settles_the_order_of_day_and_month_and_sound_data_raise_no_warning(engine, request):
    fills = pd.concat([FILLS, FILLS[2:]]).assign(date=["01/02/2020", "03/02/2020", "25/02/2020", "26/02/2020"])
    db = stored(engine, {"fills": fills, "spells": last(SPELLS, end=None)}, request)
    with warnings.catch_warnings(action="error"):
        users = claims.new_users(db["fills"], db["spells"], drugs=["A", "B"])
    assert users.data.index_date.astype(str).tolist() == ["2020-02-01", "2020-02-03"]


@pytest.mark.parametrize("engine", ["duckdb", POSTGRES])
def test_nobody_left_is_a_warning_and_an_empty_cohort_goes_on(engine, request):
    tables = {"fills": FILLS, "spells": SPELLS.assign(id=["x", "y", "z"]), "people": FILLS[["id"]].assign(age=70)}
    db = stored(engine, tables, request)
    with pytest.warns(IdidWarning, match="Nobody is left.*Not enrolled"):
        users = claims.new_users(db["fills"], db["spells"], drugs=["A", "B"], patients=db["people"])
    assert claims.episodes(db["spells"], among=users, lengths=True, admitted="start", discharged="end").empty
    assert claims.history(users.data, db["fills"], code="drug").columns.equals(users.data.columns)


@pytest.mark.parametrize("engine", ["parquet", "csv", POSTGRES])
def test_long_ids_keep_their_digits(engine, request):
    ids = [2**62 + 1, 2**62 + 2, 2**62 + 3]
    fills = FILLS.assign(id=ids, provider=pd.array([ids[0], None, 1], dtype="Int64"))
    db = stored(engine, {"fills": fills, "spells": SPELLS.assign(id=[*map(str, ids)])[1:]}, request)
    assert claims.new_users(db["fills"], db["spells"], drugs=["A", "B"]).data.id.tolist() == ids[1:2]
    assert db["fills"].to_pandas().provider[0] == ids[0]


def test_enrolment_read_a_few_people_at_a_time_gives_the_same_cohort_and_warns_once(monkeypatch, request):
    clean = extract(2)
    clean["enrolment"].loc[::9, "start"] = pd.Timestamp("1900-01-01")
    expected, db = whole_job(clean, 2), stored("duckdb", clean, request)
    monkeypatch.setattr("pyidid.claims.cohort.enrolment._BLOCK", 25)
    with pytest.warns(IdidWarning) as heard:
        assert_same_job(whole_job(db, 2), expected)
    assert sum("from the very start" in str(each.message) for each in heard) == 1
