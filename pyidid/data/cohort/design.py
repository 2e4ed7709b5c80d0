"""From the formula's instrument and period to the design's `Cells`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells, Factor
from pyidid.data.formula.parts import ModelFormula
from pyidid.data.reading import columns
from pyidid.data.reading.dates import holds_dates
from pyidid.data.reading.labels import Labels, read_labels, truth
from pyidid.data.reading.limits import MAX_CELLS, MAX_DESIGN_CELLS, MAX_LEVELS
from pyidid.data.reading.order import declares_order, is_unplaced
from pyidid.errors import InputError, listing, plural, warn

_LEAST_IN_LEVEL = 20
_LEAST_SHARE_OF_USUAL = 0.05
_MOST_FRACTIONS = 12
_UNKNOWN = {"unknown", "unk", "missing", "na", "n/a", "nan", "none", "null", ".", "?", "<na>"}


def _refuse_continuous(values: pd.Series, found: Labels, role: str) -> None:
    count, levels, name = len(found.levels), found.levels, repr(values.name)
    fractions = levels.dtype.kind == "f" and count > _MOST_FRACTIONS and (levels % 0.25 != 0).any()
    if count <= MAX_LEVELS and not fractions:
        return
    problem, remedy = (
        "so it seems to be continuous",
        f"Group it first, as with pandas.qcut(data[{name}], 5, duplicates='drop')",
    )
    if holds_dates(values):
        remedy = f"Group it first, as with data[{name}].dt.year" if values.dtype.kind == "M" else "Use the dates' years"
    elif values.dtype.kind not in "iuf":
        problem, remedy = "which is too many", "Merge them into fewer groups"
    raise InputError(
        f"The {role} {name} has {count:,} distinct values, {problem} (the limit is {MAX_LEVELS} levels). {remedy}."
    )


def _outlying(places: Array) -> Array:
    """Which numbers are far from an otherwise even run."""
    gaps, apart = np.diff(np.sort(places)), np.zeros(len(places), dtype=bool)
    apart[[places.argmin(), places.argmax()]] = gaps[0] > 4 * gaps[1:].max(), gaps[-1] > 4 * gaps[:-1].max()
    return apart


def _as_years(numbers: Array) -> Array:
    """20194, 201912 and 20191231 are each just before the next year's first."""
    unit = 10 ** np.maximum(np.floor(np.log10(np.maximum(np.median(numbers), 1))) - 3, 0)
    year, part = np.divmod(numbers, unit)
    dated = (year >= 1900) & (year < 2300)
    return year + part / part[dated].max(initial=1) if dated.mean() > 0.5 and unit <= 10_000 else numbers


def _stands_apart(found: Labels) -> pd.Series:
    """Levels that look like a code for "unknown": such a word, or a number or date far from the rest."""
    numbers = pd.to_numeric(found.levels if found.levels.dtype.kind == "M" else found.texts, errors="coerce")
    if numbers.isna().any():
        return found.levels[found.texts.str.lower().isin(_UNKNOWN)]
    places = numbers.to_numpy(dtype=float)
    return found.levels[_outlying(places) & _outlying(_as_years(places))]


def _mind_strays(factor: Factor, found: Labels, role: str) -> None:
    sizes, levels = np.bincount(factor.codes), found.levels
    rare = sizes.argmin()
    if sizes[rare] < max(_LEAST_IN_LEVEL, _LEAST_SHARE_OF_USUAL * np.median(np.sort(sizes)[1:])):
        raise InputError(
            f"The {role} {factor.name!r} holds {listing(levels)}, with {factor.labels[rare]} in only "
            f"{plural(sizes[rare], 'row')}. If that is a slip or means unknown, correct it or mark it as missing; "
            "if it is a real level, merge it with a neighbour."
        )
    if len(apart := _stands_apart(found)):
        warn(
            f"The {role} {factor.name!r} holds {listing(levels)}, and {listing(apart)} counts as a level of its own. "
            "If it means unknown, mark it as missing."
        )


def read_factor(values: pd.Series, role: str) -> Factor:
    found = read_labels(values)
    _refuse_continuous(values, found, role)
    # "Unknown" is listed last, and is not therefore the latest.
    ordered = found.ordered and (declares_order(values) or not any(map(is_unplaced, found.texts)))
    if (no_yes := set(map(truth, found.levels)) == {0, 1}) or len(found.levels) <= 2:
        return Factor(found.name, *columns.two_levels(found, role), ordered or no_yes)
    if len(twins := found.twins()):
        raise InputError(f"The {role} {found.name!r} holds {found.describe_twins(twins)}. Spell each level one way.")
    factor = Factor(found.name, found.codes.astype(np.int16), tuple(map(columns.label, found.levels)), ordered)
    _mind_strays(factor, found, role)
    return factor


def unknown_order(period: Factor) -> str:
    return (
        f"The order of {listing(period.labels)} in {period.name!r} cannot be told. Make it an ordered categorical, "
        "or in R an ordered factor, with the earliest first."
    )


def read_cells(frame: pd.DataFrame, parts: ModelFormula, treatment: Factor) -> Cells:
    cells, arms = _cells(frame, parts, treatment), len(treatment.labels)
    if (contrasts := cells.contrasts.shape[1]) < arms - 1:
        enough = f"an instrument with {arms} groups" + (
            f" over two periods, or two groups over {arms}" if cells.has_periods else ""
        )
        raise InputError(
            f"These {len(cells)} cells give {plural(contrasts, 'independent contrast')}, but telling {arms} treatments "
            f"apart takes {arms - 1}. That needs {enough}, each of which moves the treatments in its own way. Keeping "
            "only two of the treatments would bias the comparison if the instrument also moves the others."
        )
    return replace(cells, arms=arms)


def _cells(frame: pd.DataFrame, parts: ModelFormula, treatment: Factor) -> Cells:
    if parts.instrument is None:
        if not treatment.codes.any():
            raise InputError("With no instrument the two treatments are compared. Name their column with treatment=.")
        return Cells.of("none", treatment)
    instrument = read_factor(frame[parts.instrument], "instrument")
    if parts.period is None:
        return Cells.of("instrument", instrument)
    cells = Cells.of("idid", instrument, read_factor(frame[parts.period], "period"))
    if len(cells) > MAX_DESIGN_CELLS or 4 * len(cells) * len(frame) > MAX_CELLS:
        raise InputError(
            f"{parts.period!r} and {parts.instrument!r} make {len(cells):,} cells, past the limit of "
            f"{min(MAX_DESIGN_CELLS, MAX_CELLS // 4 // len(frame)):,}. Use wider periods or fewer groups."
        )
    if cells.overidentifying_df < 0:
        period, group = divmod(int(cells.held.argmin()), len(instrument.labels))
        raise InputError(
            f"Nobody has {cells.period.describe(period)}, {instrument.describe(group)}, and no interaction of period "
            "and instrument is left to compare. Two groups must share two periods: choose other periods or groups."
        )
    return cells
