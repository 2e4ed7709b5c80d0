"""A table that is a folder of files: none is passed over, and none changes another's values."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from conftest import quick

from pyidid import DaysLost, IdidWarning, InputError, claims

OLD = pd.DataFrame({"id": [1, 2], "date": pd.Timestamp("2019-03-01"), "drug": ["A", "B"]})
NEW = pd.DataFrame({"id": [1, 3], "date": pd.Timestamp("2020-03-01"), "drug": "B"})
SPELLS = pd.DataFrame({"id": [1, 2, 3], "start": "2015-01-01", "end": "2023-01-01"})


def folder(root, files):
    for name, content in files.items():
        (path := root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_text(content)
        elif name.endswith(".csv"):
            content.to_csv(path, index=False)
        else:
            content.to_parquet(path)
    return claims.connect(root)


def test_linked_years_are_read_and_the_folders_above_are_no_partitions(tmp_path):
    folder(tmp_path / "elsewhere", {"part.parquet": OLD})
    db = folder(tmp_path / "site=north", {"fills/year=2020/part.parquet": NEW, "fills/README.md": "notes"})
    (tmp_path / "site=north" / "fills" / "year=2019").symlink_to(tmp_path / "elsewhere")
    users = claims.new_users(db["fills"], SPELLS).data
    assert users.drug.tolist() == ["A", "B", "B"] and db["fills"].columns == ["id", "date", "drug", "year"]
    with pytest.raises(InputError, match="named date="):
        folder(tmp_path / "date=2023-06-30", {"fills/year=2020/part.parquet": NEW})["fills"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"000000_0": OLD, "b.parquet": NEW}, "'000000_0', which would not be read"),
        ({"a.parquet": OLD, "b.parquet": ""}, "failed while opening 'fills'"),
        ({"a.parquet": OLD, "_delta_log/0.json": "{}"}, "has a log"),
        ({"a.parquet": OLD.assign(npi=1234567891), "b.parquet": NEW.assign(npi=np.float32("nan"))}, "'npi' as"),
        ({"a.parquet": OLD.astype({"id": float}), "b.parquet": NEW.astype({"id": str})}, "'id' as"),
        ({"a.parquet": OLD.assign(date=20190301), "b.parquet": NEW}, "list of tables"),
        ({"a.csv": "id,date,drug\n1,2019-03-01,A\n2,2019-03-01,B,x\n3,2019-03-01,B\n"}, "row 3"),
        (
            {"a.parquet": OLD.assign(id=[Decimal("1.00"), Decimal("2.00")]), "b.parquet": NEW.astype({"id": str})},
            "'id' as",
        ),
        ({"a.parquet": OLD.astype({"id": float}), "b.parquet": NEW.astype(str).rename(columns=str.upper)}, "'id' as"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        folder(tmp_path, {f"fills/{name}": content for name, content in files.items()})["fills"]


@pytest.mark.parametrize("ending", ["parquet", "csv"])
def test_a_column_that_one_year_renamed_is_named(ending, tmp_path):
    db = folder(tmp_path, {f"spells/a.{ending}": SPELLS, f"spells/b.{ending}": SPELLS.rename(columns={"end": "stop"})})
    with pytest.warns(IdidWarning, match="Only some of the files.*'end'.*'stop'"):
        db["spells"]


def test_history_keeps_the_point_of_a_code_and_sees_a_year_of_numbers(tmp_path):
    people = pd.DataFrame({"id": [1, 2], "index_date": "2020-06-01"})
    text = pd.DataFrame({"id": [1, 2], "date": "2020-03-01", "code": ["428.0", "401"]})
    db = folder(tmp_path, {"csv.csv": text, "both/a.parquet": text, "both/b.parquet": text.assign(code=389)})
    assert claims.history(people, db["csv"], groups={"failure": "428.0"}).failure.tolist() == [1, 0]
    for codes in (db["both"], [text, text.assign(code=389)]):
        with pytest.raises(InputError, match="lost their leading zeros"):
            claims.history(people, codes, groups={"sepsis": "038"})


def test_stays_reach_days_lost_in_any_unit_and_one_across_the_index_date_is_counted():
    people = pd.DataFrame({"id": range(40), "A": np.arange(40) % 2, "index_date": "2020-01-01", "end": "2022-01-01"})
    stays = pd.DataFrame({"id": range(1, 40, 2), "admitted": "2020-02-01", "discharged": "2020-02-11"})
    stays.loc[20] = [0, "2019-12-20", "2020-01-31"]
    with pytest.warns(IdidWarning, match="1 stay with 30 days after the index date"):
        merged = claims.episodes(stays, lengths=True)
        data, events = claims.follow_up(people, merged, unit="weeks", death=None, end="end", outside="drop")
    fit = quick(data, "N ~ 1", events=events, t=52, folds=1, endpoint=DaysLost())
    assert fit.effect.estimate == pytest.approx(10 / 7)
