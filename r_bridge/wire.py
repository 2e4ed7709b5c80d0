"""Values as they pass to and from the R package. Numbers go as bytes, so reticulate never meets NumPy or pandas."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data import columns
from pyidid.data.flow import recorded
from pyidid.errors import InputError

_NA_INTEGER64 = np.iinfo(np.int64).min


def _listed(value: Any) -> list:
    """reticulate makes a scalar of an R vector of length 1."""
    return value if isinstance(value, list) else [value]


def _doubles(raw: Any) -> np.ndarray:
    # R's NA is a signalling NaN, which NumPy would warn of at every use.
    values = np.frombuffer(bytes(raw), dtype=float).copy()
    values[np.isnan(values)] = np.nan
    return values


def read_column(sent: Mapping[str, Any]) -> pd.Series:
    kind = sent["kind"]
    if kind == "list":
        lengths, flat = _doubles(sent["lengths"]).astype(int), read_column(sent["values"]).to_numpy()
        return pd.Series(np.split(flat, np.cumsum(lengths))[:-1], dtype=object)
    if kind == "integer64":
        whole = np.frombuffer(bytes(sent["values"]), dtype=np.int64).copy()
        return pd.Series(pd.arrays.IntegerArray(whole, whole == _NA_INTEGER64))
    values = pd.Series(_doubles(sent["values"]))
    if kind in ("factor", "text"):
        codes = values.fillna(0).to_numpy(dtype=int) - 1
        levels = pd.Series(pd.Categorical.from_codes(codes, _listed(sent["levels"])))
        return levels if kind == "factor" else levels.astype(object)
    if kind in ("date", "duration"):
        ticks = pd.Series(
            (values * 1e6).round().where(np.isfinite(values)).astype("Int64").to_numpy(np.int64, na_value=_NA_INTEGER64)
        )
        return pd.Series(ticks.to_numpy().view("datetime64[us]" if kind == "date" else "timedelta64[us]"))
    return values.astype({"logical": "boolean", "integer": "Int64"}.get(kind, float))


def read(sent: Any, make: Callable[[Mapping[str, Any]], Any]) -> Any:
    """An argument from R. `make` builds what is neither data nor a plain value."""
    if not isinstance(sent, Mapping):
        return sent
    kind = sent["kind"]
    if kind == "table":
        frame = pd.DataFrame(dict(enumerate(map(read_column, sent["columns"]))))
        frame.columns = pd.Index(_listed(sent["names"]))
        frame.attrs = read(sent["attrs"], make) or {}
        return frame
    if kind == "items":
        items = [read(item, make) for item in sent["items"]]
        return items if sent["names"] is None else dict(zip(_listed(sent["names"]), items))
    if kind == "scalar":
        value = columns.plain(read_column(sent["value"])).iloc[0]
        if pd.isna(value):
            raise InputError("An argument is NA. Give it a value, or NULL for none.")
        value = value.item() if isinstance(value, np.generic) else value
        # R writes 5 for the whole number that Python insists on.
        return int(value) if isinstance(value, float) and value.is_integer() else value
    if kind == "vector":
        return columns.plain(read_column(sent["value"])).tolist()
    if kind == "matrix":
        return _doubles(sent["values"]).reshape(sent["rows"], -1, order="F")
    return make(sent)


def write_column(values: pd.Series) -> dict[str, Any]:
    is_factor, plain = isinstance(values.dtype, pd.CategoricalDtype), columns.plain(values)
    dtype, extra = plain.dtype.kind, {}
    if not is_factor and dtype == "O" and pd.api.types.infer_dtype(plain) == "boolean":
        dtype = "b"
    if dtype in "iu" and len(plain) and plain.abs().max() >= 2**53:
        dtype = "O"
    if is_factor or dtype == "O":
        codes, levels = (values.cat.codes, values.cat.categories) if is_factor else pd.factorize(plain)
        kind, numbers = "factor" if is_factor else "text", np.where(codes < 0, np.nan, codes + 1)
        extra = {"levels": [*map(columns.label, levels)]}
    elif dtype == "M":
        kind, numbers = (
            "date",
            (plain.dt.tz_localize(None).dt.as_unit("us") - pd.Timestamp(0).as_unit("us")).dt.total_seconds(),
        )
    elif dtype == "m":
        kind, numbers = "duration", plain.dt.total_seconds()
    else:
        kind, numbers = {"b": "logical", "i": "integer", "u": "integer"}.get(dtype, "double"), plain.astype(float)
    return {"kind": kind, "values": bytearray(np.asarray(numbers, dtype=float).tobytes())} | extra


def write_table(frame: pd.DataFrame) -> dict[str, Any]:
    labelled = frame.index.dtype.kind not in "iu" or frame.index.name is not None
    plain = pd.DataFrame(frame)
    if labelled:
        plain = plain.rename_axis([name or "term" for name in frame.index.names]).reset_index(allow_duplicates=True)
    steps = recorded(frame)
    attrs = {"unit": frame.attrs.get("unit"), "exclusions": [list(step) for step in steps] or None}
    return {
        "kind": "table",
        "names": [*map(str, plain.columns)],
        "columns": [write_column(values) for _, values in plain.items()],
        "attrs": {name: value for name, value in attrs.items() if value is not None},
        "notes": list(frame.notes) if hasattr(type(frame), "notes") else [],
    }
