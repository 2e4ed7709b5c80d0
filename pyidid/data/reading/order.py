"""The order that labels have of themselves: numbers, dates, and words such as "pre" and "post"."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.dates import DATE, dates, day_orders
from pyidid.errors import InputError

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name: k for k, month in enumerate(_MONTHS.split()) for name in (month, month[:3])} | {"sept": 8}
#: Scales from first to last. Words joined by / have one rank.
_SCALES = [
    {word: rank for rank, words in enumerate(scale.split()) for word in words.split("/")}
    for scale in (
        "baseline/base/pre/before/prior/preperiod/prepolicy/pretreatment/preintervention/pretest "
        "during/transition/peri "
        "post/after/follow/followup/postperiod/postpolicy/posttreatment/postintervention/posttest",
        "early/earlier mid/middle late/later",
        "old/previous/past/historical new/current/present/recent",
        "none/no lowest low/lower/lo medium/med/mid/middle/moderate/intermediate high/higher/hi highest",
        "none/no mild moderate severe",
        "small medium large",
        "no/n/false yes/y/true",
        "first second third fourth fifth sixth seventh eighth ninth tenth",
        "one two three four five six seven eight nine ten",
        "i ii iii iv v vi vii viii ix x",
    )
]
_BOUNDS = dict.fromkeys(["<", "≤", "under", "below", "less", "younger", "before", "pre"], -1)
_BOUNDS |= dict.fromkeys([">", "≥", "+", "over", "above", "more", "older", "after", "post"], 1)
_BOUNDS |= dict.fromkeys(["to", "and", "or", "than"], 0)
#: Beside these, any number but a year may count backwards, as in "12 months before".
_BACKWARDS = {"before", "pre", "prior", "ago", "minus", "lag", "earlier", "back", "previous", "preceding"}
_WORD = re.compile(r"[^\W\d_]+|[<>≤≥]|\+(?!\d)")
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
#: Here the dash may be a hyphen or a minus.
_OFFSET = r"([a-z]|day|week|month|quarter|year|yr|time|index)(-| - )\d+"
_UNPLACED = {"unknown", "unk", "missing", "other", "<na>"}


def is_unplaced(text: str) -> bool:
    return text.casefold() in _UNPLACED


def _is_year(number: float) -> bool:
    return 1900 <= number < 2300 and number % 1 == 0


def _in_full(year: re.Match[str]) -> str:
    """Two-digit years run from 1969 to 2068, as in dates."""
    return str(1969 + (int(year[0]) - 69) % 100)


def _may_wrap(places: Sequence[float], cycle: int) -> bool:
    """Whether they lie closer together across the turn of a year or century, as do December and January."""
    run = np.unique(places)
    return bool(np.diff(run).max(initial=0) > cycle + run[0] - run[-1])


def point_is_unclear(texts: Sequence[str]) -> bool:
    """As in 2019.9 and 2019.10, whose order depends on whether the point is a decimal one or comes before a month."""
    found = [re.search(r"(?<!\d)(\d{1,15})\.(\d{1,15})", text) for text in texts]
    parts = [(int(each[1]), each[2]) for each in found if each]
    counts = any(re.fullmatch(r"[1-9]0", after) for _, after in parts)
    months = all(_is_year(before) and int(after) <= 12 for before, after in parts)
    as_decimals, as_counts = sorted(parts), sorted(parts, key=lambda each: (each[0], int(each[1])))
    padded = any(re.match(r"0\d", after) for _, after in parts)
    return (counts or months) and not padded and as_decimals != as_counts


def _spelt_out(texts: Sequence[str]) -> list[str]:
    """With the minus of T-2 set apart, and in full any short years that are known to be years."""
    texts = [re.sub("[−–]", "-", text.casefold()) for text in texts]
    # Beside day+1 or day0, the dash of day-1 is a minus too.
    stem = "[a-z]+" if any(re.fullmatch(r"[a-z]+ ?(\+ ?\d+|0)", text) for text in texts) else "t"
    texts = [re.sub(rf"^({stem}) ?([-+]) ?(?=\d\d?\d?$)", r"\1 \2", "t0" if text == "t" else text) for text in texts]
    texts = [re.sub(r"(?<![\d.])(\d\d?)\.(?=(19|20)\d\d$)", r"\1/", text) for text in texts]
    return [re.sub(r"(?:(?<=[fca]y)|(?<=[fca]y[ _'-]))\d\d(?!\d)", _in_full, text) for text in texts]


def _by_numbers(texts: Sequence[str]) -> list[tuple] | None:
    """As in "wave 10", "Q1 2020" and "65-74". A year counts first; otherwise the numbers must agree on the order."""
    written = [_NUMBER.findall(text) for text in texts]
    numbers = [tuple(map(float, each)) for each in written]
    if not all(numbers) or len({bool(re.search(r"[^\W\d]-\d", text)) for text in texts}) > 1:
        return None
    if all(any(map(_is_year, each)) for each in numbers):
        return [tuple(sorted(each, key=lambda number: not _is_year(number))) for each in numbers]
    if any(re.fullmatch(_OFFSET, text) for text in texts):
        return None
    if all(re.fullmatch(r"(q|qtr|quarter) ?\d", text) for text in texts) and _may_wrap(
        [each[0] for each in numbers], 4
    ):
        return None
    cycle = 53 if all(re.match(r"w(k|eek)?\W?\d", text) for text in texts) else 100
    for place in zip(*written):
        if all(len(each) == 2 for each in place) and min(place)[0] == "0" and _may_wrap([*map(int, place)], cycle):
            return None
    return numbers if sorted(numbers) == sorted(numbers, key=lambda each: (each[-1], each)) else None


def _by_months(texts: Sequence[str], months: list[int]) -> Sequence | None:
    """A month's year must be there to tell January from the December before it. Short years may be days."""
    written = [re.findall(r"\d+", text) for text in texts]
    if not any(written):
        return None if _may_wrap(months, 12) else months
    if not all(len(each) == 1 and len(each[0]) in (2, 4) for each in written) or any("fy" in text for text in texts):
        return None
    years = [int(re.sub(r"^\d\d$", _in_full, each[0])) for each in written]
    dated = list(zip(years, months))
    may_be_days = all(len(each[0]) == 2 and "01" <= each[0] <= "31" for each in written)
    as_days = sorted(dated, key=lambda each: each[::-1])
    return None if may_be_days and np.diff(sorted(years)).max() > 1 and sorted(dated) != as_days else dated


def _digits_are_unclear(texts: Sequence[str]) -> bool:
    """As in 99 and 00, 9912 and 0001, or 122019 and 012020. A leading zero says that these are no quantities."""
    if not all(text.isdigit() for text in texts) or len({*map(len, texts)}) > 1 or min(texts)[0] != "0":
        return False
    month_first = all(re.fullmatch(r"(0[1-9]|1[0-2])(19|20)?\d\d", text) for text in texts)
    by_year = sorted(texts, key=lambda text: (text[2:], text))
    return _may_wrap([int(text[:2]) for text in texts], 100) or (month_first and sorted(texts) != by_year)


def _ranks(texts: Sequence[str]) -> Sequence | None:
    if all(re.fullmatch(DATE, text) for text in texts):
        with suppress(InputError):
            return dates(pd.Series(texts), day_orders([pd.Series(texts)], None)[0]).tolist()
        return None
    if point_is_unclear(texts := _spelt_out(texts)):
        return None
    if np.isfinite(numbers := pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)).all():
        return None if _digits_are_unclear(texts) else numbers.tolist()
    words = [set(_WORD.findall(text)) for text in texts]
    shared = set.intersection(*words)
    own, counted = [each - shared for each in words], _by_numbers(texts)
    if counted and _BACKWARDS & set.union(*words) and not all(_is_year(each[0]) for each in counted):
        return None
    if all(len(each & _MONTH_OF.keys()) == 1 for each in words):
        return _by_months(texts, [_MONTH_OF[min(each & _MONTH_OF.keys())] for each in words])
    if counted and all(each <= _BOUNDS.keys() for each in own):
        return [(number[0], sum(map(_BOUNDS.__getitem__, each)), number) for number, each in zip(counted, own)]
    for scale in _SCALES:
        places = [{scale[word] for word in each if word in scale} for each in own]
        if all(len(place) == 1 for place in places):
            ranks = [min(place) for place in places]
            if not any(map(_NUMBER.search, texts)):
                return ranks
            in_years = counted and all(len(each) == 1 and _is_year(each[0]) for each in counted)
            return list(zip(counted, ranks)) if counted and in_years else None
    return None


def natural_order(texts: Sequence[str]) -> Array | None:
    """The positions of the labels from first to last, or None where they have no order of their own."""
    placed = [k for k, text in enumerate(texts) if not is_unplaced(text)]
    ranks = _ranks([texts[k] for k in placed]) if len(placed) > 1 else placed
    if ranks is None or len(set(ranks)) < len(placed):
        return None
    unplaced = sorted(set(range(len(texts))) - set(placed), key=texts.__getitem__)
    return np.array([k for _, k in sorted(zip(ranks, placed))] + unplaced, dtype=np.intp)


def declares_order(values: pd.Series) -> bool:
    """A categorical column does, unless its levels are merely alphabetical, as pandas and R leave them."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return False
    texts = [*map(str, values.cat.categories)]
    return bool(values.cat.ordered) or texts not in (sorted(texts), sorted(texts, key=str.casefold))
