"""Which codes stand for an unknown prescriber. Taken for one provider, all their patients would share a value of Z."""

from collections.abc import Collection, Hashable

import numpy as np

from pyidid.arrays import Array
from pyidid.data.reading.labels import Labels, as_numbers, positions
from pyidid.errors import listing, warn

_WORDS = (
    r"(?i)unk|n/?a|null|none|\W+|x{3,}|9{7,}|[a-z]{1,2}9{5,}\d{0,2}|0{7,}|no[\W_]*(provider|prescriber)"
    r"|(.*[\W_])?(unknown|missing|un(specified|assigned|identified|available)"
    r"|not[\W_]*(known|available|applicable|specified|stated|recorded|given))([\W_].*)?"
)
_NUMBERS = r"0+|9{3,}|9{5,}\d|-\d+"
#: Providers who are numbered in a run have a neighbour this close.
_NEAR = 10
#: Among fewer providers, one may well have most of the patients.
_MANY = 8


def unknown_codes(providers: Labels, given: Hashable | Collection[Hashable]) -> Array:
    """For each of the levels. A 0 or a 999 is a real provider if it has neighbours, and is about as busy."""
    if given is not None:
        listed = list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]
        return np.isin(np.arange(len(providers.levels)), positions(listed, providers.levels.tolist()))
    texts, sizes = providers.texts, np.bincount(providers.codes[providers.codes >= 0])
    unknown, suspect = (texts.str.fullmatch(pattern).to_numpy(dtype=bool, copy=True) for pattern in (_WORDS, _NUMBERS))
    numbers, others = as_numbers(texts), ~unknown & ~suspect
    if (numbers < 0).mean() > 0.1:  # Ids that were hashed may be negative.
        suspect, others = suspect & ~(numbers < -1), others | (numbers < -1)
    for k in np.flatnonzero(suspect) if others.any() else ():
        in_a_run = numbers[k] >= 0 and (np.abs(numbers[others] - numbers[k]) <= _NEAR).any()
        unknown[k] |= not in_a_run or sizes[k] > 3 * sizes[others].max()
    real = np.sort(sizes[~unknown])
    if len(real) >= _MANY and real[-1] > max(3 * real[-2], real.sum() / 5):
        warn(
            f"The provider {listing(providers.levels[~unknown & (sizes == real[-1])])} has {real[-1]:,} patients, and "
            f"the next {real[-2]:,}. If it stands for an unknown prescriber, list it in unknown=. If none does, give "
            "unknown=[]."
        )
    return unknown
