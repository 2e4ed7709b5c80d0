"""Values as they pass to and from the R package. Numbers go as bytes, so reticulate never meets NumPy or pandas."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pyidid.data.cohort.flow import recorded
from pyidid.data.reading import columns
from pyidid.errors import InputError

_NA_INTEGER64 = np.iinfo(np.int64).min
#: The name of an index that counts the rows of a table from R, as R does.
_ROWS = "row in R"


def _listed(value: Any) -> list:
    """reticulate makes a scalar of an R vector of length 1."""
    return value if isinstance(value, list) else [value]


def _doubles(raw: Any) -> np.ndarray:
    # R's NA is a signalling NaN, which NumPy would warn of at every use.
    values = np.frombuffer(bytes(raw), dtype=float).copy()
    values[np.isnan(values)] = np.nan
    return values


def _ticks(seconds: Any, dtype: str) -> pd.Series:
    ticks = pd.Series(seconds * 1e6).round().where(np.isfinite(seconds)).astype("Int64")
    return pd.Series(ticks.to_numpy(np.int64, na_value=_NA_INTEGER64).view(dtype))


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
        levels = pd.Series(pd.Categorical.from_codes(codes, _listed(sent["levels"]), sent.get("ordered", False)))
        return levels if kind == "factor" else levels.astype(object)
    if sent.get("zone"):
        with suppress(KeyError, ValueError, OSError):
            zone = str(ZoneInfo(sent["zone"]))
            return _ticks(_doubles(sent["instants"]), "datetime64[us]").dt.tz_localize("UTC").dt.tz_convert(zone)
    if kind in ("date", "duration"):
        return _ticks(values, "datetime64[us]" if kind == "date" else "timedelta64[us]")
    return values.astype({"logical": "boolean", "integer": "Int64"}.get(kind, float))


def read(sent: Any, make: Callable[[Mapping[str, Any]], Any]) -> Any:
    """An argument from R. `make` builds what is neither data nor a plain value."""
    if not isinstance(sent, Mapping):
        return sent
    kind = sent["kind"]
    if kind == "table":
        frame = pd.DataFrame(dict(enumerate(map(read_column, sent["columns"]))))
        frame.columns = pd.Index(_listed(sent["names"]))
        frame.index = pd.RangeIndex(1, len(frame) + 1, name=_ROWS)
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


def _zone_name(times: pd.Series) -> str | None:
    return "UTC" if str(times.dt.tz) == "UTC" else getattr(times.dt.tz, "key", getattr(times.dt.tz, "zone", None))


def _seconds(times: pd.Series) -> pd.Series:
    return (times.dt.as_unit("us") - pd.Timestamp(0).as_unit("us")).dt.total_seconds()


def write_rows(index: pd.Index) -> dict[str, Any] | None:
    """Which of the user's rows these are, if they are the user's."""
    return write_column(index.to_series()) if index.name == _ROWS else None


def write_column(values: pd.Series) -> dict[str, Any]:
    is_factor, plain = isinstance(values.dtype, pd.CategoricalDtype), columns.plain(values)
    dtype = plain.dtype.kind
    extra: dict[str, Any] = {}
    if not is_factor and dtype == "O" and pd.api.types.infer_dtype(plain) == "boolean":
        dtype = "b"
    if dtype in "iu" and len(plain) and plain.abs().max() >= 2**53:
        dtype = "O"
    if is_factor or dtype == "O":
        codes, levels = (values.cat.codes, values.cat.categories) if is_factor else pd.factorize(plain)
        kind, numbers = "factor" if is_factor else "text", np.where(codes < 0, np.nan, codes + 1)
        names = [str(level).upper() if isinstance(level, bool) else columns.label(level) for level in levels]
        extra = {"levels": names, "ordered": bool(is_factor and values.cat.ordered)}
    elif dtype == "M" and (zone := _zone_name(plain)):
        kind, numbers, extra = "instant", _seconds(plain.dt.tz_convert(None)), {"zone": zone}
    elif dtype == "M":
        kind, numbers = "date", _seconds(plain.dt.tz_localize(None))
    elif dtype == "m":
        kind, numbers = "duration", plain.dt.total_seconds()
    else:
        kind, numbers = {"b": "logical", "i": "integer", "u": "integer"}.get(dtype, "double"), plain.astype(float)
    return {"kind": kind, "values": bytearray(np.asarray(numbers, dtype=float).tobytes())} | extra


def write_table(frame: pd.DataFrame) -> dict[str, Any]:
    labelled = frame.index.dtype.kind not in "iu" or frame.index.name not in (None, _ROWS)
    plain = pd.DataFrame(frame)
    if labelled:
        plain = plain.rename_axis([name or "term" for name in frame.index.names]).reset_index(allow_duplicates=True)
        for k in range(frame.index.nlevels):  # The levels of a logical period or instrument are known by their labels.
            if set(plain.iloc[:, k]) == {"False", "True"}:
                plain.isetitem(k, plain.iloc[:, k] == "True")
    steps = recorded(frame)
    attrs: dict[str, Any] = {name: value for name, value in frame.attrs.items() if isinstance(value, str | bool)}
    attrs["exclusions"] = [list(step) for step in steps] or None
    return {
        "kind": "table",
        "names": [*map(str, plain.columns)],
        "columns": [write_column(values) for _, values in plain.items()],
        "rows": write_rows(frame.index),
        "attrs": {name: value for name, value in attrs.items() if value is not None},
        "notes": list(frame.notes) if hasattr(type(frame), "notes") else [],
    }
