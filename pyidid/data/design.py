"""From the formula's instrument and period to the design's `Cells`."""

import numpy as np
import pandas as pd

from pyidid.data import columns
from pyidid.data.cells import Cells, Factor
from pyidid.data.dates import holds_dates
from pyidid.data.formula import ModelFormula
from pyidid.data.limits import MAX_CELLS, MAX_DESIGN_CELLS, MAX_LEVELS
from pyidid.errors import InputError, listing, plural, warn

_LEAST_IN_LEVEL = 20
_LEAST_SHARE_OF_USUAL = 0.05
_MOST_FRACTIONS = 12
_UNKNOWN = {"unknown", "unk", "missing", "na", "n/a", "nan", "none", "null", ".", "?"}


def _refuse_continuous(values: pd.Series, role: str) -> None:
    count, plain = values.nunique(), columns.plain(values)
    fractions = plain.dtype.kind == "f" and count > _MOST_FRACTIONS and (plain % 0.25 != 0).any()
    if count > MAX_LEVELS or fractions:
        name = repr(values.name)
        grouping = f"data[{name}].dt.year" if holds_dates(values) else f"pandas.qcut(data[{name}], 5)"
        raise InputError(
            f"The {role} {name} has {count:,} distinct values, so it seems to be continuous (the limit is "
            f"{MAX_LEVELS} levels). Group it first, as with {grouping}."
        )


def _stands_apart(levels: list) -> list:
    """Levels that look like a code for "unknown": such a word, or a number far from an otherwise even run."""
    if not all(isinstance(level, int | float | np.number) for level in levels):
        return [level for level in levels if str(level).strip().lower() in _UNKNOWN]
    gaps = np.diff(ordered := sorted(levels))
    ends = ((ordered[0], gaps[0], gaps[1:]), (ordered[-1], gaps[-1], gaps[:-1]))
    return [level for level, gap, others in ends if gap > 4 * others.max()]


def _mind_strays(factor: Factor, levels: list, role: str) -> None:
    sizes = np.bincount(factor.codes)
    rare = sizes.argmin()
    if sizes[rare] < max(_LEAST_IN_LEVEL, _LEAST_SHARE_OF_USUAL * np.median(np.sort(sizes)[1:])):
        raise InputError(
            f"The {role} {factor.name!r} holds {listing(levels)}, with {factor.labels[rare]} in only "
            f"{plural(sizes[rare], 'row')}. If that is a slip or means unknown, correct it or mark it as missing; "
            "if it is a real level, merge it with a neighbour."
        )
    if apart := _stands_apart(levels):
        warn(
            f"The {role} {factor.name!r} holds {listing(levels)}, and {listing(apart)} counts as a level of its own. "
            "If it means unknown, mark it as missing."
        )


def read_factor(values: pd.Series, role: str) -> Factor:
    _refuse_continuous(values, role)
    codes, levels = columns.distinct(values)
    if len(levels) <= 2 or {columns.truth(level) for level in levels} == {0, 1}:
        return Factor(str(values.name), *columns.two_levels(values, role))
    factor = Factor(str(values.name), codes.astype(np.int8), tuple(map(columns.label, levels)))
    spellings = pd.Series(factor.labels)
    if len(alike := spellings[spellings.str.strip().str.casefold().duplicated(keep=False)]):
        raise InputError(f"The {role} {factor.name!r} holds {listing(alike)}. Spell each level one way.")
    _mind_strays(factor, levels, role)
    return factor


def read_cells(frame: pd.DataFrame, parts: ModelFormula, treatment: Factor) -> Cells:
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
    if cells.spare < 0:
        period, group = divmod(int(cells.held.argmin()), len(instrument.labels))
        raise InputError(
            f"Nobody has {cells.period.describe(period)}, {instrument.describe(group)}, and no interaction of period "
            "and instrument is left to compare. Two groups must share two periods: choose other periods or groups."
        )
    return cells
