"""Which drug each fill is. A product may combine several, so each fill gets a bit for each drug."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.labels import Labels, positions, read_values, twin_hint
from pyidid.errors import InputError, listing, warn

Drugs = Sequence[Hashable] | Mapping[Hashable, Sequence[Hashable]]
Others = Hashable | Collection[Hashable]
MOST_DRUGS = 30


@dataclass(frozen=True)
class Contents:
    """What some fills hold. Bit k is the drug `names[k]`, and the next bit is any of `others=`."""

    bits: Array
    names: list

    @property
    def compared(self) -> Array:
        """The bits without that of the others."""
        return self.bits & ((1 << len(self.names)) - 1)

    @property
    def other(self) -> Array:
        return self.bits != self.compared

    def __getitem__(self, rows: Array | slice) -> "Contents":
        return Contents(self.bits[rows], self.names)


def no_bits(count: int, drugs: int) -> Array:
    return np.zeros(count, dtype=np.min_scalar_type(1 << drugs))


def _mind_twins(found: Labels, bits: Array) -> None:
    """Another spelling of a listed drug. Some systems of codes, such as Read's, do tell drugs apart by case."""
    twins = found.twins()
    twins = twins[pd.Series(bits[twins.index], twins.index).groupby(twins).transform("nunique") > 1]
    if len(twins):
        message = f"{found.name!r} holds {found.describe_twins(twins)}."
        message += " If they are one drug, list both in drugs= or spell them one way."
        if not twins.str.contains(r"\d[a-z]|[a-z]\d").all():
            raise InputError(message)
        warn(message)


def members(given: Others) -> list:
    return list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]


def _groups(drugs: Drugs) -> dict[Hashable, list]:
    if isinstance(drugs, Mapping):
        return {name: members(given) for name, given in drugs.items()}
    return {name: [name] for name in drugs}


def check_drugs(drugs: Drugs | None, others: Others, least: int = 2) -> None:
    if isinstance(others, Mapping) or (others is not None and not members(others)):
        raise InputError("others must be a list of at least one drug, as the fills write it.")
    if drugs is None:
        return
    if isinstance(drugs, str) or not isinstance(drugs, Collection) or not least <= len(drugs) <= MOST_DRUGS:
        raise InputError(
            f"drugs must name two drugs in a list, or up to {MOST_DRUGS}, or map their names to lists of their members."
        )
    if len(_groups(drugs)) < len(drugs):
        raise InputError("drugs names a drug twice. Name each once.")


def _unnamed(found: Labels, others: Others) -> list:
    """The drugs to compare, where the call names none."""
    levels = found.levels.tolist()
    _mind_twins(found, np.arange(len(levels)))
    left_out = positions([] if others is None else members(others), levels)
    if len(names := [level for k, level in enumerate(levels) if k not in left_out]) > 2:
        raise InputError(
            f"{found.name!r} holds {listing(levels)}. Name the two or more to compare with drugs=[first, second, ...], "
            "or group them with drugs={name: [members], ...}."
        )
    return names


def contents(values: pd.Series, drugs: Drugs | None, others: Others = None) -> Contents:
    """What each of a column of drugs holds."""
    found = read_values(values).sorted()
    levels = found.levels.tolist()
    groups = _groups(_unnamed(found, others) if drugs is None else drugs)
    lists = [(f"In drugs, {name!r}", given) for name, given in groups.items()]
    lists += [] if others is None else [("The list in others=", members(others))]
    bits = no_bits(len(levels), len(groups))
    absent: list = []
    for k, (title, given) in enumerate(lists):
        held = (places := positions(given, levels))[places >= 0]
        if not len(held) or bits[held].any():
            problem = "shares a member with another drug" if len(held) else "has no fill"
            raise InputError(f"{title} {problem}. {values.name!r} holds {listing(levels)}.{twin_hint(given, levels)}")
        bits[held], absent = 1 << k, absent + [each for each, place in zip(given, places) if place < 0]
    if drugs is not None:
        _mind_twins(found, bits)
    if absent:
        spelling = f" Check the spelling in drugs{'' if others is None else ' and others'}."
        hint = twin_hint(absent, found.levels[bits == 0].tolist()) or spelling
        warn(f"No fill has {listing(absent)} in {values.name!r}.{hint}")
    return Contents(bits[found.codes], list(groups))
