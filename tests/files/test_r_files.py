"""Files that R itself writes come through as R shows them."""

import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from conftest import rscript

from pyidid import InputError, read_table
from pyidid.files import r_data

pytestmark = pytest.mark.r("bit64", "data.table", "haven")
WRITE = """
x <- data.frame(row = 1:3)
x$whole <- c(1L, NA, 3L); x$flag <- c(TRUE, NA, FALSE); x$text <- c("Łódź", NA, iconv("Genève", "UTF-8", "latin1"))
x$stage <- factor(c("II", NA, "I"), c("II", "I", "IV"), ordered = TRUE)
x$day <- as.Date(c("2020-02-29", NA, "9999-12-31")); x$iday <- data.table::as.IDate(x$day)
x$long <- bit64::as.integer64(c("9007199254740993", NA, "-5"))
x$when <- as.POSIXct(c("2020-06-30 23:30:00", NA, "2020-01-01 00:15:00"), tz = "America/New_York")
x$weeks <- as.difftime(c(1, NA, 2.5), units = "weeks"); x$clock <- data.table::as.ITime(c("01:30:00", NA, "00:00:05"))
x$age <- haven::labelled_spss(c(70, 999, -2), c(unknown = 999), na_values = 999, na_range = c(-9, -1))
x$race <- haven::labelled(c(2, 1, NA), c(white = 1, black = 2))
x$scaled <- scale(1:3); x$pair <- cbind(a = 1:3, b = 4:6); x$inner <- data.frame(u = 7:9)
x$times <- list(c(0.5, 2), numeric(), 3)
saveRDS(x, "t.rds"); saveRDS(x, "xz.rds", compress = "xz"); saveRDS(x, "old.rds", version = 2, compress = "bzip2")
saveRDS(data.table::as.data.table(x[c("row", "iday")]), "dt.rds"); saveRDS(head(mtcars), "named.rds")
other <- 1:3; save(x, other, file = "one.rda"); save(x, cars, file = "two.RData"); saveRDS(other, "vector.rds")
x$month <- structure(c(2020, 2020.25, 2020.5), class = "yearmon"); saveRDS(x, "yearmon.rds")
x$month <- NULL; x$z <- c(1i, 2, 3); saveRDS(x, "complex.rds")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(WRITE, encoding="utf-8")
    rscript("--encoding=UTF-8", "write.R", cwd=folder, env=os.environ | {"LC_ALL": "C.UTF-8"})
    return folder


@pytest.mark.parametrize("name", ["t.rds", "xz.rds", "old.rds", "one.rda"])
def test_every_class_of_column(folder, name):
    table = read_table(folder / name)
    days = [pd.Timestamp("2020-02-29"), None, pd.Timestamp("9999-12-31")]
    zone = {"tz": "America/New_York"}
    assert {
        name: [None if np.all(pd.isna(v)) and np.size(v) else v for v in values] for name, values in table.items()
    } == {
        "row": [1, 2, 3],
        "whole": [1, None, 3],
        "flag": [True, None, False],
        "text": ["Łódź", None, "Genève"],
        "stage": ["II", None, "I"],
        "day": days,
        "iday": days,
        "long": [9007199254740993, None, -5],
        "when": [pd.Timestamp("2020-06-30 23:30", **zone), None, pd.Timestamp("2020-01-01 00:15", **zone)],
        "weeks": [pd.Timedelta(days=7), None, pd.Timedelta(days=17.5)],
        "clock": [pd.Timedelta(minutes=90), None, pd.Timedelta(seconds=5)],
        "age": [70, None, None],
        "race": ["black", "white", None],
        "scaled": [-1, 0, 1],
        "pair.a": [1, 2, 3],
        "pair.b": [4, 5, 6],
        "inner.u": [7, 8, 9],
        "times": [[0.5, 2], [], [3]],
    }
    assert table.stage.cat.categories.tolist() == ["II", "I", "IV"] and table.when[0].day == 30


def test_row_names_data_tables_and_several_objects(folder):
    assert read_table(folder / "named.rds").row[0] == "Mazda RX4"
    assert read_table(folder / "dt.rds").iday[0].year == 2020
    assert read_table(folder / "two.RData", sheet="cars").shape == (50, 2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("yearmon.rds", "'month' has R's class 'yearmon'"),
        ("complex.rds", "'z' has R's type"),
        ("two.RData", "'x' and 'cars'"),
        ("vector.rds", "no data frame"),
    ],
)
def test_what_cannot_be_read_is_named(folder, name, message):
    with pytest.raises(InputError, match=message):
        read_table(folder / name)


def test_as_character_is_the_text_that_r_shows(tmp_path):
    numbers = "c(100000, 123456.7, NA, NaN, -Inf, 0.1 + 0.2, 1 / 3, 1e-4, 0.00012, 1e15, 123456789012, -0)"
    made = f"data.frame(a = as.character({numbers}), b = as.character(c(100000L, NA, -5L)))"
    shown = rscript("-e", f"saveRDS({made}, 't.rds'); cat(unlist({made}))", cwd=tmp_path).split()
    table = read_table(tmp_path / "t.rds")
    assert [*table.a, *table.b].count("NA") == 0 and [*table.a.fillna("NA"), *table.b.fillna("NA")] == shown


def test_an_na_level_is_a_category(tmp_path):
    rscript("-e", "saveRDS(data.frame(race = addNA(factor(c('a', NA)))), 't.rds')", cwd=tmp_path)
    assert read_table(tmp_path / "t.rds").race.tolist() == ["a", "<NA>"]


def test_local_times_before_1970_where_the_system_has_none(tmp_path, monkeypatch):
    def five_hours_west(seconds):
        if seconds < 0:
            raise OSError(22, "Invalid argument")
        return SimpleNamespace(tm_gmtoff=-5 * 3600)

    code = "saveRDS(data.frame(born = as.POSIXct(c('1940-06-01 22:00', NA))), 't.rds')"
    rscript("-e", code, cwd=tmp_path, env=os.environ | {"TZ": "EST5"})
    monkeypatch.setattr(r_data, "time", SimpleNamespace(localtime=five_hours_west))
    monkeypatch.setattr(r_data.tz, "gettz", r_data.tz.tzlocal)
    born = read_table(tmp_path / "t.rds").born
    assert born[0] == pd.Timestamp("1940-06-01 22:00") and pd.isna(born[1])
