"""No row is lost or made up: a file gives the rows that were written to it, or the cause."""

import csv
import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyidid import IdidWarning, InputError, claims, read_table

pytestmark = pytest.mark.filterwarnings("error::pyidid.errors.IdidWarning")
TEXTS = st.lists(st.sampled_from(['"', "a", "b c", '2"']), max_size=3).map(lambda parts: "".join(parts) + "x")
STRAY = st.lists(TEXTS | st.sampled_from(['"funny turn', 'cut 2"', '"T" piece']), min_size=2, max_size=6)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "t.txt"


@settings(max_examples=40)
@given(STRAY, st.sampled_from("\t|"))
def test_an_export_with_no_quoting_keeps_every_row_and_quote(path, notes, mark):
    path.write_text("".join(f"{k}{mark}{note}{mark}1\n" for k, note in [("id", "note"), *enumerate(notes)]))
    assert read_table(path, multiline=False).note.tolist() == notes
    try:
        assert read_table(path).note.tolist() == notes
    except InputError as error:
        assert "multiline=False" in str(error)


@settings(max_examples=40)
@given(st.lists(st.text('a"\n,', max_size=4).map("x{}x".format), min_size=3, max_size=5), st.sampled_from(",\t;"))
def test_what_pythons_writer_quotes_comes_back(path, notes, mark):
    with io.StringIO() as text:
        rows = [["id", "a", "b", "c", "d", "note"], *([k, 1, 2, 3, 4, note] for k, note in enumerate(notes))]
        csv.writer(text, delimiter=mark).writerows(rows)
        path.write_bytes(text.getvalue().encode())
    assert read_table(path).note.tolist() == notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,note\n1,"funny turn\n2,"a, b"x\n3,c\n4,"cut', "quote on line 5 is never closed"),
        ('id,note\n1,"funny turn\n2,b\n3,cut 2"\n4,d\n5,e\n', "quote on line 2 joins 3 lines"),
        ("id,age,site\n1,60,a\n2,seventy,b,c\n3,80,d\n", "unnamed a column with data in row 3"),
        ('id,n,k\n1,"a,1\n2,b\n3,c,1\n4,d",1\n5,e,1\n', "quote on line 2 joins 4 lines"),
        ("id,age\n1,60\n\n(2 rows affected)\n", "holds 2 rows, but has 1"),
        ("id,age,days\n1,60,365\n2,70,365\n3,8", "middle of row 4"),
    ],
)
def test_text_in_doubt_is_refused_by_both_readers(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    for read in (lambda: read_table(tmp_path / "t.csv"), lambda: claims.connect(tmp_path)["t"]):
        with pytest.raises(InputError, match=message):
            read()


def test_a_split_row_and_a_second_header_are_told(path):
    path.write_text("id,note,age\n1,two\nlines,60\n2,b,70\n3,c,80\n4,d,90\n")
    with pytest.warns(IdidWarning, match="fewer values than names in 2 rows, from row 2"):
        read_table(path)
    path.write_text("id,age\n1,60\n\ufeffid,age\n2,70\n")
    with pytest.warns(IdidWarning, match="1 row that only repeated the column names"):
        assert read_table(path).age.tolist() == [60, 70]


PEOPLE = pd.DataFrame({"id": np.arange(1.0, 31), "site": "north-east", "age": np.arange(30) + 50.5})
WRITERS = {
    "5.xpt": lambda path: pyreadstat.write_xport(PEOPLE, path, file_format_version=5),
    "8.xpt": lambda path: pyreadstat.write_xport(PEOPLE, path, file_format_version=8),
    "t.dta": lambda path: PEOPLE.to_stata(path, write_index=False),
    "t.sav": lambda path: pyreadstat.write_sav(PEOPLE, path),
    "rows.sav": lambda path: pyreadstat.write_sav(PEOPLE, path, row_compress=True),
    "t.zsav": lambda path: pyreadstat.write_sav(PEOPLE, path, compress=True),
    "t.parquet": PEOPLE.to_parquet,
    "t.xlsx": lambda path: PEOPLE.to_excel(path, index=False),
    "t.csv.gz": lambda path: PEOPLE.to_csv(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(name, tmp_path):
    WRITERS[name](str(file := tmp_path / name))
    whole = file.read_bytes()
    assert read_table(file).to_dict("list") == PEOPLE.to_dict("list")
    for lost in (80, 93, 160, 240, len(whole) // 4):
        file.write_bytes(whole[:-lost])
        with pytest.raises(InputError):
            read_table(file)


@pytest.mark.parametrize("version", [5, 8])
def test_each_data_set_of_a_transport_file_is_its_own_table(version, tmp_path):
    members, parts = {"DM": PEOPLE[:3], "AE": pd.DataFrame({"id": [1.0, 2], "day": [5.0, 6]})}, []
    for name, table in members.items():
        pyreadstat.write_xport(table, str(file := tmp_path / "t.xpt"), table_name=name, file_format_version=version)
        parts.append(file.read_bytes())
    for library_header in (0, 240):
        file.write_bytes(parts[0] + parts[1][library_header:])
        with pytest.raises(InputError, match="'DM' and 'AE'. Name one"):
            read_table(file)
        for name, table in members.items():
            assert read_table(file, sheet=name.lower()).to_dict("list") == table.to_dict("list")


def test_a_sas_file_takes_pythons_names_for_encodings(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"site": ["QuXbec"]}), str(file := tmp_path / "t.xpt"), file_format_version=5)
    file.write_bytes(file.read_bytes().replace(b"QuXbec", "Québec".encode("latin-1")))
    for encoding in ("latin-1", "iso8859_15", "windows-1252"):
        assert read_table(file, encoding=encoding).site[0] == "Québec"
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert read_table(file).site[0] == "Québec" and "'Québec' is misspelt" in str(heard[0].message)


def test_statas_whole_numbers_with_a_gap_are_numbers(tmp_path):
    pd.DataFrame({"age": pd.array([60, None], dtype="Int16")}).to_stata(tmp_path / "t.dta", write_index=False)
    assert read_table(tmp_path / "t.dta").age.dtype == float


def both_readers(file):
    return lambda: read_table(file), lambda: claims.connect(file.parent)["t"].to_pandas()


@pytest.mark.parametrize(
    ("mark", "note"),
    [("\t", "seen today\nBP\t120"), ("|", "nausea\nrash | mild"), (",", "12 High St\nLeeds, Yorks, UK")],
)
def test_a_quoted_value_may_hold_a_line_break_and_the_separator(mark, note, tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3], "note": ["ok", note, "ok"]})
    table.to_csv(file := tmp_path / "t.txt", sep=mark, index=False)
    for read in both_readers(file):
        assert read().to_dict("list") == table.to_dict("list")


def test_quotes_that_may_join_short_rows_need_the_users_word(tmp_path):
    (file := tmp_path / "t.txt").write_text(
        'id\tdrug\tnote\n1\ta\tx\n2\ta\t"big\n3\ta\n4\tb\n5\tb\n6\ta\t5"\n7\tb\tx\n'
    )
    for read in both_readers(file):
        with pytest.raises(InputError, match="line 3 joins 5 lines.*multiline=False"):
            read()
    assert read_table(file, multiline=True).id.tolist() == [1, 2, 7]
    with pytest.warns(IdidWarning, match="fewer values"):
        assert read_table(file, multiline=False).id.tolist() == [1, 2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"id"\t"drug"\n"1"\t"P1"\t"a"\n"2"\t"P2"\t"b"\n', "row id drug"),
        ('"id" "drug" "k" "m" "n"\n"1" "P1" "a" 1 2 3\n"2" "P2" "b" 1 2 3\n', "row id drug k m n"),
        ("id,,drug\nP1,x,a\nP2,y,b\n", "id column1 drug"),
        ("id,drug\nP1,a\nID,DRUG\nP2,b\n", "id drug"),
        ("Extract,May\nid,drug,n\nP1,a,1\nP2,b,2\n", "id drug n"),
    ],
)
def test_no_patient_is_a_header_and_no_header_a_patient(text, names, tmp_path):
    (file := tmp_path / "t.txt").write_text(text)
    for read in both_readers(file):
        with warnings.catch_warnings(record=True, action="always") as heard:
            table = read()
        assert len(heard) == ("DRUG" in text)
        assert [*table] == names.split() and table.id.tolist() == ["P1", "P2"] and table.drug.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,,drug\nAnn,x,a\nBo,y,b\n", "row 1 or 2. Give header_row"),
        ("id,,drug\nP1,x,a\n", "row 1 or 2. Give header_row"),
        ("id,name\n1,Lee,Ann\n2,Wu,Bo\n", "Row 1 leaves unnamed"),
        ("id,drug\n1,a\ndrug,id\nb,2\n", "Row 3 repeats the column names in another order"),
    ],
)
def test_a_header_in_doubt_is_refused(text, message, tmp_path):
    (file := tmp_path / "t.csv").write_text(text)
    for read in both_readers(file):
        with pytest.raises(InputError, match=message):
            read()


def test_a_failed_checksum_is_refused_by_both_readers(tmp_path):
    table = pd.DataFrame({"id": np.arange(10_000, 50_000), "drug": "a"})
    summed = table[:99].to_parquet(compression=None, use_dictionary=False, write_page_checksum=True)
    packed = gzip.compress(table.to_csv(index=False).encode(), 0)
    for name, sound, old, new in (
        ("t.parquet", summed, (10_050).to_bytes(8, "little"), (70_050).to_bytes(8, "little")),
        ("t.csv.gz", packed, b"\n49000,", b"\n79000,"),
    ):
        (file := tmp_path / name).write_bytes(sound.replace(old, new))
        for read in both_readers(file):
            with pytest.raises(InputError, match="cannot be read"):
                read()
        file.unlink()


def test_nul_padding_is_no_patient(tmp_path):
    pyreadstat.write_xport(PEOPLE[["id", "age"]], str(file := tmp_path / "t.xpt"), file_format_version=5)
    file.write_bytes(file.read_bytes() + bytes(160))
    with pytest.raises(InputError, match="From row 31 it holds only NUL"):
        read_table(file)
    pyreadstat.write_xport(pd.DataFrame({"n": [1.0, 0] * 5}), str(file), file_format_version=5)
    assert len(read_table(file)) == 10


def test_letters_under_names_of_one_letter_are_data(path):
    path.write_text("A,B\na,b\nB,A\n")
    assert read_table(path).A.tolist() == ["a", "B"]
