"""Which rows are complete, and the ways of dropping the others that would bias a cohort."""

import warnings

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.layout import Layout
from pyidid.data.histories import follow_up
from pyidid.data.histories.outcome import OutcomeForm
from pyidid.data.reading import columns
from pyidid.data.reading.labels import read_values
from pyidid.data.reading.table import column, is_missing, missing_rows, refuse_empty, refuse_missing
from pyidid.errors import IdidWarning, InputError, listing, plural, warn

_TOO_MANY_FOR_CHANCE = 20


def complete_rows(frame: pd.DataFrame, used: list[str], layout: Layout, form: OutcomeForm) -> tuple[Array, list[str]]:
    refuse_empty(frame)
    deaths = () if layout.time is None else follow_up.death_columns(frame, layout.death)
    used = [name for name in used if name not in deaths] + follow_up.unknown_if_blank(frame, deaths)
    if form.kind == "landmarks" and layout.time is not None:
        _refuse_blank_after_follow_up(frame, form, layout.time)
    if layout.missing != "drop":
        follow_up.refuse_unknown_deaths(frame, deaths)
        remedy = 'Fill them in, or pass missing="drop" to leave those rows out.'
        refuse_missing(
            frame, used, remedy + ' missing="indicate" serves for covariates only. A code that nobody recorded is 0.'
        )
        return np.ones(len(frame), dtype=bool), []
    incomplete, counts = missing_rows(frame, used)
    if incomplete.all():
        raise InputError(f"Every row has a missing value ({counts}). Fill in or leave out those columns.")
    note = f"Dropped {incomplete.sum():,} of {len(frame):,} rows for missing values ({counts})."
    return ~incomplete, [note] if incomplete.any() else []


def refuse_one_sided(frame: pd.DataFrame, kept: Array, layout: Layout) -> None:
    """Rows are lost for a reason that goes with death or treatment, as when only the dead have a value."""
    left = None
    if layout.treatment is not None:
        arms = read_values(frame[layout.treatment])
        if len(np.unique(arms.codes[kept])) == 1 and len(arms.levels) > 1:
            left = f"those whose {layout.treatment!r} is {listing(arms.levels[arms.codes[kept][:1]])}"
    if layout.time is not None and layout.death is not None:
        deaths = follow_up.unknown_if_blank(frame, follow_up.death_columns(frame, layout.death))
        with warnings.catch_warnings(action="ignore", category=IdidWarning):  # The cohort's own reading gives them.
            if follow_up.read_death(frame[kept], layout.death).all() and (
                missing_rows(frame, deaths)[0].any() or not follow_up.read_death(frame, layout.death).all()
            ):
                left = "those who died"
    if left:
        raise InputError(
            f"Leaving out {plural((~kept).sum(), 'row')} with a missing value or a weight of 0 would keep only {left}. "
            "Fill in the others' values, or leave out the column that they lack."
        )
    # Weights may make up for it, as in a case-cohort study.
    if layout.time is not None and layout.death is not None and layout.weights is None:
        _mind_lost_survivors(frame, kept, layout.death)


def _mind_lost_survivors(frame: pd.DataFrame, kept: Array, death: str) -> None:
    known = ~missing_rows(frame, follow_up.unknown_if_blank(frame, follow_up.death_columns(frame, death)))[0]
    died = np.zeros(len(frame), dtype=bool)
    with warnings.catch_warnings(action="ignore", category=IdidWarning):
        died[known] = follow_up.read_death(frame[known], death)
    if (kept & died).sum() < _TOO_MANY_FOR_CHANCE / 2 or (~kept & ~died).sum() < _TOO_MANY_FOR_CHANCE:
        return
    ratio = kept[~died].mean() / kept[died].mean()
    message = (
        f"Dropping rows with a missing value keeps {(kept & died).sum():,} of the {died.sum():,} who died, but only "
        f"{(kept & ~died).sum():,} of the {(~died).sum():,} others. If a blank in the record of death means alive, "
        "fill that in. Otherwise fill in the others' values, or leave out the column that they lack."
    )
    if ratio < 0.1:
        raise InputError(message)
    if ratio < 0.5:
        warn(message)


def _refuse_blank_after_follow_up(frame: pd.DataFrame, form: OutcomeForm, time_name: str) -> None:
    """Dropping these rows would leave only survivors, so not even missing="drop" may."""
    timed = frame[~is_missing(frame[time_name])]
    time = columns.times(timed[time_name])
    for t, name in zip(form.landmarks, form.columns):
        blank = is_missing(column(timed, name, "the outcome")) & (time < t)
        if blank.any():
            raise InputError(
                f"{name!r} is missing for {plural(blank.sum(), 'subject')} whose follow-up ended before {t:g}. "
                "Enter their count at the end of follow-up; dropping them would keep only survivors."
            )
