"""Follow-up: who died, which times are the same, and which landmarks the data can support."""

import json
import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.cohort.cells import Cells
from pyidid.data.cohort.cohort import FollowUp
from pyidid.data.cohort.support import unreached
from pyidid.data.formula.conditions import condition, condition_columns, describe_values
from pyidid.data.formula.syntax import as_term
from pyidid.data.reading import adam, columns
from pyidid.data.reading.dtypes import label
from pyidid.data.reading.table import column, meant, refuse_missing
from pyidid.errors import InputError, warn

_DOUBLE_ROUNDING = 1e-12
_SINGLE_ROUNDING = 2e-7
_DEATH_WORDS = {"dead", "death", "died", "deceased"}


def _is_condition(frame: pd.DataFrame, death: str) -> bool:
    return isinstance(death, str) and death not in frame.columns and any(sign in death for sign in "=<>([")


def death_columns(frame: pd.DataFrame, death: str | None, argument: str = "death") -> tuple[str, ...]:
    if death is None:
        return ()
    if _is_condition(frame, death):
        return condition_columns(frame, death, "death")
    remedy = f'Name it with {argument}=, give a condition such as {argument}="status == 2", or None if nobody died.'
    # The default is not looked for in another case, where it may be a change from baseline.
    name = (meant(death, frame.columns) if isinstance(death, str) and death != "delta" else None) or death
    return (str(column(frame, name, "death", remedy).name),)


def unknown_if_blank(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Those of the columns that record death in which a blank does not mean alive."""
    return [name for name in names if not adam.is_bare_flag(frame[name])]


def refuse_unknown_deaths(frame: pd.DataFrame, names: Sequence[str]) -> None:
    remedy = "If a blank means alive, fill that in. Remove only those whose fate is unknown."
    refuse_missing(frame, unknown_if_blank(frame, names), remedy)


def _marked(values: pd.Series, argument: str) -> Array:
    name = str(values.name)
    if adam.is_censoring(name):
        return columns.numbers(values) == 0
    if "CNSR" in name.upper():
        zero, one = (json.dumps(f"{as_term(name)} == {value}", ensure_ascii=False) for value in (0, 1))
        raise InputError(
            f"{name!r} is named like ADaM's CNSR, in which 0 is the event. If so, pass {argument}={zero}. If it was "
            f"turned round, pass {argument}={one}."
        )
    if re.fullmatch(r"(?i)(is_?)?censor(ed)?", name):
        warn(f'1 or yes in {name!r} is read as death. If it marks the censored, pass {argument}="{name} == 0".')
    return columns.indicator(adam.with_no(values), "death", partial(_death_advice, name, argument))


def _death_advice(name: str, argument: str, levels: list) -> str:
    """No level is offered alone unless it is a word for death."""
    fatal = [level for level in levels if label(level).strip().lower() in _DEATH_WORDS]
    offered = fatal if len(fatal) == 1 else (levels[::-1] if len(levels) <= 4 else levels[:-4:-1])
    values = (repr(level) if isinstance(level, str) else label(level) for level in offered)
    calls = [f"{argument}={json.dumps(f'{as_term(name)} == {value}', ensure_ascii=False)}" for value in values]
    if len(fatal) == 1:
        return f"Pass {calls[0]}."
    return f"Pass {' or '.join(calls)}{' or the like' if len(levels) > 4 else ''}, whichever marks death."


def read_death(frame: pd.DataFrame, death: str | None, argument: str = "death") -> Array:
    if death is None:
        return np.zeros(len(frame), dtype=bool)
    refuse_unknown_deaths(frame, names := death_columns(frame, death, argument))
    if not _is_condition(frame, death):
        return _marked(frame[names[0]], argument)
    died = condition(frame, death, "death")
    if not died.any():
        warn(f"Nobody meets {argument}={death!r}: {describe_values(frame, names)}.")
    return died


def _is_single_precision(values: Array) -> bool:
    """Fractions that came through a 32-bit float, as Stata stores numbers by default."""
    return bool((values.astype(np.float32) == values).all() and (values * 1024 % 1 != 0).any())


def merge_rounding(time: Array, event_time: Array, fixed: Sequence[float]) -> tuple[Array, Array, int]:
    """Make times equal that differ only by rounding, as 0.1 + 0.2 and 0.3 do, and count those moved.

    Ties decide who is at risk and which events count, so rounding must not. `fixed` times stay as they are.
    """
    single = _is_single_precision(time) or _is_single_precision(event_time)
    tolerance = _SINGLE_ROUNDING if single else _DOUBLE_ROUNDING
    merged = _snap(time, np.sort(fixed), tolerance)
    distinct, position = np.unique(merged, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > _DOUBLE_ROUNDING * distinct
    anchors = distinct[starts]
    merged = anchors[np.cumsum(starts) - 1][position]
    merged_events = _snap(_snap(event_time, anchors, tolerance), np.sort(fixed), tolerance)
    return merged, merged_events, int((merged != time).sum() + (merged_events != event_time).sum())


def _snap(values: Array, anchors: Array, tolerance: float) -> Array:
    if not len(anchors):
        return values
    # Looking up sorted values is several times faster on a large cohort.
    order = np.argsort(values)
    nearest = np.empty_like(values)
    nearest[order] = anchors[np.searchsorted((anchors[1:] + anchors[:-1]) / 2, values[order])]
    return np.where(np.abs(nearest - values) <= tolerance * nearest, nearest, values)


def well_supported_time(time: Array, cell: Array) -> float:
    """The latest time that a quarter of every cell reaches."""
    t = min(float(np.quantile(time[cell == k], 0.75, method="lower")) for k in range(cell.max() + 1))
    if t == 0:
        raise InputError("Three quarters of one of the design's cells have no follow-up. Check time=, or give t=.")
    return t


def refuse_unreached(t: float, follow_up: FollowUp, cells: Cells) -> None:
    if follow_up.time.max() < t:
        raise InputError(
            f"Nobody is followed to t = {t:g}: the longest follow-up is {follow_up.time.max():g}. "
            "Choose an earlier t, and check that it is in the unit of follow-up."
        )
    for k, longest in unreached(follow_up, cells.code, t):
        raise InputError(
            f"Nobody with {cells.names[k]} is followed to t = {t:g}: the longest follow-up there is "
            f"{longest:g}. Choose an earlier t, with the events counted by then."
        )
