"""Extracts as hospitals, insurers and registries send them, solved by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from stores import POSTGRES, in_duckdb, in_files, stored
from test_omop import DRUGS, TINY, table

from pyidid import IdidWarning, InputError, claims

pytestmark = pytest.mark.filterwarnings("error::pyidid.errors.IdidWarning")
PEOPLE = pd.DataFrame({"id": [1, 2, 3, 4], "index_date": "2020-06-01"})
FILLS = pd.DataFrame({"id": [1, 2, 3, 4], "date": "2020-06-10", "drug": ["a", "b", "a", "b"]})
SPELLS = pd.DataFrame({"id": [1, 2, 3, 4], "start": "2018-01-01", "end": "2022-12-31"})


@pytest.fixture(params=["frames", "duckdb", pytest.param("csv", marks=pytest.mark.slow), POSTGRES])
def held(request):
    return lambda **tables: tables if request.param == "frames" else stored(request.param, tables, request)


def coded(**columns):
    return pd.DataFrame({"id": [1, 2, 3, 4], "date": "2020-03-01", **columns})


def test_several_diagnoses_in_a_cell_or_in_several_columns(held):
    db = held(
        cells=coded(code=["E119 ,I509", "428.0; I50.9", "J449-X I509-D", "I10/E11"]),
        wide=coded(
            DX1=["I509", "E119", "J449", "I10"], DX2=[None, "I50.9", "I10", None], DX3=[None, None, "i509", None]
        ),
    )
    for name, code in (("cells", "code"), ("wide", ["dx1", "dx2", "dx3"])):
        assert claims.history(PEOPLE, db[name], groups={"hf": "I50"}, code=code).hf.tolist() == [1, 1, 1, 0]
        assert claims.history(PEOPLE, db[name], digits=3, code=code).dx_I50.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    ("codes", "wanted", "options", "flags"),
    [
        (["G30..00", "G3...00", "G33..00", "G301.00"], "G30", {}, [1, 0, 0, 1]),
        (["44J3.", "44j3.", "44J4.", "44J30"], "44J3.", {}, [1, 0, 0, 1]),
        (["44J3.", "44j3.", "44J4.", "44J30"], "44J3.", {"exact": True}, [1, 0, 0, 0]),
        (["44J3.", "44j3.", "44J4.", "44J30"], "44J3.", {"verbatim": False}, [1, 1, 0, 1]),
        (["XE0Uc", "XE0UC", "XE0Ub", "XE0Uc"], "XE0Uc", {"verbatim": True}, [1, 0, 0, 1]),
        (["I50", "I50.9", "i509", "I50.91"], "I50.9", {"exact": True}, [0, 1, 1, 0]),
        (["E850.", "E850.1", "e8501", "428."], "E850.1", {}, [0, 1, 1, 0]),
    ],
)
def test_dots_case_and_exact_codes(codes, wanted, options, flags):
    assert claims.history(PEOPLE, coded(code=codes), groups={"flag": wanted}, **options).flag.tolist() == flags


@pytest.mark.parametrize(
    ("first", "code", "options", "left_out"),
    [
        *((1_234_500_000, code, {}, True) for code in ("0", "0000000000", "9999999999", "-1", "UNK", None)),
        (1, "0", {}, True),
        (1_234_500_000, "77", {"unknown": 77}, True),
        (1_234_500_000, "0", {"unknown": []}, False),
    ],
)
def test_an_unknown_prescriber_is_no_provider(first, code, options, left_out):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"provider": (first + rng.integers(20, size=3000)).astype(str), "A": rng.integers(2, size=3000)}
    )
    data["year"], unknown = rng.integers(2018, 2021, 3000), rng.random(3000) < 0.3
    made = claims.provider_instrument(data.assign(provider=data.provider.mask(unknown, code)), year="year", **options)
    twin = claims.provider_instrument(data[~unknown], year="year")
    assert made.data.Z.equals(twin.data.Z) == left_out
    assert (made.exclusions.patients_excluded.filter(like="Unknown").tolist() == [unknown.sum()]) == left_out
    from_zero = data.assign(provider=data.provider.astype(int) - first)
    assert len(claims.provider_instrument(from_zero, year="year").providers) == 20


@pytest.mark.parametrize("day", ["2047-07-07", "2079-06-06"])
def test_a_date_far_in_the_future_is_none(day):
    with pytest.raises(InputError, match=day):
        claims.episodes(
            pd.DataFrame({"id": 1, "admitted": ["2020-01-01", "2020-05-01"], "discharged": [day, "2020-05-02"]})
        )
    people = PEOPLE.assign(enrolment_end=day, death_date=[day, "2020-06-11", None, None])
    data, _ = claims.follow_up(people, FILLS, unit="days", study_end="2020-07-01")
    assert data[["X", "delta"]].to_numpy().tolist() == [[30, 0], [10, 1], [30, 0], [30, 0]]


def test_deaths_in_a_table_of_their_own(held):
    deaths = pd.DataFrame({"id": [1, 2, 3, 9], "death_date": ["2021-06-10", "2021-01-01", "2020-06-09", "never"]})
    db = held(fills=FILLS, spells=SPELLS, deaths=deaths)
    users = claims.new_users(db["fills"], db["spells"], deaths=db["deaths"])
    data, _ = claims.follow_up(users.data, FILLS[:0], unit="days")
    assert data[["id", "X", "delta"]].to_numpy().tolist() == [[1, 365, 1], [2, 205, 1], [4, 934, 0]]
    assert users.exclusions.patients_excluded["Died before the index date"] == 1


def test_a_join_may_not_leave_only_the_dead_or_one_drug():
    users = claims.new_users(FILLS, SPELLS, patients=pd.DataFrame({"id": [1, 2], "death_date": "2021-06-01"}))
    with pytest.raises(InputError, match="All 2 patients have a date of death.*deaths="):
        claims.follow_up(users.data, FILLS[:0], unit="days")
    with pytest.raises(InputError, match="only users of 'a'"):
        claims.new_users(FILLS, SPELLS, patients=pd.DataFrame({"id": [1, 3], "age": 70}))
    merged = pd.DataFrame({"id": range(20), "index_date": "2020-01-01", "death_date": "2021-06-01"})
    with pytest.warns(IdidWarning, match="the living may have been lost"):
        claims.follow_up(merged, FILLS[:0], unit="days", end=None)


@pytest.mark.parametrize("style", ["%Y%m", "%b%Y", "%Y-%m-15"])
def test_enrolment_by_month(style, held):
    months = pd.date_range("2019-06-01", "2021-02-01", freq="MS").strftime(style)
    rows = [(id, month) for id in (1, 2, 3) for k, month in enumerate(months) if (id, k) not in ((2, 3), (3, 15))]
    db = held(fills=FILLS, spells=pd.DataFrame(rows, columns=["id", "month"]))
    data = claims.new_users(db["fills"], db["spells"], start="month", end="month", monthly=True).data
    assert dict(zip(data.id, data.enrolment_end.astype(str))) == {1: "2021-02-28", 3: "2020-08-31"}


def test_months_that_are_not_declared_are_told():
    months = pd.DataFrame({"id": 1, "month": pd.date_range("2019-01-01", "2021-01-01", freq="MS")})
    with pytest.warns(IdidWarning, match="monthly=True"):
        claims.new_users(FILLS, months, gap=31, start="month", end="month")


def test_the_lowest_whole_number_is_an_id(held):
    db = held(fills=FILLS[:2].assign(id=["1", str(-(2**63))]), spells=SPELLS[:2].assign(id=[1, -(2**63)]))
    assert len(claims.new_users(db["fills"], db["spells"]).data) == 2


def test_a_bad_record_of_someone_else_stops_nothing(held):
    def with_stranger(clean, **bad):
        rows = [clean[:1].assign(id=9, **{name: value}) for name, values in bad.items() for value in values]
        return pd.concat([clean, *rows], ignore_index=True)

    days = [None, "2020-02-30", "1900-01-01", "9999-12-31", "2010-01-01"]
    stays = FILLS.assign(admitted="2020-07-01", discharged="2020-07-03")
    db = held(
        fills=with_stranger(FILLS, date=days).assign(drug=[*"abab", *"ccccc"]),
        spells=with_stranger(SPELLS, start=days, end=days),
        people=with_stranger(PEOPLE[["id"]].assign(age=70), age=[1, 2]),
        stays=with_stranger(stays, admitted=days, discharged=days),
        codes=with_stranger(coded(code="I50"), date=days, code=[None]),
    )
    users = claims.new_users(db["fills"], db["spells"], drugs=["a", "b"], patients=db["people"])
    assert len(users.data) == len(claims.episodes(db["stays"], among=users)) == 4
    assert claims.history(users.data, db["codes"], groups={"hf": "I50"}).hf.all()
    with pytest.warns(IdidWarning, match="Left out 10 events"):
        claims.follow_up(users.data, db["stays"], unit="days", death=None, date="admitted", outside="drop")
    for options in ({"groups": {"hf": "I50"}}, {}):
        with pytest.raises(InputError, match="is not a date|missing"):
            claims.history(PEOPLE.assign(id=[1, 2, 3, 9]), db["codes"], **options)


@pytest.mark.slow
def test_a_vocabulary_in_its_own_schema_or_as_athena_ships_it(tmp_path):
    records = {name: rows for name, rows in TINY.items() if not name.startswith("concept")}
    (athena := tmp_path / "athena").mkdir()
    (athena / "CONCEPT.csv").write_text(
        'concept_id\tconcept_name\tdomain_id\n9\t"T" piece\tDevice\n300\t"a\tCondition\n'
    )
    TINY["concept_ancestor"].to_csv(athena / "CONCEPT_ANCESTOR.csv", sep="\t", index=False)
    (athena / "readme.txt").write_text("Run cpt.sh")
    connection = in_duckdb(TINY)
    connection.execute("CREATE SCHEMA terms; CREATE TABLE terms.concept_ancestor AS FROM concept_ancestor")
    expected = claims.from_omop(claims.connect(connection), DRUGS, 300).events
    connection.execute("DROP TABLE main.concept_ancestor")
    with pytest.raises(InputError, match="vocabulary="):
        claims.from_omop(in_files(records, tmp_path / "cdm"), DRUGS, 300)
    for source, vocabulary in ((connection, "terms"), (connection, athena), (tmp_path / "cdm", str(athena))):
        with claims.connect(source, vocabulary=vocabulary) as db:
            cohort = claims.from_omop(db, DRUGS, 300)
            assert cohort.events.equals(expected)
            assert claims.history(cohort.data, db["condition_occurrence"], groups={"a": 300}).a.tolist() == [1, 0, 0]
    connection.execute("SET search_path = 'main,terms'")
    assert claims.from_omop(claims.connect(connection), DRUGS, 300).events.equals(expected)


def test_a_moved_concept_an_impossible_age_and_stays_as_episodes():
    visits = [
        (1, 9201, 10, 14),
        (1, 262, 14, 20),
        (1, 9202, 40, 40),
        (3, 9201, -3, 2),
        (3, 9201, 3, 5),
        (3, 9201, 9, 9),
    ]
    changed = {
        "observation": table("person_id observation_concept_id observation_date", (3, 301, 77)),
        "person": TINY["person"].replace({1951: 1718, 1952: 0}),
        "visit_occurrence": table("person_id visit_concept_id visit_start_date visit_end_date", *visits),
    }
    db = claims.connect(in_duckdb(TINY | changed))
    with pytest.warns(IdidWarning, match="'age' is blank for 2 patients"):
        cohort, merged = claims.from_omop(db, DRUGS, 300), claims.from_omop(db, DRUGS, [9201, 262], gap=1)
    assert cohort.events.to_dict("list") == {"id": [1, 1, 2, 3], "time": [30, 100, 0, 77]}
    assert cohort.data.age.isna().tolist() == [True, True, False]
    assert merged.events.to_dict("list") == {"id": [1, 3], "time": [10, 9]}
    stays = claims.episodes(db["visit_occurrence"], among=cohort, lengths=True)
    assert stays[["id", "days"]].to_numpy().tolist() == [[1, 10], [3, 8], [3, 0]]
    assert len(claims.episodes(db["visit_occurrence"], among=cohort.data, visits=9202, id="person_id")) == 1


@pytest.mark.slow
@pytest.mark.server
@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_postgresqls_grants_zones_and_encodings(driver, postgres):
    name = f"plain_{driver}"
    postgres.owner.execute(f"CREATE DATABASE {name} ENCODING 'SQL_ASCII' TEMPLATE template0")
    postgres.owner.execute(f"CREATE ROLE {name} LOGIN PASSWORD '{postgres.password}'")
    address = postgres.address | {"dbname": name, "password": postgres.password}
    with __import__("psycopg").connect(**address, user="owner", client_encoding="utf8") as owner:
        owner.execute("CREATE TABLE stays (id text, admitted timestamptz, name text)")
        owner.execute("INSERT INTO stays VALUES ('a', '2020-07-01 04:00Z', 'x'), ('b', '2020-01-02 04:30Z', 'y')")
        owner.execute(f"GRANT SELECT (id, admitted) ON stays TO {name}")
    connection = __import__(driver).connect(**address, user=name)
    for zone, days in (("EST5EDT", [1, 1]), ("UTC+5", [30, 1]), ("UTC-1", [1, 2])):
        connection.cursor().execute(f"SET TimeZone = '{zone}'")
        with warnings.catch_warnings(action="error"):
            found = claims.episodes(claims.connect(connection)["stays"], discharged="admitted")
        assert found.id.tolist() == ["a", "b"] and found.date.dt.day.tolist() == days
    connection.close()


@pytest.mark.parametrize(
    "cell",
    ["E119 I509 NA", "NA I509", "E119 I509 -", "E11.9† I50.9*", "E119\u00a0I509", "E119 I509 old", ("E119", "I509")],
)
def test_an_odd_token_hides_no_code(cell):
    codes = coded(code=[cell, "I509", "E119 NA", "0002 5091 80"])
    assert claims.history(PEOPLE, codes, groups={"hf": ["I509", "5091"]}, exact=True).hf.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("held", ["frames", pytest.param("duckdb", marks=pytest.mark.slow), POSTGRES], indirect=True)
def test_only_the_cohort_settles_how_codes_are_read(held):
    db = held(text=coded(code=["I50.9", "I509", "E11", "G30.."]), numbers=coded(code=[4280, 250, 4280, 428.1]))
    assert claims.history(PEOPLE[:3], db["text"], groups={"hf": "I509"}).hf.tolist() == [1, 1, 0]
    assert claims.history(PEOPLE[:3], db["numbers"], groups={"hf": "428"}).hf.tolist() == [1, 0, 1]
    for name, message in (("text", "'G30..'.*'I50.9'.*verbatim="), ("numbers", "lost their zeros")):
        with pytest.raises(InputError, match=message):
            claims.history(PEOPLE, db[name], groups={"hf": "428"})


def test_read_codes_need_no_padding():
    codes = coded(code=["XE0Uh", "XE0UH", "XaIwZ", "XE0Uh"])
    assert claims.history(PEOPLE, codes, groups={"mi": "XE0Uh"}, exact=True).mi.tolist() == [1, 0, 0, 1]


def test_deaths_that_match_nobody_are_told_and_a_placeholder_is_none(held):
    deaths = pd.DataFrame({"id": [1, 2], "death_date": ["2020-08-01", "9999-12-31"]})
    db = held(deaths=deaths, others=deaths.assign(id=["P1", "P2"]))
    assert claims.new_users(FILLS, SPELLS, deaths=db["deaths"]).data.death_date.notna().tolist() == [1, 0, 0, 0]
    assert claims.new_users(FILLS[2:], SPELLS, deaths=db["deaths"]).data.death_date.isna().all()
    with pytest.warns(IdidWarning, match="such as 'P1', is in the enrolment"):
        claims.new_users(FILLS, SPELLS, deaths=db["others"])
    with pytest.raises(InputError, match="Give each death its date"):
        claims.new_users(FILLS, SPELLS, deaths=deaths.assign(death_date=["2020-08-01", None]))


@pytest.mark.slow
def test_history_follows_a_concept_that_changed_domain():
    moved = {
        "condition_occurrence": table("person_id condition_concept_id condition_start_date", (1, 300, -5)),
        "observation": table("person_id observation_concept_id observation_date", (2, 301, -5), (3, 301, 5)),
    }
    db = claims.connect(in_duckdb({"concept_ancestor": TINY["concept_ancestor"]} | moved))
    people = pd.DataFrame({"id": [1, 2, 3], "index_date": table("index_date", (0,)).index_date[0]})
    for codes in (db["condition_occurrence"], [db["condition_occurrence"], db["observation"]]):
        assert claims.history(people, codes, groups={"g": 300}).g.tolist() == [1, 1, 0]


def test_dates_after_today_and_impossible_ages_are_told():
    soon = str(pd.Timestamp.now().date() + pd.Timedelta(days=200))
    with pytest.warns(IdidWarning, match=f"'date' holds dates after today, such as {soon}"):
        claims.new_users(FILLS.assign(date=[*FILLS.date[:3], soon]), SPELLS.assign(end=None))
    users = claims.new_users(FILLS, SPELLS.assign(end=soon)).data.assign(death_date=[soon, None, None, None])
    with pytest.warns(IdidWarning, match="ends after today for 4 patients .id 1., with 1 death"):
        claims.follow_up(users, FILLS[:0], unit="days")
    assert claims.follow_up(users, FILLS[:0], unit="days", study_end="2020-06-20")[0].X.tolist() == [10] * 4
    with pytest.warns(IdidWarning, match="'age' is below 0 or above 120 in 3 rows"):
        claims.new_users(FILLS, SPELLS, patients=PEOPLE[["id"]].assign(age=[300, -5, 999, 60]))
    claims.new_users(FILLS, SPELLS, patients=PEOPLE[["id"]].assign(age=[-1.2, 0.3, 0.5, 0.4]))


def test_other_placeholders_are_left_out_and_a_giant_is_told():
    rng, real = np.random.default_rng(0), [str(1_234_567_000 + 37 * k) for k in range(10)]
    data = pd.DataFrame({"year": rng.integers(2018, 2021, 3000), "A": rng.integers(2, size=3000)})
    words = ["UNKNOWN PROVIDER", "Not known", "Not Available", "UNSPECIFIED", "XXXXXXXXXX", "9999999995", "C9999998"]
    made = claims.provider_instrument(data.assign(provider=rng.choice(real + words, 3000)), year="year")
    assert made.providers.index.tolist() == real
    data["provider"] = rng.choice(real + ["HOUSE"] * 5, 3000)
    with pytest.warns(IdidWarning, match="'HOUSE' has .* unknown="):
        claims.provider_instrument(data, year="year")
    assert len(claims.provider_instrument(data, year="year", unknown=[]).providers) == 11
