import gzip

import numpy as np
import pandas as pd
import pyreadr
import pyreadstat
import pytest

from pyidid import IdidWarning, InputError, read_table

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
    "rds": lambda path: pyreadr.write_rds(path, CLEAN),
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
        ("t.csv", None, "No such file"),
    ],
)
def test_bad_files(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name)
