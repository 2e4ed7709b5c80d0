import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from openpyxl import Workbook
from pyarrow import parquet

from pyidid import IdidWarning, InputError, read_table
from pyidid.data.reading import limits

CLEAN = pd.DataFrame(
    {
        "id": ["007", "012", "345"],
        "cost": [1234.5, -0.125, np.nan],
        "count": [0, 2, 11],
        "site": ["Zürich, Nord", "Genève", "None"],
        "seen": pd.to_datetime(["2020-01-02", "2021-03-25", "2019-12-01"]),
    }
)
CSV = CLEAN.to_csv(index=False)


def assert_clean(table):
    table = table.assign(seen=pd.to_datetime(table.seen).astype(CLEAN.seen.dtype))
    pd.testing.assert_frame_equal(table, CLEAN, check_dtype=False)


TEXTS = {
    **{
        encoding: CSV.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "tabs": CLEAN.to_csv(index=False, sep="\t", na_rep="NA"),
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="."),
    "pipes": CLEAN.to_csv(index=False, sep="|"),
    "european": CLEAN.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y").replace("1234", "1.234"),
    "declared": "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "thousands": CSV.replace("1234.5", '"1,234.5"').replace("-0.125", "−0.125"),
    "title": "Cohort extract, 2020\n\n" + CSV,
    "padded title": "Extract,,,,\n,,,,\n" + CSV + ",,,,\n\n",
    "total": CSV + "Total,1234.375,13,,\n",
    "fenced": f"```csv\n{CSV}```\n",
    "full width": CSV.replace("1234.5", "１２３４．５"),
    "notes": CSV + "\nSource: simulated\n",
    "trailing separator": CSV.replace("\n", ",\n"),
    "spaced": CSV.replace(",0,", ", 0 ,").replace("id,cost", "id , cost"),
    **{
        style: CLEAN.to_csv(index=False, date_format=style)
        for style in ("%m/%d/%Y", "%d/%m/%y", "%d%b%Y", "%B %d, %Y", "%Y/%m/%d %H:%M")
    },
}


@pytest.mark.parametrize("variant", TEXTS)
def test_text_variants(variant, tmp_path):
    content = TEXTS[variant]
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(tmp_path / "t.csv")
    assert table.seen.dtype.kind == "M"
    assert_clean(table)


WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": CLEAN.to_parquet,
    "dta": lambda path: CLEAN.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(CLEAN, path),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_formats(suffix, tmp_path):
    WRITERS[suffix](str(tmp_path / f"t.{suffix}"))
    assert_clean(read_table(tmp_path / f"t.{suffix}"))


def test_floats_come_back_to_the_last_bit(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)) * [1e-7, 1], columns=["a", "b"])
    table.to_csv(tmp_path / "t.csv")
    assert read_table(tmp_path / "t.csv")[["a", "b"]].equals(table)


def test_labelled_codes_become_categories(tmp_path):
    labels = {"race": {1: "white", 2: "black", 3: "other"}, "died": {0: "alive", 1: "dead"}}
    pyreadstat.write_sav(
        pd.DataFrame({"race": [3.0, 1, 2], "died": [0.0, 1, 0]}),
        str(tmp_path / "t.sav"),
        variable_value_labels=labels,
    )
    assert read_table(tmp_path / "t.sav").to_dict("list") == {
        "race": ["other", "white", "black"],
        "died": [0, 1, 0],
    }


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        CLEAN.head(2).to_excel(book, sheet_name="pilot", index=False)
        CLEAN.to_excel(book, sheet_name="main", index=False)
    with pytest.raises(InputError, match="'pilot' and 'main'"):
        read_table(tmp_path / "t.xlsx")
    assert_clean(read_table(tmp_path / "t.xlsx", sheet="main"))


def test_doubt_is_never_settled_in_silence(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("a;when\n1.234;01/02/2020\n2.500;03/04/2020\n")
    with pytest.raises(InputError, match="'1.234'.*decimal="):
        read_table(path)
    assert read_table(path, decimal=",").to_dict("list") == {
        "a": [1234, 2500],
        "when": ["01/02/2020", "03/04/2020"],
    }
    assert read_table(path, decimal=".", dayfirst=True).when[0] == pd.Timestamp("2020-02-01")
    path.write_bytes("a,b\n1,Łódź\n".encode("cp1250"))
    with pytest.warns(IdidWarning, match="read as Windows-1252"):
        read_table(path)
    assert read_table(path, encoding="cp1250").b[0] == "Łódź"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", b"", "no table"),
        ("t.csv", CSV.encode() + b"9,1,1,\xe9,\n", "stray byte on line 5"),
        ("t.csv", b"1,2\n3,4\n", "not column names"),
        ("t.csv", b"a,b\n1,2\n3,4,5\n6,7\n", "Row 3|unnamed"),
        ("t.csv", b"\x00\x01\x02" + bytes(range(256)), "not a text file"),
        ("t.xlsx", b"PK\x03\x04 cut short", "cannot be read"),
        ("t.sas7bdat", b"a,b\n", "cannot be read"),
        ("t.7z", b"7z\xbc\xaf'\x1c", "a 7-Zip archive, which pyidid does not read"),
        ("t.db", b"SQLite format 3\0", "an SQLite database"),
        ("t.xls", b"<html><table>", "HTML or XML"),
        ("t.json", b'[{"a": 1}]', "JSON"),
        ("t.fst", b"\1\2", "R's fst format"),
        ("t.csv", None, "No such file"),
    ],
)
def test_bad_files(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name)


def test_zip_archives(tmp_path):
    CLEAN.to_parquet(tmp_path / "t.parquet")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name in ("data/t.csv", "__MACOSX/data/._t.csv", "README.txt"):
            archive.writestr(name, CSV)
    assert_clean(read_table(tmp_path / "t.zip"))
    with zipfile.ZipFile(tmp_path / "t.zip", "a") as archive:
        archive.write(tmp_path / "t.parquet", "other.parquet")
    with pytest.raises(InputError, match="Name one table as sheet"):
        read_table(tmp_path / "t.zip")
    assert_clean(read_table(tmp_path / "t.zip", sheet="other.parquet"))


def test_a_small_file_that_unpacks_past_the_limit_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"a,b\n" * 10_000))
    with pytest.raises(InputError, match="limit of 10,000 bytes"):
        read_table(tmp_path / "t.csv.gz")


def read(tmp_path, content, **options):
    (tmp_path / "t.csv").write_text(content)
    return read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize(
    "codes",
    [
        ["250.10", "038.11"],
        ["250.10", "250.1"],
        ["250.0", "250.00", "250"],
        ["1E5", "100000"],
        ["2019.9", "2019.10"],
        ["12E3", "14E2"],
        ["1.02.3", "01.5"],
    ],
)
def test_codes_stay_as_written(tmp_path, codes):
    assert read(tmp_path, "id,dx\n" + "".join(f"1,{code}\n" for code in codes)).dx.tolist() == codes


def test_numbers_that_may_be_codes_are_pointed_out(tmp_path):
    with pytest.warns(IdidWarning, match="'id' holds both 1.10 and 1.1"):
        read(tmp_path, "id,a\n1.1,1\n1.10,2\n")
    assert read(tmp_path, "id,a\n1.1,1\n1.10,2\n", text="id").id.tolist() == ["1.1", "1.10"]
    with pytest.warns(IdidWarning, match="lost its digits"):
        read(tmp_path, "id,a\n1.23457E+14,1\n")


def test_long_ids_with_gaps_keep_their_digits_in_parquet(tmp_path):
    pd.DataFrame({"id": pd.array([2**60 + 1, None], dtype="Int64")}).to_parquet(tmp_path / "t.parquet")
    assert int(read_table(tmp_path / "t.parquet").id[0]) == 2**60 + 1


def test_one_odd_cell_changes_no_other_column(tmp_path):
    table = read(tmp_path, 'dose,visits\n1.250,1\n2.500,"1,5"\n1.125,2\n')
    assert table.dose.tolist() == [1.25, 2.5, 1.125]
    table = read(tmp_path, "a,b\n01/25/2020,01/02/2020\n01/26/2020,13/02/2020\n01/02/2020,03/04/2020\n")
    assert table.a.dt.day.tolist() == [25, 26, 2] and table.b[0] == "01/02/2020"


def test_two_digit_years_read_alike_in_every_spelling(tmp_path):
    table = read(tmp_path, 'a,b,c,d\n25JUL70,7/25/70,25-Jul-70,"Jul 25, 70"\n01JAN05,1/1/05,1-Jan-05,"Jan 1, 05"\n')
    assert all(values.dt.year.tolist() == [1970, 2005] for _, values in table.items())
    with pytest.warns(IdidWarning, match="read as in the future"):
        read(tmp_path, "id,born\n1,25JUL66\n")


def test_many_failing_lines_are_another_encoding(tmp_path):
    (tmp_path / "t.csv").write_bytes(("id,sex\n" + "1,女\n2,女\n3,女\n4,男\n" * 5).encode("gbk"))
    with pytest.raises(InputError, match="not UTF-8 on 5 lines, from line 5. Give its encoding"):
        read_table(tmp_path / "t.csv")


def test_a_list_of_codes_is_no_decimal_comma(tmp_path):
    table = read(tmp_path, 'X,codes\n3.125,"1,5"\n4.750,2\n')
    assert table.to_dict("list") == {"X": [3.125, 4.75], "codes": ["1,5", "2"]}
    with pytest.raises(InputError, match="'X' holds '3.125'.*decimal="):
        read(tmp_path, 'X,codes\n3.125,"1,5"\n4.750,"2,7"\n')
    assert read(tmp_path, 'id,X\n1,"1,5"\n2,2\n').X.tolist() == [1.5, 2]


def test_text_keeps_its_time_zone(tmp_path):
    table = read(tmp_path, "a,b\n2021-01-05T04:00:00Z,2021-01-04 22:00:00-06\n")
    assert table.a[0] == table.b[0] and (table.a[0].day, table.b[0].day) == (5, 4)


def test_statas_date_formats_against_pandas(tmp_path):
    styles = {"%td": 21915, "%tdnn/dd/CCYY": -3, "%tdMon_dd,_CCYY": 22000, "%d": 5, "%tm": 725, "%tq": -5, "%th": 121}
    styles |= {"%tw": 3171, "%tcDDmonCCYY_HH:MM": 1893500000000, "%9.0g": 7}
    names = {f"v{k}": style for k, style in enumerate(styles)}
    numbers = pd.DataFrame({name: [styles[style], np.nan] for name, style in names.items()})
    pyreadstat.write_dta(numbers, str(tmp_path / "t.dta"), variable_format=names)
    ours, theirs = read_table(tmp_path / "t.dta"), pd.read_stata(tmp_path / "t.dta")
    assert ours.iloc[0].tolist() == theirs.iloc[0].tolist() and ours.iloc[1].isna().all()


@pytest.mark.parametrize(
    ("ending", "style", "number", "meant"),
    [
        ("dta", "%-td", 2_936_549, "9999-12-31"),
        ("dta", "%tC", (21_915 * 86_400 + 27) * 1000, "2020-01-01"),  # There had been 27 leap seconds.
        *(("xpt", style, 21_915, "2020-01-01") for style in ("DATE9.", "MONYY7.", "YYQ6.", "DDMMYYS10.", "E8601DA10.")),
        *(("xpt", style, 21_915 * 86_400 + 60, "2020-01-01 00:01") for style in ("DATETIME20.", "DTDATE9.")),
        *(("sav", style, 13_797_216_000, "2020-01-01") for style in ("ADATE10", "MOYR8", "QYR8", "DATETIME20")),
        ("sav", "DTIME13", 3 * 86_400, pd.Timedelta(days=3)),
        ("xpt", "TIME8.", 30 * 3600, pd.Timedelta(hours=30)),
        ("xpt", "BEST12.", 21_915, 21_915),
    ],
)
def test_each_formats_own_dates(tmp_path, ending, style, number, meant):
    write = getattr(pyreadstat, {"dta": "write_dta", "xpt": "write_xport", "sav": "write_sav"}[ending])
    write(pd.DataFrame({"v": [float(number)]}), str(tmp_path / f"t.{ending}"), variable_format={"v": style})
    assert read_table(tmp_path / f"t.{ending}").v[0] == (pd.Timestamp(meant) if isinstance(meant, str) else meant)


def test_sparks_timestamps_reach_an_open_end(tmp_path):
    ends = pa.table({"end": np.array(["2020-01-01", "9999-12-31"], dtype="datetime64[us]")})
    parquet.write_table(ends, tmp_path / "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read_table(tmp_path / "t.parquet").end.dt.year.tolist() == [2020, 9999]


def test_a_stray_cell_in_a_sheets_last_corner_is_named(tmp_path):
    book = Workbook()
    for row in [("id", "age"), (1, 70), (2, 81)]:
        book.active.append(row)
    book.active.cell(1_048_576, 16_384, "x")
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="data in row 1048576"):
        read_table(tmp_path / "t.xlsx")
