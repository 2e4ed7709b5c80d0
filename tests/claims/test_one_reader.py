"""An extract in any format and spelling gives one cohort, from frames, from `read_table` and from each engine."""

import decimal
import gzip
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from stores import POSTGRES, SPARK, ZONE, as_arrow, stored

from pyidid import IdidWarning, claims, read_table

IDS = {
    "small": lambda k: k + 1,
    "negative": lambda k: -k - 1,
    "long": lambda k: 2**62 + k,
    "long and negative": lambda k: -(2**62) - k,
    "past 64 bits": lambda k: str(10**22 + k),
    "zeros": lambda k: f"{k:05}",
}


def extract(seed, spell):
    rng, ids = np.random.default_rng(seed), [*map(spell, range(12))]
    day = pd.Timestamp("2020-03-13") + pd.to_timedelta(rng.integers(15, size=12), "D")
    fills = pd.DataFrame(
        {"id": ids, "date": day, "drug": ["a", "b", "c"] * 4, "cost": 1000.25 + rng.integers(9, size=12)}
    )
    fills["provider"] = pd.array([7, None, 8, 9] * 3, dtype="Int64")
    fills["site"] = ["Zürich – Nord", '5" wide, or so', "None", None] * 3
    spells = pd.DataFrame({"id": ids, "start": day - pd.to_timedelta([400, 400, 400, 400, 9, 400] * 2, "D")})
    return {"fills": fills, "spells": spells.assign(end=pd.Series(day + pd.Timedelta(days=99)).mask(spells.index == 1))}


def cohort(tables):
    data = claims.new_users(tables["fills"], tables["spells"], drugs=["a", "b"]).data
    rows = data.astype(object).where(data.notna(), None).assign(id=data.id.astype(str))
    return sorted(rows.to_dict("records"), key=lambda row: row["id"])


def text(before="", after="", encoding="utf-8", **options):
    return lambda table, path: path.write_bytes(
        (before + table.to_csv(index=False, **options) + after).encode(encoding)
    )


def parquet(unit, zone=None, ids=None, **options):
    def write(table, path):
        late = {name: (day + pd.Timedelta(hours=23)) for name, day in table.select_dtypes("datetime").items()}
        rows = as_arrow(table.assign(**{name: day.dt.tz_localize(zone).dt.as_unit(unit) for name, day in late.items()}))
        if ids and not str(table.id[0]).startswith("0"):
            rows = rows.set_column(0, "id", pa.array([decimal.Decimal(str(each)) for each in table.id], ids))
        pq.write_table(rows.replace_schema_metadata(), path, **options)

    return write


def statistical(write):
    return lambda table, path: write(table.astype({"id": str} | dict.fromkeys({"provider"} & {*table}, float)), path)


FORMATS = {
    "csv": ("csv", text()),
    "SQL Server": ("txt", text(sep="\t", na_rep="NULL", encoding="utf-8-sig", lineterminator="\r\n")),
    "MySQL": ("tsv", text(sep="\t", na_rep="\\N", quoting=1)),
    "Windows-1252": ("txt", text(sep="|", encoding="cp1252", date_format="%m/%d/%Y")),
    "UTF-16": ("txt", text(sep="\t", encoding="utf-16", date_format="%d%b%Y")),
    "European": ("csv", text(sep=";", decimal=",", date_format="%d.%m.%Y")),
    "titled": ("csv", text("Extract of 2020\n\n", ",,\n\n")),
    "gzip": ("csv.gz", lambda table, path: table.to_csv(path, index=False, na_rep="NA")),
    "xz": ("csv.xz", lambda table, path: table.to_csv(path, index=False)),
    "milliseconds": ("parquet", parquet("ms", ids=pa.decimal128(38, 10))),
    "nanoseconds": ("parquet", parquet("ns")),
    "zoned milliseconds": ("parquet", parquet("ms", "+05:30")),
    "zoned microseconds": ("parquet", parquet("us", "UTC", pa.decimal128(38, 0))),
    "zoned nanoseconds": ("parquet", parquet("ns", ZONE)),
    "int96": ("parquet", parquet("ns", use_deprecated_int96_timestamps=True)),
    "Excel": ("xlsx", statistical(lambda table, path: table.to_excel(path, index=False))),
    "SPSS": ("sav", statistical(lambda table, path: pyreadstat.write_sav(table, str(path)))),
    "SAS": ("xpt", statistical(lambda table, path: pyreadstat.write_xport(table, str(path)))),
    "Stata": ("dta", statistical(lambda table, path: pyreadstat.write_dta(table, str(path)))),
}


def blank_as_none(rows):
    """SAS, SPSS and Stata have no missing text but the empty one."""
    return [{name: value or None for name, value in row.items()} for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ids"),
    [
        pytest.param(name, ids, marks=[] if k % len(IDS) == j else [pytest.mark.slow])
        for k, name in enumerate(FORMATS)
        for j, ids in enumerate(IDS)
        if (k - j) % 3 == 0 or name in ("csv", "milliseconds")
    ],
)
def test_every_format(name, ids, tmp_path):
    tables, (ending, write) = extract(len(name), IDS[ids]), FORMATS[name]
    for table_name, table in tables.items():
        write(table, tmp_path / f"{table_name}.{ending}")
    with warnings.catch_warnings(action="error", category=IdidWarning), claims.connect(tmp_path) as db:
        warnings.filterwarnings("ignore", ".*read as Windows-1252")
        found = cohort(db), cohort({each: read_table(tmp_path / f"{each}.{ending}") for each in tables})
    assert [*map(blank_as_none, found)] == [cohort(tables)] * 2 and len(found[0]) == 6


@pytest.mark.parametrize("engine", ["duckdb", POSTGRES, SPARK])
def test_every_engine(engine, request):
    for ids in ("long and negative", "past 64 bits"):
        tables = extract(0, IDS[ids])
        assert cohort(stored(engine, tables, request)) == cohort(tables)


@pytest.mark.parametrize(
    "content",
    [
        'id\tnote\n1\t"funny turn\n2\t"b"\n3\tcut 2"\n4\t"T" piece\n',
        'id,note,n\n1,"two\nlines",.\n2, b ,-\n3,c,5\n',
        'id,npi,cost\n1,007,"1,234.5"\n2,.,NULL\n3,008,2\n',
        "id;dose;cost\n1;0,5;1.234\n2;0,25;2.500\n",
        'id,code\n1,="007"\n2,="008"\n',
        "id;dose;cost\n1;0,5;1.000\n2;0,25;2.000\n",
        'id\tnote\n1\t"seen\nBP\t120"\n2\t"T" piece\n',
        "id,dx,period\n1,250.0,2019.1\n2,250.00,2019.10\n3,401.9,2019.9\n",
        'id,code,dx\n1E5,"250,428",250 428\n100000,428,428\n',
        "id,drug\n1,a\n2,b\x1a",
        "id,dx\n1,a\n2,b\n\n3,\n",
        "id,dx\n1,a\n2,b\n\nSimulated,\n",
        "id|n\n--|-\n1|5\n2|6\n",
        "id,n\n1,5\n2,6\nTotal,11\n",
    ],
)
def test_connect_reads_the_cells_that_read_table_reads(content, tmp_path):
    (tmp_path / "t.txt").write_text(content)
    ours, theirs = claims.connect(tmp_path)["t"].to_pandas(), read_table(tmp_path / "t.txt")
    assert ours.to_csv(float_format="%g") == theirs.to_csv(float_format="%g")


def test_years_may_differ_in_separator_and_encoding(tmp_path):
    for year, content in ((2019, "id;site\n1;Genève\n".encode("cp1252")), (2020, b"id\tsite\n2\tBern\n")):
        (folder := tmp_path / "fills" / f"year={year}").mkdir(parents=True)
        (folder / "part.txt").write_bytes(content)
    (folder / "rest.csv.gz").write_bytes(gzip.compress(b""))
    (tmp_path / "fills.sas7bdat").write_text("what the folder was made from")
    found = claims.connect(tmp_path)["fills"].to_pandas()
    assert found.to_dict("list") == {"id": [1, 2], "site": ["Genève", "Bern"], "year": [2019, 2020]}


def test_months_and_lists_of_codes_stay_text_in_zstandard_too(tmp_path):
    with pa.output_stream(str(file := tmp_path / "t.csv.zst")) as stream:
        stream.write(b'period,code\n2019.1,"250,428"\n2019.10,428\n')
    with warnings.catch_warnings(action="error", category=IdidWarning):
        for table in (read_table(file), claims.connect(tmp_path)["t"].to_pandas()):
            assert table.to_dict("list") == {"period": ["2019.1", "2019.10"], "code": ["250,428", "428"]}
    (file := tmp_path / "u.csv").write_text('id,other\n1,"250,428"\n2,428\n')
    with pytest.warns(IdidWarning, match="'250,428', read as one number"):
        read_table(file)
    with warnings.catch_warnings(action="error"):
        assert read_table(file, decimal=".").other.tolist() == [250_428, 428]
