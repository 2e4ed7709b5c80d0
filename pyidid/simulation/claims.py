"""A simulated claims cohort with the margins of the paper's Table S2. A = 1 is metformin, and 0 a GLP-1 drug."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from pyidid.arrays import Array
from pyidid.data.reading.limits import MAX_ROWS
from pyidid.errors import check_integer
from pyidid.simulation.design import Setting
from pyidid.simulation.groups import GroupDesign

_YEAR = 365
_PATIENTS_PER_PROVIDER = 250
_STUDY_YEARS = {2017: 0.14, 2018: 0.14, 2019: 0.15, 2020: 0.15, 2021: 0.17, 2022: 0.25}
_EXTRACT_YEARS = {2016: 0.1, **{year: 0.8 * share for year, share in _STUDY_YEARS.items()}, 2023: 0.1}


def _covariates(uniform: Array) -> pd.DataFrame:
    age, own = ndtri(uniform[:, :2]).T
    return pd.DataFrame(
        {
            "age": np.round(71 + 10 * np.clip(age, -3.2, 3.2)),
            "cfi": np.round(0.1253 * np.exp(0.298 * (0.3 * age + 0.954 * own)), 4),
            "male": (uniform[:, 2] < 0.475).astype(int),
            "nhw": (uniform[:, 3] < 0.772).astype(int),
        }
    )


def _providers_and_years(years: dict[int, float], people: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """Three providers in ten take up GLP-1 drugs from 2022."""
    count = max(len(people) // _PATIENTS_PER_PROVIDER, 40)
    sizes = rng.lognormal(0, 0.5, count)
    provider = rng.choice(count, len(people), p=sizes / sizes.sum())
    year = rng.choice(list(years), len(people), p=list(years.values()))
    adopter = (rng.permutation(count) < 0.3 * count).astype(int)
    return {"provider": provider + 1, "year": year, "Z": adopter[provider], "L": (year >= 2022).astype(int)}


def _metformin_chance(p: pd.DataFrame) -> Array:
    glp1 = -4.55 + 0.25 * p.L + 0.1 * p.Z + 3.45 * p.L * p.Z
    return 1 - expit(
        glp1 - 0.042 * (p.age - 71) + 5 * (p.cfi - 0.131) - 0.55 * (p.male - 0.5) + 0.3 * (p.nhw - 0.77) - 0.9 * p.U
    )


def _frailty(p: pd.DataFrame) -> Array:
    """From -1 for the robust to 1 for the frail."""
    return np.tanh((p.cfi - 0.12) / 0.02)


CLAIMS = GroupDesign(
    setting=Setting(
        covariates="age + cfi + male + nhw",
        t=_YEAR,
        landmarks=(90, 180, _YEAR),
        authors_horizon=_YEAR,
        cluster="provider",
    ),
    covariates=_covariates,
    assign=partial(_providers_and_years, _STUDY_YEARS),
    uptake=_metformin_chance,
    event_rate=lambda p: 0.075 / _YEAR * np.exp(0.01 * (p.age - 71) - 0.45 * _frailty(p)),
    death_rate=lambda p: 0.0185 / _YEAR * np.exp(0.05 * (p.age - 71) + 4 * (p.cfi - 0.131)),
    censoring_rate=lambda p: 0.074 / _YEAR * np.exp(0.005 * (p.age - 71)),
    event_ratio=lambda p: np.exp(0.4 + 1.4 * _frailty(p)),
    death_ratio=lambda p: np.exp(0.3 + 0.5 * _frailty(p)),
    hidden_effects=(0.9, 0.2, 0.2),
    end=_YEAR,
    whole_days=True,
)


def simulate_extract(n: int = 100_000, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A simulated raw extract for 2016 to 2023, with dates and drug names and no Z, L or X.

    Returns:
        A table with a row per patient, and one with a row per hospital admission.
    """
    check_integer("n", n, 1, MAX_ROWS)
    check_integer("seed", seed, 0)
    rng = np.random.default_rng(seed)
    covariates = _covariates(rng.random((n, 4)))
    drawn, events = replace(CLAIMS, assign=partial(_providers_and_years, _EXTRACT_YEARS)).draw(covariates, rng)
    index_date = pd.to_datetime(drawn.year.astype(str), format="%Y") + pd.to_timedelta(
        rng.integers(_YEAR, size=n), unit="D"
    )
    last_seen = index_date + pd.to_timedelta(drawn.X, unit="D")
    ids = pd.Series(np.arange(1, n + 1)).map("{:07d}".format)
    patients = covariates.assign(
        drug=np.where(drawn.A == 1, "metformin", "GLP-1"),
        index_date=index_date,
        death_date=last_seen.where(drawn.delta == 1),
        enrolment_end=last_seen,
    )
    patients.insert(0, "provider", drawn.provider.map("P{:04d}".format))
    patients.insert(0, "id", ids)
    dates = index_date.to_numpy()[events.subject] + pd.to_timedelta(events.time, unit="D")
    return patients, pd.DataFrame({"id": ids.to_numpy()[events.subject], "date": dates})
