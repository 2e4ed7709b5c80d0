"""The order that labels have of themselves: numbers, dates, and words such as "pre" and "post"."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.dates import DATE, dates, day_orders
from pyidid.errors import InputError

_MONTHS = "january february march april may june july august september october november december"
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
        " ".join(f"{month}/{month[:3]}" for month in _MONTHS.split()).replace("/sep", "/sep/sept"),
    )
]
_BOUNDS = dict.fromkeys(["<", "≤", "under", "below", "less", "younger", "before", "pre"], -1)
_BOUNDS |= dict.fromkeys([">", "≥", "+", "over", "above", "more", "older", "after", "post"], 1)
_BOUNDS |= dict.fromkeys(["to", "and", "or", "than"], 0)
#: Beside these, any number but a year may count backwards, as in "12 months before".
_BACKWARDS = {"before", "pre", "prior", "ago", "minus", "lag"}
_WORD = re.compile(r"[^\W\d_]+|[<>≤≥]|\+(?!\d)")
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
_UNPLACED = {"unknown", "unk", "missing", "other", "<na>"}


def _is_year(number: float) -> bool:
    return 1900 <= number < 2300 and number % 1 == 0


def _by_numbers(texts: Sequence[str]) -> list[tuple] | None:
    """As in "wave 10", "Q1 2020" and "65-74". A year counts first; otherwise the numbers must agree on the order."""
    numbers = [tuple(map(float, _NUMBER.findall(text))) for text in texts]
    dashed = {bool(re.search(r"[^\W\d]-\d", text)) for text in texts}
    if not all(numbers) or len(dashed) > 1:  # In t-1 beside t1, the dash may be a minus.
        return None
    if all(any(map(_is_year, each)) for each in numbers):
        return [tuple(sorted(each, key=lambda number: not _is_year(number))) for each in numbers]
    return numbers if sorted(numbers) == sorted(numbers, key=lambda each: (each[-1], each)) else None


def _ranks(texts: Sequence[str]) -> Sequence | None:
    if np.isfinite(numbers := pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)).all():
        return numbers.tolist()
    if all(re.fullmatch(DATE, text) for text in texts):
        with suppress(InputError):
            return dates(pd.Series(texts), day_orders([pd.Series(texts)], None)[0]).tolist()
        return None
    words = [set(_WORD.findall(text.casefold())) for text in texts]
    shared = set.intersection(*words)
    own, counted = [each - shared for each in words], _by_numbers(texts)
    if counted and _BACKWARDS & set.union(*words) and not all(_is_year(each[0]) for each in counted):
        return None
    if counted and all(each <= _BOUNDS.keys() for each in own):
        return [(number[0], sum(map(_BOUNDS.__getitem__, each)), number) for number, each in zip(counted, own)]
    for scale in _SCALES:
        places = [{scale[word] for word in each if word in scale} for each in own]
        if all(len(place) == 1 for place in places):
            ranks = [min(place) for place in places]
            if not any(map(_NUMBER.search, texts)):
                return ranks
            in_years = counted and all(len(each) == 1 and (_is_year(each[0]) or "may" in scale) for each in counted)
            return list(zip(counted, ranks)) if counted and in_years else None
    return None


def natural_order(texts: Sequence[str]) -> Array | None:
    """The positions of the labels from first to last, or None where they have no order of their own."""
    placed = [k for k, text in enumerate(texts) if text.casefold() not in _UNPLACED]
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
