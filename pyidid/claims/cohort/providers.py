"""Which codes stand for an unknown prescriber. Taken for one provider, all their patients would share a value of Z."""

from collections.abc import Collection, Hashable

import numpy as np

from pyidid.arrays import Array
from pyidid.data.reading.labels import Labels, as_numbers, positions

_WORDS = r"(?i)unk(nown)?|missing|n/?a|null|none|\W+|[a-z]?9{7,}|0{7,}"
_NUMBERS = r"0+|9{3,}|-\d+"
#: Providers who are numbered in a run have a neighbour this close.
_NEAR = 10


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
    return unknown
