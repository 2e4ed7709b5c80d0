"""Covariates that change, and gaps, in start-stop rows."""

import numpy as np
import pandas as pd
import pytest
from conftest import quick, real, said

from pyidid import IdidWarning, InputError, cli, from_intervals, read_table

#: Unsorted. a's marker changes, stays and goes missing; b's dose changes; c has one row.
ROWS = pd.DataFrame(
    [
        ("a", 5, 7, 0, 2.0, "low"),
        ("b", 4, 9, 2, 1.0, "high"),
        ("a", 0, 2, 1, 1.0, "low"),
        ("c", 0, 3, 0, np.nan, "low"),
        ("a", 7, 8, 0, np.nan, "low"),
        ("a", 2, 5, 1, 2.0, "low"),
        ("b", 0, 4, 0, 1.0, "low"),
    ],
    columns=["id", "start", "stop", "status", "marker", "dose"],
)
#: 1 has two gaps, with an event and a death after the first; 2 has none; 3 has one.
GAPPED = pd.DataFrame(
    [
        (1, 0, 2, 1, 0),
        (1, 3, 5, 1, 1),
        (1, 7, 8, 2, 1),
        (2, 0, 1, 1, 0),
        (2, 1, 6, 2, 5),
        (3, 0, 4, 0, 0),
        (3, 6, 9, 0, 0),
    ],
    columns=["id", "start", "stop", "status", "marker"],
)


def test_updates_by_hand():
    given = ROWS.copy()
    data, _, updates = from_intervals(given, death=2, updates=True)
    wanted = {"id": list("aab"), "time": [2.0, 7, 4], "marker": [2, np.nan, 1], "dose": ["low", "low", "high"]}
    pd.testing.assert_frame_equal(updates.sort_values(["id", "time"], ignore_index=True), pd.DataFrame(wanted))
    assert data.set_index("id").marker[["a", "b"]].tolist() == [1, 1] and given.equals(ROWS)


def test_columns_that_are_not_asked_for_are_still_named():
    with pytest.warns(IdidWarning, match=r"kept: 'marker' for 1 subject\. .*updates="):
        updates = from_intervals(ROWS, death=2, updates="DOSE")[2]
    assert updates.to_numpy().tolist() == [["b", 4, "high"]]


@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
@pytest.mark.parametrize(("rows", "gaps"), [(ROWS, "error"), (GAPPED, "censor"), (GAPPED, "not_at_risk")])
def test_splitting_rows_in_two_changes_nothing(rows, gaps):
    middle = (rows.start + rows.stop) / 2
    split = pd.concat([rows.assign(stop=middle, status=0), rows.assign(start=middle)])
    for whole, halved in zip(*(from_intervals(each, death=2, updates=True, gaps=gaps) for each in (rows, split))):
        pd.testing.assert_frame_equal(whole, halved)


def test_the_values_of_a_row_of_no_length_never_hold():
    rows = pd.DataFrame({"id": 1, "start": [0, 2, 2], "stop": [2, 2, 5], "status": [1, 1, 2], "marker": [1, 9, 1]})
    assert from_intervals(rows, death=2, updates=True)[2].empty


@pytest.mark.parametrize(
    ("updates", "message"),
    [(["markr"], "markr"), (["status"], "Leave it out of updates"), (3, "must list columns"), (True, "'time' would")],
)
def test_bad_updates(updates, message):
    with pytest.raises(InputError, match=message):
        from_intervals(ROWS.assign(time=ROWS.stop - ROWS.start), death=2, updates=updates)


def test_a_gap_must_be_explained():
    with pytest.raises(InputError, match=r'gap .* in 3 rows \(id 1\).*gaps="not_at_risk".*gaps="censor"'):
        from_intervals(GAPPED, death=2)


def test_a_gap_as_time_not_at_risk():
    with pytest.warns(IdidWarning, match="3 gaps in 2 subjects, of total length 5"):
        data, events, updates = from_intervals(GAPPED, death=2, gaps="not_at_risk", updates=True)
    assert data[["X", "delta"]].to_numpy().tolist() == [[8, 1], [6, 1], [9, 0]]
    assert events.time.tolist() == [2, 5, 1] and updates.to_numpy().tolist() == [[1, 3, 1], [2, 1, 5]]


@pytest.mark.parametrize("how", [{"death": 2}, {"died": "dead"}])
def test_a_gap_as_the_end_of_observation(how):
    rows = GAPPED.assign(dead=GAPPED.id < 3)
    with pytest.warns(IdidWarning, match="for 2 subjects. That cut off 3 rows, with 1 event and 1 death"):
        data, events, updates = from_intervals(rows, gaps="censor", updates=True, **how)
    assert data[["X", "delta"]].to_numpy().tolist() == [[2, 0], [6, 1], [4, 0]]
    assert events.time.tolist() == [2, 1] and updates.to_numpy().tolist() == [[2, 1, 5]]


@pytest.mark.parametrize("gaps", ["not_at_risk", "censor"])
def test_late_entry_and_overlaps_stay_refused(gaps):
    with pytest.raises(InputError, match="only those who lived to enter"):
        from_intervals(GAPPED.iloc[1:], death=2, gaps=gaps)
    with pytest.raises(InputError, match="overlap in 1 row"):
        from_intervals(GAPPED.replace({"start": {3: 1}}), death=2, gaps=gaps)


@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
def test_a_fit_repeats_what_was_cut_off():
    people = pd.DataFrame({"id": range(100), "A": np.arange(100) % 2, "start": 0, "stop": np.arange(100) % 7 + 1})
    rows = pd.concat([people.assign(status=1), people[:9].assign(start=8, stop=9, status=1)])
    data, events = from_intervals(rows, gaps="censor")
    assert "first gap for 9 subjects" in said(quick(data, "N ~ 1", events=events, t=4))


def test_the_command_line(tmp_path, capsys):
    GAPPED.to_csv(tmp_path / "rows.csv", index=False)
    outputs = [text for name in ("data", "events", "updates") for text in (f"--{name}", str(tmp_path / f"{name}.csv"))]
    assert cli.main(["intervals", str(tmp_path / "rows.csv"), "--death", "2", "--gaps", "not_at_risk", *outputs]) == 0
    assert read_table(tmp_path / "data.csv").to_numpy().tolist() == [[1, 0, 8, 1], [2, 0, 6, 1], [3, 0, 9, 0]]
    assert read_table(tmp_path / "events.csv").time.tolist() == [2, 5, 1]
    assert read_table(tmp_path / "updates.csv").to_numpy().tolist() == [[1, 3, 1], [2, 1, 5]]


@pytest.mark.filterwarnings("ignore::pyidid.IdidWarning")
def test_shivas_rows_can_be_rebuilt_from_the_updates():
    rows, changing = read_table(real("shilong.rda")), ["ps", "ttc", "tran"]
    layout = {"start": "tstart", "stop": "tstop", "status": "event", "event": None, "death": 1}
    data, _, updates = from_intervals(rows, updates=changing, **layout)
    known = pd.concat([data[["id", *changing]].assign(time=0.0), updates]).sort_values("time", kind="stable")
    rows = rows.assign(time=rows.tstart.astype(float)).sort_values("time", ignore_index=True)
    rebuilt = pd.merge_asof(rows[["id", "time"]], known, on="time", by="id")
    pd.testing.assert_frame_equal(rebuilt[changing], rows[changing])
    assert len(data) == 193 and len(updates) == len(rows) - len(data)
