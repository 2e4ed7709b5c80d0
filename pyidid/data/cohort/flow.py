"""Who was left out on the way to a cohort. The steps travel with a table, in its `attrs`."""

from collections.abc import Iterable

import pandas as pd

from pyidid.errors import InputError

#: Why people were left out, and how many remained. The first step names those who were there to begin with.
Step = tuple[str, int]
_KEY = "exclusions"
_UNRECORDED = "Other exclusions"


def joined(earlier: Iterable[Step], later: Iterable[Step]) -> list[Step]:
    """One stage after another. People who left between them are counted; if some joined, the earlier is not theirs."""
    earlier, later = list(earlier), list(later)
    if not earlier or not later or earlier[-1][1] < later[0][1]:
        return later or earlier
    between = [(_UNRECORDED, later[0][1])] if later[0][1] < earlier[-1][1] else []
    return [*earlier, *between, *later[1:]]


def recorded(frame: pd.DataFrame) -> list[Step]:
    try:
        return [(str(reason), int(left)) for reason, left in frame.attrs.get(_KEY, ())]
    except (TypeError, ValueError):  # The user's own attribute of that name.
        return []


def record(frame: pd.DataFrame, steps: Iterable[Step]) -> pd.DataFrame:
    frame.attrs[_KEY] = joined(recorded(frame), steps)
    return frame


def steps_of(source: object) -> list[Step]:
    """From a result with `.exclusions`, that table itself, or a list of either."""
    if isinstance(source, list | tuple):
        steps: list[Step] = []
        for stage in source:
            steps = joined(steps, steps_of(stage))
        return steps
    table = getattr(source, "exclusions", source)
    if not isinstance(table, pd.DataFrame) or "patients_left" not in table.columns:
        raise InputError("exclusions needs a table with a row for each reason, and a column 'patients_left'.")
    left = pd.to_numeric(table["patients_left"], errors="coerce")
    if left.isna().any() or not left.is_monotonic_decreasing:
        raise InputError("'patients_left' in exclusions must hold counts that never rise. Put the steps in order.")
    reasons = table.iloc[:, 0] if table.index.dtype.kind in "iu" else table.index
    return [(str(reason), int(count)) for reason, count in zip(reasons, left)]
