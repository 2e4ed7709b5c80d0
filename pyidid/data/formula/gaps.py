"""What stands in for a missing covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data.reading.dtypes import inferred
from pyidid.data.reading.labels import read_values
from pyidid.data.reading.table import is_missing
from pyidid.errors import InputError


def typical(values: pd.Series) -> Any:
    """A value that the column holds: the middle number, or the commonest category."""
    known = inferred(values[~is_missing(values)])
    if not len(known):
        raise InputError(f"{values.name!r} is missing in every row. Leave it out of the terms.")
    if known.dtype.kind in "biuf":
        return np.sort(known.to_numpy())[(len(known) - 1) // 2]
    found = read_values(known)
    return found.levels[np.bincount(found.codes).argmax()]


def filled(frame: pd.DataFrame, fills: Mapping[str, Any]) -> pd.DataFrame:
    """Those columns, each with its fill in its gaps."""
    columns = {}
    for name, fill in fills.items():
        values, gaps = frame[name], is_missing(frame[name])
        keeps_order = isinstance(values.dtype, pd.CategoricalDtype) and fill in values.cat.categories
        columns[name] = (
            (values if keeps_order else values.astype(object)).mask(gaps, fill).infer_objects()
            if gaps.any()
            else values
        )
    return pd.DataFrame(columns, index=frame.index)
