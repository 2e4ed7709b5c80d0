"""`arms=`: which of the treatment's levels are compared, and who is left out for being on another."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.formula.terms import Terms
from pyidid.data.reading.dtypes import label
from pyidid.data.reading.ids import read_ids
from pyidid.data.reading.labels import positions, read_labels, read_values, twin_hint
from pyidid.data.reading.limits import MAX_ARMS
from pyidid.data.reading.table import is_missing, missing_rows
from pyidid.errors import IdidWarning, InputError, listing, plural
from pyidid.sampling import Sampling

OTHER, UNKNOWN = -1, -2
_MOST_NAMED = 6


@dataclass(frozen=True)
class Arms:
    name: str
    #: For each row of the user's table: its place in `arms=`, or `OTHER`, or `UNKNOWN`.
    codes: Array
    levels: tuple
    #: How many rows each of the other levels has.
    others: dict[str, int]
    #: For each row, its place among those, with a blank after them all; −1 in the arms.
    which_other: Array

    def factor(self, kept: Array) -> Factor:
        codes = self.codes[kept].astype(np.int8)
        if not (sizes := np.bincount(codes, minlength=len(self.levels))).all():
            raise InputError(
                f"Everyone on {listing([self.levels[sizes.argmin()]])} was left out for a missing value or a weight of "
                "0. Fill those in, or take it out of arms=."
            )
        return Factor(self.name, codes, tuple(map(label, self.levels)), levels=self.levels)

    @property
    def notes(self) -> list[str]:
        named = [f"{count:,} on {name}" for name, count in self.others.items()]
        each = f": {', '.join(named)}" if len(named) <= _MOST_NAMED else ""
        total = sum(self.others.values())
        return [f"Left out {plural(total, 'subject')} whose treatment is not in arms={each}."] if total else []


def _plain(level: Any) -> Any:
    level = level.item() if isinstance(level, np.generic) else level
    return level if isinstance(level, str | int | float) else label(level)


def read_arms(values: pd.Series, arms: Any, treated: object) -> Arms:
    known = ~is_missing(values)
    found = read_labels(values[known])
    levels = found.levels.tolist()
    if isinstance(arms, Mapping | set | frozenset) or not pd.api.types.is_list_like(arms):
        raise InputError(
            f"arms must list levels of {values.name!r} with the comparator first, as in "
            f"arms={levels[:MAX_ARMS]!r:.200}, not {arms!r:.60}."
        )
    if not 2 <= len(asked := list(arms)) <= MAX_ARMS:
        raise InputError(f"arms lists {plural(len(asked), 'treatment')}. Give from 2 to {MAX_ARMS}.")
    if len(twins := found.twins()):
        raise InputError(f"The treatment {found.name!r} holds {found.describe_twins(twins)}. Spell each level one way.")
    places = positions([each if pd.api.types.is_scalar(each) else repr(each) for each in asked], levels)
    if (places < 0).any():
        raise InputError(
            f"{listing([asked[places.argmin()]])} in arms is not a value of {found.name!r}. Choose from "
            f"{listing(levels)}.{twin_hint([str(each) for each in asked], levels)}"
        )
    if len(set(places)) < len(places):
        raise InputError(f"arms names one treatment twice: {listing(asked)}. List each once.")
    if treated is not None and (len(places) > 2 or positions([treated], levels)[0] != places[1]):
        raise InputError("arms= already says which treatment is the comparator: the first. Leave treated= out.")
    place, codes = np.full(len(levels), OTHER), np.full(len(values), UNKNOWN)
    place[places] = np.arange(len(places))
    codes[known], sizes = place[found.codes], np.bincount(found.codes)
    others = {label(levels[k]): int(sizes[k]) for k in np.flatnonzero(place == OTHER)}
    which = np.full(len(values), len(others))
    which[known] = np.where(place == OTHER, np.cumsum(place == OTHER) - 1, -1)[found.codes]
    return Arms(found.name, codes, tuple(_plain(levels[k]) for k in places), others, which)


def merged(treatment: Factor, instrument: str | None) -> Factor:
    if len(treatment.labels) == 2:
        return treatment
    if instrument is None:
        raise InputError("With no instrument a placebo test compares two treatments. Give two at a time in arms=.")
    labels = (treatment.labels[0], " or ".join(treatment.labels[1:]))
    return Factor(treatment.name, (treatment.codes > 0).astype(np.int8), labels)


@dataclass(frozen=True)
class LeftOut:
    """Those who were compared and those on another treatment, or a blank one, as far as their cell is known."""

    #: Each one's place in `names`, or −1 for those who were compared.
    other: Array
    cell: Array
    covariates: Array
    sampling: Sampling
    names: tuple[str, ...]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        arms: Arms,
        kept: Array,
        cells: Cells,
        terms: Terms,
        cluster: str | None,
        weights: Array | None,
    ) -> "LeftOut | None":
        """None where nobody is left out of a design with an instrument."""
        if (arms.codes >= 0).all() or not cells.has_instrument:
            return None
        with warnings.catch_warnings(action="ignore", category=IdidWarning):  # The cohort's own reading gives them.
            cell = _cell_of_everyone(frame, kept, cells)
            rows = (kept | (arms.codes < 0)) & (cell >= 0) & (weights > 0 if weights is not None else True)
            covariates = _covariates(frame[rows], terms)
            clusters = None if cluster is None else _clusters(frame[cluster][rows])
        sampling = Sampling.of(int(rows.sum()), clusters, None if weights is None else weights[rows])
        return cls(
            arms.which_other[rows], cell[rows], covariates, sampling, (*arms.others, "a treatment that is blank")
        )


def _cell_of_everyone(frame: pd.DataFrame, kept: Array, cells: Cells) -> Array:
    """That of any kept row with the same instrument and period, or else −1."""
    place = np.zeros(len(frame), dtype=np.int64)
    for factor in cells.factors:
        codes = read_values(frame[factor.name]).codes + 1
        place = place * (codes.max() + 1) + codes
    place = np.unique(place, return_inverse=True)[1]
    cell = np.full(place.max() + 1, -1)
    cell[place[kept]] = cells.code
    return cell[place]


def _covariates(frame: pd.DataFrame, terms: Terms) -> Array:
    """Without them where those left out lack some, since a gap would itself tell who was left out."""
    if terms.fills is None and missing_rows(frame, terms.variables)[0].any():
        return np.empty((len(frame), 0))
    try:
        return terms.fit(frame)[1]
    except InputError:
        return np.empty((len(frame), 0))


def _clusters(values: pd.Series) -> Array:
    """Each blank is a cluster of its own."""
    known, codes = ~is_missing(values), np.arange(len(values))
    codes[known] = len(values) + read_ids(values[known]).codes
    return codes
