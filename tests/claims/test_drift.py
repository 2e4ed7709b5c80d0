"""Providers grouped by where their prescribing drifted, among three drugs."""

import numpy as np
import pandas as pd
import pytest
from conftest import said

from pyidid import InputError, claims

#: Each provider's four prescriptions in 2019, 2020 and 2021.
WRITTEN = {"p": "aaaa abcd aaaa", "q": "aaab abcd bbba", "r": "aaaa abcd ccad", "s": "aaaa abcd bbcc", "t": "a aaaa b"}
PEOPLE = pd.DataFrame(
    [(who, 2019 + k, drug) for who, years in WRITTEN.items() for k, year in enumerate(years.split()) for drug in year],
    columns=["provider", "year", "drug"],
)
GROUPS = {"p": "towards neither", "q": "towards b", "r": "towards c", "s": "towards b and c"}


def grouped(people=PEOPLE, **options):
    return claims.provider_instrument(
        people, year="year", treatment="drug", min_records=4, **{"arms": ["a", "b", "c"]} | options
    )


def test_by_hand():
    made = grouped()
    assert dict(zip(made.data.provider, made.data.Z)) == GROUPS and made.cut == (0.25, 0.25)
    assert made.providers.change_b.tolist() == [0, 0.5, 0, 0.5, 1] and pd.isna(made.providers.Z["t"])
    assert made.providers.change_c.tolist() == [0, 0, 0.5, 0.5, 0] and "".join(made.data.drug) == "abcd" * 4
    assert "0.25 for b, 0.25 for c" in said(made) and "towards b and c, 1" in said(made)
    assert [each.get_text() for each in made.plot().axes[0].get_yticklabels()] == ["b", "c"]
    assert grouped(cut=[0.4, 0.1]).cut == (0.4, 0.1) and grouped(cut=0.1).data.equals(made.data)
    assert grouped(arms=["a", "c"]).data.Z.tolist() == [0] * 8 + [1] * 8


def test_nobody_who_remains_feeds_the_instrument():
    changed = PEOPLE.assign(drug=PEOPLE.drug.mask(PEOPLE.year == 2020, "c"))
    assert grouped(changed).data.Z.equals(grouped().data.Z) and (grouped().data.year == 2020).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": None, "treated": "a"}, "with arms="),
        ({"treated": "a"}, "Give one of them"),
        ({"arms": ["a", "b", "C"]}, "differ only in case"),
        ({"arms": ["a", "b", "b"]}, "twice"),
        ({"arms": "abc"}, "must be a list"),
        ({"groups": 3}, "give cut"),
        ({"cut": [0.1, 0.2, 0.3]}, "one for each of 'b' and 'c'"),
        ({"cut": [0.1, 0.9]}, "cannot tell 3 arms apart"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        grouped(**options)


def test_a_split_of_the_years_points_to_arms():
    with pytest.raises(InputError, match=r"year itself.*arms="):
        claims.period_split(grouped().data, year="year", treatment="drug")


@pytest.mark.parametrize("drugs", [2, 3])
def test_stopping_and_a_third_drug_change_only_the_simulated_fills(drugs):
    plain, varied = claims.simulate_dispensings(500, 1), claims.simulate_dispensings(500, 1, stopping=True, drugs=drugs)
    assert all(ours.equals(theirs) for ours, theirs in zip(plain[1:], varied[1:]))
    assert varied.fills.drug.nunique() == drugs and "days_supply" not in plain.fills


def test_three_simulated_drugs_from_fills_to_the_final_table():
    arms = ["metformin", "GLP-1", "SGLT2"]
    fills, enrolment, stays, patients = claims.simulate_dispensings(20_000, stopping=True, drugs=3)
    users = claims.new_users(fills, enrolment, drugs=arms, patients=patients)
    data, events = claims.follow_up(users.data, claims.episodes(stays), unit="days", outside="drop")
    data = claims.provider_instrument(
        claims.time_on_drug(data, fills), events, treatment="drug", arms=arms, cut=0.15
    ).data
    assert set(data.stop_reason.dropna()) == {"discontinued", "switched", "added on"}
    stopped = data.stopped.notna().groupby(data.id.isin(events.id)).mean()
    assert 0.2 < stopped[False] < stopped[True] - 0.15
    for arm in arms[1:]:
        share = (data.drug == arm).groupby([data.Z.str.contains(arm), data.index_date.dt.year >= 2022]).mean()
        assert np.dot(share, [1, -1, -1, 1]) > 0.2
    assert claims.baseline_table(data, ["age"], by="drug").shape[1] == 3
