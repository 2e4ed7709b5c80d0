"""Stata, SAS and SPSS store a date as a number, and only its display format says that it is one."""

import codecs
import re
from typing import Any

import numpy as np
import pandas as pd

from pyidid.data.reading.dtypes import inferred
from pyidid.errors import InputError
from pyidid.files.r_data import from_seconds, labelled

_DAY = 86_400
_FROM_1960, _FROM_1582 = (np.datetime64(day, "s").astype(np.int64) for day in ("1960-01-01", "1582-10-14"))
_MONTHS_IN = {"tm": 1, "tq": 3, "th": 6}
#: The months that a leap second came just before.
_LEAPS = [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
_LEAPS += [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
_SAS_MOMENT = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]8601|IS8601)(D[NTXZ]|LX)|NLDATM\w*|EURDFDT"
)
_SAS_DAY = (
    r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|MON(NAME|TH|YY)|NENGO|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|MINGUO"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYWEEK[UVW]|([BE]8601|IS8601)DA|NLDATE\w*|EURDF\w+"
)
_SAS_TIME = r"TIME|TIMEAMPM|TOD|HHMM|MMSS|HOUR|([BE]8601|IS8601)(T[MXZ]|LZ)|NLTIM\w+"
_SPSS_MOMENT = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"


def _stata(values: pd.Series, style: str) -> pd.Series:
    found = re.match(r"%-?(t[cCdwmqh]|d)", style)
    if found is None:
        return values
    if (unit := found[1]) in ("td", "d"):
        return from_seconds(np.floor(values) * _DAY + _FROM_1960, "M8[us]")
    if unit in ("tc", "tC"):
        seconds = values / 1000 + _FROM_1960
        leaps = np.sort(np.array(_LEAPS, dtype="datetime64[s]").astype(np.int64)) + np.arange(len(_LEAPS))
        return from_seconds(seconds - np.searchsorted(leaps, seconds, "right") if unit == "tC" else seconds, "M8[us]")
    # A longer period is given its first day. Stata's year always has 52 weeks, the first from 1 January.
    count = np.floor(values.fillna(0)).to_numpy(dtype=np.int64)
    months, days = (count // 52 * 12, count % 52 * 7) if unit == "tw" else (count * _MONTHS_IN[unit], 0)
    first = (np.datetime64("1960-01") + months).astype("datetime64[D]") + days
    return pd.Series(first.astype("datetime64[us]")).where(values.notna())


def _sas(values: pd.Series, style: str) -> pd.Series:
    name = style.upper().rstrip("0123456789.")
    if re.fullmatch(_SAS_MOMENT, name):
        return from_seconds(values + _FROM_1960, "M8[us]")
    if re.fullmatch(_SAS_DAY, name):
        return from_seconds(np.floor(values) * _DAY + _FROM_1960, "M8[us]")
    return from_seconds(values, "m8[us]") if re.fullmatch(_SAS_TIME, name) else values


def _spss(values: pd.Series, style: str) -> pd.Series:
    name = style.upper().rstrip("0123456789.")
    if re.fullmatch(_SPSS_MOMENT, name):
        return from_seconds(values + _FROM_1582, "M8[us]")
    return from_seconds(values, "m8[us]") if name in ("TIME", "DTIME", "MTIME") else values


#: By a file's ending, pyreadstat's reader and the meaning of its formats.
FORMATS = {
    ".dta": ("read_dta", _stata),
    ".sas7bdat": ("read_sas7bdat", _sas),
    ".xpt": ("read_xport", _sas),
    ".sav": ("read_sav", _spss),
    ".zsav": ("read_sav", _spss),
}


def iconv_name(encoding: str) -> str:
    """pyreadstat knows encodings by iconv's names, and not by Python's."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try one like 'utf-8' or 'cp1252'.") from None
    other = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift_jis": "sjis"}
    return other.get(name, name).replace("iso8859", "iso-8859").replace("_", "-").upper()


def as_displayed(table: pd.DataFrame, about: Any, ending: str) -> pd.DataFrame:
    """pyreadstat's bare numbers, with their dates and labels."""
    for name, style in about.original_variable_types.items():
        table[name] = inferred(table[name])
        if style and pd.api.types.infer_dtype(table[name]) in ("floating", "integer", "mixed-integer-float", "empty"):
            numbers = table[name].astype(float)
            if (shown := FORMATS[ending][1](numbers, style)) is not numbers:
                table[name] = shown
    return table.assign(**{name: labelled(table[name], codes) for name, codes in about.variable_value_labels.items()})
