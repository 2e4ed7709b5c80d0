"""Which of the two drugs each fill is."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from pyidid.arrays import Array
from pyidid.data.reading.labels import Labels, positions, read_values, twin_hint
from pyidid.errors import InputError, listing, warn

Drugs = Sequence[Hashable] | Mapping[Hashable, Sequence[Hashable]]
#: The arm of a product that combines the two drugs.
BOTH = 2


def _mind_twins(found: Labels, arm: Array) -> None:
    """Another spelling of a listed drug. Some systems of codes, such as Read's, do tell drugs apart by case."""
    twins = found.twins()
    twins = twins[pd.Series(arm[twins.index], twins.index).groupby(twins).transform("nunique") > 1]
    if len(twins):
        message = f"{found.name!r} holds {found.describe_twins(twins)}."
        message += " If they are one drug, list both in drugs= or spell them one way."
        if not twins.str.contains(r"\d[a-z]|[a-z]\d").all():
            raise InputError(message)
        warn(message)


def arms(values: pd.Series, drugs: Drugs | None) -> tuple[Array, list]:
    """Each fill's arm, or −1 for another drug; and the arms' names."""
    found = read_values(values).sorted()
    levels = found.levels.tolist()
    if drugs is None:
        _mind_twins(found, np.arange(len(levels)))
        if len(levels) > 2:
            raise InputError(
                f"{values.name!r} holds {listing(levels)}. Name the two to compare with drugs=[first, second], or "
                "group them with drugs={name: [members], ...}."
            )
        return found.codes, levels
    if isinstance(drugs, str) or len(drugs) != 2:
        raise InputError("drugs must name two drugs in a list, or map two names to lists of their members.")
    groups = drugs if isinstance(drugs, Mapping) else {name: [name] for name in drugs}
    arm = np.full(len(levels), -1, dtype=np.int8)
    absent: list = []
    for k, (name, members) in enumerate(groups.items()):
        members = [members] if np.isscalar(members) else list(members)
        held = (places := positions(members, levels))[places >= 0]
        if not len(held) or (arm[held] >= 0).any():
            problem = "shares a member with the other drug" if len(held) else "has no fill"
            raise InputError(
                f"In drugs, {name!r} {problem}. {values.name!r} holds {listing(levels)}.{twin_hint(members, levels)}"
            )
        arm[held], absent = k, absent + [each for each, place in zip(members, places) if place < 0]
    _mind_twins(found, arm)
    if absent:
        hint = twin_hint(absent, found.levels[arm < 0].tolist()) or " Check the spelling in drugs."
        warn(f"No fill has {listing(absent)} in {values.name!r}.{hint}")
    return arm[found.codes], list(groups)
